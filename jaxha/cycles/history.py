"""The economy along a history of the aggregate state. Its distribution is a histogram."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.cycles.agents import Agents, Conduct
from jaxha.cycles.beliefs import Beliefs
from jaxha.cycles.economy import SPREAD, Aggregates, Economy, Outcome
from jaxha.cycles.law import FARTHEST, Counts
from jaxha.households.wealth import on_top, statistics
from jaxha.numerics import platform

# Periods whose distributions are summarised at once, and which a reverse derivative runs again at once.
_CHUNK = 100
# For each of one or two aggregates in the prices. The spread of wealth moves policies far less.
_FINE_NODES, _FOR_THE_SPREAD = (81, 29), 5


class Situation(NamedTuple):
    """The distribution after a period's draw, and the aggregates of the period before."""

    distribution: Array
    before: Aggregates


class Period(NamedTuple):
    """`x` is the position of the watched aggregates at the start, and `later` that at the end."""

    x: Array
    later: Array
    outcome: Outcome
    # The shares of households who cannot pay their debts, and who would save less than the grid holds.
    troubles: tuple[Array, ...]
    distribution: Array | None
    statistics: Mapping[str, Array] = {}
    on_top: tuple[Array, ...] = ()


class Simulation(NamedTuple):
    """Each period, and the mean situation at the start of the periods in each group."""

    periods: Period
    situations: Situation | None


def first_situation(economy: Economy, state: Array) -> Situation:
    """The stationary one, with as many households at each level of income as this state has on average."""
    agents = economy.at_rest
    mass = agents.each(
        lambda part, own: part.in_state(economy.cycle, state, own), agents.masses(economy.rest.distribution)
    )
    return Situation(mass, economy.first_aggregates())


def period(
    beliefs: Beliefs, mixture: Sequence[tuple[Any, Conduct]], now: Situation, state: Array, to: Array
) -> tuple[Situation, Period]:
    """One period in `state`, with a share of households in each conduct, and the move to the next."""
    economy, mass = beliefs.economy, now.distribution
    agents = economy.agents(state, now.before)[0]
    household, spread = agents.household, None
    saved = reduce(jnp.add, (share * household.forward(mass, x.policy) for share, x in mixture))
    parts = (jax.tree.map(partial(jnp.multiply, share), x._replace(policy=None)) for share, x in mixture)
    means, troubles = agents.means(mass, reduce(partial(jax.tree.map, jnp.add), parts))
    if SPREAD in economy.watched:
        spread = statistics(household, household.marginals(saved), household.asset_grids)[SPREAD]
    outcome = economy.conclude(state, now.before, means, spread)
    drawn = agents.push(agents.draws(economy.cycle.on_move(state, to)), saved)
    x, later = beliefs.position(now.before), beliefs.position(outcome.remembered)
    return Situation(drawn, outcome.remembered), Period(x, later, outcome, troubles, mass)


class Table(NamedTuple):
    """The households' conduct on a fine, even grid of the aggregates, flattened with the aggregate state.

    Between its nodes they follow the neighbours' by a lottery, as they do between the nodes of their assets.
    A period then takes no search and no powers.
    """

    conduct: Conduct
    counts: Counts

    def mixture(self, state: Array, coordinates: Array) -> list[tuple[Array, Conduct]]:
        corners = [(state, jnp.ones(()))]
        for count, x in zip(self.counts, coordinates, strict=True):
            position = (x / FARTHEST + 1) / 2 * (count - 1)
            node = jnp.clip(position.astype(jnp.int32), 0, count - 2)
            sides = (node, 1 - (position - node)), (node + 1, position - node)
            corners = [(row * count + k, share * weight) for row, share in corners for k, weight in sides]
        return [(share, jax.tree.map(partial(_row, row), self.conduct)) for row, share in corners]


def _row(row: Array, rows: Array) -> Array:
    return lax.dynamic_index_in_dim(rows, row, keepdims=False, allow_negative_indices=False)


def tabulate(beliefs: Beliefs, ahead: Array) -> Table:
    economy = beliefs.economy
    priced = sum(name != SPREAD for name in economy.watched)
    counts = Counts(
        _FOR_THE_SPREAD if name == SPREAD else _FINE_NODES[priced - 1] for name in economy.watched
    )
    axes = [range(economy.cycle.count), *(np.linspace(-FARTHEST, FARTHEST, count) for count in counts)]
    points = np.array(list(product(*axes)))

    def at(point: tuple[Any, Array]) -> Conduct:
        return Agents.conduct(*beliefs.at(*point, ahead)[:2])

    rows = points[:, 0].astype(np.int32), beliefs.grid.at(points[:, 1:])
    return Table(jax.vmap(at)(rows) if platform.is_parallel() else lax.map(at, rows), counts)


def simulate(
    beliefs: Beliefs, table: Table, first: Situation, states: Array, groups: Array | None = None
) -> Simulation:
    """`groups` has the weight of each period (row) in each mean situation (column)."""
    household, count = beliefs.economy.at_rest.household, len(states)

    def step(now: Situation, move: tuple[Array, Array]) -> tuple[Situation, Any]:
        mixture = table.mixture(move[0], beliefs.grid.coordinates(beliefs.position(now.before)))
        later, record = period(beliefs, mixture, now, *move)
        return later, (record, now.before)

    def summary(mass: Array) -> tuple[Aggregates, tuple[Array, Array]]:
        marginals, grids = household.marginals(mass), household.asset_grids
        return OrderedDict(statistics(household, marginals, grids)), on_top(marginals, grids)

    @jax.checkpoint
    def chunk(carry: tuple[Situation, Any], moves: Any) -> tuple[Any, Period]:
        (now, sums), weights = carry, moves[2]
        later, (records, before) = lax.scan(step, now, moves[:2])
        if sums is not None:
            seen = Situation(records.distribution, before)
            sums = jax.tree.map(lambda total, x: total + jnp.tensordot(weights.T, x, 1), sums, seen)
        measures, tops = jax.vmap(summary)(records.distribution)
        return (later, sums), records._replace(distribution=None, statistics=measures, on_top=tops)

    chunks = -(-count // _CHUNK)
    size = -(-count // chunks)
    padded = jnp.pad(states, (0, chunks * size + 1 - count), mode="edge")
    sums = None
    if groups is not None:
        width = groups.shape[1]
        sums = jax.tree.map(lambda x: jnp.zeros((width, *x.shape), x.dtype), first)
        groups = jnp.pad(groups / groups.sum(axis=0), ((0, chunks * size - count), (0, 0)))
    moves = jax.tree.map(lambda x: x.reshape(chunks, size, *x.shape[1:]), (padded[:-1], padded[1:], groups))
    (_, sums), records = lax.scan(chunk, (first, sums), moves)
    return Simulation(jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], records), sums)
