"""The endogenous grid method for two assets, of Auclert, Bardoczy, Rognlie and Straub (2021).

For each a today there is a row of knots. The first have b' at its limit, where u'(c) exceeds the marginal
value W_b by the limit's multiplier; the others are the nodes of b'. At each knot a' solves
W_a = u'(c) (1 + d cost / d deposit), and the budget gives the liquid cash at which that choice is best.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.numerics.elementary import off_zero, power
from jaxha.numerics.interpolation import segment, take
from jaxha.primitives.utility import CRRA

# Multipliers relative to W_b, from one down: the authors' grid. Beyond it, parts of consumption at its end.
_MULTIPLIERS = np.geomspace(1.25, 0.25, 50)[:-1] - 0.25
_FAMISHED = np.array([0.005, 0.2, 0.4, 0.6, 0.75, 0.87, 0.95])
_AT_LIMIT = len(_FAMISHED) + len(_MULTIPLIERS)

Pair = tuple[Array, Array]


class Problem(NamedTuple):
    """Arrays broadcast against (..., a, b). `balance` is today's illiquid wealth with its return.

    `inverse` says whether the marginal cost is steep at zero, and gives the deposit at each marginal cost.
    """

    beta: Array
    utility: CRRA
    cash: Array
    balance: Array
    liquid_return: Array
    illiquid_return: Array
    a_grid: Array
    b_grid: Array
    cost: Callable[[Array, Array], Array]
    inverse: tuple[Array, Callable[[Array, Array], Array]] | None


class Choice(NamedTuple):
    """Each state's a', and its place between two knots; and each knot's node of a' and `needed` cash."""

    a: Array
    knot: Array
    weight: Array
    node: Array
    needed: Array

    def on_liquid_grid(self) -> Pair:
        is_free = self.knot >= _AT_LIMIT
        return jnp.where(is_free, self.knot - _AT_LIMIT, 0), jnp.where(is_free, self.weight, 0)


class _Knots:
    """The conditions at knots, as functions of the marginal values on the two nodes of a' around each."""

    def __init__(self, problem: Problem, shape: tuple[int, ...]) -> None:
        self.problem, (*lead, self.n_a, self.n_b) = problem, shape
        famished = 2 * power(jnp.asarray(_FAMISHED), -problem.utility.sigma)
        self.urgency = jnp.concatenate([famished, 1 + _MULTIPLIERS, jnp.ones(self.n_b)])
        deposits = problem.a_grid - problem.balance
        price = (
            1
            + jax.jvp(lambda d: problem.cost(d, problem.balance), (deposits,), (jnp.ones_like(deposits),))[1]
        )
        self.price = price.ravel()
        self.row: Any = self.n_a * np.arange(price.size // self.n_a, dtype=np.int32).reshape(
            *price.shape[:-1], 1
        )
        self.table: Any = self.n_a * np.arange(math.prod(lead), dtype=np.int32).reshape(*lead, 1, 1)

    def position(self, knot: Any, node: Array) -> Array:
        return (self.table + node) * self.n_b + jnp.maximum(knot - _AT_LIMIT, 0)

    def search(self, by_a: Array, by_b: Array) -> Array:
        """For each knot, the last node of a' at which a deposit is worth its price."""
        count, levels = len(self.urgency), (self.n_a - 2).bit_length()
        knots = np.arange(count, dtype=np.int32)
        ratio, price = lax.stop_gradient(
            ((by_a / by_b)[..., np.maximum(knots - _AT_LIMIT, 0)] / self.urgency, self.price)
        )

        def halve(level: Array, node: Array) -> Array:
            trial = jnp.minimum(node + (1 << (levels - 1 - level)), self.n_a - 2)
            pays = take(ratio.ravel(), (self.table + trial) * count + knots) >= take(price, self.row + trial)
            return jnp.where(pays, trial, node)

        return lax.fori_loop(jnp.int32(0), jnp.int32(levels), halve, jnp.zeros(ratio.shape, jnp.int32))

    def read(self, position: Array, by_a: Array, by_b: Array) -> list[Array]:
        return [take(x.ravel(), position + step) for step in (0, self.n_b) for x in (by_a, by_b)]

    def _gaps(self, node: Array, *ratios: Array) -> list[Array]:
        """How far a' falls short at two nodes, in whichever units are nearer to linear between them."""

        def in_prices() -> list[Array]:
            return [ratio - take(self.price, self.row + node + k) for k, ratio in enumerate(ratios)]

        if self.problem.inverse is None:
            return in_prices()
        (is_steep, deposit_at), balance = self.problem.inverse, self.problem.balance

        def in_deposits() -> list[Array]:
            wanted = [balance + deposit_at(ratio - 1, balance) for ratio in ratios]
            return [a - take(self.problem.a_grid, node + k) for k, a in enumerate(wanted)]

        return lax.cond(is_steep, in_deposits, in_prices)

    def solve(self, knot: Any, node: Array, values: list[Array]) -> Pair:
        """The cash needed, and a'."""
        problem, urgency = self.problem, take(self.urgency, knot)
        lower_a, lower_b, upper_a, upper_b = values
        below, above = self._gaps(node, lower_a / (urgency * lower_b), upper_a / (urgency * upper_b))
        crosses = (below > 0) & (above < 0)
        weight = jnp.where(crosses, below / off_zero(below - above), below > 0)
        a = (1 - weight) * take(problem.a_grid, node) + weight * take(problem.a_grid, node + 1)
        marginal = problem.beta * urgency * ((1 - weight) * lower_b + weight * upper_b)
        b, deposit = take(problem.b_grid, jnp.maximum(knot - _AT_LIMIT, 0)), a - problem.balance
        return problem.utility.inverse_marginal(marginal) + deposit + problem.cost(
            deposit, problem.balance
        ) + b, a

    def between(self, lower: Pair, upper: Pair) -> Pair:
        """a' and the weight on the upper knot, at today's cash."""
        weight = (self.problem.cash - lower[0]) / (upper[0] - lower[0])
        weight = jnp.where(weight < 0, 0, weight)
        a, limit = lower[1] + weight * (upper[1] - lower[1]), self.problem.a_grid[0]
        return jnp.where(a < limit, limit, a), weight


