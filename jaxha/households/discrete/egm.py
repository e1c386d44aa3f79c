"""One step of the endogenous grid method, and its derivative."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.dtypes import float0

from jaxha.households.discrete.growth import wealth_growth
from jaxha.households.discrete.transport import Transport
from jaxha.numerics.elementary import power_or_zero
from jaxha.numerics.interpolation import interpolate, segment_of_sorted, take
from jaxha.numerics.products import matmul
from jaxha.primitives.labor import Labor
from jaxha.primitives.utility import CRRA, crumb

_MYOPIC = 1e-20
# In crumbs, between what the insolvent consume and what the destitute do.
_INSOLVENT = 0.6


class Tax(NamedTuple):
    """Hours h earn `wage` h, and leave `net_wage` h^kept. A problem with a tax counts h^kept as its hours."""

    wage: Array
    net_wage: Array
    kept: Array


class Problem(NamedTuple):
    """max E sum beta^t u(c, h) subject to c + price a' = gross_return a + income + wage h, a' >= grid[0].

    Debt costs `premium` more. Today's a lies on `wealth`, which differs from `grid` only if the limit moves.
    Arrays are over (type, z, a), or (z, a) for one type. `long_run_beta` is the one number that beta amounts
    to over many periods. It and `transition` are None in a stage, which leaves expectations to other stages.
    """

    beta: Array
    income: Array
    wage: Array
    tax: Tax | None
    utility: Any
    labor: Any
    gross_return: Array
    premium: Array | None
    price: Array
    grid: Array
    wealth: Array
    long_run_beta: Any = None
    transition: Any = None

    def by_type(self) -> dict[str, Any]:
        """The fields whose first axis is the type."""
        names = (
            "beta",
            "long_run_beta",
            "income",
            "wage",
            "tax",
            *["gross_return"] * (self.gross_return.ndim > 0),
        )
        return {name: getattr(self, name) for name in names}

    def return_on(self, wealth: Array) -> Array:
        """The gross return on a little more than this wealth."""
        return self.gross_return if self.premium is None else self.gross_return + self.premium * (wealth < 0)

    def _surcharge(self, wealth: Array) -> Any:
        return 0 if self.premium is None else self.premium * jnp.where(wealth < 0, wealth, 0)

    @property
    def subsistence(self) -> Array:
        """What a household that stays at the borrowing limit can consume."""
        interest = (self.return_on(self.grid[0]) - self.price) * self.grid[0]
        return self.spend(self._never_nothing(self.income + interest))[0]

    @property
    def impatience(self) -> Array:
        """1 - beta (1 + r), which must be positive for wealth to stay bounded, or its like for many rates."""
        if not self.gross_return.ndim:
            return 1 - self.long_run_beta * self.gross_return / self.price
        sigma = self.utility.sigma if isinstance(self.utility, CRRA) else 1.0

        def of_type(beta: Array, returns: Array) -> Array:
            return 1 - wealth_growth(beta, returns, self.transition, jnp.asarray(sigma)) ** sigma

        by_type = jax.vmap(of_type) if self.gross_return.ndim == 3 else of_type
        return by_type(self.beta, self.gross_return / self.price)

    @property
    def resources(self) -> Array:
        """The most that can be spent, beside earnings from hours."""
        lowest = self.wealth[0]
        at_limit = self.income + (self.return_on(lowest) * lowest - self.price * self.grid[0])
        above = (
            self.gross_return * (self.wealth - lowest)
            + self._surcharge(self.wealth)
            - self._surcharge(lowest)
        )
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
        weight = (self.return_on(self.grid[0]) / self.price) ** (1 - self.utility.sigma)
        lasts = (self.beta * matmul(self.transition, weight * destitute) < 1) & (self.beta > _MYOPIC)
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
        return self.labor.spend(amount, self.wage, self.utility, guess)

    def felicity(self, consumption: Array, hours: Array | None) -> tuple[Array, Array]:
        """Flow utility, and its slope in consumption."""
        if self.labor is None:
            return self.utility(consumption), self.utility.marginal(consumption)
        return self.labor.felicity(consumption, hours, self.wage, self.utility)


class Policy(NamedTuple):
    """Consumption, any chosen hours, and where on the grid the assets chosen lie."""

    consumption: Array
    hours: Array | None
    grid: Array
    node: Array
    weight: Array
    tax: Tax | None

    @property
    def assets(self) -> Array:
        """Not a field, since a path keeps every period's policy."""
        return interpolate(self.grid, self.node, self.weight)

    @property
    def worked(self) -> Array | None:
        """Hours in their own units, whatever the tax."""
        if self.hours is None or self.tax is None:
            return self.hours
        return power_or_zero(self.hours, 1 / self.tax.kept)

    def outputs(self) -> dict[str, Array]:
        """Consumption, and any hours and tax on them."""
        outputs, hours = {"C": self.consumption}, self.worked
        if hours is not None:
            outputs["H"] = hours
        if self.tax is not None:
            gross, net = (1 if x is None else x for x in (hours, self.hours))
            outputs["labor_tax"] = self.tax.wage * gross - self.tax.net_wage * net
        return outputs


