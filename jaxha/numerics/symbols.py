"""A large block-Toeplitz system, from its symbol S(w) = sum of H[k] e^(-i w k) at some frequencies.

Its inverse, frequency by frequency, solves the system on a circle, which differs from a section only in its
corners and so preconditions it (Auclert, Rognlie and Straub, "Determinacy and Large-Scale Models in the
Sequence Space"). The same inverses give the winding number of det S.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve

from jaxha.numerics.products import matmul
from jaxha.numerics.toeplitz import SINGULAR_GROWTH

# How far the change in log det S between two frequencies may be from its estimate.
_SURPRISE = 0.5
_POWER_STEPS = 8


@lru_cache
def frequencies(n: int, T: int) -> np.ndarray:
    """From zero to pi. Slow roots are near zero, so there the gaps are in proportion to the frequency."""
    fine = np.append(0, np.geomspace(1e-3 / T, np.pi, 2000))
    position = np.arcsinh(T * fine) + fine
    # Small blocks can afford more. The error of the estimate above is about n gap^3.
    gap = min(0.04 if n <= 50 else 0.14, (0.6 / n) ** (1 / 3))
    return np.interp(np.linspace(0, position[-1], int(position[-1] / gap) + 2), position, fine)


@lru_cache
def _windows(n: int, T: int) -> tuple[np.ndarray, np.ndarray]:
    """For each frequency, the terms of a Fourier series that lie beside it, and its weight in each."""
    nodes, terms = frequencies(n, T), (2 * np.arange((T + 1) // 2) + 1) * np.pi / T
    weights = np.array([np.interp(terms, nodes, unit) for unit in np.eye(len(nodes))])
    nearest = np.argsort(-weights, axis=1)[:, : (weights > 0).sum(axis=1).max()]
    return nearest, np.take_along_axis(weights, nearest, axis=1)


class Circulant(eqx.Module):
    """S^-1 at the frequencies that are used: the real part, and below it the imaginary one."""

    inverses: Array
    T: int = eqx.field(static=True)

    def solve(self, b: Array, transposed: bool = False) -> Array:
        """On a circle whose ends meet with a change of sign, which leaves out the frequency zero."""
        T, n = self.T, self.inverses.shape[-1]
        nearest, weights = (x[_used(n, T)] for x in _windows(n, T))
        spectrum = jnp.fft.rfft(b.reshape(n, T), 2 * T)[:, 1::2].T[nearest] * weights[..., None]
        real, imaginary = spectrum.real, spectrum.imag
        if transposed:
            rows = jnp.block([[real, imaginary], [imaginary, -real]])
            real, imaginary = jnp.split(matmul(rows, self.inverses), 2, axis=1)
        else:
            products = matmul(jnp.concatenate([real, imaginary], axis=1), self.inverses.mT)
            first, second = (jnp.split(x, 2, axis=2) for x in jnp.split(products, 2, axis=1))
            real, imaginary = first[0] - second[1], first[1] + second[0]
        terms = jnp.zeros((T + 1, n), spectrum.dtype).at[2 * nearest + 1].add(lax.complex(real, imaginary))
        return 2 * jnp.fft.irfft(terms.T, 2 * T)[:, :T].ravel()


def _used(n: int, T: int) -> np.ndarray:
    return np.flatnonzero(_windows(n, T)[1].any(axis=1))


class Spectrum(NamedTuple):
    """`rows` are the largest entries of S at high frequencies. `weakest` are a row and a column of it."""

    circulant: Circulant
    rows: Array
    is_singular: Array
    winding_number: Array
    weakest: Array


def analyse(symbol: Callable[[Array, Any], Array], known: Any, rougher: Any, n: int, T: int) -> Spectrum:
    """S is symbol(frequency, its row of `known`). With `rougher` in its place it shows its own error."""

    def at(last: tuple[Array, Array, Array], own: tuple[Array, Any, Any]) -> tuple[Any, Any]:
        matrix = symbol(own[0], own[1])
        error = matrix - symbol(own[0], own[2])
        rows = jnp.abs(matrix).max(axis=1)
        scales = jnp.where(rows > 0, rows, 1)
        factors, order = lu_factor(matrix / scales[:, None])
        inverse = lu_solve((factors, order), jnp.diag(1 / scales).astype(matrix.dtype))
        log_det = jnp.log(factors.diagonal() * scales).sum() + 1j * np.pi * jnp.sum(order != jnp.arange(n))
        # By the trapezoid rule. It tells which turn of the logarithm this is.
        estimate = jnp.sum((inverse + last[1]).T * (matrix - last[0])) / 2
        miss = log_det - last[2] - estimate
        miss = lax.complex(miss.real, jnp.angle(jnp.exp(1j * miss.imag)))
        # Skeel's condition number after scaling the columns: it does not depend on units.
        growth = (jnp.abs(inverse) * jnp.abs(matrix.T)).sum(axis=1).max()
        doubt = _largest_root(lambda x: matmul(inverse, matmul(error, x)), n)
        pivot = jnp.argmin(jnp.nan_to_num(jnp.abs(factors.diagonal())))
        entry = jnp.divmod(jnp.argmax(jnp.abs(inverse) * scales), n)
        weakest = jnp.where(jnp.isfinite(growth), jnp.stack(entry[::-1]), pivot)
        stacked = jnp.concatenate([inverse.real, inverse.imag])
        return (matrix, inverse, log_det), (
            stacked,
            rows,
            (estimate + miss).imag,
            jnp.abs(miss),
            growth,
            doubt,
            weakest,
        )

    nodes = frequencies(n, T)
    blank = jnp.zeros((n, n), complex)
    found = lax.scan(at, (blank, blank, blank[0, 0]), (jnp.asarray(nodes, float), known, rougher))[1]
    inverses, rows, turns, misses, growth, doubts, weakest = found
    # By Rouche's theorem the count is right if the error in S is below S itself.
    is_clear = (
        jnp.all(misses[1:] < _SURPRISE)
        & jnp.all(doubts < 0.3)
        & (growth[0] < 1e-3 / jnp.finfo(rows.dtype).eps)
    )
    is_singular = ~jnp.any(growth[nodes > 0.5] < SINGULAR_GROWTH)
    winding = jnp.where(is_clear & ~is_singular, jnp.round(-turns[1:].sum() / np.pi).astype(int), jnp.nan)
    circulant = Circulant(inverses[_used(n, T)], T)
    return Spectrum(circulant, rows[nodes > 0.5].max(axis=0), is_singular, winding, weakest[-2])


def _largest_root(apply: Callable[[Array], Array], n: int) -> Array:
    """In absolute value, by the power method."""

    def step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        image = apply(carry[0])
        length = jnp.linalg.norm(image)
        return image / jnp.where(length > 0, length, 1), length

    return lax.fori_loop(0, _POWER_STEPS, step, (jnp.exp(1j * jnp.arange(n) ** 2.0), jnp.zeros(())))[1]