def choose(problem: Problem, by_a: Array, by_b: Array) -> Choice:
    """From the marginal values of a' and b', before discounting."""
    knots = _Knots(problem, by_a.shape)
    node, every = knots.search(by_a, by_b), jnp.arange(len(knots.urgency), dtype=jnp.int32)
    needed, a = knots.solve(every, node, knots.read(knots.position(every, node), by_a, by_b))
    knot = segment(needed, jnp.broadcast_to(problem.cash, by_a.shape))
    a, weight = knots.between(*((take(needed, k), take(a, k)) for k in (knot, knot + 1)))
    return Choice(a, knot, weight, node, needed)


def response(problem: Problem, choice: Choice, by_a: Array, by_b: Array) -> Callable[[Array, Array], Pair]:
    """The changes in a' and in the weight from those in the marginal values: eight for each state."""
    knots = _Knots(problem, by_a.shape)
    places = [(knot, take(choice.node, knot)) for knot in (choice.knot, choice.knot + 1)]
    positions = [knots.position(*place) for place in places]

    def chosen(values: list[list[Array]]) -> Pair:
        return knots.between(*(knots.solve(*place, own) for place, own in zip(places, values, strict=True)))

    _, pull_back = jax.vjp(chosen, [knots.read(position, by_a, by_b) for position in positions])
    units = jnp.eye(2).reshape(2, 2, *(1,) * by_a.ndim) * jnp.ones(by_a.shape)
    slopes = jax.tree.leaves(jax.vmap(pull_back)(tuple(units)))

    def respond(*changes: Array) -> Pair:
        read = [x for position in positions for x in knots.read(position, *changes)]
        # As one array. The compiler would repeat two separate sums in each kernel that reads them.
        a, weight = reduce(jnp.add, map(jnp.multiply, slopes, read))
        return a, weight

    return respond
