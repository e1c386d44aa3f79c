"""One step of the endogenous grid method, and its derivative."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxha.discrete.transport import Transport
from jaxha.numerics.elementary import power
from jaxha.numerics.interpolation import interpolate, locate, take
from jaxha.numerics.precision import matmul


class Problem(NamedTuple):
    """max E sum beta^t u(c) subject to c + price a' = gross_return a + income, a' >= grid[0].

    u'(c) = c^-sigma. `beta` and `income` broadcast against arrays over (type, z, a), or over (z, a).
    """

    beta: Array
    income: Array
    sigma: Array
    gross_return: Array
    price: Array
    transition: Array
    grid: Array

    @property
    def cash(self) -> Array:
        return self.gross_return * self.grid + self.income

    @property
    def subsistence(self) -> Array:
        """What a household that stays at the borrowing limit can consume."""
        return self.income + (self.gross_return - self.price) * self.grid[0]

    @property
    def impatience(self) -> Array:
        """1 - beta (1 + r), which must be positive for wealth to stay bounded."""
        return 1 - self.beta * self.gross_return / self.price


class Policy(NamedTuple):
    """Consumption, and saving as a' = (1 - weight) grid[node] + weight grid[node + 1]."""

    consumption: Array
    node: Array
    weight: Array

    def assets(self, grid: Array) -> Array:
        return interpolate(grid, self.node, self.weight)


def to_continuation(problem: Problem, consumption: Array) -> Array:
    """v_a^(-1/sigma) for the marginal value v_a = gross_return u'(c): nearly linear in assets."""
    return consumption * problem.gross_return ** (-1 / problem.sigma)


class Step(NamedTuple):
    """A policy, and what its derivative needs."""

    policy: Policy
    marginal_value: Array
    expected: Array
    chosen: Array


def step(problem: Problem, continuation: Array) -> Step:
    """Today's policy from price u'(c) = beta E v_a(z', a').

    The first-order condition gives c, and so cash on hand, at each a' on the grid. The policy interpolates
    that linearly, extrapolates it above, and consumes all it can below.
    """
    marginal_value = power(continuation, -problem.sigma)
    expected = matmul(problem.transition, marginal_value)
    chosen = power(problem.beta / problem.price * expected, -1 / problem.sigma)
    node, weight = locate(chosen + problem.price * problem.grid, problem.cash)
    constrained = weight <= 0
    weight = jnp.where(constrained, 0, weight)
    all_cash = problem.subsistence + problem.gross_return * (problem.grid - problem.grid[0])
    consumption = jnp.where(constrained, all_cash, interpolate(chosen, node, weight))
    return Step(Policy(consumption, node, weight), marginal_value, expected, chosen)


def derivative(problem: Problem, step: Step) -> Transport:
    """d log c / d log continuation: the part of a change in c at a' that is not met by saving less."""
    consumption, node, weight = step.policy
    saved = problem.price * (take(problem.grid, node + 1) - take(problem.grid, node))
    spent = take(step.chosen, node + 1) - take(step.chosen, node)
    passed_on = jnp.where((node == 0) & (weight == 0), 0, saved / (saved + spent) / consumption)
    response = step.chosen / step.expected
    lower, upper = (1 - weight) * take(response, node), weight * take(response, node + 1)
    return Transport(node, passed_on * lower, passed_on * upper, problem.transition, step.marginal_value)
