"""The covariance matrix of observations of a stationary Gaussian series whose memory is finite.

In order of time, observations fall into blocks of which only neighbours are correlated. So time and memory
are linear in the length of a long sample.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxha.numerics.products import matmul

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
            return lax.linalg.cholesky(
                between(own, own, jnp.eye(self.block)) - explained, symmetrize_input=False
            )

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

    @property
    def pivots(self) -> Array:
        """The s.d. of each observation, given the earlier ones."""
        return jnp.diagonal(self.diagonals, axis1=1, axis2=2).ravel()[: self.design.count]

    def whiten(self, b: Array, *, transposed: bool = False) -> Array:
        """L^-1 b, or its transpose times b."""
        solve = functools.partial(solve_triangular, lower=True, trans=int(transposed))
        if self.couplings is None:
            return solve(self.diagonals[0], b)

        def substitute(last: Array, block: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            diagonal, coupling, own = block
            return (solve(diagonal, own - matmul(coupling, last)),) * 2

        couplings, b = (
            jnp.roll(self.couplings, -1, 0).mT if transposed else self.couplings,
            self.design.blocks(b),
        )
        x = lax.scan(substitute, jnp.zeros_like(b[0]), (self.diagonals, couplings, b), reverse=transposed)[1]
        return x.reshape(-1, *x.shape[2:])[: self.design.count]

    def solve(self, b: Array) -> Array:
        return self.whiten(self.whiten(b), transposed=True)


def _density(factors: Factors, white: Array, count: Array | int) -> tuple[Array, Array]:
    pivots = factors.pivots
    return -jnp.sum(white**2) / 2 - jnp.log(pivots).sum() - count * np.log(2 * np.pi) / 2, lax.stop_gradient(
        pivots
    )


def log_density(
    design: Design, covariances: Array, values: Array, *, may_miss: bool = False
) -> tuple[Array, Array]:
    """The log density of `values`, and the `pivots`. With `may_miss`, a NaN among them was not observed."""
    if design.width == covariances.shape[-1] and not may_miss:
        return _of_complete_sample(design, covariances, values)
    seen = ~jnp.isnan(values) if may_miss else jnp.ones(design.count, bool)
    factors = design.factor(covariances, seen)
    return _density(factors, factors.whiten(jnp.where(seen, values, 0)), seen.sum())


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _of_complete_sample(design: Design, covariances: Array, values: Array) -> tuple[Array, Array]:
    factors = design.factor(covariances)
    return _density(factors, factors.whiten(values), design.count)


@_of_complete_sample.defjvp
def _by_gohberg_semencul(design: Design, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    """The derivative needs the inverse's sums along its diagonals only.

    The inverse of a block Toeplitz matrix follows from its first and last columns of blocks, X and Y:
    A[i+1, j+1] - A[i, j] = X[i+1] X[0]^-1 X[j+1]' - Y[i] Y[-1]^-1 Y[j]'.
    """
    (covariances, values), m = primals, primals[0].shape[-1]
    factors, n = design.factor(covariances), design.count // m
    ends = jnp.eye(design.count, m), jnp.eye(design.count, m, m - design.count)
    white = factors.whiten(jnp.column_stack([values, *ends]))
    weights, first, last = jnp.split(
        factors.whiten(white, transposed=True).reshape(n, m, -1), [1, m + 1], axis=-1
    )
    earlier, remaining = jnp.pad(last[:-1], ((1, 0), (0, 0), (0, 0))), (n - np.arange(n))[:, None, None]
    inverses = jnp.linalg.inv(jnp.stack([first[0], last[-1]]))
    terms: list[Any] = [
        weights,
        -remaining * matmul(first, inverses[0]),
        remaining * matmul(earlier, inverses[1]),
    ]
    left, right = (
        jnp.fft.rfft(jnp.concatenate(x, -1), 2 * n, axis=0) for x in (terms, [weights, first, earlier])
    )
    slopes = jnp.fft.irfft(matmul(left, right.conj().mT), 2 * n, axis=0)[: len(covariances)]
    density, pivots = _density(factors, white[:, 0], design.count)
    change = jnp.sum(slopes.at[0].divide(2) * tangents[0]) - matmul(weights.ravel(), tangents[1])
    return (density, pivots), (change, jnp.zeros_like(pivots))
