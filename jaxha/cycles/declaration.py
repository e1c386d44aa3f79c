"""How a model declares its aggregate risk, and histories of it."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.equilibrium.conditions import is_valid_along
from jaxha.equilibrium.model import Model, check_names, with_values
from jaxha.equilibrium.parameters import Parameter, declarations
from jaxha.primitives.chains import ergodic
from jaxha.primitives.checks import FINITE, as_count, as_real, check_sums, is_traced, require, require_kind

_MAX_STATES = 12
_MAX_PERIODS = 1_000_000
_SLACK = 1e-12
FEWEST_VISITS = 10


class BusinessCycle(eqx.Module):
    """A Markov chain over some of a model's parameters. A model's `business_cycle` method returns one.

    Args:
        transition: The chance of each aggregate state tomorrow, with a row for each state today.
        parameters: For each parameter that moves, a list of its values by state.
        chances: Optionally, `chances[s][t]` is the transition matrix of the households' state `axis` when the
            economy moves from s to t. It replaces their own chain, which should be about its mean, in each
            block that has that state.
        axis: The name of that state.
    """

    transition: Array
    parameters: Mapping[str, Array]
    chances: Array | None
    stationary: Array
    axis: str = eqx.field(static=True)

    def __init__(
        self,
        *,
        transition: Any,
        parameters: Mapping[str, Any] | None = None,
        chances: Any = None,
        axis: str = "z",
    ) -> None:
        require_kind("axis", axis, str, "the name of a state")
        matrix = as_real("the cycle's transition", transition, 2)
        self.stationary, self.axis = ergodic(matrix), axis
        self.transition = matrix / jnp.sum(matrix, axis=1, keepdims=True)
        count = as_count("the number of aggregate states", len(matrix), 1, _MAX_STATES)
        require(
            isinstance(parameters, Mapping | None), 'parameters must be a dict, as in {"Z": [0.99, 1.01]}'
        )
        self.parameters = OrderedDict()
        for name, given in (parameters or {}).items():
            values = as_real(f"{name} in the cycle", given, 1)
            require(
                values.shape == (count,), f"the cycle has {count} states, but {values.size} values of {name}"
            )
            self.parameters[name] = jnp.where(FINITE.check(f"{name} in the cycle", values), values, jnp.nan)
        self.chances = None if chances is None else _checked_chances(chances, count)

    @property
    def count(self) -> int:
        return len(self.transition)

    @property
    def means(self) -> dict[str, Array]:
        return {name: jnp.sum(self.stationary * x) for name, x in self.parameters.items()}

    def on_move(self, origin: Any, to: Any) -> Array | None:
        return None if self.chances is None else self.chances[origin, to]


def _checked_chances(given: Any, count: int) -> Array:
    wanted = f"the cycle's chances must be {count} lists of {count} square matrices, one for each move"
    try:
        chances: Any = (jnp if is_traced(given) else np).asarray(given, float)
    except (TypeError, ValueError):
        raise ValueError(wanted) from None
    require(
        chances.shape == (count, count, *chances.shape[-1:] * 2), f"{wanted}, not of shape {chances.shape}"
    )
    if not is_traced(chances):
        for origin, to in np.ndindex(count, count):
            name = f"the chances on the move from state {origin} to {to}"
            require(chances[origin, to] > -_SLACK, f"one of {name} is {chances[origin, to].min():.6g}")
            check_sums(name, chances[origin, to])
    valid = require(chances > -_SLACK, "") & check_sums("", chances)
    return chances * jnp.where(valid, 1 / chances.sum(axis=-1, keepdims=True), jnp.nan)


def declared(model: Model) -> BusinessCycle:
    cycle, name = model.business_cycle(), type(model).__name__
    require(
        isinstance(cycle, BusinessCycle),
        f"{name} declares no aggregate risk; give it a business_cycle that returns an ha.BusinessCycle",
    )
    check_names(model, cycle.parameters)
    for key in cycle.parameters:
        require(
            isinstance(declarations(model)[key], Parameter) and getattr(getattr(model, key), "size", 0) == 1,
            f"only a parameter that is one real number can follow the cycle, and {key} is not",
        )
    return cycle


def is_valid(model: Model, cycle: BusinessCycle) -> Any:
    """Whether the cycle is one, and the model is valid in each of its states."""
    # From zero, so that a value on its bound is not rounded past it.
    base = with_numbers(model, dict.fromkeys(cycle.parameters, jnp.zeros(())))
    is_finite = jnp.isfinite(sum(x.sum() for x in jax.tree.leaves(cycle)))
    return is_finite & is_valid_along(base, cycle.parameters).all()


def with_numbers(model: Model, values: Mapping[str, Array]) -> Model:
    return with_values(
        model, {name: x.reshape(jnp.shape(getattr(model, name))) for name, x in values.items()}
    )


def without_risk(model: Model) -> Model:
    """`model` with the mean of each parameter that follows its cycle."""
    return with_numbers(model, declared(model).means)


def following(transition: Array, first: Array, uniforms: Array) -> Array:
    """The states after `first`, one for each of these uniform draws."""
    thresholds = jnp.cumsum(transition, axis=1)[:, :-1]

    def move(state: Array, draw: Array) -> tuple[Array, Array]:
        return (jnp.sum(thresholds[state] <= draw, dtype=jnp.int32),) * 2

    return lax.scan(move, jnp.asarray(first, jnp.int32), uniforms)[1]


def checked_periods(periods: Any) -> int:
    return as_count("the number of periods", periods, 2, _MAX_PERIODS)


def checked_states(states: Any, count: int, burn: int) -> Any:
    """A history as integers. A traced one is judged by `is_usable`."""
    values = as_real("states", states, 1)
    require(values.ndim == 1, "states must list the aggregate state of each period")
    require(burn < checked_periods(len(values)), f"burn is {burn:,}, but there are {len(values):,} periods")
    if is_traced(values):
        return jnp.where(values % 1 == 0, values, -1).astype(jnp.int32)
    for period in np.flatnonzero(~np.isin(values, np.arange(count)))[:1]:
        raise ValueError(
            f"states run from 0 to {count - 1}, but that of period {period} is {values[period]:g}"
        )
    for state, visits in enumerate(np.bincount(values[burn:].astype(int), minlength=count)):
        require(
            visits >= FEWEST_VISITS,
            f"state {state} occurs {visits} times after the {burn:,} periods of burn, too few to fit its law",
        )
    return values.astype(np.int32)


def is_usable(states: Array, cycle: BusinessCycle, burn: int) -> Array:
    """Whether each state occurs often enough, and each move can."""
    visits = jnp.sum(states[burn:, None] == jnp.arange(cycle.count), axis=0)
    possible = cycle.transition[states[:-1], states[1:]] > 0
    return jnp.all(visits >= FEWEST_VISITS) & jnp.all((states >= 0) & (states < cycle.count)) & possible.all()
