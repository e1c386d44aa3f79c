"""Where a threshold or a change of plan falls between two nodes, their mass is split.

As in the lottery, a node's mass stands for households around it, whose density is zero at the next nodes.
Aggregates then move smoothly with prices, and derivatives count those who switch.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.households.stages.space import Beside, Space
from jaxha.households.stages.stage import Stepped
from jaxha.numerics.branches import Branch, Kind, tie
from jaxha.numerics.interpolation import blend, neighbour, within_segment
from jaxha.numerics.precision import acceptable_error, default_tolerance


def mixed(own: Stepped, other: Stepped, share: Array) -> Stepped:
    """With a share of each state's mass doing as `other` says, where both are feasible."""
    for stuck in (own.stuck, other.stuck):
        share = share if stuck is None else jnp.where(stuck, 0, share)

    def mean(x: Any, y: Any) -> Any:
        return jax.tree.map(partial(blend, share=share), x, y)

    fields = "outputs", "utility", "worth", "discount", "at_kink", "level", "leaving"
    means = {name: mean(getattr(own.done, name), getattr(other.done, name)) for name in fields}
    done = own.done._replace(move=own.done.move.mixed(other.done.move, share), **means)
    return Stepped(mean(own.continuation, other.continuation), own.stuck, done)


def share_behind(lead: Array, width: Any) -> Array:
    """The part of a node's mass for which a rival is ahead, if the `lead` changes by `width` in a cell."""
    is_near = jnp.abs(lead) < width
    return jnp.where(is_near, _beyond(jnp.where(is_near, lead, 0) / jnp.where(is_near, width, 1)), 0)


def gain_behind(lead: Array, width: Any) -> Array:
    """What those households gain by switching, for each unit of the node's mass.

    Without it a change in the value would be that of one plan alone, and those who look ahead to a switch
    would respond with an error of first order in the gaps of the grid.
    """
    is_near = jnp.abs(lead) < width
    return (
        jnp.where(is_near, width, 0)
        * (1 - jnp.where(is_near, lead, 0) / jnp.where(is_near, width, 1)) ** 3
        / 6
    )


def _beyond(distance: Array) -> Array:
    """The part of a node's mass that lies more than so many cells to one side, up to one."""
    return 0.5 - distance + distance * jnp.abs(distance) / 2


def change_across_cell(at: Callable[[int], Array], asset: str, space: Space) -> Array:
    """That of what is `at` so many nodes away. A harmonic mean of both sides passes over a cliff on one."""
    here, node = at(0), space.along(asset, np.arange(len(space.held[asset])))  # type: ignore[arg-type]
    left, right = here - at(-1), at(1) - here
    left, right = jnp.where(node == 0, right, left), jnp.where(node == node.max(), left, right)
    both = jnp.abs(left) + jnp.abs(right)
    both = jnp.where(both > 0, both, 1)
    return left * (jnp.abs(right) / both) + right * (jnp.abs(left) / both)


def slope_of(x: Array, asset: str, space: Space) -> Array:
    """A rough one, of an array over the states."""
    return change_across_cell(partial(neighbour, x, space.axes.index(asset)), asset, space) / space.cell(
        asset
    )


def at_kinks(space: Space, thresholds: Sequence[Branch]) -> Space:
    """For thresholds at which the value does not jump: each node gives up what is beyond its two nearest."""
    turns = _Turns.of(space, thresholds)
    first = turns.nearest(turns.ways)
    if len(turns.is_kink) == 1:
        return dataclasses.replace(space, beside=(first.beside(space, 1.0, first.share),))
    # Several functions may make the same comparison.
    is_passed = (turns.sides == first.side) & (turns.ways <= first.way + acceptable_error())
    others = turns._replace(ways=jnp.where(is_passed, 1, turns.ways))
    second = others.nearest(others.ways)
    is_behind = (second.side == first.side) & (second.way < 1)
    reach = jnp.where(is_behind, (first.way + second.way) / 2, 1)
    between = first.beside(space, reach, first.share - jnp.where(is_behind, second.share, 0))
    return dataclasses.replace(space, beside=(between, second.beside(space, 1.0, second.share)))


def _by_widths(share: Array, odds: Array) -> Array:
    """From a share on an even grid."""
    share = jnp.where(odds > 0, within_segment(share), 0)
    return share * odds / jnp.where(share > 0, share * odds + 1 - share, 1)


