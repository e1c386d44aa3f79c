"""The search for the unknowns that clear the markets. Nothing here is differentiated."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.compiling.programs import part
from jaxha.equilibrium.conditions import is_valid
from jaxha.equilibrium.equations import at_rest, with_prices
from jaxha.equilibrium.model import Model, household_arguments, households_of
from jaxha.equilibrium.search_space import SearchSpace
from jaxha.equilibrium.terms import Kind
from jaxha.households.blocks import blocks_in
from jaxha.households.interface import Household, Prices, State, Stationary
from jaxha.numerics.roots import REACH, Search, Trial, find_root
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import first_failure


class Solution(NamedTuple):
    """Unknowns and household state, a `Status` code, and the relative error of the stage that it names."""

    unknowns: Prices
    state: State
    status: Array
    error: Array


class _Work(NamedTuple):
    state: State
    error: Array
    # With one unknown: its coordinate, and the moves in it and in the state since the trial before.
    trend: tuple[Array, Array, State] | None = None


def clear_markets(model: Model, guess: Prices, start: State, tolerance: Array) -> Solution:
    """Search from `guess` and `start`, or from the model's own guesses where those are NaN."""
    markets = _Markets(model)
    valid = is_valid(model)
    aim = jnp.where(valid, tolerance, jnp.nan)
    t = markets.space.position(guess)
    t = jnp.where(jnp.all(jnp.abs(t) < REACH), t, 0)
    work = _Work(start, jnp.array(jnp.nan, t.dtype), (t[0], 0 * t[0], start) if t.size == 1 else None)
    root = find_root(markets.one_residual if t.size == 1 else markets.residuals, t, work, aim)
    status = first_failure((valid, Status.BAD_PARAMETER), (root.converged, markets.diagnosis(root)))
    return Solution(markets.space.unknowns(root.best), root.work.state, status, root.work.error)


def solve_at(model: Model, given: Prices | None, start: State, tolerance: Array) -> Solution:
    """The households alone: at `given` prices, or at those of a model with no unknowns."""
    valid = is_valid(model)
    found = at_rest(model, {}).households() if given is None else with_prices(model, given)
    solved, _, _ = _respond(*found, start, jnp.where(valid, tolerance, jnp.nan))
    status = first_failure((valid, Status.BAD_PARAMETER), (False, solved.status))
    return Solution({}, solved.state, status, solved.error)


def _respond(
    household: Household, prices: Prices, start: State, tolerance: Array
) -> tuple[Stationary, Any, Any]:
    """The stationary households, the means of their outputs, and the means of those outputs' sizes.

    No aggregate equation enters, so one compiled copy serves all models with households of this kind.
    """

    def households() -> tuple[Stationary, Any, Any]:
        solved = household.stationary(prices, start, tolerance)
        means, gross = (
            household.means(solved.state.distribution, solved.policy, gross=x) for x in (False, True)
        )
        return solved._replace(policy=None), means.overall, gross.overall

    return part(households, complete=True)()


