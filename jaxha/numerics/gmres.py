"""GMRES, for operators that are cheap, and preconditioners that leave tens of directions to be found."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from jaxha.numerics.platform import most_of_any_lane
from jaxha.numerics.products import matmul

# The basis is read in pieces of this many rows, so that a step costs only as much as there are.
_PIECE = 8
_MEMORY = 25 * _PIECE
_RESTARTS = 6


class _Arnoldi(NamedTuple):
    """An orthonormal basis, and the QR factors of the operator in it."""

    basis: Array
    rotations: Array
    triangle: Array
    size: Array


def gmres(apply: Callable[[Array], Array], b: Array, rtol: ArrayLike) -> tuple[Array, Array, Array]:
    """The x with apply(x) = b, its residual, and the length of that over b's, which the caller judges."""
    whole = jnp.linalg.norm(b)

    def restart(s: Any) -> Any:
        x, residual, before, _, count = s
        x = x + _cycle(apply, residual, rtol * whole / 2)
        residual = b - apply(x)
        return x, residual, jnp.linalg.norm(residual), before, count + 1

    def goes_on(s: Any) -> Array:
        return most_of_any_lane((s[2] > rtol * whole) & (s[2] < s[3] / 2)) & (s[4] < _RESTARTS)

    x, residual, left, *_ = lax.while_loop(
        goes_on, restart, (0 * b, b, whole, jnp.inf + 0 * whole, jnp.int32(0))
    )
    return x, residual, left / jnp.where(whole == 0, 1, whole)


def _unit(x: Array) -> tuple[Array, Array]:
    length = jnp.linalg.norm(x)
    return x / jnp.where(length > 0, length, 1), length


def _cycle(apply: Callable[[Array], Array], b: Array, target: Array) -> Array:
    first, length = _unit(b)
    memory = min(_MEMORY, -(-(b.size + 1) // _PIECE) * _PIECE)

    def pieces(
        s: _Arnoldi,
        step: Callable[[Array, Array, tuple[Array, Array]], tuple[Array, Array]],
        start: tuple[Array, Array],
    ) -> tuple[Array, Array]:
        def of_piece(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return step(k * _PIECE, lax.dynamic_slice_in_dim(s.basis, k * _PIECE, _PIECE), carry)

        return lax.fori_loop(jnp.int32(0), s.size // _PIECE + 1, of_piece, start)

    def project_out(row: Array, rows: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        overlap = matmul(rows, carry[0])
        return carry[0] - matmul(overlap, rows), lax.dynamic_update_slice_in_dim(carry[1], overlap, row, 0)

    def extend(s: _Arnoldi) -> _Arnoldi:
        k = s.size
        image, column = pieces(s, project_out, (apply(s.basis[k]), jnp.zeros(memory)))
        new, below = _unit(image)
        column = matmul(s.rotations, column)
        (cosine, sine), diagonal = _unit(jnp.stack([column[k], below]))
        upper, lower = s.rotations[k], s.rotations[k + 1]
        rotated = jnp.stack([cosine * upper + sine * lower, cosine * lower - sine * upper])
        return _Arnoldi(
            lax.dynamic_update_index_in_dim(s.basis, new, k + 1, 0),
            lax.dynamic_update_slice_in_dim(s.rotations, rotated, k, 0),
            s.triangle.at[k].set(column.at[k].set(jnp.where(diagonal > 0, diagonal, 1))),
            k + 1,
        )

    def goes_on(s: _Arnoldi) -> Array:
        return most_of_any_lane(length * jnp.abs(s.rotations[s.size, 0]) > target) & (s.size < memory - 1)

    start = _Arnoldi(
        jnp.zeros((memory, b.size)).at[0].set(first), jnp.eye(memory), jnp.eye(memory), jnp.int32(0)
    )
    last = lax.while_loop(goes_on, extend, start)
    wanted = jnp.where(jnp.arange(memory) < last.size, length * last.rotations[:, 0], 0)
    weights = solve_triangular(last.triangle.T, wanted)

    def add(row: Array, rows: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return carry[0] + matmul(lax.dynamic_slice_in_dim(weights, row, _PIECE), rows), carry[1]

    return pieces(last, add, (0 * b, length))[0]
