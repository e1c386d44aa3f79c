"""The generator of a process that drifts along one grid and switches between income states."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.numerics.krylov import System
from jaxha.numerics.precision import epsilon
from jaxha.numerics.products import matmul
from jaxha.numerics.tridiagonal import BlockTridiagonal, Solver


def previous(x: Array, axis: int = -1) -> Array:
    """x at the node below, and zero at the first."""
    return _shifted(x, axis, 1)


def following(x: Array, axis: int = -1) -> Array:
    """x at the node above, and zero at the last."""
    return _shifted(x, axis, -1)


def _shifted(x: Array, axis: int, by: int) -> Array:
    padding = [(by, -by, 0) if k == axis % x.ndim else (0, 0, 0) for k in range(x.ndim)]
    return lax.pad(x, jnp.zeros((), x.dtype), padding)


def upwind(drift: Array, grid: Array) -> tuple[Array, Array]:
    """The rates of moving one node down and up `grid`, the last axis, at this speed. None leads off it."""
    per_gap = 1 / jnp.diff(grid)
    down, up = jnp.where(drift < 0, -drift, 0), jnp.where(drift > 0, drift, 0)
    return down * jnp.pad(per_gap, (1, 0)), up * jnp.pad(per_gap, (0, 1))


def differentiable(
    process: Any, discount: ArrayLike, solver: Callable[[bool], Solver], transposed: bool
) -> Solver:
    """(discount - A)^-1 or its transpose, by `solver(transposed)`, with derivatives from A itself."""
    apply = process.push if transposed else process.expect
    solve, solve_transpose = solver(transposed), solver(not transposed)
    return lambda b: lax.custom_linear_solve(
        lambda x: discount * x - apply(x), b, lambda _, b: solve(b), lambda _, b: solve_transpose(b)
    )


class Generator(NamedTuple):
    """A, over states (z, a): rates `down` and `up` the asset grid, and `switching` between income states.

    Ordered by asset node, A is block tridiagonal. Its transpose moves mass, not density, so mass is
    conserved on any grid.
    """

    down: Array
    up: Array
    switching: Array

    def expect(self, x: Array) -> Array:
        """A x: the expected rate of change of x."""
        return self.down * (previous(x) - x) + self.up * (following(x) - x) + matmul(self.switching, x)

    def push(self, mass: Array) -> Array:
        """A' mass: the net inflow to each state."""
        down, up = self.down * mass, self.up * mass
        return following(down) - down + previous(up) - up + matmul(self.switching.T, mass)

    @property
    def exit_rates(self) -> Array:
        return self.down + self.up - jnp.diag(self.switching)[:, None]

    def factor(self, discount: ArrayLike, *, transposed: bool = False) -> Solver:
        """b -> (discount - A)^-1 b or its transpose, not to be differentiated."""
        down, up, switching, discount = lax.stop_gradient((*self, discount))
        diagonal = (discount + down + up).T[..., None] * jnp.eye(len(switching)) - switching
        matrix = BlockTridiagonal(-down.T, diagonal, -up.T)
        solve = (matrix.transpose() if transposed else matrix).factor()
        return lambda b: solve(b.T).T

    def resolvent(self, discount: ArrayLike, *, transposed: bool = False) -> Solver:
        """As `factor`, but differentiable in b, the rates and the discount."""
        return differentiable(self, discount, lambda t: self.factor(discount, transposed=t), transposed)

    def system(self, *, transposed: bool) -> System:
        """-A or its transpose. A tiny discount makes it invertible wherever the mass ends up."""
        apply = self.push if transposed else self.expect
        # In proportion to each state's own rates, which differ by many orders on a stretched grid. A smaller
        # one magnifies rounding until solves stall.
        discount = epsilon() ** 0.7 * (self.exit_rates + 1e-6 * jnp.max(self.exit_rates)) + 1e-30
        return System(lambda x: -apply(x), self.factor(discount, transposed=transposed), memory=2)

    def without_traps(self, rate: Array) -> "Generator":
        """Let wealth fall at `rate` from nodes that hold it for ever but cannot be reached from below.

        On a coarse grid the scheme can stay put at some node in every income state, which the true process
        never does. This leaves one stationary distribution: the one reached from the borrowing limit.
        """
        ceiling = jnp.argmax(jnp.all(self.up == 0, axis=0))
        trapped = jnp.all(self.down == 0, axis=0) & (jnp.arange(self.down.shape[-1]) > ceiling)
        return self._replace(down=self.down + trapped * rate)
