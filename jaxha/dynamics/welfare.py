"""Lifetime utility, in a steady state or along a path, and its worth in consumption."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.dynamics.arguments import require_path, require_solved
from jaxha.dynamics.households import Households, Inputs
from jaxha.dynamics.result import Transition
from jaxha.dynamics.start import require_same_states
from jaxha.equilibrium.model import households_of
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.consumers import Lifetime, Valued, require_valued
from jaxha.households.staged.generations import Generations
from jaxha.households.wealth import read_off
from jaxha.primitives.checks import is_traced, require

_NO_ONE = 1e-14


class Averages(NamedTuple):
    """One quantity for each state, for each permanent type, for each node of liquid wealth, and for all."""

    by_state: Array
    by_type: Array
    by_wealth: Array
    overall: Array


class Cohorts(NamedTuple):
    """Means over the cohorts `born` in each period: the living's in period 0, and the others' at birth."""

    born: Array
    value: Array
    gain: Array
    consumption_equivalent: Array

    def of(self, born: int) -> "Cohorts":
        """One cohort: 0 for the newborn, and -20 for those who are twenty periods older."""
        if not is_traced(self.born):
            require(
                self.born[0] <= born <= self.born[-1],
                f"cohorts are born from {self.born[0]} to {self.born[-1]}",
            )
        return Cohorts(*(x[born - self.born[0]] for x in self))


class Welfare(NamedTuple):
    """Expected lifetime utility, its `gain` over the baseline, and that gain's `consumption_equivalent`.

    The last is the relative rise in baseline consumption, in all periods and states, that is worth as much.
    For a group it is the common rise that matches its mean value. `share_who_gain` counts those alive in
    period 0. With ages there are also `cohorts`.
    """

    value: Averages
    gain: Averages
    consumption_equivalent: Averages
    share_who_gain: Array
    cohorts: Cohorts | None


def welfare(outcome: Equilibrium | Transition, *, baseline: Equilibrium | None = None) -> Welfare:
    """Welfare in `outcome`, against staying in `baseline`.

    For a path, both are averaged over its first distribution. Two steady states are each averaged over their
    own.

    Args:
        outcome: An equilibrium, or a nonlinear path.
        baseline: An equilibrium; by default the one that a path starts from. Its grid may differ: its values
            are then interpolated, and are NaN past its ends.

    Returns:
        Lifetime utility as `value`, its `gain`, and that gain's `consumption_equivalent`, each `by_state`,
        `by_type`, `by_wealth` and `overall`; the `share_who_gain`; and with ages, the `cohorts`.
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
    require_same_states(equilibrium.model, baseline.model, "baseline")
    return _program(equilibrium, outcome if isinstance(outcome, Transition) else None, baseline)


def stationary_values(equilibrium: Equilibrium) -> tuple[Valued, Lifetime]:
    state, prices = equilibrium._state, equilibrium._prices
    household = require_valued("welfare", households_of(equilibrium.model, prices))
    return household, household.lifetime(state, household.optimality(state.continuation, prices)[1], prices)


def _averages(household: Valued, values: Array, mass: Array) -> Averages:
    """States that no one is in may have no value."""
    counted = jnp.where(jnp.isnan(values) & (mass < _NO_ONE), 0, values)
    overall, by_type = (means[""] for means in household.averaged({"": counted}, mass))
    total, weight = (
        next(iter(household.marginals(x).values()), jnp.zeros(0)) for x in (mass * counted, mass)
    )
    by_wealth = jnp.where(weight > 0, total / jnp.where(weight > 0, weight, 1), jnp.nan)
    return Averages(values, by_type, by_wealth, overall)


