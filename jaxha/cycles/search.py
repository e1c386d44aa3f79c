"""The search for a law that a simulation repeats.

Broyden's method starts from the first-order law. Its first Jacobian is how much more households would save
under another law, at the stationary distribution, which takes no simulation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import part, section
from jaxha.cycles import history
from jaxha.cycles.agents import Agents
from jaxha.cycles.beliefs import Beliefs, blend
from jaxha.cycles.economy import SPREAD, Economy
from jaxha.cycles.first_order import Responses
from jaxha.cycles.law import Counts, Grid, Scale, fit, forecast
from jaxha.numerics.products import matmul
from jaxha.numerics.roots import Search, Trial, Verdict, choose, find_root

# The least half width of the grid, in logs, and its half width in first-order standard deviations.
_NARROWEST, _WIDTH = 1e-4, 3.5
_MAX_ROUNDS = 40
_ROUNDS_WITHOUT_GAIN = 8
# No round is counted on to gain more than this factor.
MOST_GAIN = 30
# In half widths of the grid.
_NUDGE, _LONGEST_STEP = 1e-2, 0.1


@jax.tree_util.register_static
@dataclass(frozen=True)
class Options:
    burn: int
    nodes: int
    square: bool
    second_moment: bool


class Found(NamedTuple):
    """`prior` is the first-order law. `error` is the largest miss of a log forecast by its own fit."""

    scale: Scale
    grid: Grid
    prior: Array
    law: Array
    ahead: Array
    policy_error: Array
    error: Array
    is_inside: Array
    rounds: Array

    def beliefs(self, economy: Economy) -> Beliefs:
        return Beliefs(economy, self.scale, self.grid, self.law)

    def tested(self, fitted: Array, states: Array, x: Array, slack: float = 0.0) -> "Found":
        """After a simulation that passes through x, and has this law as its fit."""
        misses = jnp.abs(self.scale.unit * forecast(fitted - self.law, states, x))
        error = jnp.where(jnp.isfinite(misses.sum()), misses.max(), jnp.inf)
        return self._replace(error=error, is_inside=self.grid.holds(x, slack))


class _Work(NamedTuple):
    """The best law, the grid for the next trial, and the last round that gained much."""

    found: Found
    grid: Grid
    last_gain: Array


def _start(economy: Economy, linear: Responses, states: Array, options: Options) -> Found:
    cycle = economy.cycle
    centre = jnp.stack([economy.values[name] for name in economy.watched]).astype(float)
    widths: list[Array] = []
    persistence: list[Array] = []
    paths = []
    for name, steady in zip(economy.watched, centre, strict=True):
        if name == SPREAD:
            paths.append(jnp.zeros(len(states)))
            widths.append(widths[0])
            persistence.append(persistence[0])
            continue
        paths.append(linear.along(name, states) / steady)
        variance = jnp.sum(
            cycle.stationary[:, None, None] * cycle.transition[..., None] * linear.moves[name] ** 2
        )
        widths.append(jnp.maximum(_WIDTH * jnp.sqrt(variance) / steady, 1.2 * jnp.abs(paths[-1]).max()))
        gift = linear.gift[name]
        persistence.append(matmul(gift[2:], gift[1:-1]) / (matmul(gift[1:-1], gift[1:-1]) + 1e-300))
    scale, size = Scale(centre, jnp.maximum(jnp.stack(widths), _NARROWEST)), len(centre)
    x = jnp.column_stack(paths) / scale.unit
    still = jnp.pad(jnp.diag(jnp.stack(persistence)), ((0, 0), (1, 0)))
    law = fit(states[1:], x[:-1], x[1:], jnp.broadcast_to(still, (cycle.count, *still.shape)))
    law = jnp.pad(law, ((0, 0), (0, 0), (0, int(options.square))))
    counts = Counts(3 if name == SPREAD else options.nodes for name in economy.watched)
    grid, ahead = Grid(-jnp.ones(size), jnp.ones(size), counts), economy.rest.continuation
    ahead = jnp.broadcast_to(ahead, (cycle.count, len(grid.nodes), *ahead.shape))
    infinity = jnp.full((), jnp.inf)
    return Found(scale, grid, law, law, ahead, infinity, infinity, jnp.bool(False), jnp.int32(0))


def refitted(found: Found, periods: history.Period, states: Array, burn: int) -> Array:
    return fit(states[burn:], periods.x[burn:], periods.later[burn:], found.prior)


def search(economy: Economy, linear: Responses, states: Array, options: Options, tol: Array) -> Found:
    """With a `tol` of NaN it ends at once."""
    start, burn = _start(economy, linear, states, options), options.burn
    first = section(lambda: history.first_situation(economy, states[0]), "first_situation")()
    shape, size = start.law.shape, start.law.size

    @jax.jit
    def solve(grid: Grid, law: Array, ahead: Array, aim: Array) -> tuple[Array, Array]:
        return Beliefs(economy, start.scale, grid, law).solve(ahead, aim)

    @section
    def saving(ahead: Array) -> Array:
        """The law that the aggregates on the grid would follow, with the first distribution."""
        beliefs = start.beliefs(economy)

        def later(state: Array, x: Array) -> Array:
            now = first._replace(before={**first.before, **beliefs.aggregates(x)})
            conduct = Agents.conduct(*beliefs.at(state, x, ahead)[:2])
            return history.period(beliefs, [(1, conduct)], now, state, state)[1].later

        found, nodes = beliefs.everywhere(later), start.grid.nodes
        states = jnp.repeat(jnp.arange(len(found)), len(nodes))
        return fit(states, jnp.tile(nodes, (len(found), 1)), found.reshape(-1, nodes.shape[1]), start.prior)

    # What is left in the policy must be far below the effect of a nudge.
    rough = 3e-3 * _NUDGE * start.scale.unit.min() + 0 * tol
    ahead, _ = solve(start.grid, start.law, start.ahead, rough)
    saved = saving(ahead)

    def nudged(direction: Array) -> tuple[Array, Array]:
        moved, _ = solve(start.grid, start.law + _NUDGE * direction.reshape(shape), ahead, rough)
        return (moved - ahead) / _NUDGE, (saving(moved) - saved).ravel() / _NUDGE

    # The changes in what households look ahead to, and in the fit, with each coefficient of the law.
    slopes, jacobian = lax.map(nudged, jnp.eye(size))

    @part
    def simulate(grid: Grid, law: Array, ahead: Array) -> tuple[Array, Array]:
        beliefs = Beliefs(economy, start.scale, grid, law)
        periods = history.simulate(beliefs, history.tabulate(beliefs, ahead), first, states).periods
        return refitted(start, periods, states, burn), periods.x[burn:]

    def believing(s: Search) -> tuple[Found, Array]:
        """The households under the trial law, and the error that they were solved to."""
        (best, grid, _), law = s.work, start.law + _LONGEST_STEP * s.t.reshape(shape)
        change = blend((law - best.law).ravel(), slopes)
        guess = _regridded(best.ahead, best.grid, grid) + _regridded(change, start.grid, grid)
        aim = jnp.where(s.done, tol, jnp.clip(1e-3 * best.error, tol, jnp.maximum(rough, tol)))
        ahead, error = solve(grid, law, jnp.where(guess * best.ahead > 0, guess, best.ahead), aim)
        return best._replace(grid=grid, law=law, ahead=ahead, policy_error=error, rounds=s.calls), aim

    def evaluate(s: Search) -> Trial:
        """fit(law) - law, judged by the forecasts that it misses."""
        (best, grid, last_gain), (found, aim), rounds = s.work, believing(s), s.calls + 1
        fitted, x = simulate(grid, found.law, found.ahead)
        found = found.tested(fitted, states[burn:], x)
        error = found.error
        is_same_grid = jnp.all((grid.lowest == best.grid.lowest) & (grid.highest == best.grid.highest))
        accepted = (rounds == 1) | (error < jnp.where(is_same_grid, 2 * best.error, jnp.inf))
        last_gain = jnp.where(error < 0.7 * best.error, rounds, last_gain)
        idle = rounds - last_gain
        # The report tests the last law, so the search ends a round early, by its rate of convergence.
        rate = jnp.where(rounds > 1, jnp.clip(error / best.error, 1 / MOST_GAIN, 1), 1)
        verdict = Verdict(
            is_better=accepted,
            # A step that the policy's own error could explain says nothing of the Jacobian.
            teaches=is_same_grid & (best.error > 10 * tol),
            converged=accepted & (rate * error <= tol) & found.is_inside & (aim <= MOST_GAIN * tol),
            gives_up=(idle > _ROUNDS_WITHOUT_GAIN)
            | (rounds >= _MAX_ROUNDS)
            | (accepted & (error == jnp.inf)),
        )
        # Until the law is near, a path that leaves the grid says little about where it will settle.
        is_near = error < 0.01 * start.scale.unit.max() * jnp.abs(x).max()
        work = _Work(found, choose(is_near | (idle > 1), grid.around(x), grid), last_gain)
        return Trial((fitted - found.law).ravel() / _LONGEST_STEP, jnp.int32(0), work, verdict=verdict)

    work = _Work(start._replace(ahead=ahead), start.grid, start.rounds)
    return believing(find_root(evaluate, jnp.zeros(size), work, tol, jacobian.T - jnp.eye(size)))[0]


def _regridded(table: Array, old: Grid, new: Grid) -> Array:
    weights = jax.vmap(old.weights)(new.nodes)
    return matmul(weights, table.reshape(*table.shape[:2], -1)).reshape(table.shape)
