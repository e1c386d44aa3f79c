"""The one evaluation of a model's equations. A steady state, a path and a cycle differ in their `Dates`."""

import itertools
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.equilibrium.model import (
    Model,
    household_arguments,
    households_of,
    inputs_for,
    parameter_values,
    with_unknowns,
)
from jaxha.equilibrium.terms import Kind, Term, Terms
from jaxha.equilibrium.variables import AT_REST, Dates, MissingVariable, Variables, defined
from jaxha.households.interface import Household, Prices
from jaxha.outcomes.failures import require_known
from jaxha.primitives.spellings import old_names

Values = Mapping[str, Array]

# Further reads share their nudges with the first.
_READS = 256
# An unknown whose steady value is zero, such as inflation, counts as this large.
_SMALL = 0.01
_SOLVED_FOR = {Kind.MARKET: Kind.UNKNOWN, Kind.PATH_EQUATION: Kind.PATH_UNKNOWN, Kind.IDENTITY: None}


class Evaluated(NamedTuple):
    variables: Values
    residuals: Values
    terms: Terms

    def equations(self, *kinds: Kind) -> Values:
        return self.terms.among(self.residuals, *kinds)


class Evaluation:
    """The model's `prices` at these unknowns. The households then respond, and it is `concluded`, once."""

    def __init__(self, model: Model, unknowns: Values, path_unknowns: Values, dates: Dates) -> None:
        self.model, self._dates, self._name = model, dates, type(model).__name__
        self._kinds = dict.fromkeys(unknowns, Kind.UNKNOWN) | dict.fromkeys(path_unknowns, Kind.PATH_UNKNOWN)
        self.v = Variables(self._checked({**unknowns, **path_unknowns}), parameter_values(model))
        vars(self.v).update(_dates=dates, _old_names=old_names(model))
        if model.prices(self.v) is not None:  # type: ignore[func-returns-value]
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
        # The order in which released versions list the results of a model with no unknowns.
        return household, prices if Kind.UNKNOWN in self._kinds.values() else dict(sorted(prices.items()))

    def concluded(self, aggregates: Values) -> Evaluated:
        """With the households' `aggregates`."""
        for name, value in aggregates.items():
            setattr(self.v, name, value)
        residuals: dict[str, Any] = {}
        equations = []
        for kind, solved_for in _SOLVED_FOR.items():
            stated = getattr(self.model, kind)(self.v)
            if not isinstance(stated, Mapping):
                raise ValueError(f"{self._name}.{kind} must return a dict of residuals by name")
            unknowns = [name for name, own in self._kinds.items() if own == solved_for]
            if solved_for and len(stated) != len(unknowns):
                raise ValueError(
                    f"{self._name} needs as many {kind} as {solved_for}, but has {kind} {list(stated)} and "
                    f"{solved_for} {unknowns}"
                )
            if residuals.keys() & stated.keys():
                raise ValueError(
                    f"the markets, path_equations and identities of {self._name} need distinct names"
                )
            residuals |= stated
            equations += [Term(name, kind, self._shape(x)) for name, x in stated.items()]
        kinds, variables = self._kinds | dict.fromkeys(aggregates, Kind.AGGREGATE), defined(self.v)
        terms = [Term(name, kinds.get(name, Kind.DEFINED), self._shape(x)) for name, x in variables.items()]
        return Evaluated(self._checked(variables), self._checked(residuals), Terms([*terms, *equations]))

    def _shape(self, value: Any) -> tuple[int, ...]:
        return jnp.shape(value)[len(self._dates.shape) :]

    def _checked(self, values: Mapping[str, Any]) -> Values:
        """As floats, with one for each period."""
        for name, value in values.items():
            if shape := self._shape(value):
                raise ValueError(f"the aggregate {name!r} must be a number, not of shape {shape}")
        floats = ((name, jnp.asarray(value, jnp.result_type(float))) for name, value in values.items())
        return OrderedDict((name, jnp.broadcast_to(x, self._dates.shape)) for name, x in floats)


def at_rest(model: Model, unknowns: Values, dates: Dates = AT_REST) -> Evaluation:
    """In a steady state, where the unknowns replace the parameters of their names."""
    model = with_unknowns(model, unknowns)
    return Evaluation(model, unknowns, model.path_unknowns(), dates)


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


def sizes(model: Model, found: Values, terms: Terms, gross: Values) -> Values:
    """The size of the terms in each path equation and identity, so that no check depends on units.

    `found` has the steady variables, and `gross` the mean absolute value behind each aggregate.
    """
    unknowns = terms.among(found, Kind.UNKNOWN, Kind.PATH_UNKNOWN)
    magnitudes = {**{name: jnp.maximum(jnp.abs(x), _SMALL) for name, x in unknowns.items()}, **gross}

    def residuals(nudges: Array) -> Values:
        evaluation = at_rest(model, terms.among(found, Kind.UNKNOWN), _Nudged(nudges, magnitudes))
        concluded = evaluation.concluded(terms.among(found, Kind.AGGREGATE))
        return concluded.equations(Kind.PATH_EQUATION, Kind.IDENTITY)

    totals = jax.tree.map(lambda terms: jnp.abs(terms).sum(), jax.jacfwd(residuals)(jnp.zeros(_READS)))
    return jax.tree.map(lambda total: jnp.where((total > 0) & (total < jnp.inf), total, 1), totals)


def largest_error(residuals: Values, sizes: Values) -> Array:
    """The largest of some residuals, or of their paths, over its size. NaN counts as infinite."""
    errors = [jnp.max(jnp.abs(residual)) / sizes.get(name, 1) for name, residual in residuals.items()]
    error = lax.stop_gradient(jnp.max(jnp.stack([0.0, *errors])))
    return jnp.where(jnp.isnan(error), jnp.inf, error)
