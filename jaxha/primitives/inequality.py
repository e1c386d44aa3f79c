"""Inequality in a distribution with `mass` (summing to one) on increasing `values`.

Shares and the Gini coefficient are NaN unless the mean is positive.
"""

from collections import OrderedDict

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def _per_mean(amount: Array, values: Array, mass: Array) -> Array:
    mean = jnp.sum(mass * values)
    # A market in zero net supply clears to a mean of rounding error, of either sign.
    positive = mean > 1e-6 * jnp.sum(mass * jnp.abs(values))
    return jnp.where(positive, amount / jnp.where(positive, mean, 1), jnp.nan)


def gini(values: Array, mass: Array) -> Array:
    """E|x - y| / (2 E x) for independent draws x and y."""
    rank = jnp.cumsum(mass) - mass / 2
    return _per_mean(jnp.sum(mass * values * (2 * rank - 1)), values, mass)


def gini_by_trapezoids(values: Array, mass: Array) -> Array:
    """The integral of F (1 - F) over the mean, with F joined linearly between nodes.

    It tends to `gini` as the grid is refined, and is lower on a grid with wide gaps at the top.
    """
    below = jnp.cumsum(mass)
    return _per_mean(jnp.trapezoid(below * (1 - below), values), values, mass)


def top_share(values: Array, mass: Array, fraction: ArrayLike) -> Array:
    """The part of the total that the richest `fraction` of the population holds."""
    beyond = jnp.cumsum(mass) - (1 - jnp.asarray(fraction)[..., None])
    among_top = jnp.where(beyond >= mass, mass, jnp.where(beyond > 0, beyond, 0))
    return _per_mean(jnp.sum(among_top * values, axis=-1), values, mass)


def quantile(values: Array, mass: Array, level: ArrayLike) -> Array:
    """The inverse of the distribution function, interpolated linearly between the nodes."""
    below = jnp.cumsum(mass)
    node = jnp.clip(jnp.searchsorted(below, level) - 1, 0, values.size - 2)
    excess, step = level - below[node], mass[node + 1]
    inside = (excess > 0) & (excess < step)
    covered = jnp.where(inside, excess / jnp.where(inside, step, 1), excess > 0)
    return values[node] + covered * (values[node + 1] - values[node])


def summary(values: Array, mass: Array) -> dict[str, Array]:
    """The wealth statistics that every equilibrium reports."""
    variance = jnp.sum(mass * (values - jnp.sum(mass * values)) ** 2)
    percents = (25, 50, 75, 90, 95, 99)
    percentiles = quantile(values, mass, jnp.array([percent / 100 for percent in percents]))
    top1, top10, top50 = top_share(values, mass, jnp.array([0.01, 0.1, 0.5]))
    statistics = {
        "gini": gini(values, mass),
        "top1_share": top1,
        "top10_share": top10,
        "bottom50_share": 1 - top50,
        "wealth_sd": jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0),
        **{f"wealth_p{percent}": value for percent, value in zip(percents, percentiles, strict=True)},
    }
    return OrderedDict(statistics)


def concentration(values: Array, mass: Array) -> dict[str, Array]:
    """The statistics that are reported for each of two assets."""
    shares = top_share(values, mass, jnp.array([0.001, 0.01, 0.1, 0.5, 0.75]))
    statistics = {
        "gini": gini(values, mass),
        "gini_trapezoid": gini_by_trapezoids(values, mass),
        **{f"{group}_share": shares[k] for k, group in enumerate(["top01", "top1", "top10"])},
        "bottom50_share": 1 - shares[3],
        "bottom25_share": 1 - shares[4],
        "top_mass": mass[-1],
    }
    return OrderedDict(statistics)
