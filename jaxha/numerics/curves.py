"""Interpolation with a continuous slope, which is concave where its values are.

In a cell, f = chord - t (1 - t) B(t). The bend B runs from what the slope at one node calls for to what that
at the other does, as a harmonic mean, so the smaller one rules: a cliff does not make its neighbours ring
(Delbourgo and Gregory 1985). With two axes the bends of both are added to the bilinear form.
"""

import enum
from collections.abc import Callable, Sequence
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxha.numerics.interpolation import take, within_segment
from jaxha.numerics.platform import computed_once


class Tail(enum.Enum):
    """How a curve goes on past an end.

    A line overstates a concave value, and that error feeds on itself. So a `VALUE` that still rises levels
    off, with the absolute curvature that it has at the end, and its `SLOPE` decays likewise.
    """

    FLAT = enum.auto()
    LINE = enum.auto()
    VALUE = enum.auto()
    SLOPE = enum.auto()


class Curve(eqx.Module):
    """Flat tables: the `values`, and for each curved axis B at the two ends of the cell above each node."""

    values: Array
    bends: tuple[tuple[Array, Array], ...]
    layout: tuple[int, ...] = eqx.field(static=True)
    tail: Tail = eqx.field(static=True)

    def at(self, corner: Array, strides: Sequence[int], weights: Sequence[Array]) -> Array:
        """In the cells with these lowest corners. A weight outside [0, 1] is past an end."""
        inside = list(map(within_segment, weights))
        found = level = multilinear(
            self.values, corner, strides, weights if self.tail == Tail.LINE else inside
        )
        for k, (ends, t) in enumerate(zip(self.bends, inside, strict=True)):
            others = [*strides[:k], *strides[k + 1 :]], [*inside[:k], *inside[k + 1 :]]
            found -= _across(partial(_bump_at, ends, t), corner, *others)
            if self.tail in (Tail.VALUE, Tail.SLOPE):
                low, high = (multilinear(self.values, corner + up, *others) for up in (0, strides[k]))
                # The cell at an end has one bend for both its nodes.
                bend = multilinear(ends[0], corner, *others)
                found += _past_the_end(level, high - low, bend, weights[k] - t, self.tail)
        return found


@jax.jit(static_argnums=4)
def _past_the_end(level: Array, rise: Array, bend: Array, excess: Array, tail: Tail) -> Array:
    """What is added so many cells past an end, where the last cell has this `rise` and `bend`."""
    chord, cells = jnp.where(excess < 0, -rise, rise), jnp.abs(excess)
    if tail == Tail.SLOPE:
        decays = (level > 0) & (chord < 0)
        return level * jnp.expm1(
            jnp.where(decays, cells * chord / jnp.where(decays, level - chord / 2, 1), 0)
        )
    slope, levels_off = chord + bend, (chord > 0) & (bend < -1e-6 * chord)
    is_rising = levels_off & (slope > _speck(slope))
    rate = jnp.where(is_rising, -2 * bend, 1) / jnp.where(is_rising, slope, 1)
    return jnp.where(
        levels_off, jnp.where(is_rising, -slope * jnp.expm1(-rate * cells) / rate, 0), chord * cells
    )


def _across(
    read: Callable[[Array], Array], corner: Array, strides: Sequence[int], weights: Sequence[Array]
) -> Array:
    if not strides:
        return read(corner)
    below, above = (_across(read, corner + up, strides[1:], weights[1:]) for up in (0, strides[0]))
    return (1 - weights[0]) * below + weights[0] * above


def multilinear(flat: Array, corner: Array, strides: Sequence[int], weights: Sequence[Array]) -> Array:
    return _across(partial(take, flat), corner, strides, weights)


def _bump_at(ends: tuple[Array, Array], t: Array, edge: Array) -> Array:
    return _bump(take(ends[0], edge), take(ends[1], edge), t)


@jax.jit
def _bump(left: Array, right: Array, t: Array) -> Array:
    of_left, of_right = jnp.abs(right) * (1 - t), jnp.abs(left) * t
    both = of_left + of_right
    both = jnp.where(both > _speck(both), both, 1)
    return t * (1 - t) * (left * (of_left / both) + right * (of_right / both))


def _speck(like: Array) -> float:
    """Below this the square of a divisor, which its derivative has, would be zero."""
    return float(jnp.finfo(like.dtype).tiny) ** 0.3


def curve_through(values: Array, grids: dict[int, Array], tail: Tail, is_sound: Array | None = None) -> Curve:
    """Along the axes that have `grids`. It is straight beside nodes whose values are not sound."""
    sound = jnp.ones(values.shape, bool) if is_sound is None else is_sound
    bends = tuple(_bends(values, sound, nodes, axis) for axis, nodes in grids.items())
    return computed_once(Curve(values.ravel(), bends, values.shape, tail))


@jax.jit(static_argnums=3)
def _bends(values: Array, is_sound: Array, nodes: Array, axis: int) -> tuple[Array, Array]:
    """A node's change of slope is shared between its two cells, so that slopes are exact for a cubic."""
    if len(nodes) < 3:
        return jnp.zeros(values.size), jnp.zeros(values.size)
    is_sound, gaps = jnp.moveaxis(is_sound, axis, -1), jnp.diff(nodes)
    slopes = jnp.diff(jnp.where(is_sound, jnp.moveaxis(values, axis, -1), 0)) / gaps
    turns = jnp.where(is_sound[..., :-2] & is_sound[..., 1:-1] & is_sound[..., 2:], jnp.diff(slopes), 0)
    size = jnp.abs(turns) / (gaps[:-1] + gaps[1:])
    before = 2 * size + jnp.concatenate([size[..., :1], size[..., :-1]], -1)
    after = 2 * size + jnp.concatenate([size[..., 1:], size[..., -1:]], -1)
    both = gaps[:-1] * before + gaps[1:] * after
    both = jnp.where(both > _speck(both), both, 1)
    ending, starting = turns * (before / both) * gaps[:-1] ** 2, turns * (after / both) * gaps[1:] ** 2
    none = jnp.zeros_like(ending[..., :1])
    left, right = [ending[..., :1], starting, none], [ending, starting[..., -1:], none]
    return tuple(jnp.moveaxis(jnp.concatenate(x, -1), -1, axis).ravel() for x in (left, right))  # type: ignore[return-value]
