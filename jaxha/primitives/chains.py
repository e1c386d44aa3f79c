"""Income in discrete time, as a finite Markov chain.

Every real argument may be traced; a bad traced one gives NaN.
"""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.numerics.precision import epsilon
from jaxha.numerics.products import matmul
from jaxha.outcomes.doubts import DOUBTS
from jaxha.outcomes.failures import warn
from jaxha.primitives.checks import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    Interval,
    as_count,
    as_real,
    check_sums,
    is_traced,
    require_kind,
)

MAX_STATES = 1000
# Past this, the weights of Gauss-Hermite nodes underflow.
MAX_NODES = 150
_FORESIGHT = 32


class MarkovChain(eqx.Module):
    """Income `levels`, P(j tomorrow | i today) = transition[i, j], and the `stationary` distribution."""

    levels: Array
    transition: Array
    stationary: Array
    # How far the chain is from the process that it stands for.
    _miss: Array | None = None

    def growth_factor(self) -> Array:
        """lim E[product of t levels]^(1/t): the largest eigenvalue of transition * levels."""
        return spectral_radius(self.transition * self.levels)

    def foretells(self, values: Array) -> Array:
        """Whether each state that recurs leaves no doubt about the later `values`, as a fixed cycle does."""

        def further(_: Array, ahead: tuple[Array, Array]) -> tuple[Array, Array]:
            mean = (self.transition * ahead[0]).sum(axis=1)
            surprise = jnp.sum(self.stationary[:, None] * self.transition * jnp.abs(ahead[0] - mean[:, None]))
            return mean, ahead[1] & (surprise <= 8 * epsilon() * jnp.sum(self.stationary * jnp.abs(mean)))

        first = jnp.broadcast_to(values, self.levels.shape).astype(self.transition.dtype), jnp.bool(True)
        return lax.fori_loop(0, min(len(self.levels), _FORESIGHT), further, first)[1]

    def with_mean_one(self) -> "MarkovChain":
        """The same chain with its levels divided by their mean."""
        return dataclasses.replace(self, levels=self.levels / (self.stationary * self.levels).sum())


def spectral_radius(matrix: Array) -> Array:
    """The largest eigenvalue of a matrix with no negative entry."""

    def square(_: Array, power: Array) -> Array:
        power = matmul(power, power)
        return power / power.sum()

    limit = lax.fori_loop(0, 40, square, matrix + jnp.eye(len(matrix)))
    return matmul(matrix, limit).sum() / limit.sum()


def miss_of(process: Any) -> Array:
    """The relative miss of a chain or a Poisson process, in persistence or s.d."""
    return jnp.zeros(()) if process._miss is None else process._miss


def judged(miss: Array) -> Array:
    """The miss of a new chain, with a warning if it is concrete and too large."""
    doubt = DOUBTS["chain_error"]
    if not is_traced(miss) and miss > doubt.limit:
        warn(doubt.says(miss), doubt.category)
    return lax.stop_gradient(miss)


def is_constant(values: Array, stationary: Array) -> Array:
    """Whether `values` are the same in all the states that recur."""
    values = jnp.broadcast_to(values, stationary.shape)
    return jnp.all((values == values[jnp.argmax(stationary)]) | (stationary == 0))


def rouwenhorst(
    *,
    n: int,
    rho: ArrayLike,
    innovation_sd: ArrayLike | None = None,
    unconditional_sd: ArrayLike | None = None,
) -> MarkovChain:
    """log z' = rho log z + innovation, with mean z of one.

    The chain has that s.d. and autocorrelation exactly, whatever n (Rouwenhorst 1995).

    Args:
        n: The number of states.
        rho: The persistence.
        innovation_sd: The s.d. of the innovation.
        unconditional_sd: In place of that, the s.d. of log z.

    Returns:
        The chain.
    """
    n, persistence, sd = _checked_ar1(n, rho, innovation_sd, unconditional_sd)
    stay = (1 + persistence) / 2

    # State i is the number of high ones among n - 1 two-state chains; add them one at a time.
    def add_chain(k: Array, rows: Array) -> Array:
        ends_high = jnp.where(jnp.arange(n)[:, None] > k, stay, 1 - stay)
        return (1 - ends_high) * rows + ends_high * jnp.pad(rows[:, :-1], ((0, 0), (1, 0)))

    transition = lax.fori_loop(0, n - 1, add_chain, jnp.asarray(np.eye(1, n).repeat(n, axis=0)))
    binomial = jnp.asarray([math.comb(n - 1, k) / 2 ** (n - 1) for k in range(n)])
    levels = jnp.exp(sd * math.sqrt(n - 1) * np.linspace(-1, 1, n))
    return MarkovChain(levels, transition, binomial, jnp.zeros(())).with_mean_one()


