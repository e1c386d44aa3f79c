"""The households' problem on the grid of aggregates, if they believe a law.

Tables have the axes (aggregate state, node of the aggregates) before those of the households.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import part
from jaxha.cycles.agents import Agents
from jaxha.cycles.between import Prospect
from jaxha.cycles.economy import Aggregates, Economy
from jaxha.cycles.law import Grid, Scale, forecast
from jaxha.households.interface import Prices
from jaxha.numerics.elementary import log
from jaxha.numerics.iteration import iterate
from jaxha.numerics.krylov import Linear, System, solve_gcr, solve_or_nan
from jaxha.numerics.platform import unless_needless
from jaxha.numerics.products import matmul

_MAX_STEPS = 15
_LOOSELY, _LONGEST_MOVE = 1e-3, 0.5
# A polynomial of this degree stands for the inverse, and may understate an error by the factor after it.
_DEGREE, _UNSEEN = 20, 5


class Beliefs(NamedTuple):
    economy: Economy
    scale: Scale
    grid: Grid
    law: Array

    def aggregates(self, x: Array) -> Aggregates:
        return dict(zip(self.economy.watched, self.scale.levels(x), strict=True))

    def position(self, aggregates: Aggregates) -> Array:
        return self.scale.position(jnp.stack([aggregates[name] for name in self.economy.watched]))

    def everywhere(self, function: Callable[..., Any], *tables: Any) -> Any:
        """function(state, x, *entries of the tables), in each state and at each node x."""
        over_nodes = jax.vmap(function, (None, 0, *[0] * len(tables)))
        return jax.vmap(over_nodes, (0, None, *[0] * len(tables)))(
            jnp.arange(self.economy.cycle.count), self.grid.nodes, *tables
        )

    def by_agents(self, function: Callable[..., Any], *tables: Any) -> Any:
        """As `everywhere`, for function(agents, *entries, prices)."""

        def at(state: Array, x: Array, *entries: Any) -> Any:
            agents, prices = self.economy.agents(state, self.aggregates(x))
            return function(agents, *entries, prices)

        return self.everywhere(at, *tables)

    def prospects(self, state: Array, x: Array, table: Array) -> tuple[Agents, list[Prospect], Prices]:
        """The households, their prices, and for each move of the state tomorrow's entry of `table`."""
        cycle, weights = self.economy.cycle, self.grid.weights(forecast(self.law, state, x))
        agents, prices = self.economy.agents(state, self.aggregates(x))
        prospects = [
            Prospect(
                cycle.transition[state, to], agents.draws(cycle.on_move(state, to)), blend(weights, rows)
            )
            for to, rows in enumerate(table)
        ]
        return agents, prospects, prices

    def ahead_of(self, today: Array) -> Array:
        """What households look ahead to, a period before they have this continuation."""
        return self.everywhere(lambda state, x: Agents.expected(*self.prospects(state, x, today)))

    def today(self, ahead: Array) -> Array:
        return self.by_agents(lambda agents, entry, prices: agents.step(entry, prices)[0], ahead)

    def earlier(self, ahead: Array) -> Array:
        return self.ahead_of(self.today(ahead))

    def derivative(self, ahead: Array) -> Linear:
        """Of `earlier`."""
        steps = self.by_agents(lambda agents, entry, prices: agents.linear_step(entry, prices), ahead)
        expected = jax.linearize(self.ahead_of, self.today(ahead))[1]
        return lambda change: expected(jax.vmap(jax.vmap(lambda step, x: step(x)))(steps, change))

    def at(self, state: Array, x: Array, ahead: Array) -> tuple[Agents, Any, Prices]:
        """Between the nodes: the households, their policy and their prices."""
        agents, prices = self.economy.agents(state, self.aggregates(x))
        return agents, agents.step(blend(self.grid.weights(x), ahead[state]), prices)[1], prices

    def solve(self, start: Array, tolerance: Array) -> tuple[Array, Array]:
        """The fixed point of `earlier` and its relative error, by Newton's method or else plain iteration."""

        def advance(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            ahead, _, count = carry
            units = _units(ahead)
            gap = self.earlier(ahead) / units - ahead / units
            system = _system(_in_units(self.derivative(ahead), units))
            move, left = solve_gcr(
                system, gap, norm=_largest, atol=tolerance / _UNSEEN, rtol=_LOOSELY, max_steps=60
            )
            size = jnp.where(jnp.isnan(move.sum()), jnp.nan, _largest(move))
            # A step leaves about the square of its size, unless it moves a kink across a node.
            error = _UNSEEN * left + size * jnp.minimum(1, _LOOSELY + 10 * size)
            return ahead + units * jnp.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE), error, count + 1

        def newton() -> tuple[Array, Array]:
            first = start, jnp.full((), jnp.inf), jnp.int32(0)
            return lax.while_loop(lambda s: (s[1] > 2 * tolerance) & (s[2] < _MAX_STEPS), advance, first)[:2]

        found = part(newton, "beliefs")()
        plain = part(lambda: iterate(self.earlier, start, tolerance), "plain_beliefs")
        return unless_needless(~(found[1] <= 10 * tolerance) & ~jnp.isnan(tolerance), plain, found)


def blend(weights: Array, rows: Array) -> Array:
    return matmul(weights, rows.reshape(len(rows), -1)).reshape(rows.shape[1:])


def _largest(x: Array) -> Array:
    return jnp.abs(x).max()


def _units(x: Array) -> Array:
    """Marginal values span many orders of magnitude, and a value may pass through zero."""
    size = jnp.abs(lax.stop_gradient(x)) + jnp.finfo(x.dtype).tiny
    return size + 1e-3 * jnp.exp(log(size).mean())


def _in_units(linear: Linear, units: Array) -> Linear:
    inverse = 1 / units
    return lambda x: inverse * linear(units * x)


def _system(step: Linear) -> System:
    step = jax.jit(step)
    return System(lambda x: x - step(x), lambda b: lax.fori_loop(0, _DEGREE, lambda _, x: b + step(x), b))


def settling(derivative: Linear, point: Array) -> Linear:
    """From a change in what a map gives to that in its fixed `point`, at which it has this `derivative`."""
    units = _units(point)
    step = _in_units(derivative, units)

    def solve(operator: Linear, b: Array) -> Array:
        return solve_or_nan(_system(lambda x: x - operator(x)), b)

    return lambda b: units * lax.custom_linear_solve(lambda x: x - step(x), b / units, solve, solve)
