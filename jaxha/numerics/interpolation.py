"""Linear interpolation along the last axis, row by row, and its transpose."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.numerics import platform

_STRIDE = 8
# With fewer knots, the second loop costs more to compile than it saves.
_WORTH_BRACKETING = 400
_BITS_AT_ONCE = 5
_IN_BOUNDS = lax.GatherScatterMode.PROMISE_IN_BOUNDS


def _flat(index: Array, n: int) -> Array:
    rows = np.arange(math.prod(index.shape[:-1]), dtype=np.int32).reshape(*index.shape[:-1], 1)
    return (index + n * rows)[..., None]


def take(values: Array, index: Array) -> Array:
    """values[..., index], each row with its own indices, which must be in range. 1-D values are shared."""
    flat = index[..., None] if values.ndim == 1 else _flat(index, values.shape[-1])
    numbers = lax.GatherDimensionNumbers(offset_dims=(), collapsed_slice_dims=(0,), start_index_map=(0,))
    return lax.gather(values.ravel(), flat, numbers, (1,), mode=_IN_BOUNDS)


def neighbour(x: Array | np.ndarray, axis: int, shift: Any) -> Array:
    """The entries so far along an axis, or at its end."""
    n = x.shape[axis]
    return jnp.take(x, jnp.clip(jnp.arange(n, dtype=jnp.int32) + shift, 0, n - 1), axis, mode="clip")


def bisect(
    knots: Array, points: Array, lowest: Array, levels: Array | int, highest: Array | None = None
) -> Array:
    """The last knot at or below each point, among the 2^levels from `lowest` on, up to `highest`."""
    last = knots.shape[-1] - 2 if highest is None else highest

    def halve(level: Array, index: Array) -> Array:
        trial = jnp.minimum(index + (1 << (levels - 1 - level)), last)
        return jnp.where(take(knots, trial) <= points, trial, index)

    return lax.fori_loop(jnp.int32(0), jnp.int32(levels), halve, lowest)


def _by_counting(knots: Array, points: Array) -> Array:
    """`segment` in two or three wide steps: each compares a point with up to 32 knots at once."""
    last, index = knots.shape[-1] - 2, jnp.zeros(points.shape, jnp.int32)
    bits = max(last.bit_length(), 1)
    width = math.ceil(bits / math.ceil(bits / _BITS_AT_ONCE))
    for shift in reversed(range(0, bits, width)):
        trials = index[..., None] + (np.arange(1, 2**width, dtype=np.int32) << shift)
        values = take(knots, jnp.minimum(trials, last).reshape(*points.shape[:-1], -1)).reshape(trials.shape)
        index += jnp.sum((values <= points[..., None]) & (trials <= last), axis=-1, dtype=jnp.int32) << shift
    return index


def segment(knots: Array, points: Array) -> Array:
    """The j with knots[j] <= point < knots[j+1]. Points beyond an end get its segment."""
    if platform.is_parallel():
        return _by_counting(knots, points)
    return bisect(knots, points, jnp.zeros(points.shape, jnp.int32), (knots.shape[-1] - 2).bit_length())


def segment_of_sorted(knots: Array, points: Array) -> Array:
    """`segment` for points that rise along the last axis: a few are found first, and bracket the others."""
    if platform.is_parallel() or knots.shape[-1] < _WORTH_BRACKETING:
        return segment(knots, points)
    few = segment(knots, jnp.concatenate([points[..., ::_STRIDE], points[..., -1:]], axis=-1))
    lowest = jnp.repeat(few[..., :-1], _STRIDE, axis=-1)[..., : points.shape[-1]]
    return bisect(knots, points, lowest, 32 - lax.clz(jnp.max(jnp.abs(jnp.diff(few)))))


def locate(knots: Array, points: Array) -> tuple[Array, Array]:
    """The `segment` j, and the weight w with point = (1-w) knots[j] + w knots[j+1]. It may leave [0, 1]."""
    index = segment(knots, points)
    below = take(knots, index)
    return index, (points - below) / (take(knots, index + 1) - below)


def within_segment(weight: Array) -> Array:
    """A weight from `locate`, kept from extrapolating."""
    return jnp.where(weight > 1, 1, jnp.where(weight < 0, 0, weight))


def interpolate(values: Array, index: Array, weight: Array) -> Array:
    """(1-w) values[j] + w values[j+1]."""
    below = take(values, index)
    return below + weight * (take(values, index + 1) - below)


def blend(own: Array, other: Array, share: Any) -> Array:
    """Their weighted mean. Where `other` has no share it may be anything."""
    return jnp.where(share > 0, own + share * (other - own), own)


def spread_flat(total: Array, index: Array, to_lower: Array, to_upper: Array, stride: int) -> Array:
    """Add `to_lower` at these positions of a flat array, and `to_upper` `stride` further on."""
    index, to_lower, to_upper = (x.reshape(-1, 1) for x in (index, to_lower, to_upper))
    numbers = lax.ScatterDimensionNumbers(
        update_window_dims=(1,), inserted_window_dims=(), scatter_dims_to_operand_dims=(0,)
    )
    if stride > 1:
        total = lax.scatter_add(total, index, to_lower, numbers, mode=_IN_BOUNDS)
        return lax.scatter_add(total, index + stride, to_upper, numbers, mode=_IN_BOUNDS)
    # One scatter of adjacent pairs takes half the time of two scatters.
    pairs = jnp.where(np.array([True, False]), to_lower, to_upper)
    return lax.scatter_add(total, index, pairs, numbers, mode=_IN_BOUNDS)