def tauchen(
    *,
    n: int,
    rho: ArrayLike,
    innovation_sd: ArrayLike | None = None,
    unconditional_sd: ArrayLike | None = None,
    width: ArrayLike = 3.0,
) -> MarkovChain:
    """log z' = rho log z + innovation on even nodes, with mean z of one.

    Each node gets the normal mass between its midpoints (Tauchen 1986). With few nodes or a high persistence
    the chain misses its process, and a `GridWarning` says so.

    Args:
        n: The number of states.
        rho: The persistence.
        innovation_sd: The s.d. of the innovation.
        unconditional_sd: In place of that, the s.d. of log z.
        width: How far the nodes reach each way, in unconditional s.d.

    Returns:
        The chain.
    """
    n, persistence, sd = _checked_ar1(n, rho, innovation_sd, unconditional_sd)
    width = as_real("width", width)
    sd = jnp.where(POSITIVE.check("width", width), sd, jnp.nan)
    nodes = width * jnp.linspace(-1, 1, n)
    cuts = ((nodes[1:] + nodes[:-1]) / 2 - persistence * nodes[:, None]) / jnp.sqrt(2 * (1 - persistence**2))
    # Each cell is a difference within its nearer tail, which keeps tiny probabilities accurate.
    from_below = jnp.diff(lax.erfc(-cuts) / 2, axis=1, prepend=0, append=1)
    from_above = -jnp.diff(lax.erfc(cuts) / 2, axis=1, prepend=1, append=0)
    transition = jnp.where(nodes > persistence * nodes[:, None], from_above, from_below)
    stationary = limit(transition)
    variance = jnp.sum(stationary * nodes**2)
    reversion = jnp.sum(stationary[:, None] * transition * (nodes - nodes[:, None]) ** 2) / (2 * variance)
    misses = (
        jnp.abs(jnp.sqrt(variance) - 1),
        jnp.abs(1 - reversion - persistence) / (1 - jnp.abs(persistence)),
    )
    # At so high a persistence that no state is ever left, there is no stationary distribution to judge by.
    miss = jnp.where(sd > 0, jnp.where(jnp.isnan(variance), 1, jnp.maximum(*misses)), 0)
    return MarkovChain(jnp.exp(sd * nodes), transition, stationary, judged(miss)).with_mean_one()


