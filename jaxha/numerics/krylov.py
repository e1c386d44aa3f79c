"""A Krylov solver that stops on an estimate of the error, not on the residual."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.numerics.precision import acceptable_error, default_tolerance
from jaxha.numerics.products import matmul

Linear = Callable[[Array], Array]


class System(NamedTuple):
    """A linear map A, and a map M that is close to its inverse.

    A search remembers `memory` directions, and gives up after `patience` steps without a gain.
    """

    operator: Linear
    approximate_inverse: Linear
    memory: int = 12
    patience: int = 40


class _Search(NamedTuple):
    x: Array
    directions: Array
    images: Array
    error: Array
    target: Array
    lowest_error: Array
    steps_left: Array
    step: Array


def solve_gcr(
    system: System,
    b: Array,
    *,
    norm: Callable[[Array], Array],
    atol: ArrayLike = 0.0,
    rtol: ArrayLike = 0.0,
    max_steps: int = 1000,
) -> tuple[Array, Array]:
    """Solve A x = b by truncated generalised conjugate residuals. Returns x and its estimated error.

    M (b - A x) is close to the error of x, also where A is nearly singular and the residual says little. The
    search ends when that estimate is below `atol`, or `rtol` times its first value, or has stopped falling.
    The caller judges the error, which may be NaN.
    """
    operator, approximate_inverse, slots, patience = system

    def advance(s: _Search) -> _Search:
        # Recomputed, not updated, so that rounding cannot make the estimate optimistic.
        residual = b - operator(s.x)
        correction = approximate_inverse(residual)
        error = norm(correction)
        target = jnp.where(s.step == 0, jnp.maximum(atol, rtol * error), s.target)
        steps_left = jnp.where(error < 0.9 * s.lowest_error, patience, s.steps_left - 1)
        steps_left = jnp.where((error > target) & (s.step + 1 < max_steps), steps_left, 0)

        image = operator(correction).ravel()
        overlap = matmul(s.images, image)
        image = image - matmul(overlap, s.images)
        direction = correction.ravel() - matmul(overlap, s.directions)
        square = matmul(image, image)
        scale = jnp.where(square > 0, lax.rsqrt(square), 0)
        move = (matmul(image, residual.ravel()) * scale * scale * direction).reshape(b.shape)
        slot = s.step % slots
        return _Search(
            # The last move is the correction itself, whose size is known.
            x=s.x + jnp.where(steps_left > 0, move, correction),
            directions=lax.dynamic_update_index_in_dim(s.directions, scale * direction, slot, 0),
            images=lax.dynamic_update_index_in_dim(s.images, scale * image, slot, 0),
            error=error,
            target=target,
            lowest_error=jnp.minimum(s.lowest_error, error),
            steps_left=steps_left,
            step=s.step + 1,
        )

    memory = jnp.zeros((slots, b.size), b.dtype)
    infinity = jnp.array(jnp.inf, b.dtype)
    start = _Search(
        jnp.zeros_like(b), memory, memory, infinity, infinity, infinity, jnp.int32(1), jnp.int32(0)
    )
    end = lax.while_loop(lambda s: s.steps_left > 0, advance, start)
    return end.x, end.error


def solve_or_nan(system: System, b: Array, offset: ArrayLike = 0.0) -> Array:
    """offset + A^-1 b to the default tolerance, or NaN."""

    def total(x: Array) -> Array:
        return jnp.sum(jnp.abs(x))

    x, error = solve_gcr(system, b, norm=total, rtol=default_tolerance())
    return jnp.where(error <= acceptable_error() * total(x + offset), x + offset, jnp.nan)