@jax.jit
def _program(equilibrium: Equilibrium, path: Transition | None, baseline: Equilibrium) -> Welfare:
    (household, new), (old_household, old) = stationary_values(equilibrium), stationary_values(baseline)
    value, mass, nodes = new.value, equilibrium._state.distribution, equilibrium.grids
    has_ages, unborn = isinstance(household, Generations), jnp.zeros(0)
    if path is not None:
        households = Households(equilibrium, path._inputs.shocks)
        inputs = path._inputs._replace(
            shocks={name: path._inputs.shocks[name] for name in households.inputs.shocks}
        )

        def earlier(later: tuple[Array, Array], now: Inputs) -> tuple[tuple[Array, Array], Any]:
            today: Any = households.at(now)
            continuation, policy = today.backward(later[0], now.prices)
            unborn = household.population(policy.newborn * later[1][:, 0]).sum() if has_ages else None
            return (continuation, today.earlier_value(later[1], continuation, policy)), unborn

        (_, value), unborn = lax.scan(earlier, (equilibrium._state.continuation, value), inputs, reverse=True)
        mass, nodes = path._scenario.distribution, households.held(jax.tree.map(lambda x: x[0], inputs))

    def of_baseline(values: Array) -> Averages:
        own = _averages(old_household, values, baseline._state.distribution)
        by_wealth = own.by_wealth
        for k, asset in enumerate(baseline._assets):
            values = read_off(values, -1 - k, baseline.grids[asset], nodes[asset])
            by_wealth = by_wealth if k else read_off(by_wealth, 0, baseline.grids[asset], nodes[asset])
        return (
            own._replace(by_state=values, by_wealth=by_wealth)
            if path is None
            else _averages(household, values, mass)
        )

    gain = Averages(*map(jnp.subtract, _averages(household, value, mass), of_baseline(old.value)))
    cohorts = None
    if has_ages:
        old_mass = baseline._state.distribution

        def in_baseline(values: Array) -> Array:
            """The living have their wealth of period 0, and the unborn would have been born as ever."""
            as_ever = _by_birth(old_household, values, old_mass)
            living = as_ever if path is None else _by_birth(household, of_baseline(values).by_state, mass)
            return jnp.append(living, jnp.full(len(unborn), as_ever[-1]))

        values = jnp.append(_by_birth(household, value, mass), unborn)
        born, gained = jnp.arange(len(values)) - mass.shape[1] + 1, values - in_baseline(old.value)
        cohorts = Cohorts(
            born, values, gained, _equivalent(gained, in_baseline(old.worth), _common(old.sigma))
        )
    level = _averages(household, value + new.constant, mass)
    return _assembled(household, mass, level, gain, of_baseline(old.worth), old.sigma)._replace(
        cohorts=cohorts
    )


def against_stationary(equilibrium: Equilibrium, value: Array) -> Welfare:
    """The welfare of the households of an equilibrium, if their values become these."""
    (household, old), mass = stationary_values(equilibrium), equilibrium._state.distribution
    level, gain, worth = (
        _averages(household, x, mass) for x in (value + old.constant, value - old.value, old.worth)
    )
    return _assembled(household, mass, level, gain, worth, old.sigma)


def _assembled(
    household: Valued, mass: Array, value: Averages, gain: Averages, worth: Averages, sigma: Array
) -> Welfare:
    sigmas = sigma.reshape(-1, *(1,) * (mass.ndim - 1)), sigma, _common(sigma), _common(sigma)
    gains = household.averaged({"": gain.by_state > 0}, mass).overall[""]
    return Welfare(value, gain, Averages(*map(_equivalent, gain, worth, sigmas)), gains, None)


def _common(sigma: Array) -> Array:
    return jnp.where(jnp.all(sigma == sigma[0]), sigma[0], jnp.nan)


def _by_birth(household: Valued, values: Array, mass: Array) -> Array:
    """The mean at each age, from the oldest to the newborn."""
    mass, others = household.population(mass), (0, *range(2, mass.ndim))
    return (jnp.sum(jnp.where(mass > 0, mass * values, 0), others) / mass.sum(others))[::-1]


def _equivalent(gain: Array, worth: Array, sigma: Array) -> Array:
    curvature = jnp.where(sigma == 1, 1, 1 - sigma)
    return jnp.expm1(jnp.where(sigma == 1, gain / worth, jnp.log1p(curvature * gain / worth) / curvature))
