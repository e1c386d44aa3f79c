"""Flow utility."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.numerics.elementary import log, power
from jaxha.numerics.precision import default_tolerance
from jaxha.primitives.checks import NON_NEGATIVE, POSITIVE, as_real


class Utility(eqx.Module):
    """u(c), with u'(c) and the inverse of u'."""

    @abc.abstractmethod
    def __call__(self, consumption: Array) -> Array: ...

    @abc.abstractmethod
    def marginal(self, consumption: Array) -> Array: ...

    @abc.abstractmethod
    def inverse_marginal(self, marginal: Array) -> Array: ...


def positive(name: str, value: ArrayLike) -> Array:
    """`value`, refused if it is concrete and not positive, and NaN if it is traced and not positive."""
    value = as_real(name, value)
    return jnp.where(POSITIVE.check(name, value), value, jnp.nan)


def non_negative(name: str, value: ArrayLike) -> Array:
    """As `positive`, with zero allowed."""
    value = as_real(name, value)
    return jnp.where(NON_NEGATIVE.check(name, value), value, jnp.nan)


class CRRA(Utility):
    """u(c) = c^(1-sigma) / (1-sigma), and log c at sigma = 1."""

    sigma: Array

    def __init__(self, *, sigma: ArrayLike) -> None:
        self.sigma = positive("sigma", sigma)

    def __call__(self, consumption: Array) -> Array:
        return crra(consumption, self.sigma)

    def marginal(self, consumption: Array) -> Array:
        return power(consumption, -self.sigma)

    def inverse_marginal(self, marginal: Array) -> Array:
        return power(marginal, -1 / self.sigma)


class CARA(Utility):
    """u(c) = -exp(-alpha c) / alpha. Consumption may be negative.

    Args:
        alpha: Absolute risk aversion.
    """

    alpha: Array

    def __init__(self, *, alpha: ArrayLike) -> None:
        self.alpha = positive("alpha", alpha)

    def __call__(self, consumption: Array) -> Array:
        return -self.marginal(consumption) / self.alpha

    def marginal(self, consumption: Array) -> Array:
        return jnp.exp(-self.alpha * consumption)

    def inverse_marginal(self, marginal: Array) -> Array:
        return -log(marginal) / self.alpha


class Quadratic(Utility):
    """u(c) = -(bliss - c)^2 / 2, for a bliss point above all consumption. Consumption may be negative.

    Args:
        bliss: The consumption at which marginal utility is zero.
    """

    bliss: Array

    def __init__(self, *, bliss: ArrayLike) -> None:
        self.bliss = positive("bliss", bliss)

    def __call__(self, consumption: Array) -> Array:
        return -((self.bliss - consumption) ** 2) / 2

    def marginal(self, consumption: Array) -> Array:
        return self.bliss - consumption

    def inverse_marginal(self, marginal: Array) -> Array:
        return self.bliss - marginal


@jax.jit
def crumb(grid: Array, sigma: Array) -> Array:
    """What those at the limit with no means at all consume: too little to show, but with a finite u'."""
    least = jnp.finfo(grid.dtype).tiny ** (0.7 / jnp.maximum(sigma, 1))
    return lax.stop_gradient(jnp.maximum(0.1 * default_tolerance() * (grid[1] - grid[0]), least))


def crra(consumption: Array, sigma: Array) -> Array:
    """c^(1-sigma) / (1-sigma), and log c at sigma = 1.

    The level has a pole at sigma = 1. There the derivative in sigma is that of (c^(1-sigma) - 1) / (1-sigma).
    """
    return crra_of_log(log(consumption), sigma)


def crra_of_log(log_c: Array, sigma: Array) -> Array:
    is_log = sigma == 1
    curvature = jnp.where(is_log, 1, 1 - sigma)
    return jnp.where(is_log, log_c + (1 - sigma) * log_c**2 / 2, jnp.exp(curvature * log_c) / curvature)


def crra_for_values(log_consumption: Array, sigma: Array) -> Array:
    """`crra` less the constant `level_of_values`, chosen so that differences of values keep their digits."""
    curvature = jnp.where(sigma == 1, 1, 1 - sigma)
    x = (1 - sigma) * log_consumption
    # (e^x - 1) / x by its series, where subtracting one would cancel.
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6))))
    near_one = _is_near_log(sigma)
    return jnp.where(
        near_one & (jnp.abs(x) < 0.01), log_consumption * series, (jnp.exp(x) - near_one) / curvature
    )


def level_of_values(sigma: Array) -> Array:
    return jnp.where(_is_near_log(sigma) & (sigma != 1), 1 / jnp.where(sigma == 1, 1, 1 - sigma), 0)


def _is_near_log(sigma: Array) -> Array:
    return jnp.abs(sigma - 1) < 0.2
