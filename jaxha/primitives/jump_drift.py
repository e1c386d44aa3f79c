"""The jump-drift earnings process of Kaplan, Moll and Violante (2018). Rates are per quarter."""

import dataclasses
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.numerics.extrema import larger, smaller
from jaxha.primitives.chains import MAX_STATES, judged, miss_of
from jaxha.primitives.checks import as_count, as_floats, as_key, as_real, require, require_kind
from jaxha.primitives.jumps import PoissonProcess, from_rates
from jaxha.primitives.utility import positive

_SAMPLES_A_YEAR = 16


class JumpDrift(eqx.Module):
    """A part y of log earnings: dy = -decay y dt, and at the rate `arrival` y is drawn from N(0, sd^2).

    Args:
        arrival: The rate of jumps.
        decay: The rate of decay between them.
        sd: Of the level after a jump.
    """

    arrival: Array
    decay: Array
    sd: Array

    def __init__(self, *, arrival: ArrayLike, decay: ArrayLike, sd: ArrayLike) -> None:
        self.arrival = positive("arrival", arrival)
        self.decay = positive("decay", decay)
        self.sd = positive("sd", sd)

    def discretize(self, *, n: int, width: ArrayLike, curvature: ArrayLike = 1.0) -> PoissonProcess:
        """y on the nodes sign(u) |u|^(1/curvature) width / 2, for n (odd) even steps of u on [-1, 1].

        A jump lands on a node with the normal mass between its midpoints. Decay moves to the neighbour nearer
        zero, at the rate that gives the right expected change.

        Args:
            n: The number of nodes.
            width: The distance from the lowest to the highest.
            curvature: Below one, nodes crowd near zero.

        Returns:
            The process of y, for `combine`.
        """
        if as_count("n", n, 3, MAX_STATES) % 2 == 0:
            raise ValueError(f"n must be odd, so that zero is a node, not {n}")
        even = np.arange(n) / (n // 2) - 1
        nodes = np.sign(even) * np.where(even == 0, 1, abs(even)) ** (1 / positive("curvature", curvature))
        nodes *= positive("width", width) / 2
        below = jax.scipy.stats.norm.cdf((nodes[1:] + nodes[:-1]) / 2 / self.sd)
        down, up = larger(nodes[1:], 0), larger(-nodes[:-1], 0)
        decay = jnp.diag(down / jnp.diff(nodes), -1) + jnp.diag(up / jnp.diff(nodes), 1)
        process = from_rates(nodes, self.arrival * jnp.diff(below, prepend=0, append=1) + self.decay * decay)
        variance = self.arrival * self.sd**2 / (self.arrival + 2 * self.decay)
        miss = jnp.abs(jnp.sqrt(jnp.sum(process.stationary * nodes**2) / variance) - 1)
        return dataclasses.replace(process, _miss=judged(miss))


def _checked_parts(parts: Any, kind: type) -> list[Any]:
    require_kind("parts", parts, Iterable, f"a list, each a {kind.__name__}")
    require(bool(parts := list(parts)), "parts must not be empty")
    for part in parts:
        require_kind("each of parts", part, kind, f"a {kind.__name__}")
    return parts


def combine(parts: Sequence[PoissonProcess], *, scale: ArrayLike = 1.0) -> PoissonProcess:
    """Productivity exp(sum of independent parts / scale), with mean one.

    Args:
        parts: Processes from `JumpDrift.discretize`. The last varies fastest.
        scale: The divisor.

    Returns:
        The process of all their combinations.
    """

    def add(first: PoissonProcess, second: PoissonProcess) -> PoissonProcess:
        n, m = first.levels.size, second.levels.size
        as_count("the number of income states", n * m, 1, MAX_STATES)
        generator = jnp.kron(first.generator, jnp.eye(m)) + jnp.kron(jnp.eye(n), second.generator)
        return PoissonProcess(
            (first.levels[:, None] + second.levels).ravel(),
            generator,
            jnp.kron(first.stationary, second.stationary),
            jnp.maximum(miss_of(first), miss_of(second)),
        )

    total = reduce(add, _checked_parts(parts, PoissonProcess))
    levels = jnp.exp(total.levels / as_real("scale", scale))
    return dataclasses.replace(total, levels=levels / jnp.sum(total.stationary * levels))


def simulate_earnings(key: Array, parts: Sequence[JumpDrift], *, workers: int, years: int) -> Array:
    """Earnings drawn from the stationary distribution of the continuous process.

    Args:
        key: A JAX key, such as `jax.random.key(0)`.
        parts: Its independent `JumpDrift` parts.
        workers: How many.
        years: For how long.

    Returns:
        Log annual earnings over (year, worker).
    """
    key, parts = as_key(key), _checked_parts(parts, JumpDrift)
    shape = len(parts), as_count("workers", workers, 1, 10**7)
    arrival, decay, sd = (
        jnp.stack(values)[:, None] for values in zip(*map(jax.tree.leaves, parts), strict=True)
    )

    def advance(y: Array, key: Array, quarters: float) -> Array:
        # Only the last jump matters, and the time since it is exponential.
        when, size = jax.random.split(key)
        age = jax.random.exponential(when, shape) / arrival
        latest = jnp.where(age < quarters, sd * jax.random.normal(size, shape), y)
        return latest * jnp.exp(-decay * smaller(age, quarters))

    def year(y: Array, key: Array) -> tuple[Array, Array]:
        def sample(y: Array, key: Array) -> tuple[Array, Array]:
            return advance(y, key, 4 / _SAMPLES_A_YEAR), jnp.exp(y.sum(0))

        y, flows = lax.scan(sample, y, jax.random.split(key, _SAMPLES_A_YEAR))
        return y, jnp.log(flows.mean(0))

    first, later = jax.random.split(key)
    keys = jax.random.split(later, as_count("years", years, 1, 1000))
    return lax.scan(year, advance(jnp.zeros(shape), first, jnp.inf), keys)[1]


def earnings_moments(log_earnings: Array) -> dict[str, Array]:
    """The eight moments that a jump-drift process is fitted to.

    Args:
        log_earnings: Annual, over (year, worker).

    Returns:
        By name, the variance of the level, the variance and kurtosis of changes over one year and five, and
        the shares of small changes.
    """
    log_earnings = as_floats("log_earnings", log_earnings)
    as_count("the number of years", len(jnp.atleast_1d(log_earnings)), 6)
    short, long = (log_earnings[gap:] - log_earnings[:-gap] for gap in (1, 5))
    return {
        "variance": log_earnings.var(),
        "variance_1y": short.var(),
        "variance_5y": long.var(),
        "kurtosis_1y": jnp.mean((short - short.mean()) ** 4) / short.var() ** 2,
        "kurtosis_5y": jnp.mean((long - long.mean()) ** 4) / long.var() ** 2,
        **{
            f"below_{size}": jnp.mean(jnp.abs(short) < size / 100, dtype=short.dtype) for size in (10, 20, 50)
        },
    }
