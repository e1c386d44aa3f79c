"""Gauss-Seidel by lines, for M-matrices that link each node of a plane grid to its four neighbours."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.numerics import platform
from jaxha.numerics.precision import epsilon
from jaxha.numerics.tridiagonal import Solver

_MAX_SWEEPS = 10_000


class FivePoint(NamedTuple):
    """(A x)[i, j] = centre x[i, j] - south x[i-1, j] - north x[i+1, j] - west x[i, j-1] - east x[i, j+1].

    A third axis holds separate problems. No weight is negative, and none leads off the grid.
    """

    centre: Array
    south: Array
    north: Array
    west: Array
    east: Array

    def transpose(self) -> "FivePoint":
        return FivePoint(
            self.centre,
            jnp.roll(self.north, 1, 0),
            jnp.roll(self.south, -1, 0),
            jnp.roll(self.east, 1, 1),
            jnp.roll(self.west, -1, 1),
        )

    def solver(self, margin: ArrayLike, slack: ArrayLike = 0.0) -> Solver:
        """b -> A^-1 b to rounding plus `slack`, or NaN. The rows or the columns of A sum to `margin` > 0.

        Each line of fixed i is solved exactly, northward and then southward. A few sweeps suffice unless
        both `south` and `north` are far above the margin.
        """
        by_column = (x.swapaxes(0, 1) for x in (self.centre, self.west, self.east))
        scale = _inverse_pivots(*by_column).swapaxes(0, 1)
        south, north, west, east = (scale * weight for weight in self[1:])

        def sweep(b: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, _, count = state
            half = _northward(b + north * jnp.roll(x, -1, 0), south, west, east)
            x = _southward(b + south * jnp.roll(half, 1, 0), north, west, east)
            residual = jnp.abs(self.south * jnp.roll(x - half, 1, 0)).sum(1)
            # Line by line, since values can differ between lines by many orders.
            size = jnp.abs((margin + self.south) * x).sum(1)
            unsolved = jnp.any(residual > (100 * epsilon() + slack) * (size + epsilon() * size.sum()))
            return x, unsolved, count + 1

        def solve(b: Array) -> Array:
            x, unsolved, _ = lax.while_loop(
                lambda state: state[1] & (state[2] < _MAX_SWEEPS),
                partial(sweep, scale * b),
                (jnp.zeros_like(b), jnp.bool(True), jnp.int32(0)),
            )
            return jnp.where(unsolved, jnp.nan, x)

        return solve


@platform.as_one_kernel
def _inverse_pivots(centre: Array, west: Array, east: Array) -> Array:
    """p[j] = 1 / (centre[j] - west[j] p[j-1] east[j-1])."""

    def pivot(coupling: Array, node: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        centre, west, east = node
        inverse = 1 / (centre - west * coupling)
        return inverse * east, inverse

    return lax.scan(pivot, jnp.zeros_like(centre[0]), (centre, west, east))[1]


def _accumulate(b: Array, weights: Array, *, reverse: bool) -> Array:
    """x[j] = b[j] + weights[j] x[j-1], or the same from the other end."""

    def step(x: Array, node: tuple[Array, Array]) -> tuple[Array, Array]:
        x = node[0] + node[1] * x
        return x, x

    return lax.scan(step, jnp.zeros_like(b[0]), (b, weights), reverse=reverse)[1]


def _solve_lines(b: Array, behind: Array, west: Array, east: Array, *, reverse: bool) -> Array:
    """Each line in turn, with the flow from the one `behind` it. All four are scaled by the pivots."""

    def solve(previous: Array, line: tuple[Array, ...]) -> tuple[Array, Array]:
        b, behind, west, east = line
        x = _accumulate(_accumulate(b + behind * previous, west, reverse=False), east, reverse=True)
        return x, x

    return lax.scan(solve, jnp.zeros_like(b[0]), (b, behind, west, east), reverse=reverse)[1]


_northward = platform.as_one_kernel(partial(_solve_lines, reverse=False))
_southward = platform.as_one_kernel(partial(_solve_lines, reverse=True))
