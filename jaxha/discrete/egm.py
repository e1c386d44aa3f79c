"""One step of the endogenous grid method, and its derivative."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxha.discrete.transport import Transport
from jaxha.numerics.interpolation import interpolate, locate, take
from jaxha.numerics.precision import matmul
from jaxha.primitives.labor import Labor


class Problem(NamedTuple):
    """max E sum beta^t u(c, h) subject to c + price a' = gross_return a + income + wage h, a' >= grid[0].

    Today's a lies on `wealth`, which differs from `grid` only if the limit changes with age. Arrays are over
    (type, z, a), or (z, a) for one type, and the first four fields differ by type. `long_run_beta` is the
    one number that beta amounts to over many periods.
    """

    beta: Array
    long_run_beta: Array
    income: Array
    wage: Array
    utility: Any
    labor: Labor | None
    gross_return: Array
    price: Array
    transition: Array
    grid: Array
    wealth: Array

    @property
    def subsistence(self) -> Array:
        """What a household that stays at the borrowing limit can consume."""
        return self.spend(self.income + (self.gross_return - self.price) * self.grid[0])[0]

    @property
    def impatience(self) -> Array:
        """1 - beta (1 + r), which must be positive for wealth to stay bounded."""
        return 1 - self.long_run_beta * self.gross_return / self.price

    @property
    def resources(self) -> Array:
        """The most that can be spent, beside earnings from hours."""
        at_limit = self.income + (self.gross_return * self.wealth[0] - self.price * self.grid[0])
        return at_limit + self.gross_return * (self.wealth - self.wealth[0])

    def spend(self, amount: Array, guess: Array | None = None) -> tuple[Array, Array | None]:
        """The best consumption and hours with c - wage h = amount."""
        if self.labor is None:
            return amount, None
        consumption = self.labor.consumption(amount, self.wage, self.utility.sigma, guess)
        return consumption, self.labor.hours(self.wage, self.utility.marginal(consumption))


class Policy(NamedTuple):
    """Consumption, any chosen hours, and assets a' = (1 - weight) grid[node] + weight grid[node + 1]."""

    consumption: Array
    hours: Array | None
    assets: Array
    node: Array
    weight: Array


def placeholder(problem: Problem, like: Array) -> Policy:
    return Policy(like, None if problem.labor is None else like, like, jnp.zeros(like.shape, jnp.int32), like)


def to_continuation(problem: Problem, consumption: Array) -> Array:
    """The marginal value of assets, gross_return u'(c), in units of consumption: nearly linear in assets."""
    return problem.utility.equivalent(consumption, problem.gross_return)


class Step(NamedTuple):
    """A policy, and what its derivative needs. The last three fields are at each a' on the grid."""

    policy: Policy
    marginal_value: Array
    expected: Array
    chosen: Array
    spending: Array


def step(problem: Problem, continuation: Array) -> Step:
    """Today's policy from price u'(c) = beta E v_a(z', a').

    The first-order conditions give spending c - wage h, and so the resources that lead to each a' on the
    grid. The policy interpolates spending linearly, extrapolates it above, and spends all it can below.
    """
    marginal_value = problem.utility.marginal(continuation)
    expected = matmul(problem.transition, marginal_value)
    marginal = problem.beta / problem.price * expected
    chosen = spending = problem.utility.inverse_marginal(marginal)
    if problem.labor is not None:
        spending = chosen - problem.wage * problem.labor.hours(problem.wage, marginal)
    resources = problem.resources
    # Where the limit binds by far, the knots can be so large that their gaps round to zero.
    constrained = resources <= spending[..., :1]
    knots = jnp.where(constrained[..., -1:], 0, spending) + problem.price * (problem.grid - problem.grid[0])
    node, weight = locate(knots, resources)
    node, weight = jnp.where(constrained, 0, node), jnp.where(constrained, 0, weight)
    spent = jnp.where(constrained, resources, interpolate(spending, node, weight))
    guess = jnp.where(
        constrained,
        jnp.minimum(chosen[..., :1], jnp.abs(spent) + problem.wage),
        interpolate(chosen, node, weight),
    )
    policy = Policy(*problem.spend(spent, guess), interpolate(problem.grid, node, weight), node, weight)
    return Step(policy, marginal_value, expected, chosen, spending)


def derivative(problem: Problem, step: Step) -> Transport:
    """d log c / d log continuation under CRRA utility: the part of a change that saving does not absorb."""
    consumption, hours, _, node, weight = step.policy
    today, at_knots = consumption, step.chosen
    if problem.labor is not None and hours is not None:
        # Spending moves by more than consumption, since hours move the other way.
        knot_hours = problem.labor.hours(problem.wage, problem.utility.marginal(step.chosen))
        today += problem.utility.sigma * problem.labor.elasticity(hours) * problem.wage * hours
        at_knots += problem.utility.sigma * problem.labor.elasticity(knot_hours) * problem.wage * knot_hours
    saved = problem.price * (take(problem.grid, node + 1) - take(problem.grid, node))
    spent = take(step.spending, node + 1) - take(step.spending, node)
    passed_on = jnp.where((node == 0) & (weight == 0), 0, saved / (saved + spent) / today)
    response = at_knots / step.expected
    lower, upper = (1 - weight) * take(response, node), weight * take(response, node + 1)
    return Transport(node, passed_on * lower, passed_on * upper, problem.transition, step.marginal_value)
