"""The one evaluation of a model's equations. A steady state, a path and a cycle differ in their `Dates`."""

import itertools
import math
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.equilibrium.model import (
    Model,
    given_values,
    household_arguments,
    households_of,
    inputs_for,
    parameter_values,
    with_unknowns,
)
from jaxha.equilibrium.outline import Outline, euler, outline
from jaxha.equilibrium.terms import AT_REST, Kind, Term, Terms
from jaxha.equilibrium.variables import STEADY, Dates, MissingVariable, Variables, defined
from jaxha.households.batch import Batch
from jaxha.households.interface import Household, Prices
from jaxha.outcomes.failures import require_known
from jaxha.primitives.spellings import old_names

Values = Mapping[str, Array]

# Further reads share their nudges with the first.
_READS = 256
# An unknown whose steady value is zero, such as inflation, counts as this large.
_SMALL = 0.01
_SOLVED_FOR = {Kind.MARKET: AT_REST, Kind.PATH_EQUATION: (Kind.PATH_UNKNOWN,)}


class Evaluated(NamedTuple):
    variables: Values
    residuals: Values
    terms: Terms

    def equations(self, *kinds: Kind) -> Values:
        return self.terms.among(self.residuals, *kinds)


def flat(values: Values) -> Array:
    """All their entries, end to end."""
    return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, values.values())])


class Evaluation:
    """The households' inputs at the `unknowns` of all kinds. They respond, and it is `concluded`, once.

    The `plan` is the outline of the model, whose parameters may have become paths since.
    """

    def __init__(self, model: Model, plan: Outline, unknowns: Values, dates: Dates) -> None:
        self.model, self._plan, self._dates, self._name = model, plan, dates, type(model).__name__
        self._kinds = {term.name: term.kind for term in plan.solved}
        self.v = Variables(self._checked({x: unknowns[x] for x in self._kinds}), parameter_values(model))
        vars(self.v).update(_dates=dates, _old_names=old_names(model))
        if plan.order:
            self._residuals = plan.order.run(plan.order.before, model, self.v)
        elif model.prices(self.v) is not None:  # type: ignore[func-returns-value]
            raise ValueError(f"{self._name}.prices must set variables, as in `v.r = ...`, not return them")

    def read(self, names: Iterable[str]) -> dict[str, Array]:
        return dict(self._checked({name: getattr(self.v, name) for name in names}))

    def households(self, household: Household | None = None) -> tuple[Household, Prices]:
        """The households, unless they are known, and their inputs."""
        model = self.model
        if household is None:
            household = households_of(model, self.read(household_arguments(model)))
        try:
            prices = self.read(inputs_for(model, household))
        except MissingVariable as error:
            own = f"their own {household.traits.own_names}; and " * bool(household.traits.own_names)
            known = ", ".join([*defined(self.v), *parameter_values(model)]) or "none"
            raise MissingVariable(
                f"the households ask for an {error}. Their functions may name {own}the model's parameters, "
                f"unknowns and prices: {known}"
            ) from None
        for name in () if isinstance(household, Batch) else [x for x in prices if self._shape(prices[x])]:
            raise ValueError(
                f"the households' input {name!r} must be a number, not of shape {self._shape(prices[name])}. "
                "For one population for each entry, return ha.batched(households, members)"
            )
        # The order in which released versions list the results of a model with no unknowns.
        return household, prices if self._plan.unknowns else dict(sorted(prices.items()))

    def concluded(self, aggregates: Values) -> Evaluated:
        """With the households' `aggregates`."""
        for name, value in aggregates.items():
            setattr(self.v, name, value)
        stated = [
            *(self._of_parts() if self._plan.order else self._as_ordered()),
            *self._stated(Kind.IDENTITY),
        ]
        residuals = {name: x for name, _, x in stated}
        if len(residuals) < len(stated):
            raise ValueError(
                f"the markets, path_equations and identities of {self._name} need distinct names"
            )
        kinds, variables = self._kinds | dict.fromkeys(aggregates, Kind.AGGREGATE), defined(self.v)
        terms = [Term(name, kinds.get(name, Kind.DEFINED), self._shape(x)) for name, x in variables.items()]
        terms += [Term(name, kind, self._shape(x)) for name, kind, x in stated]
        return Evaluated(self._checked(variables), self._checked(residuals), Terms(terms))

    def _of_parts(self) -> list[tuple[str, Kind, Any]]:
        assert self._plan.order
        residuals = self._residuals | self._plan.order.run(self._plan.order.after, self.model, self.v)
        return [(name, kind, residuals[name]) for name, kind, _ in self._plan.equations]

    def _stated(self, kind: Kind) -> list[tuple[str, Kind, Any]]:
        """What the model's method of this name returns."""
        stated = getattr(self.model, kind)(self.v)
        if not isinstance(stated, Mapping):
            raise ValueError(f"{self._name}.{kind} must return a dict of residuals by name")
        return [(name, kind, x) for name, x in stated.items()]

    def _as_ordered(self) -> list[tuple[str, Kind, Any]]:
        plan, found = self._plan, []
        for kind, solved_for in _SOLVED_FOR.items():
            stated = self._stated(kind)
            if kind == Kind.MARKET and plan.patience:
                stated += [(name, kind, x) for name, x in euler(plan.patience, self.v).items()]
            equations = Terms((name, kind, self._shape(x)) for name, _, x in stated)
            if len(equations.entries(kind)) != len(plan.solved.entries(*solved_for)):
                raise ValueError(
                    f"{self._name} needs as many {kind} as {solved_for[0]}, but has {kind} "
                    f"{_sized(equations, kind)} and {solved_for[0]} {_sized(plan.solved, *solved_for)}"
                )
            if kind == Kind.MARKET:
                require_known("market", plan.targets, equations.named(kind), "the target of an unknown")
            found += [(name, Kind.TARGET if name in plan.targets else kind, x) for name, _, x in stated]
        return found

    def _shape(self, value: Any) -> tuple[int, ...]:
        return jnp.shape(value)[len(self._dates.shape) :]

    def _checked(self, values: Mapping[str, Any]) -> Values:
        """As floats, with one for each period."""
        floats = ((name, jnp.asarray(value, jnp.result_type(float))) for name, value in values.items())
        return OrderedDict(
            (name, jnp.broadcast_to(x, self._dates.shape + self._shape(x))) for name, x in floats
        )


