"""Brute force: whether some other choice does better than the one reported, given the reported value.

No first-order condition is used here, so it sees what those conditions miss.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_QUICK_TRIES = 32


class Forgone(NamedTuple):
    """From each state: what the best rival choice would gain, in goods, and the size of consumption."""

    gain: Array
    consumption: Array

    def share(self, mass: Array) -> Array:
        """The gain of this population, over its consumption."""
        return jnp.sum(jnp.where(mass > 0, mass * self.gain, 0)) / jnp.sum(mass * self.consumption)


def best_rival(
    worth: Callable[[Array], Array], choices: int, shape: tuple[int, ...], thorough: bool
) -> Array:
    """The highest `worth(choice)` that each state finds among so many `choices`. NaN marks a closed one.

    Unless it is `thorough`, each state tries evenly spaced choices, and neighbours on the last axis try
    different ones. They then try each other's best, so a point at which they would all bunch is found.
    """
    stride = 1 if thorough else -(-choices // _QUICK_TRIES)
    tries, doublings = -(-choices // stride), (stride - 1).bit_length()
    shifts = jnp.array([0, *(sign << k for k in range(doublings) for sign in (1, -1))])
    position = np.arange(shape[-1], dtype=np.int32)

    def attempt(k: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        own = jnp.minimum(position % stride + k * stride, choices - 1)
        neighbour = jnp.clip(position + shifts[jnp.maximum(k + 1 - tries, 0)], 0, shape[-1] - 1)
        choice = jnp.where(k < tries, own, best[0][..., neighbour]).astype(jnp.int32)
        value = worth(choice)
        return jnp.where(value > best[1], choice, best[0]), jnp.where(value > best[1], value, best[1])

    first = jnp.zeros(shape, jnp.int32), jnp.full(shape, -jnp.inf, jnp.result_type(float))
    return lax.fori_loop(0, tries + 2 * doublings, attempt, first)[1]


def in_goods(rival: Array, reported: Array, marginal_utility: Array) -> Array:
    """By how much the value of a `rival` exceeds that `reported`, beyond rounding."""
    gain = rival - reported - 16 * jnp.finfo(rival.dtype).eps * jnp.abs(reported)
    return jnp.where(gain > 0, gain / jnp.abs(marginal_utility), 0)
