"""One trial of a steady state: the households at some unknowns, and how far the markets are from clear."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.compiling.programs import part, shared_part
from jaxha.equilibrium.conditions import is_valid
from jaxha.equilibrium.equations import Values, at_rest, flat
from jaxha.equilibrium.inner import solve_block
from jaxha.equilibrium.model import Model, household_arguments, households_of
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.search_space import SearchSpace
from jaxha.equilibrium.terms import CLEARED
from jaxha.households.batch import Batch
from jaxha.households.blocks import blocks_in
from jaxha.households.interface import Household, Prices, State, Stationary
from jaxha.numerics.roots import Search, Trial
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import first_failure

# A value that is zero in the steady state counts as this large.
SMALL = 0.01


class Work(NamedTuple):
    state: State
    error: Array
    # The unknowns that are not sought with the households.
    inner: Values
    # With one unknown: its coordinate, and the moves in it and in the state since the trial before.
    trend: tuple[Array, Array, State] | None = None


def respond(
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

    # The search for a batch's arrays of unknowns reaches it twice.
    is_shared = isinstance(household, Batch)
    return (shared_part(households, "households") if is_shared else part(households, complete=True))()


class Markets:
    """A model's market residuals as a function of unbounded coordinates t."""

    def __init__(self, model: Model) -> None:
        self.model, self.space, self.plan = model, SearchSpace(model), outline(model)
        self.household = (
            None if self.space.parameters or household_arguments(model) else households_of(model, {})
        )

    def unknowns(self, t: Array, inner: Values) -> Values:
        return {**self.space.unknowns(t), **inner}

    def economy(self, t: Array, inner: Values) -> tuple[Model, Household, Prices]:
        """The households are built in each trial only if an unknown can change them."""
        evaluation = at_rest(self.model, self.unknowns(t, inner))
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
        return self.trial(search.t, search.work, search.accuracy)

    def trial(self, t: Array, work: Work, accuracy: Array) -> Trial:
        return self.tried(t, work, accuracy)[0]

    def tried(self, t: Array, work: Work, accuracy: Array) -> tuple[Trial, Values]:
        """With the households solved at t. The sign of the first one's slope leaves out their response."""
        inner, is_priced = solve_block(self.model, self.plan.before, self.unknowns(t, {}), work.inner)
        model, household, prices = self.economy(t, inner)
        valid = model is self.model or is_valid(model)
        aim = jnp.where(valid & is_priced, accuracy, jnp.nan)
        solved, aggregates, gross = respond(household, prices, work.state, aim)
        inner, is_concluded = solve_block(
            self.model, self.plan.after, self.unknowns(t, {}), inner, aggregates
        )

        residuals, linear = jax.linearize(
            lambda t, means: self.outer_residuals(t, inner, means), t, aggregates
        )
        by_t, by_aggregate = jax.jacfwd(linear, argnums=(0, 1))(t, aggregates)
        scales = self._scales(residuals, by_aggregate, inner, aggregates, gross)
        code = first_failure(
            (valid, Status.BAD_PARAMETER),
            (is_priced, Status.MARKET_NOT_CONVERGED),
            (solved.status == Status.OK, solved.status),
            (is_concluded, Status.MARKET_NOT_CONVERGED),
            (jnp.isfinite(residuals.sum() + scales.sum()), Status.NOT_FINITE),
            (jnp.all(scales > 0), Status.SINGULAR),
        )
        ok = code == Status.OK
        state = jax.tree.map(lambda x: jnp.where(ok, x, jnp.nan), solved.state)
        # A trial that fails is no start for the next.
        inner = jax.tree.map(lambda x: jnp.where(is_priced & is_concluded, x, jnp.nan), dict(inner))
        error = jnp.where(
            ok, jnp.max(jnp.abs(residuals) / scales, initial=solved.error * (not t.size)), solved.error
        )
        sign = jnp.where(by_t[:1, :1].sum() < 0, -1.0, 1.0)
        return Trial(residuals, code, Work(state, error, inner), scales, sign), aggregates

    def outer_residuals(self, t: Array, inner: Values, aggregates: Values) -> Array:
        found = at_rest(self.model, self.unknowns(t, inner)).concluded(aggregates).equations(*CLEARED)
        return flat({name: x for name, x in found.items() if name not in self.plan.inner_equations})

    def _scales(
        self, residuals: Array, by_aggregate: Any, inner: Values, aggregates: Any, gross: Any
    ) -> Array:
        """The size of the terms that cancel in each residual, so that no tolerance depends on units.

        That is the households' gross positions plus the rest of the equation. An equation without
        households is measured at the model's guess, since near a pole its own terms would hide any error.
        Its size is zero if it holds whatever the unknowns are.
        """

        def weighted(slopes: Any, values: Any) -> Any:
            # An aggregate that the equation does not use may be infinite, as utility can be.
            terms = (jnp.where(x != 0, x * values[name], 0) for name, x in slopes.items())
            return sum(x.sum(tuple(range(1, x.ndim))) for x in terms)

        net, sizes = weighted(by_aggregate, aggregates), jax.tree.map(jnp.abs, by_aggregate)
        zero, ones = jnp.zeros_like(residuals), jax.tree.map(jnp.ones_like, aggregates)
        by_t, by_inner = jax.tree.map(jnp.abs, jax.jacfwd(self.outer_residuals, (0, 1))(zero, inner, ones))
        at_guess = jnp.abs(self.outer_residuals(zero, inner, ones)) + by_t.sum(1)
        at_guess += weighted(by_inner, {name: jnp.abs(x) + SMALL for name, x in inner.items()})
        scales = weighted(sizes, gross) + jnp.abs(residuals - net)
        return jnp.where(weighted(sizes, ones) > 0, jnp.where(scales == 0, 1, scales), at_guess)

    def diagnosis(self, root: Search) -> Array:
        """Why a search failed. Wealth that grows without bound is the normal edge of a search."""
        searched = jnp.isfinite(root.work.state.distribution.ravel()[0])
        obstructed = (root.obstacle != Status.OK) & ~(searched & (root.obstacle == Status.TOO_PATIENT))
        _, household, _ = self.economy(root.best, root.work.inner)
        is_riskless = jnp.stack([block.household.is_riskless() for block in blocks_in(household)]).all()
        return first_failure(
            (~(is_riskless & searched), Status.NO_RISK),
            (~obstructed, root.obstacle),
            (~root.one_signed, Status.NO_EQUILIBRIUM),
            (False, Status.MARKET_NOT_CONVERGED),
        )
