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

from jaxha.equilibrium.equations import Evaluated, Evaluation
from jaxha.equilibrium.model import (
    Model,
    as_instance_of,
    built,
    by_shape,
    household_arguments,
    household_shapes,
    households_of,
    inputs_for,
)
from jaxha.equilibrium.outline import Outline, outline
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.terms import Terms
from jaxha.equilibrium.variables import Dates, Variables, defined
from jaxha.households.batch import Batch
from jaxha.outcomes.failures import warn
from jaxha.primitives.checks import is_traced
from jaxha.primitives.spellings import old_names


class Reads(NamedTuple):
    """The names that a path reads, those of them that it lags, and those that only a steady state reads."""

    moving: set[str]
    lagged: set[str]
    steady: set[str]


Part = Callable[[Model, Model, Reads], None]

_NOTES: contextvars.ContextVar[Reads] = contextvars.ContextVar("notes")


class Probe(Dates):
    """For a look at the equations without the households: a name that is missing has this `value`."""

    def __init__(self, value: Any) -> None:
        self._value, self.shape = value, jnp.shape(value)
        self.t = value if self.shape else self.t

    def missing(self, v: Variables, name: str) -> Any:
        return self._value

    def _filled(self, terms: Terms) -> dict[str, Any]:
        return {x.name: jnp.broadcast_to(self._value, self.shape + x.shape) for x in terms}

    def evaluation(self, model: Model, plan: Outline) -> Evaluation:
        """With that value for each unknown too."""
        return Evaluation(model, plan, self._filled(plan.solved), self)

    def concluded(self, evaluation: Evaluation, plan: Outline) -> Evaluated:
        return evaluation.concluded(self._filled(plan.aggregates))


class _Noting(Probe):
    def __init__(self, reads: Reads) -> None:
        super().__init__(jnp.ones(()))
        self._reads = reads

    def today(self, v: Variables, name: str) -> Any:
        if name not in defined(v):
            self._reads.moving.add(name)
        return self.steady(v, name)

    def lag(self, v: Variables, name: str) -> Any:
        self._reads.lagged.add(name)
        return self.today(v, name)

    def steady(self, v: Variables, name: str) -> Any:
        self._reads.steady.add(name)
        return super().today(v, name)


def equations(model: Model, twin: Model, reads: Reads) -> None:
    evaluation = (probe := _Noting(reads)).evaluation(twin, outline(model))
    evaluation.read(inputs_for(model, household_shapes(model)))
    probe.concluded(evaluation, outline(model))


def building_households(model: Model, twin: Model, reads: Reads) -> None:
    built(twin, dict.fromkeys(household_arguments(model), jnp.ones(())))


def stepping_households(model: Model, twin: Model, reads: Reads) -> None:
    prices = dict.fromkeys(inputs_for(model, household_shapes(model)), jnp.ones(()))
    household = households_of(twin, prices)
    household = household.first if isinstance(household, Batch) else household
    continuation, mass = household.blank_state()
    household.means(mass, household.optimality(continuation, prices)[1])


def _unknowns(model: Model, twin: Model, reads: Reads) -> None:
    reads.steady.update(twin.unknowns(), twin.path_unknowns())


def _other_methods(model: Model, twin: Model, reads: Reads) -> None:
    twin.check()
    twin.is_admissible(defaultdict(lambda: jnp.ones(())))
    twin.business_cycle()
    twin.household_expectations()
    # It needs concrete values, so its code is read and not traced.
    reads.steady.update(type(model).standard_shock.__code__.co_names)


# The cheapest first, since a search for readers stops when all are found.
HOUSEHOLDS = building_households, stepping_households
ALONG_PATHS = equations, *HOUSEHOLDS
_EVERYTHING = _unknowns, equations, building_households, _other_methods, stepping_households


@by_shape
def reads_of(model: Model, part: Part) -> Reads | None:
    """None if the part cannot be traced, and so may read anything."""
    token = _NOTES.set(reads := Reads(set(), set(), set()))
    try:
        with warnings.catch_warnings(action="ignore"):
            part(model, as_instance_of(_noting(type(model)), model), reads)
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
    left, spelled = list(names), old_names(model)
    for part in parts:
        if not left or (reads := reads_of(model, part)) is None:
            return []
        read = reads.moving if moving else reads.moving | reads.steady
        left = [name for name in left if spelled.get(name, name) not in read]
    return left


def warn_of_unread_parameters(model: Model, also: Iterable[str] = ()) -> None:
    """Of those that were given a value, and `also` of these."""
    if _derives_parameters(type(model)):
        return
    given = [name for name in dict.fromkeys([*also, *_given(model)]) if name != "dt"]
    for name in unread(model, given, _EVERYTHING):
        warn(
            f"{name} has no effect: with its other parameters as they are, nothing in "
            f"{type(model).__name__} reads it"
        )


def _derives_parameters(kind: type[Model]) -> bool:
    """Whether its constructor is its own, and so may have read anything."""
    return hasattr(kind, "__post_init__") or any(
        not own.__dataclass_params__.init for own in kind.__mro__ if issubclass(own, Model)
    )


def _given(model: Model) -> Iterable[str]:
    """Those that are not at their defaults. A traced one counts, unless the model is traced as a whole."""
    is_whole = all(map(is_traced, jax.tree.leaves(model)))
    for name, declaration in declarations(model, old=False).items():
        value = getattr(model, name)
        if not is_whole if is_traced(value) else not declaration.is_default(value):
            yield name
