"""The inverse of the Jacobian of a path's equations in its unknowns, and whether it determines them.

A small Jacobian is formed and factored. A large one is only applied, in a Krylov method.
"""

import abc
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve

from jaxha.compiling.programs import section
from jaxha.numerics import krylov, toeplitz
from jaxha.numerics.gmres import gmres
from jaxha.numerics.precision import acceptable_error, default_tolerance, epsilon
from jaxha.numerics.products import matmul
from jaxha.numerics.symbols import Circulant, Spectrum

Linear = Callable[[Array], Array]

# How many periods before the end an unknown may stop mattering.
_LONGEST_LAG = 4
_STEADY_ERROR = 1e-7


class Newton(eqx.Module):
    """Solves with a Jacobian whose rows are of the size `rows`. `idle` is over (unknown, period).

    An unknown that equations read only with a lag, such as a rate set in advance, enters none in the last
    period. It is then idle, and stays at its steady value. That period has an equation too many, which holds
    once the path has settled; the idle unknown's column takes up what is left of it.
    """

    rows: Array
    idle: Array
    is_singular: Array

    @abc.abstractmethod
    def solve_with_slack(self, b: Array, transposed: bool = False) -> Array:
        """The x whose idle entries are the slack."""

    @abc.abstractmethod
    def _solve_another(self, operator: Linear, b: Array, transposed: bool) -> Array:
        """With an operator that is close to the Jacobian, and has its slack."""

    def solve(self, b: Array) -> Array:
        return self.active(self.solve_with_slack(b))

    def active(self, x: Array) -> Array:
        return jnp.where(self.idle.ravel(), 0, x)

    def slack(self, x: Array) -> Array:
        """What the idle entries of x add to the residuals."""
        idle = jnp.where(self.idle, x.reshape(self.idle.shape), 0)
        return self.rows * matmul(_shares(len(idle)), idle).ravel()

    def _with_slack(self, operator: Linear) -> Linear:
        return lambda x: operator(self.active(x)) + self.slack(x)

    def solution(self, operator: Linear, b: Array, *, is_own: bool) -> Array:
        """The x with operator(x) = b, which is differentiated as that: never through this inverse.

        Unless it is the operator's own, it only preconditions it.
        """

        def solve(operator: Linear, b: Array, transposed: bool) -> Array:
            return (
                self.solve_with_slack(b, transposed)
                if is_own
                else self._solve_another(operator, b, transposed)
            )

        solvers = (partial(solve, transposed=transposed) for transposed in (False, True))
        return self.active(lax.custom_linear_solve(self._with_slack(operator), b, *solvers))


class Factored(Newton):
    """The LU factors of the Jacobian, with its rows divided by their sizes."""

    factors: tuple[Array, Array]

    def solve_with_slack(self, b: Array, transposed: bool = False) -> Array:
        if transposed:
            return lu_solve(self.factors, b, 1) / self.rows
        return lu_solve(self.factors, b / self.rows)

    def _solve_another(self, operator: Linear, b: Array, transposed: bool) -> Array:
        return krylov.solve_or_nan(
            krylov.System(operator, partial(self.solve_with_slack, transposed=transposed)), b
        )


class Iterated(Newton):
    """GMRES, preconditioned by a circulant. A loop can carry it only with no operator."""

    circulant: Circulant
    # The places of an equation and of an unknown that are nearest to being left open.
    weakest: Array
    rtol: float = eqx.field(static=True)
    # The searches with the operator and with its transpose.
    searches: Any = eqx.field(static=True, default=None)

    def on(self, operator: Linear | None) -> "Iterated":
        if operator is None:
            return dataclasses.replace(self, searches=None)
        forward = self._with_slack(operator)

        def backward(x: Array) -> Array:
            return jax.linear_transpose(forward, x)(x)[0]

        # As sections, so that all their calls share one compiled copy.
        searches = (section(partial(self._search, *x), "gmres") for x in [(forward, False), (backward, True)])
        return dataclasses.replace(self, searches=tuple(map(partial, searches)))

    def _search(self, operator: Linear, transposed: bool, b: Array, rtol: Any) -> tuple[Array, Array, Array]:
        inverse = partial(self.circulant.solve, transposed=transposed)
        return gmres(jax.jit(lambda x: inverse(operator(x))), inverse(b), rtol)

    def search(self, b: Array, rtol: float, transposed: bool = False) -> tuple[Array, Array, Array]:
        return self.searches[transposed](b, jnp.asarray(rtol, b.dtype))

    def _solve_another(self, operator: Linear, b: Array, transposed: bool) -> Array:
        x, _, error = self._search(operator, transposed, b, default_tolerance())
        return jnp.where(error <= acceptable_error(), x, jnp.nan)

    def solve_with_slack(self, b: Array, transposed: bool = False) -> Array:
        x, _, error = self.search(b, self.rtol, transposed)
        return jnp.where(error <= max(10 * self.rtol, acceptable_error() / 100), x, jnp.nan)


