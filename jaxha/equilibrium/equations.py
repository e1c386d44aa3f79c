"""A model's aggregate equations as functions of a vector of unknowns and the households' aggregates.

The models here are `at_unknowns` already.
"""

from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.equilibrium.model import (
    Model,
    household_arguments,
    households_of,
    inputs_for,
    names_of,
    parameter_values,
)
from jaxha.equilibrium.variables import MissingVariable, NudgedVariables, PathVariables, Variables, defined
from jaxha.households.interface import Household, Prices
from jaxha.outcomes.failures import require_known

Residuals = Mapping[str, Array]

# Further reads share their nudges with the first.
_READS = 256
# An unknown whose steady value is zero, such as inflation, counts as this large.
_SMALL = 0.01


class Evaluation(NamedTuple):
    """Every aggregate by name, and the residuals of each kind of equation."""

    variables: dict[str, Array]
    markets: dict[str, Array]
    path_equations: dict[str, Array]
    identities: dict[str, Array]

    @property
    def residuals(self) -> Array:
        return jnp.stack(list(self.markets.values()))


def _steady_values(model: Model, unknowns: Array) -> dict[str, Any]:
    values, along_paths = dict(zip(names_of(model), unknowns, strict=True)), model.path_unknowns()
    for name in values.keys() & along_paths.keys():
        raise ValueError(f"{name!r} is in both unknowns and path_unknowns of {type(model).__name__}")
    return {**values, **along_paths}


def _before_households(model: Model, unknowns: Array) -> Variables:
    return set_prices(model, Variables(_steady_values(model, unknowns), parameter_values(model)))


def set_prices(model: Model, variables: Variables) -> Variables:
    if model.prices(variables) is not None:  # type: ignore[func-returns-value]
        raise ValueError(
            f"{type(model).__name__}.prices must set variables, as in `v.r = ...`, not return them"
        )
    return variables


def conclude(model: Model, variables: Variables, aggregates: Mapping[str, Array]) -> tuple[Residuals, ...]:
    """Add the households' aggregates. Returns the markets, the path equations and the identities."""
    for name, value in aggregates.items():
        setattr(variables, name, value)
    name, parts = type(model).__name__, []
    for method, solved_for in [
        ("markets", "unknowns"),
        ("path_equations", "path_unknowns"),
        ("identities", None),
    ]:
        parts.append(getattr(model, method)(variables))
        if not isinstance(parts[-1], Mapping):
            raise ValueError(f"{name}.{method} must return a dict of residuals by name")
        # Along a path parameters may be arrays over time, which guesses and steady values need not take.
        if solved_for is None or isinstance(variables, PathVariables):
            continue
        if len(parts[-1]) != len(unknowns := names_of(model, solved_for)):
            raise ValueError(
                f"{name} needs as many {method} as {solved_for}, but has {method} {list(parts[-1])} and "
                f"{solved_for} {unknowns}"
            )
    if len({key for part in parts for key in part}) < sum(map(len, parts)):
        raise ValueError(f"the markets, path_equations and identities of {name} need distinct names")
    return tuple(parts)


def households_at(
    model: Model, given: Prices | None, unknowns: Array, household: Household | None = None
) -> tuple[Household, Prices]:
    """The households, unless they are known, and their inputs: those `given`, or else the model's."""
    if given is not None:
        return with_prices(model, given)
    variables = _before_households(model, unknowns)

    def read(names: tuple[str, ...]) -> dict[str, Array]:
        return _numbers({name: getattr(variables, name) for name in names})

    household = households_of(model, read(household_arguments(model))) if household is None else household
    try:
        prices = read(inputs_for(model, household))
    except MissingVariable as error:
        known = [*defined(variables), *parameter_values(model)]
        raise MissingVariable(f"the households ask for an {error}. {_nameable(household, known)}") from None
    # The order in which released versions list the results of a model with no unknowns.
    return household, prices if unknowns.size else dict(sorted(prices.items()))


def _nameable(household: Household, known: Iterable[str]) -> str:
    own = f"their own {household.traits.own_names}; and " * bool(household.traits.own_names)
    inputs = ", ".join(known) or "none"
    return f"Their functions may name {own}the model's parameters, unknowns and prices: {inputs}"


def with_prices(owner: Model | Household, given: Prices) -> tuple[Household, Prices]:
    """A model's households, and each of their inputs: as given, or else the parameter of that name."""
    available = {**(parameter_values(owner) if isinstance(owner, Model) else {}), **given}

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


def evaluate(model: Model, unknowns: Array, aggregates: Mapping[str, Array]) -> Evaluation:
    variables = _before_households(model, unknowns)
    parts = conclude(model, variables, aggregates)
    return Evaluation(_numbers(defined(variables)), *map(_numbers, parts))


def sizes(
    model: Model, unknowns: Array, aggregates: Mapping[str, Array], gross: Mapping[str, Array]
) -> Mapping[str, Array]:
    """The size of the terms in each path equation and identity, so that no check depends on units.

    `gross` has the mean absolute value behind each of the households' aggregates.
    """
    values = _numbers(_steady_values(model, unknowns))
    magnitudes = {**{name: jnp.maximum(jnp.abs(x), _SMALL) for name, x in values.items()}, **gross}

    def residuals(nudges: Array) -> Mapping[str, Array]:
        variables = set_prices(model, NudgedVariables(values, parameter_values(model), nudges, magnitudes))
        _, along_paths, identities = conclude(model, variables, aggregates)
        return OrderedDict(_numbers({**along_paths, **identities}))

    totals = jax.tree.map(lambda terms: jnp.abs(terms).sum(), jax.jacfwd(residuals)(jnp.zeros(_READS)))
    return jax.tree.map(lambda total: jnp.where((total > 0) & (total < jnp.inf), total, 1), totals)


def largest_error(residuals: Residuals, sizes: Mapping[str, Array]) -> Array:
    """The largest of some residuals, or of their paths, over its size. NaN counts as infinite."""
    errors = [jnp.max(jnp.abs(residual)) / sizes.get(name, 1) for name, residual in residuals.items()]
    error = jax.lax.stop_gradient(jnp.max(jnp.stack([0.0, *errors])))
    return jnp.where(jnp.isnan(error), jnp.inf, error)


def _numbers(values: Mapping[str, Array]) -> dict[str, Array]:
    for name, value in values.items():
        if jnp.ndim(value) != 0:
            raise ValueError(f"the aggregate {name!r} must be a number, not of shape {jnp.shape(value)}")
    return {name: jnp.asarray(value, jnp.result_type(float)) for name, value in values.items()}