def gauss_hermite(*, n: int, sd: ArrayLike) -> MarkovChain:
    """An i.i.d. log-normal shock with mean one, on Gauss-Hermite nodes.

    Args:
        n: The number of nodes.
        sd: Of its log.

    Returns:
        A chain whose rows are all the same.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(as_count("n", n, 2, MAX_NODES))
    sd = as_real("sd", sd)
    sd = jnp.where(NON_NEGATIVE.check("sd", sd), sd, jnp.nan)
    mass = jnp.asarray(weights / weights.sum())
    return MarkovChain(
        jnp.exp(sd * nodes), jnp.tile(mass, (len(nodes), 1)), mass, jnp.zeros(())
    ).with_mean_one()


def product(first: MarkovChain, second: MarkovChain) -> MarkovChain:
    """The product of two independent incomes.

    Args:
        first: A chain.
        second: Another, whose state varies fastest.

    Returns:
        The chain of all pairs.
    """
    for name, factor in [("first", first), ("second", second)]:
        require_kind(name, factor, MarkovChain, "a MarkovChain")
    as_count("the number of income states", first.levels.size * second.levels.size, 1, MAX_STATES)
    return MarkovChain(
        jnp.kron(first.levels, second.levels),
        jnp.kron(first.transition, second.transition),
        jnp.kron(first.stationary, second.stationary),
        jnp.maximum(miss_of(first), miss_of(second)),
    )


def chain(*, levels: Any, transition: Any) -> MarkovChain:
    """Your own chain.

    Args:
        levels: Of income, which are used as given.
        transition: Row i holds the chances from state i.

    Returns:
        The chain, with its stationary distribution.
    """
    levels, transition = as_real("levels", levels, 1), as_real("transition", transition, 2)
    valid = FINITE.check("levels", levels) & check_chain(levels, transition, "levels", "transition")
    transition = transition / jnp.sum(transition, axis=1, keepdims=True)
    return MarkovChain(jnp.where(valid, levels, jnp.nan), transition, limit(transition), jnp.zeros(()))


def ergodic(transition: Any) -> Array:
    """The stationary distribution of a chain, which must be unique.

    Args:
        transition: Row i holds the chances from state i.

    Returns:
        The p with p = p @ transition.
    """
    transition = as_real("transition", transition, 2)
    return jnp.where(_check_transition(transition, "transition"), limit(jnp.asarray(transition)), jnp.nan)


def check_chain(levels: Any, transition: Any, levels_name: str, transition_name: str) -> Any:
    """Raise for concrete arrays that are no Markov chain.

    Args:
        levels: Its levels.
        transition: Its matrix.
        levels_name: What to call the first in a message.
        transition_name: What to call the second.

    Returns:
        Whether they are one, for traced arrays.
    """
    valid = _check_transition(transition, transition_name)
    if levels.shape != transition.shape[:1]:
        raise ValueError(
            f"{levels_name} has {levels.size} states but {transition_name} has {len(transition)}"
        )
    return valid


def _check_transition(transition: Any, name: str) -> Any:
    if transition.ndim != 2 or transition.shape[0] != transition.shape[1]:
        raise ValueError(f"{name} must be a square table, not of shape {transition.shape}")
    as_count(f"the number of states in {name}", len(transition), 1, MAX_STATES)
    valid = NON_NEGATIVE.check(f"each entry of {name}", transition) & check_sums(name, transition)
    if is_traced(transition):
        return valid
    require_connected(name, transition)
    return True


def require_connected(name: str, moves: np.ndarray) -> None:
    reaches = (moves > 0) + np.eye(len(moves))
    for _ in range(len(moves).bit_length()):
        reaches = np.sign(reaches @ reaches)
    if not reaches.all(axis=0).any():
        raise ValueError(
            f"{name} has no unique stationary distribution: no state is reachable from all others"
        )


def limit(transition: Array) -> Array:
    """The common row of ((I + P) / 2)^(2^100), or NaN. With no subtraction, rare states stay accurate."""

    def square(_: Array, power: Array) -> Array:
        power = matmul(power, power)
        return power / power.sum(axis=1, keepdims=True)

    def unless_settled(k: Array, power: Array) -> Array:
        is_settled = jnp.all(jnp.abs(power - power[0]) <= 16 * epsilon() * power[0])
        return lax.cond(is_settled, lambda _, power: power, square, k, power)

    step = square if len(transition) < 100 else unless_settled
    rows = lax.fori_loop(0, 100, step, (jnp.eye(len(transition)) + transition) / 2)
    return jnp.where(jnp.max(jnp.abs(rows - rows[0])) < 1e-5, rows[0], jnp.nan)


def _checked_ar1(n: int, rho: Any, innovation_sd: Any, unconditional_sd: Any) -> tuple[int, Any, Array]:
    """n, rho and the unconditional s.d."""
    if (innovation_sd is None) == (unconditional_sd is None):
        raise ValueError("give exactly one of innovation_sd and unconditional_sd")
    name = "unconditional_sd" if innovation_sd is None else "innovation_sd"
    sd = as_real(name, unconditional_sd if innovation_sd is None else innovation_sd)
    rho = as_real("rho", rho)
    valid = Interval(-1, 1).check("rho", rho) & NON_NEGATIVE.check(name, sd)
    if innovation_sd is not None:
        sd = sd / jnp.sqrt(1 - rho**2)
    return as_count("n", n, 2, MAX_STATES), rho, jnp.where(valid, sd, jnp.nan)
