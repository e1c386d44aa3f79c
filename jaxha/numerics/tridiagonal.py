"""Direct solves of block-tridiagonal M-matrices whose off-diagonal blocks are diagonal."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics import platform
from jaxha.numerics.precision import matmul

Solver = Callable[[Array], Array]


class BlockTridiagonal(NamedTuple):
    """(A x)[i] = lower[i] * x[i-1] + diagonal[i] @ x[i] + upper[i] * x[i+1], for x of shape (n, m).

    lower[0] and upper[-1] must be zero.
    """

    lower: Array
    diagonal: Array
    upper: Array

    def transpose(self) -> "BlockTridiagonal":
        return BlockTridiagonal(
            jnp.roll(self.upper, 1, axis=0), self.diagonal.mT, jnp.roll(self.lower, -1, axis=0)
        )

    def factor(self) -> Solver:
        """The function b -> x that solves A x = b, in time and memory linear in n."""
        if platform.is_parallel():
            identity = jnp.eye(self.diagonal.shape[-1])
            return _cyclic_reduction(
                self.lower[..., None] * identity, self.diagonal, self.upper[..., None] * identity
            )
        inverses = _pivots(*self)
        return lambda b: _substitute(inverses, self.lower, self.upper, b)


def _invert(block: Array) -> Array:
    """Gauss-Jordan in place. An M-matrix needs no pivoting, and LAPACK's call costs more than the work."""
    position = jnp.arange(block.shape[0])

    def eliminate(k: Array, block: Array) -> Array:
        row = lax.dynamic_index_in_dim(block, k, 0, allow_negative_indices=False)
        column = lax.dynamic_index_in_dim(block, k, 1, allow_negative_indices=False)
        pivot = lax.dynamic_index_in_dim(row, k, 1, allow_negative_indices=False)
        row = jnp.where(position == k, 1, row) / pivot
        return jnp.where(position[:, None] == k, row, jnp.where(position == k, 0, block) - column * row)

    return lax.fori_loop(0, block.shape[0], eliminate, block)


def _apply(blocks: Array, vectors: Array) -> Array:
    # Not a matmul, which would be a library call for each small block.
    return (blocks * vectors[..., None, :]).sum(-1)


@platform.as_one_kernel
def _pivots(lower: Array, diagonal: Array, upper: Array) -> Array:
    """Block LU, one node after the other: S[i] = (diagonal[i] - lower[i] S[i-1] upper[i-1])^-1."""

    def pivot(coupling: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        lower, diagonal, upper = row
        inverse = _invert(diagonal - lower[:, None] * coupling)
        return inverse * upper, inverse

    return lax.scan(pivot, jnp.zeros_like(diagonal[0]), (lower, diagonal, upper))[1]


@platform.as_one_kernel
def _substitute(inverses: Array, lower: Array, upper: Array, b: Array) -> Array:
    def down(previous: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, lower, b = row
        y = _apply(inverse, b - lower * previous)
        return y, y

    def up(following: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, upper, y = row
        x = y - _apply(inverse, upper * following)
        return x, x

    zero = jnp.zeros(b.shape[1:], b.dtype)
    _, y = lax.scan(down, zero, (inverses, lower, b))
    return lax.scan(up, zero, (inverses, upper, y), reverse=True)[1]


def _cyclic_reduction(lower: Array, diagonal: Array, upper: Array) -> Solver:
    """Eliminate all odd nodes at once and recur on the even ones: log2(n) parallel levels."""
    n = diagonal.shape[0]
    if n == 1:
        inverse = _invert(diagonal[0])
        return lambda b: _apply(inverse, b)
    n_odd, n_even = n // 2, n - n // 2

    def from_left(odd: Array) -> Array:
        return jnp.concatenate([jnp.zeros_like(odd[:1]), odd])[:n_even]

    def from_right(odd: Array) -> Array:
        return jnp.concatenate([odd, jnp.zeros_like(odd[:1])])[:n_even]

    inverses = jax.vmap(_invert)(diagonal[1::2])
    odd_lower, odd_upper = matmul(inverses, lower[1::2]), matmul(inverses, upper[1::2])
    even_lower, even_upper = lower[::2], upper[::2]
    solve_even = _cyclic_reduction(
        -matmul(even_lower, from_left(odd_lower)),
        diagonal[::2] - matmul(even_lower, from_left(odd_upper)) - matmul(even_upper, from_right(odd_lower)),
        -matmul(even_upper, from_right(odd_upper)),
    )

    def solve(b: Array) -> Array:
        y = _apply(inverses, b[1::2])
        even = solve_even(b[::2] - _apply(even_lower, from_left(y)) - _apply(even_upper, from_right(y)))
        following = jnp.concatenate([even[1:], jnp.zeros_like(even[:1])])[:n_odd]
        odd = y - _apply(odd_lower, even[:n_odd]) - _apply(odd_upper, following)
        return jnp.stack([even, from_right(odd)], axis=1).reshape(-1, b.shape[1])[:n]

    return solve
