"""A model's class with other households, made from its own."""

import functools
from collections.abc import Callable
from typing import Any

from jaxha.equilibrium.model import Model, parameter_values
from jaxha.households.interface import Household, Prices


def with_household(kind: type[Model], change: Callable[[Model, Prices], Household], name: str) -> type[Model]:
    """A subclass whose households are `change(model, arguments)`, for that model as one of this `kind`."""

    @functools.wraps(kind.household)
    def household(self: Model, **arguments: Any) -> Household:
        return change(as_instance_of(kind, self), arguments)

    make: Any = type(kind)
    return make(name, (kind,), {"household": household, "__module__": kind.__module__})


def as_instance_of(kind: type[Model], model: Model) -> Model:
    """Without the constructor, whose checks and conversions are done already."""
    twin = object.__new__(kind)
    for name, value in parameter_values(model).items():
        object.__setattr__(twin, name, value)
    return twin
