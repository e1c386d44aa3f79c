"""Direct solves of block-tridiagonal M-matrices whose off-diagonal blocks are diagonal."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxha.numerics import platform
from jaxha.numerics.products import matmul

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
        """The function b -> x that solves A x = b, in time and memory linear in n. It is a pytree."""
        if platform.is_parallel():
            identity = jnp.eye(self.diagonal.shape[-1])
            return _cyclic_reduction(
                self.lower[..., None] * identity, self.diagonal, self.upper[..., None] * identity
            )
        inverses = _pivots(*self)
        return Partial(_substitute, inverses, self.lower, self.upper)


def _invert(block: Array) -> Array:
    """Gauss-Jordan in place. An M-matrix needs no pivoting, and LAPACK's call costs more than the work."""
    position = jnp.arange(block.shape[0])

    def eliminate(k: Array, block: Array) -> Array:
        row = lax.dynamic_index_in_dim(block, k, 0, allow_negative_indices=False)
        column = lax.dynamic_index_in_dim(block, k, 1, allow_negative_indices=False)
        pivot = lax.dynamic_index_in_dim(row, k, 1, allow_negative_indices=False)
        row = jnp.where(position == k, 1, row) / pivot
        return jnp.where(position[:, None] == k, row, jnp.where(position == k, 0, block) - column * row)

    # Two at a time spares a copy of the block after each.
    return lax.fori_loop(0, block.shape[0], eliminate, block, unroll=2)


def _invert_by_pairs(block: Array) -> Array:
    """`_invert` in half the steps, each with a pivot of two by two. An odd size is padded by the identity."""
    m = len(block)
    block = jnp.eye(m + m % 2, dtype=block.dtype).at[:m, :m].set(block)

    def eliminate(k: Array, block: Array) -> Array:
        rows, columns = (lax.dynamic_slice_in_dim(block, 2 * k, 2, axis) for axis in (0, 1))
        (a, b), (c, d) = lax.dynamic_slice_in_dim(rows, 2 * k, 2, 1)
        units = jnp.arange(len(block)) == 2 * k + jnp.arange(2)[:, None]
        in_pivot = units[0] | units[1]
        upper, lower = jnp.where(in_pivot, units, rows)
        lower = (lower - c / a * upper) / (d - c / a * b)
        upper = (upper - b * lower) / a
        others = jnp.where(in_pivot, 0, block) - columns[:, :1] * upper - columns[:, 1:] * lower
        return jnp.where(units[0][:, None], upper, jnp.where(units[1][:, None], lower, others))

    return lax.fori_loop(0, len(block) // 2, eliminate, block)[:m, :m]


def _apply(blocks: Array, vectors: Array) -> Array:
    return matmul(blocks, vectors[..., None])[..., 0]


def _combine(columns: Array, weights: Array) -> Array:
    """A matrix, given as its columns, times a vector: written out, so that it can be part of one kernel."""
    return reduce(jnp.add, (columns[k] * weights[k] for k in range(len(weights))))


@platform.as_one_kernel
def _pivots(lower: Array, diagonal: Array, upper: Array) -> Array:
    """Block LU, node by node: S[i] = (diagonal[i] - lower[i] S[i-1] upper[i-1])^-1, transposed."""

    def pivot(coupling: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        lower, diagonal, upper = row
        inverse = _invert(diagonal - lower[:, None] * coupling)
        return inverse * upper, inverse.T

    return lax.scan(pivot, jnp.zeros_like(diagonal[0]), (lower, diagonal, upper))[1]


@platform.as_one_kernel
def _substitute(inverses: Array, lower: Array, upper: Array, b: Array) -> Array:
    def down(previous: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, lower, b = row
        y = _combine(inverse, b - lower * previous)
        return y, y

    def up(following: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, upper, y = row
        x = y - _combine(inverse, upper * following)
        return x, x

    zero = jnp.zeros(b.shape[1:], b.dtype)
    _, y = lax.scan(down, zero, (inverses, lower, b))
    return lax.scan(up, zero, (inverses, upper, y), reverse=True)[1]


def _from_left(odd: Array, n_even: int) -> Array:
    return jnp.concatenate([jnp.zeros_like(odd[:1]), odd])[:n_even]


def _from_right(odd: Array, n_even: int) -> Array:
    return jnp.concatenate([odd, jnp.zeros_like(odd[:1])])[:n_even]


def _cyclic_reduction(lower: Array, diagonal: Array, upper: Array) -> Solver:
    """Eliminate all odd nodes at once and recur on the even ones: log2(n) parallel levels."""
    if len(diagonal) == 1:
        return Partial(_apply, _invert_by_pairs(diagonal[0])[None])
    inverses = jax.vmap(_invert_by_pairs)(diagonal[1::2])
    odd = matmul(inverses, lower[1::2]), matmul(inverses, upper[1::2])
    even_lower, even_upper, n = lower[::2], upper[::2], len(lower[::2])
    solve_even = _cyclic_reduction(
        -matmul(even_lower, _from_left(odd[0], n)),
        diagonal[::2]
        - matmul(even_lower, _from_left(odd[1], n))
        - matmul(even_upper, _from_right(odd[0], n)),
        -matmul(even_upper, _from_right(odd[1], n)),
    )
    return Partial(_solve_level, inverses, odd, (even_lower, even_upper), solve_even)


def _solve_level(
    inverses: Array, odd: tuple[Array, Array], even: tuple[Array, Array], solve_even: Solver, b: Array
) -> Array:
    y, n = _apply(inverses, b[1::2]), len(b[::2])
    at_even = solve_even(b[::2] - _apply(even[0], _from_left(y, n)) - _apply(even[1], _from_right(y, n)))
    following = jnp.concatenate([at_even[1:], jnp.zeros_like(at_even[:1])])
    at_odd = y - _apply(odd[0], at_even[: len(y)]) - _apply(odd[1], following[: len(y)])
    return jnp.stack([at_even, _from_right(at_odd, n)], axis=1).reshape(-1, *b.shape[1:])[: len(b)]