class _Markets:
    """A model's market residuals as a function of unbounded coordinates t."""

    def __init__(self, model: Model) -> None:
        self.model, self.space = model, SearchSpace(model)
        self.household = (
            None if self.space.parameters or household_arguments(model) else households_of(model, {})
        )

    def _economy(self, t: Array) -> tuple[Model, Household, Prices]:
        """The households are built in each trial only if an unknown can change them."""
        evaluation = at_rest(self.model, self.space.unknowns(t))
        return evaluation.model, *evaluation.households(self.household)

    def one_residual(self, search: Search) -> Trial:
        """The only residual as log(supply / demand), which is close to linear in t."""
        t, work = search.t[0], search.work
        last, stride, drift = work.trend
        # As the search closes in, the state follows the line through the last two.
        follows = (jnp.abs(t - last) < 0.5 * jnp.abs(stride)) & ~jnp.isnan(drift.distribution.ravel()[0])
        ahead = jax.tree.map(
            lambda x, dx: x + jnp.where(follows, (t - last) / stride * dx, 0), work.state, drift
        )
        start = ahead._replace(distribution=jnp.where(ahead.distribution < 0, 0, ahead.distribution))
        found = self.residuals(search._replace(work=work._replace(state=start)))
        trend = t, t - last, jax.tree.map(jnp.subtract, found.work.state, work.state)
        relative = jnp.clip(found.values / found.scales, -1 + 1e-6, 1 - 1e-6)
        return found._replace(
            values=2 * jnp.arctanh(relative), scales=1.0, work=found.work._replace(trend=trend)
        )

    def residuals(self, search: Search) -> Trial:
        """With the households solved at t. The sign of the first one's slope leaves out their response."""
        t, start, accuracy = search.t, search.work.state, search.accuracy
        model, household, prices = self._economy(t)
        valid = model is self.model or is_valid(model)
        solved, aggregates, gross = _respond(household, prices, start, jnp.where(valid, accuracy, jnp.nan))

        residuals, linear = jax.linearize(self._residuals, t, aggregates)
        by_t, by_aggregate = jax.jacfwd(linear, argnums=(0, 1))(t, aggregates)
        scales = self._scales(residuals, by_aggregate, aggregates, gross)
        code = first_failure(
            (valid, Status.BAD_PARAMETER),
            (solved.status == Status.OK, solved.status),
            (jnp.isfinite(residuals.sum() + scales.sum()), Status.NOT_FINITE),
            (jnp.all(scales > 0), Status.SINGULAR),
        )
        ok = code == Status.OK
        state = jax.tree.map(lambda x: jnp.where(ok, x, jnp.nan), solved.state)
        error = jnp.where(ok, jnp.max(jnp.abs(residuals) / scales), solved.error)
        return Trial(residuals, code, _Work(state, error), scales, jnp.where(by_t[0, 0] < 0, -1.0, 1.0))

    def _residuals(self, t: Array, aggregates: Any) -> Array:
        found = at_rest(self.model, self.space.unknowns(t)).concluded(aggregates)
        return jnp.stack([*found.equations(Kind.MARKET).values()])

    def _scales(self, residuals: Array, by_aggregate: Any, aggregates: Any, gross: Any) -> Array:
        """The size of the terms that cancel in each residual, so that no tolerance depends on units.

        That is the households' gross positions plus the rest of the equation. An equation without
        households is measured at the model's guess, since near a pole its own terms would hide any error.
        Its size is zero if it holds whatever the unknowns are.
        """
        # An aggregate that the equation does not use may be infinite, as utility can be.
        used = {name: slope != 0 for name, slope in by_aggregate.items()}
        net = sum(jnp.where(used[name], slope * aggregates[name], 0) for name, slope in by_aggregate.items())
        held = sum(
            jnp.where(used[name], jnp.abs(slope) * gross[name], 0) for name, slope in by_aggregate.items()
        )
        zero, ones = jnp.zeros_like(residuals), dict.fromkeys(aggregates, 1.0)
        slopes = jax.jacfwd(self._residuals)(zero, ones)
        at_guess = jnp.abs(self._residuals(zero, ones)) + jnp.abs(slopes).sum(1)
        scales = held + jnp.abs(residuals - net)
        return jnp.where(sum(used.values()) > 0, jnp.where(scales == 0, 1, scales), at_guess)

    def diagnosis(self, root: Search) -> Array:
        """Why a search failed. Wealth that grows without bound is the normal edge of a search."""
        searched = jnp.isfinite(root.work.state.distribution.ravel()[0])
        obstructed = (root.obstacle != Status.OK) & ~(searched & (root.obstacle == Status.TOO_PATIENT))
        _, household, _ = self._economy(root.best)
        is_riskless = jnp.stack([block.household.is_riskless() for block in blocks_in(household)]).all()
        return first_failure(
            (~(is_riskless & searched), Status.NO_RISK),
            (~obstructed, root.obstacle),
            (~root.one_signed, Status.NO_EQUILIBRIUM),
            (False, Status.MARKET_NOT_CONVERGED),
        )
