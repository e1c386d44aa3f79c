"""What the period before and the period after mean, for values with an axis of periods."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxha.numerics.toeplitz import last_inner


class Clock:
    """T periods of length dt."""

    def __init__(self, T: int, dt: Any) -> None:
        self.T, self._dt = T, dt

    @property
    def times(self) -> Array:
        return self._dt * jnp.arange(self.T)

    def seen(self, path: Array) -> Array:
        """Of a path that is given for the whole horizon."""
        return path

    def earlier(self, path: Array, first: Any) -> Array:
        return jnp.concatenate([jnp.broadcast_to(first, path[:1].shape), path[:-1]])

    def later(self, path: Array, last: Any) -> Array:
        return jnp.concatenate([path[1:], jnp.broadcast_to(last, path[:1].shape)])


class Wave(Clock):
    """A small swing X e^(i w t) around the steady state, late in a `horizon`.

    Its two "periods" are the real and the imaginary part, so a lag is a rotation.
    """

    def __init__(self, frequency: Array, horizon: int, dt: Any) -> None:
        super().__init__(2, dt)
        self._cosine, self._sine, self._period = jnp.cos(frequency), jnp.sin(frequency), last_inner(horizon)

    @property
    def times(self) -> Array:
        return jnp.full(2, self._dt * self._period)

    def seen(self, path: Array) -> Array:
        return jnp.stack([path[self._period]] * 2)

    def _turned(self, path: Array, centre: Any, sine: Array) -> Array:
        real, imaginary = path - centre
        return centre + jnp.stack(
            [self._cosine * real - sine * imaginary, sine * real + self._cosine * imaginary]
        )

    def earlier(self, path: Array, first: Any) -> Array:
        return self._turned(path, first, -self._sine)

    def later(self, path: Array, last: Any) -> Array:
        return self._turned(path, last, self._sine)
