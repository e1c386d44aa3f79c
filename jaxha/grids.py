"""Grids on [lower, upper] with n points. The ends may be traced, and are hit exactly."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxha.primitives.checks import FINITE, POSITIVE, as_count, as_real, require

__all__ = ["around", "log_spaced", "power_spaced", "uniform"]


def uniform(lower: ArrayLike, upper: ArrayLike, n: int) -> Array:
    """Evenly spaced points.

    Args:
        lower: The first point.
        upper: The last.
        n: How many.

    Returns:
        The points.
    """
    lower, upper, even = _checked(lower, upper, n)
    return _stretch(lower, upper, even)


def power_spaced(lower: ArrayLike, upper: ArrayLike, n: int, *, power: ArrayLike = 2.0) -> Array:
    """lower + (upper - lower) u^power for even u on [0, 1]: dense at the bottom when power > 1.

    Args:
        lower: The first point.
        upper: The last.
        n: How many.
        power: How dense.

    Returns:
        The points.
    """
    lower, upper, even = _checked(lower, upper, n)
    power = as_real("power", power)
    POSITIVE.check("power", power)
    # 0^power has no derivative in the power.
    return _stretch(lower, upper, jnp.where(even > 0, jnp.power(np.where(even > 0, even, 1), power), 0))


def log_spaced(lower: ArrayLike, upper: ArrayLike, n: int, *, shift: ArrayLike = 0.25) -> Array:
    """Points a for which log(a - lower + shift) is evenly spaced.

    Args:
        lower: The first point.
        upper: The last.
        n: How many.
        shift: A smaller one puts more points near the bottom.

    Returns:
        The points.
    """
    lower, upper, even = _checked(lower, upper, n)
    shift = as_real("shift", shift)
    POSITIVE.check("shift", shift)
    span = jnp.log1p((upper - lower) / shift)
    return _stretch(lower, upper, jnp.expm1(even * span) / jnp.expm1(span))


def around(centre: ArrayLike, lower: ArrayLike, upper: ArrayLike, n: int, *, shift: ArrayLike = 1.0) -> Array:
    """Points that are dense around a centre, such as zero wealth, with half of them on each side.

    Args:
        centre: It is the middle point.
        lower: The first point.
        upper: The last.
        n: How many.
        shift: A smaller one puts more points near the centre.

    Returns:
        The points.
    """
    below = as_count("n", n, at_least=3) // 2
    mirrored = log_spaced(-as_real("centre", centre), -as_real("lower", lower), below + 1, shift=shift)
    return jnp.concatenate([-mirrored[:0:-1], log_spaced(centre, upper, n - below, shift=shift)])


def _checked(lower: ArrayLike, upper: ArrayLike, n: int) -> tuple[Any, Any, np.ndarray]:
    low, high = as_real("lower", lower), as_real("upper", upper)
    FINITE.check("lower", low)
    FINITE.check("upper", high)
    require(high > low, "a grid's upper end must be above its lower end")
    return low, high, np.linspace(0, 1, as_count("n", n, at_least=2))


def _stretch(lower: Array, upper: Array, unit: ArrayLike) -> Array:
    is_last = np.arange(np.size(unit)) == np.size(unit) - 1
    return jnp.where(is_last, upper, lower + (upper - lower) * unit)
