"""A model's class with other households, made from its own."""

import functools
from collections.abc import Callable
from typing import Any

from jaxha.equilibrium.model import Model, as_instance_of
from jaxha.households.interface import Household, Prices


def with_household(
    kind: type[Model], change: Callable[[Model, Prices], Household], name: str, **methods: Any
) -> type[Model]:
    """A subclass whose households are `change(model, arguments)`, for that model as one of this `kind`."""

    @functools.wraps(kind.household)
    def household(self: Model, **arguments: Any) -> Household:
        return change(as_instance_of(kind, self), arguments)

    make: Any = type(kind)
    return make(name, (kind,), {**methods, "household": household, "__module__": kind.__module__})


def one_member(model: Model) -> Model:
    """With the households of one member of its batch, who take numbers as their inputs."""
    return as_instance_of(_with_one_member(type(model)), model)


@functools.lru_cache
def _with_one_member(kind: type[Model]) -> type[Model]:
    return with_household(
        kind, lambda model, own: model.household(**own).households, f"{kind.__name__}_member"
    )
