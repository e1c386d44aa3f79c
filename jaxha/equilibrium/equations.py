"""A model's aggregate equations as functions of a vector of unknowns and the households' aggregates."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxha.equilibrium.model import Model, parameter_values
from jaxha.equilibrium.variables import Variables, defined
from jaxha.household import Household

Residuals = Mapping[str, Array]


class Evaluation(NamedTuple):
    """Every aggregate by name, and the residuals of the markets and of the identities."""

    variables: dict[str, Array]
    markets: dict[str, Array]
    identities: dict[str, Array]

    @property
    def residuals(self) -> Array:
        return jnp.stack(list(self.markets.values()))


def _before_households(model: Model, unknowns: Array) -> Variables:
    values = {**dict(zip(model.unknowns(), unknowns, strict=True)), **model.path_unknowns()}
    return set_prices(model, Variables(values, parameter_values(model)))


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
        if solved_for and len(parts[-1]) != len(unknowns := list(getattr(model, solved_for)())):
            raise ValueError(
                f"{name} needs as many {method} as {solved_for}, but has {method} {list(parts[-1])} and "
                f"{solved_for} {unknowns}"
            )
    if len({key for part in parts for key in part}) < sum(map(len, parts)):
        raise ValueError(f"the markets, path_equations and identities of {name} need distinct names")
    return tuple(parts)


def household_inputs(model: Model, household: Household, unknowns: Array) -> dict[str, Array]:
    variables = _before_households(model, unknowns)
    return _numbers({name: getattr(variables, name) for name in household.inputs})


def evaluate(model: Model, unknowns: Array, aggregates: Mapping[str, Array]) -> Evaluation:
    """In the steady state the path equations hold by themselves, so they count as identities."""
    variables = _before_households(model, unknowns)
    markets, along_paths, identities = conclude(model, variables, aggregates)
    return Evaluation(
        _numbers(defined(variables)), _numbers(markets), _numbers({**along_paths, **identities})
    )


def _numbers(values: Mapping[str, Array]) -> dict[str, Array]:
    for name, value in values.items():
        if jnp.ndim(value) != 0:
            raise ValueError(f"the aggregate {name!r} must be a number, not of shape {jnp.shape(value)}")
    return {name: jnp.asarray(value, jnp.result_type(float)) for name, value in values.items()}
