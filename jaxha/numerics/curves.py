"""Interpolation with a continuous slope, which is concave where its values are.

In a cell, f = chord - t (1 - t) B(t). The bend B runs from what the slope at one node calls for to what that
at the other does, as a harmonic mean, so the smaller one rules: a cliff does not make its neighbours ring
(Delbourgo and Gregory 1985). With two axes the bends of both are added to the bilinear form.
"""

import math
from collections.abc import Sequence
from itertools import product

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxha.numerics.interpolation import take, within_segment
from jaxha.numerics.platform import computed_once


class Curve(eqx.Module):
    """Flat tables: the `values`, and for each curved axis B at the two ends of the cell above each node."""

    values: Array
    bends: tuple[tuple[Array, Array], ...]
    layout: tuple[int, ...] = eqx.field(static=True)

    def at(self, corner: Array, strides: Sequence[int], weights: Sequence[Array], beyond: bool) -> Array:
        """In the cells with these lowest corners. Past an end it is flat, or goes on `beyond` as a line."""
        inside = list(map(within_segment, weights))
        found = multilinear(self.values, corner, strides, weights if beyond else inside)
        for k, (ends, t) in enumerate(zip(self.bends, inside, strict=True)):
            others = [pair for j, pair in enumerate(zip(strides, inside, strict=True)) if j != k]
            for ups in product((0, 1), repeat=len(others)):
                edge = corner + sum(up * stride for up, (stride, _) in zip(ups, others, strict=True))
                part = math.prod(w if up else 1 - w for up, (_, w) in zip(ups, others, strict=True))
                found -= part * _bump(take(ends[0], edge), take(ends[1], edge), t)
        return found


def multilinear(flat: Array, corner: Array, strides: Sequence[int], weights: Sequence[Array]) -> Array:
    if not strides:
        return take(flat, corner)
    below, above = (multilinear(flat, corner + up, strides[1:], weights[1:]) for up in (0, strides[0]))
    return (1 - weights[0]) * below + weights[0] * above


@jax.jit
def _bump(left: Array, right: Array, t: Array) -> Array:
    of_left, of_right = jnp.abs(right) * (1 - t), jnp.abs(left) * t
    both = of_left + of_right
    both = jnp.where(both > _speck(both), both, 1)
    return t * (1 - t) * (left * (of_left / both) + right * (of_right / both))


def _speck(like: Array) -> float:
    """Below this the square of a divisor, which its derivative has, would be zero."""
    return float(jnp.finfo(like.dtype).tiny) ** 0.3


def curve_through(values: Array, grids: dict[int, Array], is_sound: Array | None = None) -> Curve:
    """Along the axes that have `grids`. It is straight beside nodes whose values are not sound."""
    sound = jnp.ones(values.shape, bool) if is_sound is None else is_sound
    bends = tuple(_bends(values, sound, nodes, axis) for axis, nodes in grids.items())
    return computed_once(Curve(values.ravel(), bends, values.shape))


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
