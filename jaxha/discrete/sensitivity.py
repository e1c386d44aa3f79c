"""The linear solves behind the derivatives of one type's policy and distribution."""

import jax.numpy as jnp
from jax import Array

from jaxha.discrete.histogram import solve_without_mass
from jaxha.discrete.transport import Transport
from jaxha.numerics.krylov import solve_gcr
from jaxha.numerics.precision import acceptable_error, default_tolerance


def _total(x: Array) -> Array:
    return jnp.sum(jnp.abs(x))


def _unless_failed(x: Array, error: Array) -> Array:
    return jnp.where(error <= acceptable_error() * _total(x), x, jnp.nan)


def solve_policy_system(derivative: Transport, level: Array, b: Array, *, transposed: bool) -> Array:
    """(I - L J / L) x = b or its transpose, where J acts on relative changes and L = diag(level)."""
    unit = 1 / level if transposed else level
    system = derivative.system(transposed=transposed)
    return unit * _unless_failed(*solve_gcr(*system, b / unit, norm=_total, rtol=default_tolerance()))


def solve_distribution_system(motion: Transport, distribution: Array, b: Array, *, transposed: bool) -> Array:
    """(I - P' + D 1') x = b or its transpose: the singular I - P', with the total mass pinned."""
    if not transposed:
        along = distribution * b.sum()
        x, error = solve_without_mass(motion, b - along, distribution, rtol=default_tolerance())
        return _unless_failed(x + along, error)

    def centred(x: Array) -> Array:
        return x - jnp.sum(distribution * x)

    operator, approximate_inverse = motion.system(transposed=False)
    x, error = solve_gcr(
        operator,
        lambda residual: centred(approximate_inverse(centred(residual))),
        centred(b),
        norm=_total,
        rtol=default_tolerance(),
    )
    return _unless_failed(x + jnp.sum(distribution * b), error)
