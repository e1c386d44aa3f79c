"""The stage in which households choose a discrete state."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.households.stages.moves import Switch, by_destination
from jaxha.households.stages.space import Space, arguments_of
from jaxha.households.stages.splitting import change_across_cell, share_behind
from jaxha.households.stages.stage import (
    Done,
    Stage,
    Stepped,
    Thresholds,
    checked_expects,
    checked_name,
    expectation_of,
    forbidden,
    named_values,
    require_axis,
    with_slopes,
)
from jaxha.numerics.branches import Branch
from jaxha.numerics.elementary import log
from jaxha.numerics.interpolation import neighbour
from jaxha.numerics.platform import unless_needless
from jaxha.numerics.precision import epsilon
from jaxha.numerics.products import folded, total
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import is_traced
from jaxha.primitives.utility import non_negative

# Past this many taste scales behind the best, an option's chance is zero in any precision that matters.
_OUT_OF_REACH = 80.0
# So many levels are taken to stand for a continuum.
_MANY = 8


class Choose(Stage):
    """Households pick the discrete state `axis`, with extreme-value taste shocks of size `taste_scale`.

    V = s log sum_n exp((reward_n + V_n) / s), or the best option at s = 0. In `reward` and `allowed`, the
    axis's name is the option, and `last_` before that name is the state that the household arrived in.

    Args:
        axis: The name of a discrete state.
        taste_scale: The size s.
        reward: A flow of utility.
        allowed: Which options are open. One that leaves nothing to consume is closed too.
        expects: As in `Decide`, for `reward` and `allowed`.
        name: Its name in `by_stage` and in messages.
    """

    is_choice = True

    def __init__(
        self,
        axis: str,
        *,
        taste_scale: Any,
        reward: Any = 0.0,
        allowed: Any = True,
        expects: Mapping[str, str] | None = None,
        name: str | None = None,
    ) -> None:
        self.axis, self.taste_scale, self.reward, self.allowed = axis, taste_scale, reward, allowed
        self.name = checked_name(name, f"choose_{axis}")
        self.expects = checked_expects(expects)

    def needs_value_with(self, assets: Iterable[str]) -> bool:
        return True

    def asks_for(self) -> Iterable[str]:
        names = (
            name for value in (self.taste_scale, self.reward, self.allowed) for name in arguments_of(value)
        )
        return [name for name in names if name not in (f"last_{self.axis}", *self.expects)]

    def switches(self) -> tuple[str, ...]:
        return (self.axis,)

    def check(self, levels: Mapping[str, Any], grids: Mapping[str, Any]) -> None:
        require_axis("discrete state", self.axis, levels)

    def thresholds(self, space: Space) -> Thresholds:
        def of_option(level: Array) -> list[tuple[Array, Array]]:
            own = {self.axis: level, f"last_{self.axis}": space[self.axis]}
            found[:] = space.thresholds(self.reward, self.allowed, chosen=self.expects, **own)
            return [(branch.gap, branch.holds) for branch in found]

        found: list[Branch] = []
        arrays = (
            jax.vmap(of_option)(space.levels[self.axis]) if set(space.grids) & set(self.asks_for()) else []
        )
        return Thresholds(
            [x._replace(gap=gap, holds=holds) for x, (gap, holds) in zip(found, arrays, strict=True)]
        )

    def _by_option(self, what: str, value: Any, later: Any, space: Space) -> Array:
        last, ones = {f"last_{self.axis}": space[self.axis]}, jnp.ones((1,) * len(space.shape))
        axis = space.axes.index(self.axis)
        beliefs = {name: by_destination(later[expectation_of(x)], axis) for name, x in self.expects.items()}
        return jax.vmap(lambda own: ones * space.over_states(what, value, **last, **own))(
            {self.axis: space.levels[self.axis], **beliefs}
        )

    def backward(self, later: Any, stuck: Array | None, space: Space) -> Stepped:
        axis, given = space.axes.index(self.axis), space.evaluate(self.taste_scale)
        scale = non_negative("taste_scale", given)
        worth = by_destination(named_values(later, ["V"])["V"], axis)
        worth += self._by_option("reward", self.reward, later, space)
        permitted = (self._by_option("allowed", self.allowed, later, space) != 0) & (worth != -jnp.inf)
        is_open = permitted if stuck is None else permitted & ~by_destination(stuck, axis)
        has_none = ~folded(jnp.logical_or, is_open)
        # Those with no way out keep what the later stages make of that, so that others can steer clear.
        is_open = is_open | (has_none & (permitted | ~folded(jnp.logical_or, permitted)))
        value, chances = _logit(worth, is_open, scale)
        if space.grids and (is_traced(given) or given == 0):
            chances = unless_needless(scale == 0, partial(_by_cells, chances, worth, is_open, space), chances)
        move = Switch(chances, axis)

        def mean(x: Array) -> Array:
            return total(chances * jnp.where(is_open, x, 0), 0)

        today = {key: value if key == "V" else mean(by_destination(x, axis)) for key, x in later.items()}
        today = with_slopes(
            today, self, space, lambda near: mean(self._by_option("reward", self.reward, later, near))
        )
        today = {key: jnp.broadcast_to(x, space.shape) for key, x in today.items()}
        done = Done(move, faults={Status.BAD_PARAMETER: jnp.isnan(scale)})
        return Stepped(today, jnp.broadcast_to(has_none, space.shape), done)

    def report(self, done: Done, mass: Array, space: Space) -> tuple[Mapping[str, Array], Any]:
        move: Any = done.move
        chances = {f"chance_{k}": x for k, x in enumerate(move.chances)}
        is_split = bool(space.grids) & (jnp.asarray(space.evaluate(self.taste_scale)) == 0)
        return chances, jnp.where(is_split, 0, taste_error(move, mass, len(space.grids)))


def _logit(worth: Array, is_open: Array, scale: Array) -> tuple[Array, Array]:
    """The expected best of the options along the first axis, and their chances. Ties are split evenly."""
    ranked = lax.stop_gradient(jnp.where(is_open, worth, -jnp.inf))
    best = folded(jnp.maximum, ranked)
    is_sharp = scale == 0
    # The compiler may round the best option in two ways, and it must still be within reach.
    reached = is_open & (ranked >= best - _OUT_OF_REACH * scale - 4 * epsilon() * jnp.abs(best))
    behind = jnp.where(reached, worth - best, 0)
    weights = jnp.where(reached, jnp.exp(jnp.where(is_sharp, 0, behind) / jnp.where(is_sharp, 1, scale)), 0)
    sums = total(weights, 0)
    chances = weights / sums
    return best + jnp.where(is_sharp, total(chances * behind, 0), scale * log(sums)), chances


def _by_cells(chances: Array, worth: Array, is_open: Array, space: Space) -> Array:
    """With no taste shocks, the best option yields to the next the part of a cell in which that is ahead."""
    worth = jnp.broadcast_to(jnp.where(jnp.isfinite(worth), worth, forbidden()), chances.shape)
    options = np.arange(len(worth)).reshape(-1, *(1,) * len(space.shape))
    ranked = jnp.where(is_open, worth, -jnp.inf)
    best = jnp.argmax(ranked, axis=0, keepdims=True)
    others = jnp.where(options == best, -jnp.inf, ranked)
    rival = jnp.argmax(others, axis=0, keepdims=True)

    def lead(axis: int, shift: int) -> Array:
        there = neighbour(worth, axis, shift)
        return (jnp.take_along_axis(there, best, 0) - jnp.take_along_axis(there, rival, 0))[0]

    width = sum(
        jnp.abs(change_across_cell(partial(lead, k), a, space))
        for k, a in enumerate(space.grids, -len(space.grids))
    )
    share = jnp.where(folded(jnp.maximum, others) > -jnp.inf, share_behind(lead(-1, 0), width), 0)
    return jnp.where(share > 0, (1 - share) * (options == best) + share * (options == rival), chances)


def taste_error(move: Any, mass: Array, assets: int) -> Array:
    """How far the taste shocks fall short of smoothing a choice over the assets, or else the long axes.

    Near one, derivatives miss those at the margin, who lie between the nodes.
    """
    chances = jnp.broadcast_to(move.chances, (len(move.chances), *mass.shape))
    if assets:
        # Those at the limit are truly on a node.
        return jnp.stack([_mean_jump(chances, mass, axis, first=0) for axis in range(-assets, 0)]).max()
    if len(chances) >= _MANY:
        return _stuck_on_a_node(chances, mass, move.axis)
    grids = [axis - mass.ndim for axis, n in enumerate(mass.shape) if n >= _MANY]
    return jnp.stack([jnp.zeros(()), *(_mean_jump(chances, mass, axis, first=1) for axis in grids)]).max()


def _mean_jump(chances: Array, mass: Array, axis: int, first: float) -> Array:
    """The mean jump in a chance between nodes, among those at the margin. `first` weighs node 0."""
    jumps = jnp.abs(jnp.diff(jnp.moveaxis(chances, axis, -1))).max(axis=0)
    inside = jnp.moveaxis(mass, axis, -1).at[..., 0].multiply(first)
    marginal = (inside[..., 1:] + inside[..., :-1]) * jumps
    return jnp.sum(marginal * jumps) / (jnp.sum(marginal) + 1e-6)


def _stuck_on_a_node(chances: Array, mass: Array, axis: int) -> Array:
    """Among those who move: the chance that two pick the same option, or their response's error squared.

    Log chances that bend by k between options would, on a finer grid, have the variance 1 / k. The response
    of the mean option to a small change is in proportion to the variance, so the two should agree.
    """
    count, peak = len(chances), chances.argmax(axis=0)
    last = jnp.arange(count).reshape(-1, *(1,) * (mass.ndim - 1 - axis))
    around = (jnp.clip(peak + k, 0, count - 1)[None] for k in (-1, 0, 1))
    below, top, above = (jnp.take_along_axis(chances, option, 0)[0] for option in around)
    bend = 2 * log(top) - log(jnp.maximum(below, 1e-35)) - log(jnp.maximum(above, 1e-35))
    variance = (above + below) / (below + top + above) - ((above - below) / (below + top + above)) ** 2
    # A peak on a corner, or beside the old state, says nothing of the grid.
    movers = mass * ((peak > 0) & (peak < count - 1) & (jnp.abs(peak - last) > 1))
    movers /= movers.sum() + 1e-6 * mass.sum()
    # With a spread of more than half a cell, the grid does as well as a finer one.
    error = jnp.sum(movers * jnp.where(bend > 3, variance * bend - 1, 0))
    crowding = jnp.sum((movers * chances).reshape(count, -1).sum(axis=1) ** 2)
    return jnp.clip(error**2, crowding, 1)
