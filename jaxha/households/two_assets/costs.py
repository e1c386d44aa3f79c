"""What it costs to move wealth between the two assets, and the best move under each cost."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.households.two_assets.generator import Jumps
from jaxha.numerics.elementary import off_zero, power
from jaxha.numerics.extrema import larger, smaller
from jaxha.numerics.interpolation import locate, take
from jaxha.primitives.checks import NON_NEGATIVE, Interval, as_real
from jaxha.primitives.utility import positive


class KinkedCost(eqx.Module):
    """A flow of deposits d costs chi0 |d| + chi1 |d / s|^chi2 s, where s = max(a, a_lower).

    Args:
        chi0: The linear part, which leaves a region of no deposits.
        chi1: The weight of the convex part.
        chi2: Its power.
        a_lower: The least scale s.
    """

    chi0: Array
    chi1: Array
    chi2: Array
    a_lower: Array

    def __init__(self, *, chi0: ArrayLike, chi1: ArrayLike, chi2: ArrayLike, a_lower: ArrayLike) -> None:
        chi0, chi2 = as_real("chi0", chi0), as_real("chi2", chi2)
        valid = NON_NEGATIVE.check("chi0", chi0) & Interval(1).check("chi2", chi2)
        self.chi0, self.chi2 = jnp.where(valid, chi0, jnp.nan), jnp.asarray(chi2)
        self.chi1, self.a_lower = positive("chi1", chi1), positive("a_lower", a_lower)

    def _flow(self, premium: Array, size: Array, most: Array) -> tuple[Array, Array]:
        """The |d| at which the marginal cost equals `premium`, and its cost."""
        moves = premium > self.chi0
        slope = off_zero(premium - self.chi0) / (self.chi1 * self.chi2)
        slope = smaller(slope, lax.stop_gradient(power(most / size, self.chi2 - 1)))
        flow = jnp.where(moves, size * power(slope, 1 / (self.chi2 - 1)), 0)
        return flow, flow * (self.chi0 + self.chi1 * slope)

    def best_deposit(self, value: Array, a_grid: Array, b_grid: Array, most: Array) -> tuple[Array, Array]:
        """The d that maximises V_a d - V_b (d + cost), each slope taken where that asset moves, and its cost.

        The candidates are a deposit, a withdrawal that raises b, and one whose cost exceeds it. No flow is
        above `most`, a limit that binds only before the value has converged.
        """
        by_a = jnp.diff(value, axis=-2) / jnp.diff(a_grid)[:, None]
        by_b = jnp.diff(value) / jnp.diff(b_grid)
        by_b = larger(by_b, lax.stop_gradient(1e-12 * jnp.max(by_b)))
        size, a, b = larger(a_grid, self.a_lower)[:, None], a_grid[:, None], b_grid
        best = deposit = cost = jnp.zeros_like(value)
        for a_rises, b_rises in [(True, False), (False, True), (False, False)]:
            V_a = jnp.pad(by_a, [(0, 0), (0, 1) if a_rises else (1, 0), (0, 0)])
            V_b = jnp.pad(by_b, [(0, 0), (0, 0), (0, 1) if b_rises else (1, 0)], constant_values=1)
            sign = 1 if a_rises else -1
            flow, paid = self._flow(sign * (V_a / V_b - 1), size, most)
            gain = V_a * sign * flow - V_b * (sign * flow + paid)
            inside = (a < a[-1] if a_rises else a > a[0]) & (b < b[-1] if b_rises else b > b[0])
            better = inside & ((sign * flow + paid <= 0) == b_rises) & (gain > best)
            best, deposit, cost = (
                jnp.where(better, *pair) for pair in [(gain, best), (sign * flow, deposit), (paid, cost)]
            )
        return deposit, cost


class FixedCost(eqx.Module):
    """Any change of portfolio costs `kappa`, and takes no time.

    Args:
        kappa: The cost, in goods.
    """

    kappa: Array

    def __init__(self, *, kappa: ArrayLike) -> None:
        self.kappa = positive("kappa", kappa)

    def best_portfolio(self, value: Array, a_grid: Array, b_grid: Array) -> tuple[Jumps, Array]:
        """The best (a', b') with a' + b' <= a + b - kappa, and its value; minus infinity if there is none.

        One asset lands on a node, and the other between two by lottery. The jumps' rate is left at zero.
        """
        wealth = (a_grid[:, None] + b_grid - self.kappa)[..., None]
        n_b, flat = b_grid.size, value.reshape(len(value), -1)
        options = []
        for exact, rest, strides in [(a_grid, b_grid, (n_b, 1)), (b_grid, a_grid, (1, n_b))]:
            node, weight = locate(rest, wealth - exact)
            first = strides[0] * jnp.arange(exact.size, dtype=node.dtype) + strides[1] * node
            options.append((first, first + strides[1], jnp.minimum(weight, 1)))
        lower, upper, weight = (jnp.concatenate(parts, axis=-1) for parts in zip(*options, strict=True))
        values = jnp.where(weight >= 0, (1 - weight) * flat[:, lower] + weight * flat[:, upper], -jnp.inf)
        choice = jnp.argmax(values, axis=-1, keepdims=True).astype(lower.dtype)
        lower, upper, weight = (
            take(jnp.broadcast_to(x, values.shape), choice) for x in (lower, upper, weight)
        )
        jumps = Jumps(
            jnp.zeros_like(value),
            jnp.concatenate([lower, upper], -1),
            jnp.concatenate([1 - weight, weight], -1),
        )
        return jumps, values.max(axis=-1)
