"""The covariance matrix of observations of a stationary Gaussian series whose memory is finite.

In order of time, observations fall into blocks of which only neighbours are correlated. So time and memory
are linear in the length of a long sample.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxha.numerics import levinson
from jaxha.numerics.products import matmul

# With fewer observations, or over more periods, factorising is quicker than a recursion over the periods.
_WORTH_RECURRING, _LONGEST_RECURSION = 300, 10_000
# With fewer blocks than this, one factorisation of the whole is quicker.
_WORTH_SPLITTING, _LARGEST = 2.5, 10_000


def autocovariances(responses: Array, lags: int) -> Array:
    """C[k, i, j] = Cov(series i at t + k, series j at t), from responses over (lag, series, shock)."""
    length = 1 << (len(responses) + lags - 1).bit_length()
    transform = jnp.fft.rfft(responses, length, axis=0)
    products = jnp.sum(transform[:, :, None] * transform[:, None].conj(), axis=-1)
    return jnp.fft.irfft(products, length, axis=0)[: lags + 1]


def with_noise(responses: Array, sds: Array, lags: int) -> Array:
    """The same, with independent errors of these sizes in the series."""
    return autocovariances(responses, lags).at[0].add(jnp.diag(sds**2))


class Design:
    """Observation k is of the series `columns[k]` in `periods[k]`, which rise. Memory lasts `horizon`."""

    def __init__(self, periods: np.ndarray, columns: np.ndarray, horizon: int) -> None:
        self.count, self.lags = len(periods), min(int(np.ptp(periods)), horizon)
        # With long gaps shortened to the horizon, the table of indices needs only 32 bits.
        times = np.append(0, np.diff(periods).clip(max=horizon).cumsum())
        self.widest = int(np.max(np.searchsorted(times, times + horizon) - np.arange(self.count)))
        self.block = (
            self.count if self.count <= min(_WORTH_SPLITTING * self.widest, _LARGEST) else self.widest
        )
        self._times, self._columns = (self.blocks(x.astype(np.int32), np) for x in (times, columns))
        width, order = int(columns.max()) + 1, np.arange(self.count)
        is_complete = self.count % width == 0 and np.array_equal((times, columns), divmod(order, width))
        # The number of series, if each is seen in every period.
        self.width = width if is_complete else None

    def blocks(self, x: Array | np.ndarray, library: Any = jnp) -> Array:
        padding = [(0, -self.count % self.block), *[(0, 0)] * (x.ndim - 1)]
        return library.pad(x, padding).reshape(-1, self.block, *x.shape[1:])

    def factor(self, covariances: Array, seen: Array | None = None) -> "Factors":
        """From `autocovariances` up to `lags`. What is not `seen` stands in as an independent unit normal."""
        table, n = jnp.concatenate([covariances[:0:-1].mT, covariances]).ravel(), covariances.shape[-1]
        labels = self._times, self._columns, self.blocks(jnp.ones(self.count, bool) if seen is None else seen)

        def between(rows: tuple[Array, ...], columns: tuple[Array, ...], otherwise: Array | float) -> Array:
            lags = jnp.clip(jnp.subtract(rows[0][:, None], columns[0]), -self.lags, self.lags)
            index = ((self.lags + lags) * n + rows[1][:, None]) * n + columns[1]
            return jnp.where(
                rows[2][:, None] & columns[2], table.at[index].get(mode="promise_in_bounds"), otherwise
            )

        def cholesky(own: tuple[Array, ...], explained: Array | float) -> Array:
            matrix = between(own, own, jnp.eye(self.block)) - explained
            # LAPACK reads by columns, so the transpose needs no copy.
            return lax.linalg.cholesky(matrix.T, symmetrize_input=False)

        def advance(last: Array, pair: tuple[tuple[Array, ...], ...]) -> tuple[Array, tuple[Array, Array]]:
            coupling = solve_triangular(last, between(pair[0], pair[1], 0.0), lower=True).T
            diagonal = cholesky(pair[1], matmul(coupling, coupling.T))
            return diagonal, (diagonal, coupling)

        first = cholesky(tuple(x[0] for x in labels), 0.0)
        if self.block == self.count:
            return Factors(self, first[None], None)
        pairs = tuple(x[:-1] for x in labels), tuple(x[1:] for x in labels)
        diagonals, couplings = lax.scan(advance, first, pairs)[1]
        return Factors(
            self, jnp.concatenate([first[None], diagonals]), jnp.pad(couplings, ((1, 0), (0, 0), (0, 0)))
        )


class Factors(NamedTuple):
    """The blocks of the Cholesky factor L on its diagonal, and those to their left."""

    design: Design
    diagonals: Array
    couplings: Array | None

    def whiten(self, b: Array, *, transposed: bool = False) -> Array:
        """L^-1 b, or its transpose times b."""
        solve = functools.partial(solve_triangular, lower=True, trans=int(transposed))
        if self.couplings is None:
            return solve(self.diagonals[0], b)

        def substitute(last: Array, block: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            diagonal, coupling, own = block
            return (solve(diagonal, own - matmul(coupling, last)),) * 2

        couplings = jnp.roll(self.couplings, -1, 0).mT if transposed else self.couplings
        b = self.design.blocks(b)
        x = lax.scan(substitute, jnp.zeros_like(b[0]), (self.diagonals, couplings, b), reverse=transposed)[1]
        return x.reshape(-1, *x.shape[2:])[: self.design.count]

    def solve(self, b: Array) -> Array:
        return self.whiten(self.whiten(b), transposed=True)


def log_density(
    design: Design, covariances: Array, values: Array, *, may_miss: bool = False
) -> tuple[Array, Array]:
    """The log density of `values`, and the variance of each given the earlier ones.

    With `may_miss`, a NaN among them was not observed.
    """
    width, is_single = covariances.shape[-1], covariances.dtype != jnp.float64
    is_long = _WORTH_RECURRING < design.count <= _LONGEST_RECURSION * width
    if design.width == width and is_long and not (may_miss or is_single):
        return levinson.log_density(covariances, values.reshape(-1, width))
    seen = ~jnp.isnan(values) if may_miss else jnp.ones(design.count, bool)
    factors = design.factor(covariances, seen)
    pivots = jnp.diagonal(factors.diagonals, axis1=1, axis2=2).ravel()[: design.count] ** 2
    squares = jnp.sum(factors.whiten(jnp.where(seen, values, 0)) ** 2)
    return -(squares + jnp.log(pivots).sum() + seen.sum() * np.log(2 * np.pi)) / 2, lax.stop_gradient(pivots)