def _sized(terms: Terms, *kinds: Kind) -> list[str]:
    return [x.name + f" ({math.prod(x.shape)})" * bool(x.shape) for x in terms if x.kind in kinds]


def at_rest(model: Model, unknowns: Values, dates: Dates = STEADY) -> Evaluation:
    """In a steady state, where the unknowns replace the parameters of their names."""
    plan, model = outline(model), with_unknowns(model, unknowns)
    return Evaluation(
        model, plan, {**unknowns, **given_values(model, plan.solved.named(Kind.PATH_UNKNOWN))}, dates
    )


def with_prices(owner: Model | Household, given: Prices) -> tuple[Household, Prices]:
    """A model's households, and each of their inputs: as given, or else the parameter of that name."""
    available = {**(parameter_values(owner, old=True) if isinstance(owner, Model) else {}), **given}

    def read(names: tuple[str, ...], own: str = "") -> Prices:
        if missing := [name for name in names if name not in available]:
            beside = f"; their own names are {own}" * bool(own)
            raise ValueError(f"the households need a value for {' and '.join(missing)}{beside}")
        return OrderedDict((name, available[name]) for name in names)

    if isinstance(owner, Model):
        household = households_of(owner, read(household_arguments(owner)))
        inputs = inputs_for(owner, household)
    else:
        household, inputs = owner, owner.inputs
    require_known("household input", given, inputs)
    return household, read(inputs, household.traits.own_names)


class _Nudged(Dates):
    """Each read of a variable is moved by its own entry of `nudges`, times that variable's magnitude.

    The derivative of an equation in the nudges so lists its terms, even those that cancel exactly.
    """

    def __init__(self, nudges: Array, magnitudes: Values) -> None:
        self._nudges, self._magnitudes, self._reads = nudges, magnitudes, itertools.cycle(range(nudges.size))

    def today(self, v: Variables, name: str) -> Any:
        value = super().today(v, name)
        if name not in defined(v) or not isinstance(value, Array) or value.dtype.kind != "f":
            return value
        magnitude = lax.stop_gradient(self._magnitudes.get(name, value))
        return value + self._nudges[next(self._reads)] * jnp.where(jnp.isfinite(magnitude), magnitude, 0)


def sizes(model: Model, found: Values, terms: Terms, gross: Values, *kinds: Kind) -> Values:
    """The size of the terms in each equation of these kinds, so that no check depends on units.

    `found` has the steady variables, and `gross` the mean absolute value behind each aggregate.
    """
    unknowns = terms.among(found, *AT_REST, Kind.PATH_UNKNOWN)
    magnitudes = {**{name: jnp.maximum(jnp.abs(x), _SMALL) for name, x in unknowns.items()}, **gross}

    def residuals(nudges: Array) -> Values:
        evaluation = at_rest(model, terms.among(found, *AT_REST), _Nudged(nudges, magnitudes))
        return evaluation.concluded(terms.among(found, Kind.AGGREGATE)).equations(*kinds)

    totals = jax.tree.map(lambda x: jnp.abs(x).sum(-1).max(), jax.jacfwd(residuals)(jnp.zeros(_READS)))
    return jax.tree.map(lambda total: jnp.where((total > 0) & (total < jnp.inf), total, 1), totals)


def largest_error(residuals: Values, sizes: Values) -> Array:
    """The largest of some residuals, or of their paths, over its size. NaN counts as infinite."""
    errors = [jnp.max(jnp.abs(residual)) / sizes.get(name, 1) for name, residual in residuals.items()]
    error = lax.stop_gradient(jnp.max(jnp.stack([0.0, *errors])))
    return jnp.where(jnp.isnan(error), jnp.inf, error)
