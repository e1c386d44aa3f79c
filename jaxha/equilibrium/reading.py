"""Which of its parameters and settings a model reads, and which variables it lags.

Its parts are traced, and never run, on a twin that notes each attribute that is asked for.
"""

import contextvars
import functools
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxha.equilibrium.model import (
    Model,
    at_unknowns,
    built,
    household_arguments,
    households_of,
    inputs_for,
    outline,
    parameter_values,
)
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.variables import Variables
from jaxha.equilibrium.variants import as_instance_of
from jaxha.primitives.checks import is_traced


class Reads(NamedTuple):
    """The names that a path reads, those of them that it lags, and those that only a steady state reads."""

    moving: set[str]
    lagged: set[str]
    steady: set[str]


Part = Callable[[Model, Model, Reads], None]

_NOTES: contextvars.ContextVar[Reads] = contextvars.ContextVar("notes")


class _NotingVariables(Variables):
    """Any name that is missing is taken for one of the households' aggregates."""

    _reads: Reads

    def __getattr__(self, name: str) -> Any:
        if name not in self._values:
            self._reads.moving.add(name)
        return self.steady(name)

    def lag(self, name: str) -> Any:
        self._reads.lagged.add(name)
        return getattr(self, name)

    def steady(self, name: str) -> Any:
        self._reads.steady.add(name)
        return self._values.get(name, self._parameters.get(name, jnp.ones(())))


def equations(model: Model, twin: Model, reads: Reads) -> None:
    unknowns = dict.fromkeys([*model.unknowns(), *model.path_unknowns()], jnp.ones(()))
    v = _NotingVariables(unknowns, parameter_values(model))
    vars(v).update(_reads=reads)
    twin.prices(v)
    for name in inputs_for(model, outline(model).household):
        getattr(v, name)
    for method in (twin.markets, twin.path_equations, twin.identities):
        method(v)


def building_households(model: Model, twin: Model, reads: Reads) -> None:
    built(twin, dict.fromkeys(household_arguments(model), jnp.ones(())))


def stepping_households(model: Model, twin: Model, reads: Reads) -> None:
    prices = dict.fromkeys(inputs_for(model, outline(model).household), jnp.ones(()))
    household = households_of(twin, prices)
    household.outputs(household.optimality(household.blank_state().continuation, prices)[1])


def _unknowns(model: Model, twin: Model, reads: Reads) -> None:
    reads.steady.update(twin.unknowns(), twin.path_unknowns())


def _other_methods(model: Model, twin: Model, reads: Reads) -> None:
    twin.check()
    twin.is_admissible(defaultdict(lambda: jnp.ones(())))
    twin.business_cycle()
    # It needs concrete values, so its code is read and not traced.
    reads.steady.update(type(model).standard_shock.__code__.co_names)


# The cheapest first, since a search for readers stops when all are found.
HOUSEHOLDS = building_households, stepping_households
_EVERYTHING = _unknowns, equations, building_households, _other_methods, stepping_households


def reads_of(model: Model, part: Part) -> Reads | None:
    """None if the part cannot be traced, and so may read anything."""
    leaves, structure = jax.tree.flatten(model)
    return _reads_of(structure, tuple(jnp.shape(leaf) for leaf in leaves), part)


@functools.lru_cache
def _reads_of(structure: Any, shapes: tuple[Any, ...], part: Part) -> Reads | None:
    reads = Reads(set(), set(), set())

    def look(model: Model) -> None:
        model = at_unknowns(model, [jnp.ones(())] * len(model.unknowns()))
        part(model, as_instance_of(_noting(type(model)), model), reads)

    model = structure.unflatten(jax.ShapeDtypeStruct(shape, jnp.result_type(float)) for shape in shapes)
    token = _NOTES.set(reads)
    try:
        with warnings.catch_warnings(action="ignore"):
            jax.eval_shape(look, model)
    except Exception:
        # Whatever needs this part will say what is wrong with it.
        return None
    finally:
        _NOTES.reset(token)
    return reads


@functools.lru_cache
def _noting(kind: type[Model]) -> type[Model]:
    def note(self: Model, name: str) -> Any:
        if (reads := _NOTES.get(None)) is not None:
            reads.moving.add(name)
        return kind.__getattribute__(self, name)

    make: Any = type(kind)
    return make(kind.__name__, (kind,), {"__getattribute__": note, "__module__": kind.__module__})


def unread(model: Model, names: Iterable[str], parts: Iterable[Part], *, moving: bool = False) -> list[str]:
    """Those of the `names` that none of the `parts` reads, or reads as it is `moving` along a path."""
    left = list(names)
    for part in parts:
        if not left or (reads := reads_of(model, part)) is None:
            return []
        left = [
            name for name in left if name not in (reads.moving if moving else reads.moving | reads.steady)
        ]
    return left


def warn_of_unread_parameters(model: Model, names: Iterable[str] | None = None, *, stacklevel: int) -> None:
    """Of these `names`, or else of those that were given a value."""
    if _derives_parameters(type(model)):
        return
    given = [name for name in (_given(model) if names is None else names) if name != "dt"]
    for name in unread(model, given, _EVERYTHING):
        warnings.warn(
            f"{name} has no effect: with its other parameters as they are, nothing in "
            f"{type(model).__name__} reads it",
            stacklevel=stacklevel + 1,
        )


def _derives_parameters(kind: type[Model]) -> bool:
    """Whether its constructor is its own, and so may have read anything."""
    return hasattr(kind, "__post_init__") or any(
        not own.__dataclass_params__.init  # type: ignore[attr-defined]
        for own in kind.__mro__
        if issubclass(own, Model)
    )


def _given(model: Model) -> Iterable[str]:
    """Those that are not at their defaults. A traced one counts, unless the model is traced as a whole."""
    is_whole = all(map(is_traced, jax.tree.leaves(model)))
    for name, declaration in declarations(model).items():
        value = getattr(model, name)
        if not is_whole if is_traced(value) else not declaration.is_default(value):
            yield name
