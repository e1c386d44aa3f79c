"""The Gaussian density of stationary series that are all seen in every period.

Their covariance S is block Toeplitz. Whittle's (1963) recursion gives its determinant and the first and last
columns of blocks of its inverse, X and Y, in time that is quadratic in the length. By the formula of Gohberg
and Semencul those give the rest: inverse[i+1, j+1] - inverse[i, j] = X[i+1] X[0]^-1 X[j+1]' - Y[i] Y[-1]^-1
Y[j]'.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.numerics.products import matmul, mix


class _Inverse(NamedTuple):
    """It is L(left) L(right)', where L is lower block Toeplitz, from blocks over (lag, row, column)."""

    left: Array
    right: Array
    pivots: Array

    def times(self, x: Array) -> Array:
        return _convolved(self.left, _correlated(x[:, None], self.right.mT).mT)[..., 0]


def _convolved(x: Array, y: Array) -> Array:
    """The sum over k of x[t - k] y[k]."""
    first, second = (jnp.fft.rfft(terms, 2 * len(x), axis=0) for terms in (x, y))
    return jnp.fft.irfft(jnp.sum(first[..., None] * second[:, None], axis=2), 2 * len(x), axis=0)[: len(x)]


def _correlated(x: Array, y: Array) -> Array:
    """The sum over k of x[t + k] y[k]'."""
    return _convolved(x[::-1], y.mT)[::-1]


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """The inverses of small positive definite matrices, and their pivots. LAPACK would take longer."""
    size, pivots = matrices.shape[-1], []
    rows = jnp.concatenate([matrices, jnp.broadcast_to(jnp.eye(size), matrices.shape)], axis=-1)
    for k in range(size):
        pivots.append(rows[..., k, k])
        unit = rows[..., k, None, :] / pivots[-1][..., None, None]
        rows = jnp.where(np.arange(size)[:, None] == k, unit, rows - rows[..., k, None] * unit)
    return rows[..., size:], jnp.stack(pivots, axis=-1)


def _inverse(covariances: Array, n: int) -> _Inverse:
    m = covariances.shape[-1]
    reversed_lags = (
        jnp.pad(covariances, ((0, n + 1), (0, 0), (0, 0)))[n:0:-1].transpose(2, 0, 1).reshape(m, -1)
    )
    table = jnp.pad(reversed_lags, ((0, 0), (0, n * m)))

    def extend(carry: tuple[Array, Array, Array], k: Array) -> tuple[Any, Array]:
        """From the errors of the best forecast and backcast over k lags, and their variances, to k + 1."""
        forward, backward, variances = carry
        window = lax.dynamic_slice_in_dim(table, (n - 1 - k) * m, n * m, axis=1)
        # Row by row: XLA would hand the whole product to threads, which cost more than it does.
        overlap = jnp.stack([matmul(window, row) for row in forward])
        overlaps, (inverses, pivots) = jnp.stack([overlap, overlap.T]), _inverted(variances)
        gains = jnp.sum(overlaps[..., None] * inverses[::-1, None], axis=2)
        older = jnp.pad(backward[:, :-m], ((0, 0), (m, 0)))
        variances -= jnp.sum(gains[:, :, None] * overlaps[:, None], axis=-1)
        return (forward - mix(gains[0], older), older - mix(gains[1], forward), variances), pivots[0]

    first = jnp.eye(m, n * m), jnp.eye(m, n * m), jnp.stack([covariances[0]] * 2)
    (forward, backward, variances), pivots = lax.scan(extend, first, jnp.arange(n - 1))
    inverses, last = _inverted(variances)
    ends, starts = (x.reshape(m, n, m).transpose(1, 2, 0)[::-1] for x in (forward, backward))
    ends = jnp.pad(ends[:-1], ((1, 0), (0, 0), (0, 0)))
    left = jnp.concatenate([matmul(starts, inverses[1]), -matmul(ends, inverses[0])], axis=-1)
    return _Inverse(left, jnp.concatenate([starts, ends], axis=-1), jnp.append(pivots, last[0]))


def _density(inverse: _Inverse, values: Array, weights: Array) -> tuple[Array, Array]:
    density = -(jnp.sum(values * weights) + jnp.log(2 * np.pi * inverse.pivots).sum()) / 2
    return density, lax.stop_gradient(inverse.pivots)


@jax.custom_jvp
def log_density(covariances: Array, values: Array) -> tuple[Array, Array]:
    """Of `values` over (period, series); and the variance of each, given the earlier ones."""
    inverse = _inverse(covariances, len(values))
    return _density(inverse, values, inverse.times(values))


@log_density.defjvp
def _derivative(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    """It needs only the sums along the diagonals of w w' - S^-1, where w = S^-1 values."""
    (covariances, values), n = primals, len(primals[1])
    inverse = _inverse(covariances, n)
    weights, remaining = inverse.times(values), (n - jnp.arange(n))[:, None, None]
    sums = _correlated(weights[..., None], weights[..., None]) - _correlated(
        remaining * inverse.left, inverse.right
    )
    change = jnp.sum(sums[: len(covariances)].at[0].divide(2) * tangents[0]) - jnp.sum(weights * tangents[1])
    return _density(inverse, values, weights), (change, jnp.zeros_like(inverse.pivots))
