"""Monte Carlo panels of households."""

from collections import OrderedDict
from collections.abc import Iterable, Mapping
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
from jaxha.households.consumers import require_valued
from jaxha.households.continuous.walk import by_events
from jaxha.households.discrete.walk import by_stages
from jaxha.households.walkers import Walkers
from jaxha.numerics.platform import map_lanes
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import as_count, as_key, as_names, require
from jaxha.primitives.spellings import respelled

if TYPE_CHECKING:
    import pandas as pd

_MAX_VALUES = 500_000_000
# A block of this many households stays in a CPU's cache through all its periods. Inside a user's `jit`,
# XLA would split a larger block's random draws between threads, at a loss.
_BLOCK = 2048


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


@respelled
def simulate_panel(
    equilibrium: Equilibrium,
    key: Array,
    *,
    households: int,
    T: int,
    results: Iterable[str] = ("z", "a", "c"),
    every: int = 1,
) -> Panel:
    """Follow households drawn from the stationary distribution.

    A `Saver` or `CustomHousehold` moves freely between the nodes, and all others on them. In continuous time
    a period lasts the model's dt. An entrant takes the place of each agent who leaves.

    Args:
        equilibrium: A result of `solve` or `solve_households`.
        key: A JAX key, such as `jax.random.key(0)`.
        households: How many to follow.
        T: For how many periods.
        results: "type", "age", any state (wealth is that at the start of the period), any policy (the assets
            chosen are "a_next"), "agent", which tells agents apart, or "weight", by which means must be
            weighted if the population grows. With ages "weight" is always kept. Where amounts are in ratio to
            "permanent_income", that is one in period 0 and at birth. Nothing else is stored.
        every: Keep one period in so many.

    Returns:
        A panel: `panel["a"]` is over (kept period, household), and `to_pandas` gives tidy data.
    """
    require_solved(equilibrium, markets=False)
    households, every = as_count("households", households, 1), as_count("every", every, 1)
    rows = -(-as_count("T", T, 1) // every)
    keep = tuple(dict.fromkeys(as_names("results", results) + ("weight",) * bool(equilibrium.by_age)))
    as_count("the number of values to keep", rows * households * len(keep), 1, _MAX_VALUES)
    warn_of_period(equilibrium.model)
    return _simulate(equilibrium, as_key(key), count=households, rows=rows, every=every, keep=keep)


_STATIC = "count", "rows", "every", "keep"


@program(lambda *_, **__: _BLOCK, _STATIC)
@partial(part, static_argnames=_STATIC)
def _simulate(
    equilibrium: Equilibrium, key: Array, *, count: int, rows: int, every: int, keep: tuple[str, ...]
) -> Panel:
    household = require_valued("a panel", households_of(equilibrium.model, equilibrium.prices))
    household = household.at_prices(equilibrium.prices)
    policy = household.optimality(equilibrium.state.continuation, equilibrium.prices)[1]
    traits, dt = household.traits, getattr(equilibrium.model, "dt", 1)
    period = by_stages(household, policy) if traits.is_staged else by_events(household, policy, dt)
    indices, lanes = jnp.indices(household.shape, sparse=True), 1 + traits.has_ages
    tables = {**equilibrium.policies, "type": indices[0]}
    for axis, index in zip(equilibrium.axes[1:], indices[1:], strict=True):
        grid = equilibrium.grids[axis][index]
        tables[axis] = tables.get(f"{axis}_held", grid) if traits.has_ages else grid
    # Slots are refilled as if births never grew, so they hold too many of the old, who must count for less.
    excess = policy.growth ** indices[1] if traits.has_ages else jnp.ones(1)
    staged: Any = household
    shown = staged.counted(equilibrium.state, policy) if traits.weighs_by_income else equilibrium.distribution
    mass = (shown * excess).ravel()
    weights = mass.sum() / excess

    def follow(key: Array, first: Array, slots: Array) -> Mapping[str, Array]:
        def step(t: Array, walkers: Walkers) -> tuple[Walkers, dict[str, Array]]:
            return period(walkers, jax.random.fold_in(key, t))

        def observe(walkers: Walkers, t: Array) -> tuple[Walkers, Mapping[str, Array]]:
            # No steps before the first row, rather than wasted ones after the last.
            walkers = lax.fori_loop(jnp.maximum(t - every + 1, 0), t, lambda *now: step(*now)[0], walkers)
            later, done = step(t, walkers)
            seen = {name: walkers.read(x) for name, x in tables.items()} | done
            require(not (traits.has_ages and "weight" in seen), "with ages nothing else may be named weight")
            seen = {"agent": slots + count * walkers.departed, "weight": walkers.read(weights)} | seen
            seen |= {} if walkers.scale is None else {"permanent_income": walkers.scale}
            require_known("variable", keep, seen)
            return later, OrderedDict((name, seen[name]) for name in keep)

        point = list(jnp.unravel_index(first, household.shape))
        beyond = jnp.zeros(first.shape) if traits.moves_freely else None
        scale = jnp.ones(first.shape) if traits.weighs_by_income else None
        walkers = Walkers(point[:lanes], point[lanes:], jnp.zeros_like(first), beyond, scale)
        return lax.scan(observe, walkers, every * jnp.arange(rows))[1]

    blocks, (draw, walk) = -(-count // _BLOCK), jax.random.split(key)
    slots = jnp.arange(blocks * -(-count // blocks)).reshape(blocks, -1)
    first = jax.random.choice(draw, mass.size, slots.shape, p=mass).astype(jnp.int32)
    data = map_lanes(follow, jax.random.split(walk, blocks), first, slots)
    data = jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(rows, -1)[:, :count], data)
    return Panel(data, dt * every * jnp.arange(rows))