def across_jumps(step: Callable[[Space], Stepped], space: Space, thresholds: Sequence[Branch]) -> Stepped:
    """The step for each node as it is, and as if it were across the nearest threshold.

    Where the value does jump, households bunch on the last node of the better side, which must stay whole. So
    the worse side's node is split for both, in proportion to the way between them.
    """
    turns = _Turns.of(space, thresholds)
    # A kink matters only where no jump is near.
    nearest = turns.nearest(turns.ways + jnp.where(turns.ways < 1, turns.is_kink, 2))
    distance, across, odds = nearest.way, nearest.neighbour, nearest.odds
    probes = jax.tree.map(lambda *x: jnp.stack(x), nearest.beside(space, 0.0), nearest.beside(space, 1.0))
    both = lax.map(lambda beside: step(dataclasses.replace(space, beside=(beside,))), probes)
    own, other = (jax.tree.map(lambda x, k=k: x[k], both) for k in (0, 1))
    share = _beyond(distance)
    if isinstance(own.continuation, dict) and "V" in own.continuation:
        value = jnp.broadcast_to(own.continuation["V"], space.shape)
        here = other.continuation["V"] - value
        there = here.ravel()[across]
        jump = (1 - distance) * here - distance * there
        scale = jnp.abs(jump) + jnp.abs(here + there) + default_tolerance() * jnp.abs(value)
        gains = jump / jnp.where(scale > 0, scale, 1)
        share += gains * jnp.where(gains > 0, 1 - distance - share, share)
    return mixed(own, other, _by_widths(share, odds))


class _Turn(NamedTuple):
    """In each state, a threshold that lies a part of the `way` to a `neighbour`, which is on some `side`.

    `odds` is the gap on that side over the gap on the other, or zero if the state is not to be split.
    """

    way: Array
    side: Array
    neighbour: Array
    odds: Array
    breaks_ties: Array

    @property
    def share(self) -> Array:
        return _by_widths(_beyond(self.way), self.odds)

    def beside(self, space: Space, reach: Any, share: Array | None = None) -> Beside:
        wealth = {asset: x.ravel()[self.neighbour] for asset, x in space.wealth.items()}
        return Beside(*lax.stop_gradient((wealth, reach * jnp.ones(space.shape))), self.breaks_ties, share)


class _Turns(NamedTuple):
    """The same for all thresholds on all sides, on two axes in front of the states'."""

    ways: Array
    neighbours: Array
    odds: Array
    is_kink: np.ndarray
    is_tied: Array
    # The side to which ties are broken.
    tie_side: Array

    @staticmethod
    def of(space: Space, thresholds: Sequence[Branch]) -> "_Turns":
        """Where a comparison is the same at a next node of each asset, many would switch at once.

        They are then indifferent, and an equilibrium may need a part of them to. So they switch little by
        little while its sides are all but equal.
        """
        rows = [[x.reshape(-1, *space.shape) for x in (b.gap, b.holds, b.size)] for b in thresholds]
        own = Branch(Kind.ORDER, *map(jnp.concatenate, zip(*rows, strict=True)), frozenset())  # type: ignore[call-arg, arg-type]
        is_kink = np.repeat([b.kind == Kind.KINK for b in thresholds], [len(row[0]) for row in rows])
        position = np.arange(np.prod(space.shape), dtype=np.int32).reshape(space.shape)
        sides, is_level = [], jnp.bool(True)
        for axis, (asset, nodes) in enumerate(space.held.items(), -len(space.held)):
            gaps = jnp.diff(nodes)
            below, above = jnp.append(gaps[:1], gaps), jnp.append(gaps, gaps[-1:])
            is_flat = jnp.bool(False)
            for shift, ratio in [(-1, below / above), (1, above / below)]:
                gap, holds, there = (neighbour(x, axis, shift) for x in (own.gap, own.holds, position))
                is_flat |= (jnp.abs(gap - own.gap) <= tie() * own.size) & (there != position)
                # Those on the first node are a point mass, which is truly there.
                odds = jnp.broadcast_to(space.along(asset, ratio.at[0].set(0)), space.shape)
                sides.append((own.turns_at(own._replace(gap=gap, holds=holds)), there, odds))
            is_level &= is_flat
        ways, neighbours, odds = map(jnp.stack, zip(*sides, strict=True))
        tie_side, off_a_tie = jnp.argmin(ways.min(1), 0), jnp.where(is_level, own.off_a_tie, 1)
        lone = (1,) * len(space.shape)
        is_tied = (np.arange(len(ways)).reshape(-1, 1, *lone) == tie_side) & (off_a_tie < ways)
        tie_side = jnp.where(is_tied.any((0, 1)), tie_side, -1)
        ways = jnp.where(is_tied, off_a_tie, ways)
        return _Turns(ways, neighbours, odds, is_kink.reshape(-1, *lone), is_tied, tie_side)

    @property
    def sides(self) -> Array:
        return jnp.arange(len(self.ways)).reshape(-1, *(1,) * (self.ways.ndim - 1))

    def nearest(self, ranks: Array) -> _Turn:
        """That of the lowest rank. Those who are right on it are a point mass too."""
        flat = (-1, *ranks.shape[2:])
        index = jnp.argmin(ranks.reshape(flat), 0, keepdims=True)
        way, is_tied = (jnp.take_along_axis(x.reshape(flat), index, 0)[0] for x in (self.ways, self.is_tied))
        side = index // ranks.shape[1]
        there, odds = (jnp.take_along_axis(x, side, 0)[0] for x in (self.neighbours, self.odds))
        odds = jnp.where(is_tied, 1, jnp.where((way > 10 * default_tolerance()) & (way < 1), odds, 0))
        return _Turn(way, side[0], there, odds, side[0] == self.tie_side)
