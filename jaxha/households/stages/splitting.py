"""Where a threshold or a change of plan falls between two nodes, their mass is split.

As in the lottery, a node's mass stands for households around it, whose density is zero at the next nodes.
Aggregates then move smoothly with prices, and derivatives count those who switch.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.households.stages.space import Space
from jaxha.households.stages.stage import Stepped
from jaxha.numerics.branches import Branch
from jaxha.numerics.interpolation import blend, neighbour, within_segment
from jaxha.numerics.precision import default_tolerance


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
    """For thresholds at which the value does not jump: each node gives up what is across."""
    distance, across, odds = _nearest(space, thresholds)
    beside = {asset: lax.stop_gradient(x.ravel()[across]) for asset, x in space.wealth.items()}
    return dataclasses.replace(space, beside=beside, across=_by_widths(_beyond(distance), odds))


def _by_widths(share: Array, odds: Array) -> Array:
    """From a share on an even grid."""
    share = jnp.where(odds > 0, within_segment(share), 0)
    return share * odds / jnp.where(share > 0, share * odds + 1 - share, 1)


def across_jumps(step: Callable[[Space], Stepped], space: Space, thresholds: Sequence[Branch]) -> Stepped:
    """The step for each node as it is, and as if it were across the nearest threshold.

    Where the value does jump, households bunch on the last node of the better side, which must stay whole. So
    the worse side's node is split for both, in proportion to the way between them.
    """
    distance, across, odds = _nearest(space, thresholds)
    probes = {asset: jnp.stack([x, x.ravel()[across]]) for asset, x in space.wealth.items()}
    both = lax.map(lambda beside: step(dataclasses.replace(space, beside=beside)), lax.stop_gradient(probes))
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


def _nearest(space: Space, thresholds: Sequence[Branch]) -> tuple[Array, Array, Array]:
    """For each state: the part of the way to a neighbour at which a threshold lies, and that neighbour.

    The last is the gap on that side over the gap on the other, or zero if the state is not to be split. Those
    on the first node or right on a threshold are a point mass, which is truly there.
    """
    position = np.arange(np.prod(space.shape), dtype=np.int32).reshape(space.shape)
    nearest, across, odds = jnp.ones(space.shape), jnp.asarray(position), jnp.zeros(space.shape)
    for axis, (asset, nodes) in enumerate(space.held.items(), -len(space.held)):
        gaps = jnp.diff(nodes)
        below, above = jnp.append(gaps[:1], gaps), jnp.append(gaps, gaps[-1:])
        for shift, ratio in [(-1, below / above), (1, above / below)]:
            distance = _distance(thresholds, axis, shift, space.shape)
            is_nearer = distance < nearest
            nearest = jnp.where(is_nearer, distance, nearest)
            across = jnp.where(is_nearer, neighbour(position, axis, shift), across)
            odds = jnp.where(is_nearer, space.along(asset, ratio.at[0].set(0)), odds)
    return nearest, across, jnp.where(nearest > 10 * default_tolerance(), odds, 0)


def _distance(thresholds: Sequence[Branch], axis: int, shift: int, shape: tuple[int, ...]) -> Array:
    """The least part of the way to that neighbour at which one falls, or one."""
    gaps, holds = (
        jnp.concatenate([getattr(branch, field).reshape(-1, *shape) for branch in thresholds])
        for field in ("gap", "holds")
    )
    next_gaps = neighbour(gaps, axis, shift)
    flips = (holds != neighbour(holds, axis, shift)) & jnp.isfinite(gaps - next_gaps) & (gaps != next_gaps)
    parts = jnp.where(flips, jnp.where(flips, gaps, 0) / jnp.where(flips, gaps - next_gaps, 1), 1)
    return jnp.take_along_axis(parts, jnp.argmin(parts, axis=0, keepdims=True), 0)[0]
