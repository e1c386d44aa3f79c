"""Lifetime utility, in a steady state or along a path, and its worth in consumption."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.dynamics.arguments import require_path, require_solved
from jaxha.dynamics.households import Households
from jaxha.dynamics.result import Transition
from jaxha.equilibrium.model import households_of
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.interface import Consumers
from jaxha.primitives.checks import is_traced, require
from jaxha.primitives.utility import crra_for_values, level_of_values


class Averages(NamedTuple):
    """One quantity for each state, for each permanent type, for each node of liquid wealth, and for all."""

    by_state: Array
    by_type: Array
    by_wealth: Array
    overall: Array


class Welfare(NamedTuple):
    """Expected lifetime utility, its `gain` over the baseline, and that gain's `consumption_equivalent`.

    The last is the relative rise in baseline consumption, in all periods and states, that is worth as much.
    For a group it is the common rise that matches its mean value.
    """

    value: Averages
    gain: Averages
    consumption_equivalent: Averages


def welfare(outcome: Equilibrium | Transition, *, baseline: Equilibrium | None = None) -> Welfare:
    """Welfare in `outcome`, against staying in `baseline`.

    For a path, the baseline is by default the equilibrium that it starts from, and both are averaged over the
    path's first distribution. Two steady states are each averaged over their own.
    """
    if isinstance(outcome, Transition):
        require_path(outcome)
        if outcome.linear:
            raise ValueError("welfare needs a nonlinear path; call transition with linear=False")
        equilibrium = outcome.equilibrium
        default = equilibrium if outcome._start is None else outcome._start
    else:
        require_solved(outcome, "outcome", markets=False)
        equilibrium = default = outcome
    baseline = default if baseline is None else baseline
    require_solved(baseline, "baseline", markets=False)
    require(
        baseline.distribution.shape == equilibrium.distribution.shape, "baseline needs the same grid sizes"
    )
    if not is_traced((baseline, equilibrium)):
        same = all(
            jnp.array_equal(baseline.grids[k], grid) for k, grid in equilibrium.grids.items() if k != "z"
        )
        require(same, "welfare compares states, so baseline needs the same asset grid")
    return _program(equilibrium, outcome if isinstance(outcome, Transition) else None, baseline)


def _consumers(equilibrium: Equilibrium) -> Consumers:
    household = households_of(equilibrium.model)
    if not isinstance(household, Consumers) or household.risk_aversion is None:
        raise ValueError("welfare needs the library's own households, with CRRA utility")
    return household


def _flow(household: Any, policy: Any) -> Array:
    return crra_for_values(jnp.log(household.enjoyed(policy)), household.risk_aversion) - household.effort(
        policy
    )


@jax.jit
def _program(equilibrium: Equilibrium, path: Transition | None, baseline: Equilibrium) -> Welfare:
    def stationary(equilibrium: Equilibrium) -> tuple[Consumers, Any]:
        household = _consumers(equilibrium)
        return household, household.optimality(equilibrium._state.continuation, equilibrium._prices)[1]

    (household, policy), (old, old_policy) = stationary(equilibrium), stationary(baseline)
    value = household.present_value(_flow(household, policy), policy)
    mass, old_mass = equilibrium._state.distribution, baseline._state.distribution
    if path is not None:
        households = Households(equilibrium, path._inputs.shocks)

        def earlier(value: Array, now: tuple[Any, Any]) -> tuple[Array, None]:
            today: Any = households.at(now[1])
            return today.value_step(_flow(today, now[0]), value, now[0]), None

        value, _ = lax.scan(earlier, value, (households.policies(path._inputs), path._inputs), reverse=True)
        mass = old_mass = path._scenario.distribution

    def averages(values: Array, mass: Array) -> Averages:
        by_type = household.means_by_type({"": values}, mass)[""]
        total, weight = (next(iter(household.marginals(x).values())) for x in (mass * values, mass))
        by_wealth = jnp.where(weight > 0, total / jnp.where(weight > 0, weight, 1), jnp.nan)
        return Averages(values, by_type, by_wealth, jnp.sum(household.shares * by_type))

    sigma: Any = old.risk_aversion
    old_value = averages(old.present_value(_flow(old, old_policy), old_policy), old_mass)
    gain = Averages(*map(jnp.subtract, averages(value, mass), old_value))
    # Consumption scaled by e^x adds (e^((1-sigma) x) - 1) / (1-sigma) times the present value of c^(1-sigma).
    worth = averages(old.present_value(old.enjoyed(old_policy) ** (1 - sigma), old_policy), old_mass)
    curvature = jnp.where(sigma == 1, 1, 1 - sigma)

    def equivalent(gain: Array, worth: Array) -> Array:
        return jnp.expm1(jnp.where(sigma == 1, gain / worth, jnp.log1p(curvature * gain / worth) / curvature))

    lifetime = household.present_value(jnp.ones_like(policy.consumption), policy)
    level = value + level_of_values(sigma) * lifetime
    return Welfare(averages(level, mass), gain, Averages(*map(equivalent, gain, worth)))