def placeholder(problem: Problem, like: Array) -> Policy:
    hours = None if problem.labor is None else like
    return Policy(like, hours, problem.grid, jnp.zeros(like.shape, jnp.int32), like, problem.tax)


def to_continuation(problem: Problem, consumption: Array) -> Array:
    """The marginal value of assets, gross_return u'(c), in units of consumption: nearly linear in assets."""
    return problem.utility.equivalent(consumption, problem.return_on(problem.wealth))


class Knots(NamedTuple):
    """At each a' on the grid: the consumption that makes it best, and the spending c - wage h with that."""

    chosen: Array
    spending: Array


class Step(NamedTuple):
    """A policy, and what its derivative needs, at each a' on the grid."""

    policy: Policy
    marginal_value: Array
    expected: Array
    knots: Knots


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
    knots = knots_of(problem, expected)
    return Step(policy_of(problem, knots, forgiving), marginal_value, expected, knots)


def policy_of(problem: Problem, knots: Knots, forgiving: bool) -> Policy:
    resources = at_least_half_a_crumb(problem, problem.resources) if forgiving else problem.resources
    node = segment_of_sorted(needed_for(problem, knots), resources)
    return along(problem, knots, resources, node, resources <= knots.spending[..., :1])


def at_least_half_a_crumb(problem: Problem, resources: Array) -> Array:
    least = crumb(problem.grid, problem.utility.sigma) / 2
    if problem.labor is not None:
        least -= problem.labor.most_earnings(problem.wage)
    return jnp.where(resources < least, least, resources)


def knots_of(problem: Problem, marginal_value: Array) -> Knots:
    """From the expected marginal value of each a', before discounting."""
    marginal = problem.beta / problem.price * marginal_value
    if problem.labor is None:
        return Knots(*(problem.utility.inverse_marginal(marginal),) * 2)
    chosen, hours = problem.labor.at_marginal(marginal, problem.wage, problem.utility)
    return Knots(chosen, chosen - problem.wage * hours)


def needed_for(problem: Problem, knots: Knots) -> Array:
    """The resources at which each a' meets the first-order conditions."""
    return knots.spending + problem.price * (problem.grid - problem.grid[0])


def along(problem: Problem, knots: Knots, resources: Array, node: Array, constrained: Array) -> Policy:
    """The policy on the segment of the knots from `node`, or at the limit, whose node is zero."""
    chosen, spending = knots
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
    return Policy(*problem.spend(spent, guess), problem.grid, node, weight, problem.tax)


def enjoyed(x: Array, policy: Policy, utility: Any) -> Array:
    """No one would risk having nothing. Those whom the lottery leaves so get the x of one node richer."""
    if not isinstance(utility, CRRA):
        return x
    poorest, unit = policy.consumption[..., :1], crumb(policy.grid, utility.sigma)
    destitute = (poorest > _INSOLVENT * unit) & (poorest < (2 - _INSOLVENT) * unit)
    # A selection over the whole grid would keep the compiler from vectorising what follows.
    return lax.dynamic_update_slice_in_dim(x, jnp.where(destitute, x[..., 1:2], x[..., :1]), 0, x.ndim - 1)


def cannot_pay(policy: Policy, utility: Any) -> Array:
    """Where a forgiving step gave half a crumb."""
    return (policy.consumption > 0) & (policy.consumption < _INSOLVENT * crumb(policy.grid, utility.sigma))


def _gap(grid: Array, node: Array) -> Array:
    return take(grid, node + 1) - take(grid, node)


def _hours_response(problem: Problem, labor: Labor, hours: Array) -> Array:
    """d hours / d log c under CRRA utility."""
    return -problem.utility.sigma * labor.elasticity(hours) * hours


def derivative(problem: Problem, step: Step) -> Transport:
    """d log c / d log continuation under CRRA utility: the part of a change that saving does not absorb."""
    consumption, hours, _, node, weight, _ = step.policy
    today, at_knots = consumption, step.knots.chosen
    if problem.labor is not None and hours is not None:
        # Spending moves by more than consumption, since hours move the other way.
        knot_hours = problem.labor.hours(problem.wage, problem.utility.marginal(step.knots.chosen))
        today -= problem.wage * _hours_response(problem, problem.labor, hours)
        at_knots -= problem.wage * _hours_response(problem, problem.labor, knot_hours)
    saved = problem.price * _gap(problem.grid, node)
    spent = take(step.knots.spending, node + 1) - take(step.knots.spending, node)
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
    same_grid, same_tax = jax.tree.map(jnp.zeros_like, (problem.grid, problem.tax))
    same_node: Any = np.zeros(weight.shape, float0)

    def apply(change: Array) -> tuple[Array, Policy]:
        x = of_levels.expect(change)
        d_hours = None if hours is None else hours * x
        return today * x, Policy(policy.consumption * x, d_hours, same_grid, same_node, weight * x, same_tax)

    return apply
