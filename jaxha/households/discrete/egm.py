"""One step of the endogenous grid method, and its derivative."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.dtypes import float0

from jaxha.households.discrete.transport import Transport
from jaxha.numerics.interpolation import interpolate, segment_of_sorted, take
from jaxha.numerics.products import matmul
from jaxha.primitives.labor import Labor
from jaxha.primitives.utility import CRRA, crumb

_MYOPIC = 1e-20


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
        return self.spend(self._never_nothing(self.income + (self.gross_return - self.price) * self.grid[0]))[
            0
        ]

    @property
    def impatience(self) -> Array:
        """1 - beta (1 + r), which must be positive for wealth to stay bounded."""
        return 1 - self.long_run_beta * self.gross_return / self.price

    @property
    def resources(self) -> Array:
        """The most that can be spent, beside earnings from hours."""
        at_limit = self.income + (self.gross_return * self.wealth[0] - self.price * self.grid[0])
        above = self.gross_return * (self.wealth - self.wealth[0])
        return jnp.where(np.arange(self.wealth.size) == 0, self._never_nothing(at_limit), at_limit + above)

    @property
    def can_subsist(self) -> Array:
        """Whether everyone can consume something for ever. Those with no income must do so from savings.

        They spend a positive part of those only if beta (1 + r)^(1 - sigma) times the chance of another such
        period is below one; and they have savings only if they care for tomorrow at all.
        """
        subsistence = self.subsistence
        if not isinstance(self.utility, CRRA):
            return jnp.all(subsistence > 0)
        destitute = subsistence < 2 * crumb(self.grid, self.utility.sigma)
        weight = self.beta * (self.gross_return / self.price) ** (1 - self.utility.sigma)
        lasts = (weight * matmul(self.transition, 1.0 * destitute) < 1) & (self.beta > _MYOPIC)
        return jnp.all((subsistence > 0) & (lasts | ~destitute))

    def _never_nothing(self, amount: Array) -> Array:
        """Under CRRA utility, those at the limit with no means at all get a crumb, to keep u' finite."""
        if not isinstance(self.utility, CRRA):
            return amount
        least = crumb(self.grid, self.utility.sigma)
        destitute = (jnp.abs(amount) < least / 4) & (self.labor is None or self.wage <= 0)
        return amount + jnp.where(destitute, least, 0)

    def spend(self, amount: Array, guess: Array | None = None) -> tuple[Array, Array | None]:
        """The best consumption and hours with c - wage h = amount."""
        if self.labor is None:
            return amount, None
        consumption = self.labor.consumption(amount, self.wage, self.utility.sigma, guess)
        return consumption, self.labor.hours(self.wage, self.utility.marginal(consumption))


class Policy(NamedTuple):
    """Consumption, any chosen hours, and where on the grid the assets chosen lie."""

    consumption: Array
    hours: Array | None
    grid: Array
    node: Array
    weight: Array

    @property
    def assets(self) -> Array:
        """Not a field, since a path keeps every period's policy."""
        return interpolate(self.grid, self.node, self.weight)


def placeholder(problem: Problem, like: Array) -> Policy:
    hours = None if problem.labor is None else like
    return Policy(like, hours, problem.grid, jnp.zeros(like.shape, jnp.int32), like)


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


