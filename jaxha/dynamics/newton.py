"""The factored Jacobian of a path's equations in its unknowns, and whether it determines them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve

from jaxha.compiling.programs import section
from jaxha.numerics import krylov, toeplitz
from jaxha.numerics.precision import epsilon
from jaxha.numerics.products import matmul

# How many periods before the end an unknown may stop mattering.
_LONGEST_LAG = 4
_STEADY_ERROR = 1e-7


class Newton(NamedTuple):
    """The LU factors of a Jacobian whose rows are divided by `rows`. `idle` is over (unknown, period).

    An unknown that equations read only with a lag, such as a rate set in advance, enters none in the last
    period. It is then idle, and stays at its steady value. That period has an equation too many, which holds
    once the path has settled; the idle unknown's column takes up what is left of it.
    """

    factors: tuple[Array, Array]
    rows: Array
    idle: Array
    is_singular: Array

    def solve_with_slack(self, b: Array, transposed: bool = False) -> Array:
        if transposed:
            return lu_solve(self.factors, b, 1) / self.rows
        return lu_solve(self.factors, b / self.rows)

    def solve(self, b: Array) -> Array:
        return self.active(self.solve_with_slack(b))

    def active(self, x: Array) -> Array:
        return jnp.where(self.idle.ravel(), 0, x)

    def slack(self, x: Array) -> Array:
        """What the idle entries of x add to the residuals."""
        idle = jnp.where(self.idle, x.reshape(self.idle.shape), 0)
        return self.rows * matmul(_shares(len(idle)), idle).ravel()

    def solution(self, operator: Callable[[Array], Array], b: Array, *, is_own: bool) -> Array:
        """The x with operator(x) = b, which is differentiated as that: never through these factors.

        Unless they are the operator's own, they only precondition it.
        """

        def solve(operator: Callable[[Array], Array], b: Array, transposed: bool) -> Array:
            inverse = partial(self.solve_with_slack, transposed=transposed)
            return inverse(b) if is_own else krylov.solve_or_nan(krylov.System(operator, inverse), b)

        solvers = (partial(solve, transposed=transposed) for transposed in (False, True))
        return self.active(
            lax.custom_linear_solve(lambda x: operator(self.active(x)) + self.slack(x), b, *solvers)
        )


def _shares(n: int) -> Array:
    """The part of each unknown's slack in each equation. A Cauchy matrix has no singular square part."""
    return jnp.asarray(1 / (np.arange(n)[:, None] - np.arange(n) + 0.5) / 2)


@partial(section, static_argnums=1)
def factor(jacobian: Array, T: int) -> Newton:
    n, period = len(jacobian) // T, np.arange(T)
    size = jnp.abs(lax.stop_gradient(jacobian))
    rows = size.max(axis=1)
    rows = jnp.where(rows > 0, rows, 1)
    columns = (size / rows[:, None]).max(axis=0)
    idle = (columns == 0).reshape(n, T) & (period >= T - min(_LONGEST_LAG, T // 2))
    same_period = jnp.arange(T)[:, None, None] == jnp.arange(T)
    slack = jnp.where(same_period & idle, _shares(n)[:, None, :, None], 0).reshape(jacobian.shape)
    factors = lu_factor(jacobian / rows[:, None] + slack)
    pivots = jnp.abs(jnp.diag(lax.stop_gradient(factors[0])))
    # An equation that follows from the others in each period does so only to the steady state's accuracy.
    is_redundant = 2 * jnp.sum(pivots < _STEADY_ERROR * columns) >= T
    return Newton(factors, rows, idle, is_redundant | ~jnp.all(pivots > 100 * epsilon() * columns))


class Verdict(NamedTuple):
    """Whether the equations leave some unknown open, and their winding number, or NaN if that is unclear."""

    is_singular: Array
    winding_number: Array

    @property
    def is_determinate(self) -> Array:
        """As far as is known."""
        return ~self.is_singular & ~(jnp.abs(self.winding_number) > 0)


def sound() -> Verdict:
    return Verdict(jnp.bool(False), jnp.zeros(()))


@section
def judge(jacobian: Array, newton: Newton, sizes: Array) -> Verdict:
    """Of the steady state's Jacobian. `sizes` are those of the terms in each equation, or zero."""
    jacobian, T = lax.stop_gradient(jacobian), newton.idle.shape[1]
    only_rounding = jnp.any(newton.rows.reshape(-1, T).max(axis=1) < 1e3 * epsilon() * sizes)
    scaled = jacobian / newton.rows.reshape(-1, T).max(axis=1).repeat(T)[:, None]
    redundant = only_rounding | toeplitz.is_redundant(scaled, T)
    winding = jnp.where(redundant, jnp.nan, toeplitz.winding_number(scaled, T))
    return Verdict(newton.is_singular | redundant, winding)
