"""The search for the unknowns that clear the markets. Nothing here is differentiated."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.equilibrium import equations
from jaxha.equilibrium.model import Model, is_valid
from jaxha.equilibrium.unknowns import coordinate
from jaxha.failures import Status
from jaxha.household import State
from jaxha.numerics.roots import REACH, Residuals, Root, find_roots
from jaxha.numerics.scalar_root import Trial, find_root
from jaxha.primitives.checks import first_failure


class Solution(NamedTuple):
    """Unknowns and household state, a `Status` code, and the relative error of the stage that it names."""

    unknowns: Array
    state: State
    status: Array
    error: Array


class _Work(NamedTuple):
    state: State
    error: Array


def clear_markets(model: Model, guess: Array, start: State, tolerance: Array) -> Solution:
    """Search from `guess` and `start`, or from the model's own guesses where those are NaN."""
    markets = _Markets(model)
    valid = is_valid(model)
    aim = jnp.where(valid, tolerance, jnp.nan)
    t = markets.position(guess)
    t = jnp.where(jnp.all(jnp.abs(t) < REACH), t, 0)
    work = _Work(start, jnp.array(jnp.nan, t.dtype))
    if t.size == 1:
        root = find_root(markets.trial, t[0], work, aim)
    else:
        root = find_roots(lambda t, work: markets.residuals(t, work, tolerance)[0], t, work, aim)
    status = first_failure((valid, Status.BAD_PARAMETER), (root.converged, markets.diagnosis(root)))
    return Solution(markets.unknowns(jnp.atleast_1d(root.t)), root.work.state, status, root.work.error)


class _Markets:
    """A model's market residuals as a function of unbounded coordinates t."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.household = model.household()
        self.coordinates = [coordinate(name, unknown) for name, unknown in model.unknowns().items()]

    def unknowns(self, t: Array) -> Array:
        return jnp.stack([axis.value(t[i]) for i, axis in enumerate(self.coordinates)])

    def position(self, unknowns: Array) -> Array:
        return jnp.stack([axis.position(unknowns[i]) for i, axis in enumerate(self.coordinates)])

    def trial(self, t: Array, work: _Work, accuracy: Array) -> Trial:
        """The one residual as log(supply / demand), which is close to linear in t."""
        found, by_t = self.residuals(t[None], work, accuracy)
        relative = jnp.clip(found.values[0] / found.scales[0], -1 + 1e-6, 1 - 1e-6)
        return Trial(2 * jnp.arctanh(relative), jnp.where(by_t[0, 0] < 0, -1.0, 1.0), found.code, found.work)

    def residuals(self, t: Array, work: _Work, accuracy: Array) -> tuple[Residuals, Array]:
        """The residuals with the households solved at t, and their Jacobian without their response."""
        household = self.household
        prices = equations.household_inputs(self.model, household, self.unknowns(t))
        solved = household.stationary(prices, work.state, accuracy)
        outputs = household.outputs(solved.policy)
        aggregates = household.means(outputs, solved.state.distribution)
        gross = household.means({name: jnp.abs(x) for name, x in outputs.items()}, solved.state.distribution)

        residuals, linear = jax.linearize(self._residuals, t, aggregates)
        by_t, by_aggregate = jax.jacfwd(linear, argnums=(0, 1))(t, aggregates)
        scales = self._scales(residuals, by_aggregate, aggregates, gross)
        code = first_failure(
            (solved.status == Status.OK, solved.status),
            (jnp.isfinite(residuals.sum() + scales.sum()), Status.NOT_FINITE),
        )
        ok = code == Status.OK
        state = jax.tree.map(lambda x: jnp.where(ok, x, jnp.nan), solved.state)
        error = jnp.where(ok, jnp.max(jnp.abs(residuals) / scales), solved.error)
        return Residuals(residuals, scales, code, _Work(state, error)), by_t

    def _residuals(self, t: Array, aggregates: Any) -> Array:
        return equations.evaluate(self.model, self.unknowns(t), aggregates).residuals

    def _scales(self, residuals: Array, by_aggregate: Any, aggregates: Any, gross: Any) -> Array:
        """The size of the terms that cancel in each residual, so that no tolerance depends on units.

        That is the households' gross positions plus the rest of the equation. An equation without
        households is measured at the model's guess, since near a pole its own terms would hide any error.
        """
        # An aggregate that the equation does not use may be infinite, as utility can be.
        used = {name: slope != 0 for name, slope in by_aggregate.items()}
        net = sum(jnp.where(used[name], slope * aggregates[name], 0) for name, slope in by_aggregate.items())
        held = sum(
            jnp.where(used[name], jnp.abs(slope) * gross[name], 0) for name, slope in by_aggregate.items()
        )
        zero, ones = jnp.zeros_like(residuals), dict.fromkeys(aggregates, 1.0)
        at_guess = jnp.abs(self._residuals(zero, ones)) + jnp.abs(
            jax.jacfwd(self._residuals)(zero, ones)
        ).sum(1)
        scales = jnp.where(sum(used.values()) > 0, held + jnp.abs(residuals - net), at_guess)
        return jnp.where(scales == 0, 1, scales)

    def diagnosis(self, root: Root) -> Array:
        """Why a search failed. Wealth that grows without bound is the normal edge of a search."""
        searched = jnp.isfinite(root.work.state.distribution.ravel()[0])
        obstructed = (root.obstacle != Status.OK) & ~(searched & (root.obstacle == Status.TOO_PATIENT))
        return first_failure(
            (~(self.household.is_riskless() & searched), Status.NO_RISK),
            (~obstructed, root.obstacle),
            (~root.one_signed, Status.NO_EQUILIBRIUM),
            (False, Status.MARKET_NOT_CONVERGED),
        )
