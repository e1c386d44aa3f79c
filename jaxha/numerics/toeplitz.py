"""What a block-Toeplitz matrix says of the infinite system that it is a section of, by its symbol.

With blocks H[k] for k = t - s, the symbol is S(z) = sum of H[k] z^k on the unit circle.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Leads reach past the end of a section, so its last few rows and columns are not those of the system.
_MARGIN = 4
_FREQUENCIES = np.array([1.0, 2.0, 2.9])
SINGULAR_GROWTH = 1e5


def _blocks(matrix: Array, T: int, last: int) -> tuple[Array, Array]:
    """H[k] and H[-k] for k = 0, ..., last, over (k, row, column). Late periods are nearest to the limit."""
    n = len(matrix) // T
    rows = matrix[last::T].reshape(n, n, T)[..., last::-1]
    columns = matrix[:, last::T].reshape(n, T, n)[:, last::-1]
    return rows.transpose(2, 0, 1), columns.transpose(1, 0, 2)


def last_inner(T: int) -> int:
    return T - 1 - min(_MARGIN, T // 4)


def _tail(terms: Array, z: np.ndarray, slowest: float = 1.0) -> tuple[int, Array]:
    """Two thirds of the way, and the sum of terms[k] z^k if they went on geometrically from there."""
    cut = max(2 * len(terms) // 3, 2)
    span = max(cut // 8, 1)
    decay = terms[cut - 1] / terms[cut - 1 - span]
    decays = (decay > 0) & (decay < slowest) & (cut > 8)
    ratio = jnp.where(decays, jnp.minimum(decay, 1 - jnp.finfo(decay.dtype).eps * span), 0) ** (1 / span)
    return cut, terms[cut - 1] * ratio * z**cut / (1 - ratio * z)


def _series(terms: Array, points: int) -> Array:
    """sum of terms[k] z^-k over the upper half circle."""
    cut, tail = _tail(terms, np.exp(-2j * np.pi * np.arange(points // 2 + 1) / points)[:, None, None])
    return jnp.fft.rfft(terms[:cut], points, axis=0) + tail


def symbol_at(matrices: Array, last: int, frequencies: np.ndarray) -> Array:
    """Of each matrix, sum of H[k] e^(-i w k) over (frequency, matrix), from its row and column `last`."""
    z = np.exp(-1j * frequencies)[:, None]

    def series(terms: Array) -> Array:
        # The terms of a unit root, such as a permanent-income saver's wealth, have a sum too.
        cut, tail = _tail(terms, z, 1.001)
        return jnp.matmul(z ** np.arange(cut), terms[:cut], precision="highest") + tail

    past, future = matrices[:, last, last::-1].T, matrices[:, last::-1, last].T
    return series(past) + series(future).conj() - past[0]


def _symbol(matrix: Array, T: int, last: int, points: int) -> Array:
    past, future = _blocks(matrix, T, last)
    return _series(past, points).conj() + _series(future, points) - past[0]


def _eliminate(matrices: Array) -> tuple[Array, Array]:
    """Gauss-Jordan with row exchanges on [A, B], over (row, column, batch): det A, and A^-1 B.

    Two of LAPACK's batched calls at once can each wait for ever for the other's thread.
    """
    row = jnp.arange(len(matrices))[:, None]

    def clear(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        determinant, rows = carry
        column = rows[:, k]
        best = jnp.argmax(jnp.where(row >= k, column.real**2 + column.imag**2, -1), axis=0)
        chosen = jnp.take_along_axis(rows, best[None, None], axis=0)[0]
        rows = jnp.where((row == best)[:, None], rows[k], rows)
        unit = chosen * (1 / chosen[k])
        rows = jnp.where((row == k)[:, None], unit, rows - rows[:, k, None] * unit)
        return determinant * jnp.where(best == k, 1, -1) * chosen[k], rows

    determinant, rows = lax.fori_loop(0, len(matrices), clear, (jnp.ones_like(matrices[0, 0]), matrices))
    return determinant, rows[:, len(matrices) :]


def winding_number(matrix: Array, T: int) -> Array:
    """How often det S(z) circles zero (Onatski 2006), or NaN if T periods are too few to tell.

    By Rouche's theorem the count is right if the error in det S is below |det S|. That error is judged from
    a section three quarters as long.
    """
    last, points = last_inner(T), 1 << (4 * T).bit_length()
    if last < 4:
        return jnp.array(jnp.nan)
    symbols = jnp.concatenate([_symbol(matrix, T, end, points) for end in (last, 3 * last // 4)])
    full, shorter = _eliminate(symbols.transpose(1, 2, 0))[0].reshape(2, -1)
    steps = jnp.angle(full[1:] / full[:-1])
    clear = jnp.all(jnp.abs(full - shorter) < 0.3 * jnp.abs(full)) & jnp.all(jnp.abs(steps) < 2)
    clear &= jnp.abs(full).min() > 1e3 * jnp.finfo(matrix.dtype).eps * jnp.abs(full).max()
    return jnp.where(clear, jnp.round(steps.sum() / np.pi).astype(int), jnp.nan)


def is_redundant(matrix: Array, T: int) -> Array:
    """Whether S(z) is singular everywhere, as when one equation follows from the others in every period."""
    past, future = _blocks(matrix, T, last_inner(T))
    z = np.exp(1j * np.outer(_FREQUENCIES, np.arange(len(past))))[..., None, None]
    symbol = ((z * past + z.conj() * future).sum(1) - past[0]).transpose(1, 2, 0)
    identity = jnp.broadcast_to(jnp.eye(len(symbol))[..., None], symbol.shape)
    _, inverse = _eliminate(jnp.concatenate([symbol, identity], axis=1))
    # Skeel's condition number after scaling the columns: it does not depend on units.
    growth = (jnp.abs(inverse) * jnp.abs(symbol.swapaxes(0, 1))).sum(1).max(0)
    return ~jnp.any(growth < SINGULAR_GROWTH)
