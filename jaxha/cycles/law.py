"""The law by which households forecast the aggregates that they watch, and the grid over those.

Aggregates are held as x = log(aggregate / its steady value) / unit. The law is x' = coefficients[state] @
terms(x), with the terms 1, x and perhaps the square of the first entry of x.
"""

from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.numerics.products import matmul

# The weight of the first guess in a fit. It counts only where the aggregates stand still.
_RIDGE = 1e-9
# How far, in half widths of the grid, a search that has gone astray may extrapolate.
FARTHEST = 1.4
_MARGIN = 0.15


class Scale(NamedTuple):
    centre: Array
    unit: Array

    def position(self, levels: Array) -> Array:
        return jnp.log(levels / self.centre) / self.unit

    def levels(self, x: Array) -> Array:
        return self.centre * jnp.exp(self.unit * x)


def terms(x: Array, count: int) -> Array:
    return jnp.concatenate([jnp.ones_like(x[..., :1]), x, x[..., :1] ** 2], axis=-1)[..., :count]


def forecast(law: Array, states: Array, x: Array) -> Array:
    return jnp.sum(law[states] * terms(x, law.shape[-1])[..., None, :], axis=-1)


def fit(states: Array, x: Array, later: Array, prior: Array) -> Array:
    """Least squares of `later` on the terms of x, in each state."""
    weights = states == jnp.arange(len(prior))[:, None]
    regressors = terms(x, prior.shape[-1])
    weighted = (weights / weights.sum(axis=1, keepdims=True))[:, None] * regressors.T
    ridge = _RIDGE * jnp.diag(jnp.arange(prior.shape[-1]) > 0)
    misses = later - forecast(prior, states, x)
    return prior + jnp.linalg.solve(matmul(weighted, regressors) + ridge, matmul(weighted, misses)).mT


def iterated(law: Array, states: Array, first: Array) -> Array:
    """The aggregates that the law alone gives after each period, never reset (den Haan 2010)."""
    return lax.scan(lambda x, state: (forecast(law, state, x),) * 2, first, states)[1]


def in_logs(law: Array, scale: Scale) -> Array:
    """The coefficients of log aggregate' on 1, the logs of the aggregates, and any square of the first."""
    origin, size = -jnp.log(scale.centre) / scale.unit, len(scale.unit)
    slopes = jax.jacfwd(terms)(origin, law.shape[-1]) / scale.unit
    square = jnp.eye(law.shape[-1])[:, size + 1 :] / scale.unit[0] ** 2
    change = jnp.column_stack([terms(origin, law.shape[-1]), slopes, square])
    return (scale.unit[:, None] * matmul(law, change)).at[..., 0].add(jnp.log(scale.centre))


@jax.tree_util.register_static
class Counts(tuple[int, ...]):
    """The number of nodes for each aggregate."""


class Grid(NamedTuple):
    """Chebyshev's extrema from `lowest` to `highest`, in all combinations. Polynomials interpolate them."""

    lowest: Array
    highest: Array
    counts: Counts

    @property
    def nodes(self) -> Array:
        return self.at(np.array(list(product(*map(_extrema, self.counts)))))

    def axes(self, scale: Scale) -> list[Array]:
        """The nodes of each aggregate, in levels."""
        return [scale.levels(self.at(_extrema(n)[:, None]))[:, k] for k, n in enumerate(self.counts)]

    def at(self, unit: Any) -> Array:
        """The points with these coordinates, which run from -1 to 1 across the grid."""
        return self.lowest + (unit + 1) / 2 * (self.highest - self.lowest)

    def coordinates(self, x: Array) -> Array:
        return jnp.clip(2 * (x - self.lowest) / (self.highest - self.lowest) - 1, -FARTHEST, FARTHEST)

    def weights(self, x: Array) -> Array:
        """Of each node, in the value at x."""
        return reduce(jnp.kron, map(_lagrange, self.counts, self.coordinates(x)))

    def holds(self, x: Array, slack: float = 0.0) -> Array:
        return jnp.all((x >= self.lowest - slack) & (x <= self.highest + slack))

    def around(self, x: Array) -> "Grid":
        """The grid, widened where these points leave it."""
        low, high = x.min(axis=0), x.max(axis=0)
        margin = _MARGIN * (high - low)
        return self._replace(
            lowest=jnp.where(low < self.lowest, low - margin, self.lowest),
            highest=jnp.where(high > self.highest, high + margin, self.highest),
        )


def _extrema(count: int) -> np.ndarray:
    return np.sin(np.linspace(-np.pi / 2, np.pi / 2, count))


def _lagrange(count: int, x: Array) -> Array:
    nodes = _extrema(count)
    others = np.array([np.delete(nodes, k) for k in range(count)])
    return reduce(jnp.multiply, (x - column for column in others.T)) / np.prod(
        nodes[:, None] - others, axis=1
    )
