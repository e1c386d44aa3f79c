"""A model's aggregate equations as functions of a vector of unknowns and the households' aggregates."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxha.equilibrium.model import Model, parameter_values
from jaxha.equilibrium.variables import Variables, defined
from jaxha.household import Household


class Evaluation(NamedTuple):
    """Every aggregate by name, and the residuals of the markets and of the identities."""

    variables: dict[str, Array]
    markets: dict[str, Array]
    identities: dict[str, Array]

    @property
    def residuals(self) -> Array:
        return jnp.stack(list(self.markets.values()))


def _before_households(model: Model, unknowns: Array) -> Variables:
    variables = Variables(dict(zip(model.unknowns(), unknowns, strict=True)), parameter_values(model))
    if model.prices(variables) is not None:  # type: ignore[func-returns-value]
        raise ValueError(
            f"{type(model).__name__}.prices must set variables, as in `v.r = ...`, not return them"
        )
    return variables


def household_inputs(model: Model, household: Household, unknowns: Array) -> dict[str, Array]:
    variables = _before_households(model, unknowns)
    return _numbers({name: getattr(variables, name) for name in household.inputs})


def evaluate(model: Model, unknowns: Array, aggregates: Mapping[str, Array]) -> Evaluation:
    variables = _before_households(model, unknowns)
    for name, value in aggregates.items():
        setattr(variables, name, value)
    markets = model.markets(variables)
    if not isinstance(markets, Mapping):
        raise ValueError(f"{type(model).__name__}.markets must return a dict of residuals by name")
    if len(markets) != len(unknowns):
        raise ValueError(
            f"{type(model).__name__} needs as many markets as unknowns, but has markets {list(markets)} "
            f"and unknowns {list(model.unknowns())}"
        )
    identities = model.identities(variables)
    return Evaluation(_numbers(defined(variables)), _numbers(markets), _numbers(identities))


def _numbers(values: Mapping[str, Array]) -> dict[str, Array]:
    for name, value in values.items():
        if jnp.ndim(value) != 0:
            raise ValueError(f"the aggregate {name!r} must be a number, not of shape {jnp.shape(value)}")
    return {name: jnp.asarray(value, jnp.result_type(float)) for name, value in values.items()}