@partial(jax.jit, static_argnames="forgiving")
def step(problem: Problem, continuation: Array, *, forgiving: bool = False) -> Step:
    """Today's policy from price u'(c) = beta E v_a(z', a').

    The first-order conditions give spending c - wage h, and so the resources that lead to each a' on the
    grid. The policy interpolates spending linearly, extrapolates it above, and spends all it can below.

    With `forgiving`, those who cannot pay their debts get half a crumb. Earlier periods then steer clear of
    such states, where they would otherwise be undefined; the caller must check that no one reaches them.
    """
    marginal_value = problem.utility.marginal(continuation)
    expected = matmul(problem.transition, marginal_value)
    marginal = problem.beta / problem.price * expected
    chosen = spending = problem.utility.inverse_marginal(marginal)
    if problem.labor is not None:
        spending = chosen - problem.wage * problem.labor.hours(problem.wage, marginal)
    resources, saving = problem.resources, problem.price * (problem.grid - problem.grid[0])
    if forgiving:
        least = crumb(problem.grid, problem.utility.sigma) / 2
        resources = jnp.where(resources < least, least, resources)
    constrained = resources <= spending[..., :1]
    node = segment_of_sorted(spending + saving, resources)
    # The knots' two parts are read apart: where the limit binds by far, their sum loses the saving.
    below, saved = take(spending, node), problem.price * (take(problem.grid, node) - problem.grid[0])
    rise = take(spending, node + 1) - below
    span = jnp.where(constrained, 1, rise + problem.price * _gap(problem.grid, node))
    weight = jnp.where(constrained, 0, resources - below - saved) / span
    spent = jnp.where(constrained, resources, below + weight * rise)
    guess = jnp.where(
        constrained,
        jnp.minimum(chosen[..., :1], jnp.abs(spent) + problem.wage),
        interpolate(chosen, node, weight),
    )
    policy = Policy(*problem.spend(spent, guess), problem.grid, node, weight)
    return Step(policy, marginal_value, expected, chosen, spending)


def _gap(grid: Array, node: Array) -> Array:
    return take(grid, node + 1) - take(grid, node)


def _hours_response(problem: Problem, labor: Labor, hours: Array) -> Array:
    """d hours / d log c under CRRA utility."""
    return -problem.utility.sigma * labor.elasticity(hours) * hours


def derivative(problem: Problem, step: Step) -> Transport:
    """d log c / d log continuation under CRRA utility: the part of a change that saving does not absorb."""
    consumption, hours, _, node, weight = step.policy
    today, at_knots = consumption, step.chosen
    if problem.labor is not None and hours is not None:
        # Spending moves by more than consumption, since hours move the other way.
        knot_hours = problem.labor.hours(problem.wage, problem.utility.marginal(step.chosen))
        today -= problem.wage * _hours_response(problem, problem.labor, hours)
        at_knots -= problem.wage * _hours_response(problem, problem.labor, knot_hours)
    saved = problem.price * _gap(problem.grid, node)
    spent = take(step.spending, node + 1) - take(step.spending, node)
    passed_on = jnp.where((node == 0) & (weight == 0), 0, saved / (saved + spent) / today)
    response = at_knots / step.expected
    lower, upper = (1 - weight) * take(response, node), weight * take(response, node + 1)
    return Transport(node, passed_on * lower, passed_on * upper, problem.transition, step.marginal_value)


def linearize(problem: Problem, continuation: Array) -> Callable[[Array], tuple[Array, Policy]]:
    """The changes in today's continuation and policy from one in tomorrow's, under CRRA utility.

    All are proportional to the change in log c, so this is several times faster than automatic derivatives.
    """
    stepped = step(problem, continuation)
    policy, of_logs = stepped.policy, derivative(problem, stepped)
    of_levels = of_logs._replace(tilt=stepped.marginal_value / continuation)
    hours, spending = None, policy.consumption
    if problem.labor is not None and policy.hours is not None:
        hours = _hours_response(problem, problem.labor, policy.hours)
        spending = spending - problem.wage * hours
    weight = -spending / (problem.price * _gap(problem.grid, policy.node))
    today = to_continuation(problem, policy.consumption)
    same_node: Any = np.zeros(weight.shape, float0)

    def apply(change: Array) -> tuple[Array, Policy]:
        x = of_levels.expect(change)
        d_hours = None if hours is None else hours * x
        return today * x, Policy(
            policy.consumption * x, d_hours, jnp.zeros_like(problem.grid), same_node, weight * x
        )

    return apply
