"""Monte Carlo panels of households."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.compiling.programs import part, program
from jaxha.dynamics.arguments import require_solved
from jaxha.dynamics.unread import warn_of_period
from jaxha.equilibrium.model import households_of
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.continuous.saver import ContinuousSaver
from jaxha.households.discrete.custom import CustomHousehold
from jaxha.households.discrete.household import StageHousehold
from jaxha.households.discrete.saver import Saver
from jaxha.numerics.extrema import smaller
from jaxha.numerics.interpolation import bisect, take
from jaxha.numerics.platform import map_lanes
from jaxha.outcomes.failures import unknown_name
from jaxha.primitives.checks import as_count, as_key, as_names
from jaxha.toolbox import staged_panels

if TYPE_CHECKING:
    import pandas as pd

_MAX_VALUES = 500_000_000
_MAX_EVENTS = 1_000_000
# A block of this many households stays in a CPU's cache through all its periods. Inside a user's `jit`,
# XLA would split a larger block's random draws between threads, at a loss.
_BLOCK = 2048

# The row (type, z), and the position on the asset grid as a node and a weight.
Walkers = tuple[Array, Array, Array]
Step = Callable[[Walkers, Array], Walkers]


class Panel(eqx.Module):
    """`panel["a"]` is over (kept period, household), and `time` has the kept periods' dates."""

    data: Mapping[str, Array]
    time: Array

    def __getitem__(self, name: str) -> Array:
        return self.data[name]

    def to_pandas(self) -> "pd.DataFrame":
        """Tidy data: one row for each household and period."""
        import pandas as pd

        periods, households = next(iter(self.data.values())).shape
        index = {"household": np.repeat(np.arange(households), periods), "t": np.tile(self.time, households)}
        return pd.DataFrame(index | {name: np.ravel(values.T) for name, values in self.data.items()})