def iterated(operator: Linear, spectrum: Spectrum, T: int, rtol: float) -> Iterated:
    """A section can be singular though its symbol is not, which shows as an arbitrary b with no solution."""
    rows = jnp.where(spectrum.rows > 0, spectrum.rows, 1).repeat(T)
    arbitrary, rough = jnp.cos(jnp.arange(rows.size) ** 2.0), max(default_tolerance(), 1e-7)
    idle = _idle(jax.linear_transpose(operator, rows)(arbitrary / rows)[0], T)
    found = Iterated(rows, idle, spectrum.is_singular, spectrum.circulant, spectrum.weakest, rtol).on(
        operator
    )
    x, residual, error = found.search(jnp.where(spectrum.is_singular, 0, rows * arbitrary), rough)
    is_singular = spectrum.is_singular | ~(error < 10 * rough) | ~(jnp.abs(x).max() < 0.01 / epsilon())
    weakest = jnp.stack([jnp.argmax(jnp.abs(residual)), jnp.argmax(jnp.abs(x))])
    return dataclasses.replace(
        found, is_singular=is_singular, weakest=jnp.where(spectrum.is_singular, T * spectrum.weakest, weakest)
    )


def _idle(columns: Array, T: int) -> Array:
    return (columns == 0).reshape(-1, T) & (np.arange(T) >= T - min(_LONGEST_LAG, T // 2))


def _shares(n: int) -> Array:
    """The part of each unknown's slack in each equation. A Cauchy matrix has no singular square part."""
    return jnp.asarray(1 / (np.arange(n)[:, None] - np.arange(n) + 0.5) / 2)


@partial(section, static_argnums=1)
def factor(jacobian: Array, T: int) -> Factored:
    n = len(jacobian) // T
    size = jnp.abs(lax.stop_gradient(jacobian))
    rows = size.max(axis=1)
    rows = jnp.where(rows > 0, rows, 1)
    columns = (size / rows[:, None]).max(axis=0)
    idle = _idle(columns, T)
    same_period = jnp.arange(T)[:, None, None] == jnp.arange(T)
    slack = jnp.where(same_period & idle, _shares(n)[:, None, :, None], 0).reshape(jacobian.shape)
    factors = lu_factor(jacobian / rows[:, None] + slack)
    pivots = jnp.abs(jnp.diag(lax.stop_gradient(factors[0])))
    # An equation that follows from the others in each period does so only to the steady state's accuracy.
    is_redundant = 2 * jnp.sum(pivots < _STEADY_ERROR * columns) >= T
    return Factored(rows, idle, is_redundant | ~jnp.all(pivots > 100 * epsilon() * columns), factors)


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


def is_only_rounding(newton: Newton, sizes: Array) -> Array:
    """Whether the slopes of some equation are nothing beside the `sizes` of its terms."""
    return jnp.any(newton.rows.reshape(len(sizes), -1).max(axis=1) < 1e3 * epsilon() * sizes)


@section
def judge(jacobian: Array, newton: Newton, sizes: Array) -> Verdict:
    """Of the steady state's Jacobian. `sizes` are those of the terms in each equation, or zero."""
    jacobian, T = lax.stop_gradient(jacobian), newton.idle.shape[1]
    scaled = jacobian / newton.rows.reshape(-1, T).max(axis=1).repeat(T)[:, None]
    redundant = is_only_rounding(newton, sizes) | toeplitz.is_redundant(scaled, T)
    winding = jnp.where(redundant, jnp.nan, toeplitz.winding_number(scaled, T))
    return Verdict(newton.is_singular | redundant, winding)
