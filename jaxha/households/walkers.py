"""Agents who move at random through the states of their households."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.numerics.interpolation import bisect, take


class Walkers(NamedTuple):
    """Each one's indices: its `lane` is its type and any age, and its `point` is on the other axes."""

    lane: list[Array]
    point: list[Array]
    # How many agents have left its slot.
    departed: Array
    # Where wealth moves freely, the part of the way to the next node of the last axis.
    beyond: Array | None = None
    # Permanent income, if it moves.
    scale: Array | None = None

    def read(self, table: Array) -> Array:
        """Their entries of an array that has the lanes' axes, and then broadcasts against the states."""
        lanes, index = len(self.lane), [*self.lane, *self.point]
        shape = *table.shape[:lanes], *(1,) * (len(index) - table.ndim), *table.shape[lanes:]
        here, above = (
            take(table.ravel(), jnp.ravel_multi_index([*index[:-1], index[-1] + up], shape, mode="clip"))
            for up in (0, 1)
        )
        return here if self.beyond is None or shape[-1] == 1 else here + self.beyond * (above - here)

    def moved(self, axis: int, to: Array) -> "Walkers":
        return self._replace(point=[*self.point[:axis], to.astype(jnp.int32), *self.point[axis + 1 :]])

    def uniform(self, key: Array) -> Array:
        """A draw for each, with 32 random bits: two from each call of the generator."""
        n = self.departed.size
        if jnp.result_type(float) == jnp.float32:
            return jax.random.uniform(key, (n,))
        bits = jax.random.bits(key, ((n + 1) // 2,), jnp.uint64)
        return (jnp.concatenate([bits >> 32, bits & 0xFFFFFFFF])[:n].astype(jnp.int64) + 0.5) / 2**32


def sampler(odds: Array) -> Callable[[Array, Array], Array]:
    """From rows of a matrix and uniform draws to columns, whose chances are in proportion to the entries."""
    n, sums = odds.shape[1], jnp.cumsum(odds, axis=1)
    starts, levels = jnp.pad(sums[:, :-1] / sums[:, -1:], ((0, 0), (1, 0))).ravel(), (n - 1).bit_length()
    return lambda row, uniform: bisect(starts, uniform, row * n, levels, row * n + n - 1) - row * n