def simulate_panel(
    equilibrium: Equilibrium,
    key: Array,
    *,
    households: int,
    periods: int,
    keep: Iterable[str] = ("z", "a", "c"),
    every: int = 1,
) -> Panel:
    """Follow households drawn from the stationary distribution.

    In discrete time wealth moves freely between the nodes, or with stages on them. In continuous time a
    period lasts the model's dt, and the process on the grid is simulated exactly.

    Args:
        equilibrium: A result of `solve` or `solve_households`.
        key: A JAX key, such as `jax.random.key(0)`.
        households: How many to follow.
        periods: For how long.
        keep: "type", "z", "a" (wealth at the start of the period) or any policy, with the assets chosen as
            "a_next". Nothing else is stored.
        every: Keep one period in so many.

    Returns:
        A panel: `panel["a"]` is over (kept period, household), and `to_pandas` gives tidy data.
    """
    require_solved(equilibrium, markets=False)
    households, every = as_count("households", households, 1), as_count("every", every, 1)
    rows = -(-as_count("periods", periods, 1) // every)
    keep = as_names("keep", keep)
    as_count("the number of values to keep", rows * households * len(keep), 1, _MAX_VALUES)
    warn_of_period(equilibrium.model)
    return _simulate(equilibrium, as_key(key), count=households, rows=rows, every=every, keep=keep)


_STATIC = "count", "rows", "every", "keep"


@program(lambda *_, **__: _BLOCK, _STATIC)
@partial(part, static_argnames=_STATIC)
def _simulate(
    equilibrium: Equilibrium, key: Array, *, count: int, rows: int, every: int, keep: tuple[str, ...]
) -> Panel:
    household = households_of(equilibrium.model, equilibrium.prices).at_prices(equilibrium.prices)
    policy = household.optimality(equilibrium.state.continuation, equilibrium.prices)[1]
    dt = getattr(equilibrium.model, "dt", 1)
    time = dt * every * jnp.arange(rows)
    if isinstance(household, Saver):
        step = _discrete_step(
            household.chain.transition,
            household.grid,
            equilibrium.policies["a"],
            policy.stages[0].move.nodes[0],
        )
    elif isinstance(household, CustomHousehold):
        saving, nodes = equilibrium.policies["a"], policy.stages[0].move.nodes[0]
        step = _discrete_step(household.chains["z"].transition, household.grids["a"], saving, nodes)
    elif isinstance(household, StageHousehold):
        draw, walk = jax.random.split(key)
        mass = household.population(equilibrium.state.distribution).ravel()
        first = jax.random.choice(draw, mass.size, (count,), p=mass)
        return Panel(
            staged_panels.follow(household, policy, first, walk, rows=rows, every=every, keep=keep), time
        )
    elif isinstance(household, ContinuousSaver):
        step = _continuous_step(household, policy, dt)
    else:
        raise ValueError(
            "panels are for one block of households who live for ever: of stages, or with one asset"
        )
    n_types, _, n_a = household.shape
    tables = {
        **{"a_next" if name == "a" else name: values for name, values in equilibrium.policies.items()},
        "type": jnp.arange(n_types)[:, None, None],
        "z": getattr(household, "productivity", equilibrium.grids["z"][:, None]),
        "a": equilibrium.grids["a"],
    }
    for name in keep:
        if name not in tables:
            raise ValueError(unknown_name("variable", name, tables))

    def read(name: str, walkers: Walkers) -> Array:
        row, node, weight = walkers
        table = jnp.broadcast_to(tables[name], household.shape).ravel()
        below = take(table, row * n_a + node)
        return (
            below
            if name in ("type", "z")
            else below + weight * (take(table, row * n_a + jnp.minimum(node + 1, n_a - 1)) - below)
        )

    def follow(key: Array, state: Array) -> Mapping[str, Array]:
        def observe(walkers: Walkers, row: Array) -> tuple[Walkers, Mapping[str, Array]]:
            # No steps before the first row, rather than wasted ones after the last.
            first, stop = jnp.maximum(row - 1, 0) * every, row * every
            walkers = lax.fori_loop(
                first, stop, lambda t, now: step(now, jax.random.fold_in(key, t)), walkers
            )
            return walkers, OrderedDict((name, read(name, walkers)) for name in keep)

        return lax.scan(observe, (state // n_a, state % n_a, jnp.zeros(state.shape)), jnp.arange(rows))[1]

    blocks = -(-count // _BLOCK)
    draw, walk = jax.random.split(key)
    mass = equilibrium.distribution.ravel()
    states = jax.random.choice(draw, mass.size, (blocks, -(-count // blocks)), p=mass).astype(jnp.int32)
    data = map_lanes(follow, jax.random.split(walk, blocks), states)
    data = jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(rows, -1)[:, :count], data)
    return Panel(data, time)


def _draw(cumulative: Array, row: Array, uniform: Array) -> Array:
    """The column in which `uniform` falls, in each walker's row of `cumulative`."""
    columns = cumulative.T[:-1]
    return sum(((uniform >= take(column, row)).astype(row.dtype) for column in columns), jnp.zeros_like(row))


def _discrete_step(transition: Array, grid: Array, saving: Array, nodes: Array) -> Step:
    _, n_z, n_a = nodes.shape
    cumulative, assets = jnp.cumsum(transition, axis=1), smaller(saving, grid[-1]).ravel()
    # Saving from between two nodes lands between their landings, which leaves little to search.
    lowest = jnp.minimum(nodes, jnp.roll(nodes, -1, -1).at[..., -1].set(n_a))
    levels = 32 - lax.clz(jnp.max(jnp.abs(jnp.diff(nodes))))

    def step(walkers: Walkers, key: Array) -> Walkers:
        row, node, weight = walkers
        node, weight = jnp.minimum(node, n_a - 2), jnp.where(node == n_a - 1, 1, weight)
        here = row * n_a + node
        saving = take(assets, here) + weight * (take(assets, here + 1) - take(assets, here))

        node = bisect(grid, saving, take(lowest.ravel(), here), levels)
        weight = (saving - take(grid, node)) / take(jnp.diff(grid), node)
        z = row % n_z
        return row - z + _draw(cumulative, z, _uniform(key, row.size)), node, weight

    return step


def _uniform(key: Array, n: int) -> Array:
    """Draws with 32 random bits each, two from each call of the generator."""
    if jnp.result_type(float) == jnp.float32:
        return jax.random.uniform(key, (n,))
    bits = jax.random.bits(key, ((n + 1) // 2,), jnp.uint64)
    return (jnp.concatenate([bits >> 32, bits & 0xFFFFFFFF])[:n].astype(jnp.int64) + 0.5) / 2**32


def _continuous_step(household: ContinuousSaver, policy: Any, dt: Any) -> Step:
    generator, (_, n_z, n_a) = household.generator(policy), household.shape
    switches = jnp.where(np.eye(n_z), 0, generator.switching)
    switches = jnp.cumsum(switches, axis=1) / jnp.maximum(switches.sum(axis=1, keepdims=True), 1e-30)
    down, up, total = (rates.ravel() for rates in (generator.down, generator.up, generator.exit_rates))

    def step(walkers: Walkers, key: Array) -> Walkers:
        def event(now: tuple[Array, ...]) -> tuple[Array, ...]:
            z, node, clock, count = now
            wait, kind, destination = jax.random.uniform(jax.random.fold_in(key, count), (3, z.size))
            here = z * n_a + node
            clock = clock - jnp.log1p(-wait) / take(total, here)
            point, falls, rises = kind * take(total, here), take(down, here), take(up, here)
            moved = node - (point < falls) + ((point >= falls) & (point < falls + rises))
            switched = jnp.where(point >= falls + rises, _draw(switches, z, destination), z)
            return jnp.where(clock < dt, switched, z), jnp.where(clock < dt, moved, node), clock, count + 1

        start: tuple[Array, ...] = *walkers[:2], jnp.zeros_like(walkers[2]), jnp.array(0)
        z, node, *_ = lax.while_loop(lambda now: jnp.any(now[2] < dt) & (now[3] < _MAX_EVENTS), event, start)
        return z, node, walkers[2]

    return step
