"""The stage in which households consume, and save in one asset."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.arguments import check_utility
from jaxha.households.stages import audit, egm
from jaxha.households.stages.budget import Budget, terms
from jaxha.households.stages.cliffs import Saving, across_any_jump
from jaxha.households.stages.envelope import best_policy, never_zero
from jaxha.households.stages.moves import Lottery
from jaxha.households.stages.space import Preferences, Space, arguments_of
from jaxha.households.stages.stage import (
    Done,
    Linear,
    Margin,
    Outlook,
    Stage,
    Stepped,
    checked_name,
    checked_outputs,
    further_outputs,
    leads_nowhere,
    named_values,
    require_axis,
)
from jaxha.numerics.elementary import log
from jaxha.numerics.interpolation import take
from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import as_flag, require, require_kind
from jaxha.primitives.labor import CobbDouglas, Labor
from jaxha.primitives.utility import CRRA, Utility, crra_for_values, level_of_values

_OWN = ("C", "H", "U", "labor_tax", "marginal_utility")


class _Solved(NamedTuple):
    """With the asset's axis last: the problem, the marginal values of a' that it used, and its solution."""

    problem: egm.Problem
    marginal_value: Array
    knots: egm.Knots
    saving: Saving
    faults: dict[Status, Array]


class Save(Stage):
    """Households consume, and save in `asset`: max u(c, h) + beta V(a'), by the endogenous grid method.

    The outputs are the asset chosen, under its name in capitals, consumption C, any hours H, and flow utility
    U.

    Args:
        asset: Its name. Its grid starts at the borrowing limit.
        beta: The discount factor.
        budget: A function of states and inputs that returns a `Budget`.
        sigma: Relative risk aversion, for CRRA utility.
        utility: In place of that, `CARA` or `Quadratic`.
        labor: With a `Labor` or `CobbDouglas`, households choose their hours.
        outputs: Further aggregates, as functions of states, inputs, the outputs above and `marginal_utility`.
        envelope: Whether to pick the best of the choices that meet the first-order condition, as is needed
            where V is not concave; and, where V jumps, the best of all. By default it is used if the period
            has a discrete choice.
        name: Its name in `by_stage` and in messages.
    """

    takes_windfall = True

    def __init__(
        self,
        asset: str,
        *,
        beta: Any,
        budget: Callable[..., Budget],
        sigma: Any = None,
        utility: Utility | None = None,
        labor: Any = None,
        outputs: Mapping[str, Any] | None = None,
        envelope: bool | None = None,
        name: str | None = None,
    ) -> None:
        require((sigma is None) != (utility is None), "give either sigma or utility")
        check_utility(utility)
        require_kind("budget", budget, Callable | Budget, "a function that returns an ha.Budget")
        require(labor is None or utility is None, "a choice of hours needs CRRA utility")
        self.asset, self.beta, self.budget, self.sigma, self.utility = asset, beta, budget, sigma, utility
        self.labor, self.outputs = labor, checked_outputs(outputs)
        self.envelope = None if envelope is None else as_flag("envelope", envelope)
        self.name = checked_name(name, f"save_{asset}")
        self.is_standard = not self.envelope

    def needs_value_with(self, assets: Iterable[str]) -> bool:
        return bool(self.envelope)

    def depends_on(self) -> Iterable[str]:
        values = self.budget, self.beta, self.sigma, self.labor
        return [name for value in values for name in arguments_of(value)]

    def asks_for(self) -> Iterable[str]:
        read = (name for function in self.outputs.values() for name in arguments_of(function))
        return *self.depends_on(), *(name for name in read if name not in (*_OWN, self.asset.upper()))

    def check(self, levels: Mapping[str, Any], grids: Mapping[str, Any]) -> None:
        require_axis("asset", self.asset, grids)
        for what in ("beta", "labor"):
            require(
                set(grids).isdisjoint(arguments_of(getattr(self, what))),
                f"its {what} cannot depend on wealth",
            )

    def regrids(self, assets: Iterable[str]) -> tuple[str, ...]:
        return (self.asset,)

    def preferences(self, space: Space) -> Preferences:
        labor = space.evaluate(self.labor)
        require_kind("labor", labor, Labor | CobbDouglas | None, "an ha.Labor or ha.CobbDouglas, or None")
        weight = getattr(labor, "consumption_weight", 1.0)
        return Preferences(space.over_states("beta", self.beta), space.evaluate(self.sigma), weight)

    def _turned(self, space: Space, x: Any) -> Any:
        """Arrays over the states with this asset's axis last, or back."""
        axis = space.axes.index(self.asset)
        return jax.tree.map(lambda x: jnp.swapaxes(x, axis, -1) if x.ndim == len(space.axes) else x, x)

    def _utility(self, space: Space) -> Utility:
        return CRRA(sigma=space.evaluate(self.sigma)) if self.utility is None else self.utility

    def _premium(self, space: Space) -> Array | None:
        """What debt pays on top of the gross return."""
        return None

    def _problem(self, space: Space) -> egm.Problem:
        read = {self.asset} - set(arguments_of(self.budget))
        shape = tuple(1 if axis in read else n for axis, n in zip(space.axes, space.shape, strict=True))
        beta = self.preferences(space).beta
        budget, axis = space.evaluate(self.budget), space.axes.index(self.asset)
        stated = terms(budget, space.evaluate(self.labor), shape)
        if stated["labor"] is not None:
            # The first-order conditions are solved at each a', before today's wealth is known.
            wage = space.fitting("the wage", budget.wage)
            require(
                wage.ndim == 0 or wage.shape[axis] == 1,
                f"with a choice of hours the wage cannot depend on {self.asset}; put a Choose among hours in "
                "the place of labor",
            )
            stated["wage"] = lax.slice_in_dim(stated["wage"], 0, 1, axis=axis)
        stated["income"] += space.windfall
        return egm.Problem(
            utility=self._utility(space),
            premium=self._premium(space),
            grid=space.grids[self.asset],
            wealth=space.held[self.asset],
            **self._turned(space, {"beta": beta, **stated}),
        )

    def guess(self, space: Space) -> dict[str, Array]:
        problem = self._problem(space)
        least, wealth = problem.subsistence, problem.wealth - problem.wealth[0]
        floor = 0.1 * jnp.abs(least).mean() + 0.01 * wealth[1]
        consumption = self._turned(space, jnp.maximum(least, floor) + _propensity(problem, space) * wealth)
        guess = {f"V_{asset}": problem.utility.marginal(consumption) for asset in space.grids}
        return guess | (
            {"V": lasting(problem.utility(consumption), problem.beta)} if space.carries_value else {}
        )

    def _choose(self, later: Any, space: Space) -> _Solved:
        slope, problem = f"V_{self.asset}", self._problem(space)
        envelope = space.has_choice if self.envelope is None else self.envelope
        after = self._turned(space, named_values(later, [slope, *["V"] * envelope]))
        floored, knots, resources = _conditions(problem, after[slope], may_be_zero=not space.is_standard)
        faults = {Status.BAD_PARAMETER: (problem.beta < 0) | (problem.price <= 0)}
        if envelope:
            policy = best_policy(problem, knots, resources, after["V"])
        else:
            is_sorted = self.asset not in arguments_of(self.budget)
            policy = egm.policy_of(problem, knots, resources, is_sorted=is_sorted)
        saving = Saving(policy, 1.0 * audit.near_the_limit(resources, knots))
        if envelope and space.reads_wealth:
            saving = across_any_jump(problem, resources, after["V"], after[slope], saving)
        if not (envelope or space.is_standard):
            faults[Status.NOT_CONCAVE] = falls(egm.needed_for(problem, knots), resources)
        return _Solved(problem, floored, knots, saving, faults)

    def outlook(self, space: Space, between: Array | None) -> Outlook:
        problem = self._problem(space)
        if between is None:
            return Outlook(1 - jnp.min(problem.beta * problem.gross_return / problem.price), jnp.bool(True))
        return Outlook(problem.impatience(between), problem.outlasts_destitution(between))

    def margin(self, space: Space) -> Margin:
        problem, turned = self._problem(space), partial(self._turned, space)
        return Margin(
            asset=self.asset,
            gross_return=turned(problem.return_on(problem.wealth)),
            in_goods=lambda x: turned(problem.utility.inverse_marginal(never_zero(problem, turned(x)))),
            marginal=problem.utility.marginal,
            called_for=lambda x: turned(egm.knots_of(problem, turned(x)).chosen),
            kink=None
            if problem.premium is None
            else -jnp.where(problem.grid < 0, problem.grid, -jnp.inf).max(),
        )

    def may_miss_the_best(self, space: Space) -> bool:
        return space.reads_wealth

    def forgone(self, later: Any, value: Array, space: Space, thorough: bool) -> Array:
        problem, _, _, (policy, *_), _ = self._choose(later, space)
        after = [jnp.broadcast_to(x, space.shape) for x in (value, later[f"V_{self.asset}"])]
        value, slope = self._turned(space, after)
        return self._turned(space, audit.forgone(problem, policy, value, slope, thorough))

    def backward(self, later: Any, stuck: Array | None, space: Space) -> Stepped:
        return self._living(later, stuck, space, self._choose(later, space))

    def linearize(self, later: Any, stuck: Array | None, space: Space) -> tuple[Stepped, Linear]:
        """In the standard problem all changes are in proportion to that in log c, which has a closed form."""
        is_separable = not isinstance(space.evaluate(self.labor), CobbDouglas)
        slope = f"V_{self.asset}"
        if not (space.is_standard and is_separable and isinstance(self._utility(space), CRRA)):
            return super().linearize(later, stuck, space)
        solved = self._choose(later, space)
        stepped, policy = self._living(later, stuck, space, solved), solved.saving.policy
        lower, upper, hours, weight = egm.response(
            solved.problem, solved.knots, policy, solved.marginal_value
        )
        by_log = -solved.problem.utility.sigma * stepped.continuation[slope]
        lower, upper = by_log * lower, by_log * upper

        def done_at(consumption: Array, hours: Array | None, weight: Array) -> Done:
            moved = policy._replace(consumption=consumption, hours=hours, weight=weight)
            return self._living(
                later, None, space, solved._replace(saving=solved.saving._replace(policy=moved))
            ).done

        def apply(change: Any) -> tuple[Any, Callable[[], Done]]:
            today = lower * take(change[slope], policy.node) + upper * take(change[slope], policy.node + 1)

            def done() -> Done:
                rates = policy.consumption, hours, weight
                changes = jax.tree.map(lambda rate: rate / by_log * today, rates)
                return jax.jvp(done_at, (policy.consumption, policy.hours, policy.weight), changes)[1]

            return {slope: today}, done

        return stepped, apply

    def _living(self, later: Any, stuck: Array | None, space: Space, solved: _Solved) -> Stepped:
        """All that follows from the choice."""
        problem, (policy, at_kink, shortfall), slope = solved.problem, solved.saving, f"V_{self.asset}"
        turned = partial(self._turned, space)
        felt, beta = turned((_felt(problem, policy), problem.beta))
        move = Lottery((turned(policy.node),), (turned(policy.weight),), (space.axes.index(self.asset),))

        today = {
            key: beta * move.expect(x, extrapolate=key == "V") for key, x in later.items() if key != slope
        }
        today[slope] = turned(problem.return_on(problem.wealth)) * felt.marginal
        if "V" in today:
            today["V"] += felt.utility + (0 if shortfall is None else turned(shortfall))
        if space.carries_span:
            today["span"] += 1
        for asset in space.grids:
            if asset in arguments_of(self.budget) and f"V_{asset}" in today:
                today[f"V_{asset}"] += felt.marginal * space.slope(
                    asset, partial(self._means, problem, policy)
                )

        outputs = turned(OrderedDict({self.asset.upper(): policy.assets, **policy.outputs()}))
        # A solve fails if anyone is insolvent, and rounding error in the mass there must not count.
        outputs["U"] = felt.utility if felt.insolvent is None else jnp.where(felt.insolvent, 0, felt.utility)
        for name, x in further_outputs(
            self.outputs, space, {**outputs, "marginal_utility": felt.marginal}
        ).items():
            outputs[name] = x
            outputs.move_to_end(name)
        faults, at_kink = turned((solved.faults, lax.stop_gradient(at_kink)))
        done = Done(move, outputs, faults, felt.utility, felt.worth, beta, at_kink=at_kink)
        if space.is_standard and isinstance(problem.utility, CRRA):
            done = done._replace(contraction=_contraction(problem, policy))
            if not isinstance(problem.labor, CobbDouglas):
                done = done._replace(
                    utility=_less_its_level(problem, policy), level=level_of_values(problem.utility.sigma)
                )
        return Stepped(today, leads_nowhere(move, stuck, felt.insolvent), done)

    def _means(self, problem: egm.Problem, policy: egm.Policy, space: Space) -> Array:
        """What the budget in `space` gives for the wealth and hours of `problem` and `policy`."""
        near = self._problem(space)
        earnings = 0 if policy.hours is None else near.wage * policy.hours
        return self._turned(space, near.income + near.gross_return * problem.wealth + earnings)


@partial(jax.jit, static_argnames="may_be_zero")
def _conditions(
    problem: egm.Problem, marginal_value: Array, *, may_be_zero: bool
) -> tuple[Array, egm.Knots, Array]:
    """The marginal values of a', kept above zero; their knots; and the resources in each state."""
    floored, resources = (
        never_zero(problem, marginal_value) if may_be_zero else marginal_value,
        problem.resources,
    )
    if isinstance(problem.utility, CRRA):
        resources = egm.at_least_half_a_crumb(problem, resources)
    knots = egm.knots_of(problem, floored)
    return floored, knots, jnp.broadcast_to(resources, knots.spending.shape)


class _Felt(NamedTuple):
    """Flow utility, its slopes in consumption and in its log, and under CRRA utility who cannot pay."""

    utility: Array
    marginal: Array
    worth: Array
    insolvent: Array | None


@jax.jit
def _felt(problem: egm.Problem, policy: egm.Policy) -> _Felt:
    utility, marginal = problem.felicity(policy.consumption, policy.hours)
    utility, worth = (
        egm.enjoyed(x, policy, problem.utility) for x in (utility, policy.consumption * marginal)
    )
    insolvent = egm.cannot_pay(policy, problem.utility) if isinstance(problem.utility, CRRA) else None
    return _Felt(utility, marginal, worth, insolvent)


@jax.jit
def _less_its_level(problem: egm.Problem, policy: egm.Policy) -> Array:
    effort = 0 if problem.labor is None else problem.labor.cost(policy.hours)
    return egm.enjoyed(
        crra_for_values(log(policy.consumption), problem.utility.sigma) - effort, policy, problem.utility
    )


@jax.jit
def _contraction(problem: egm.Problem, policy: egm.Policy) -> Array:
    """A step shrinks a relative error in c by 1 - MPC. On false solutions some MPC is below zero."""
    problem, policy = lax.stop_gradient((problem, policy))
    cash = problem.return_on(problem.wealth[:-1]) * jnp.diff(problem.wealth)
    return problem.utility.sigma * jnp.min(jnp.diff(policy.consumption) / cash)


def _propensity(problem: egm.Problem, space: Space) -> Any:
    """A guess at what the rich consume of their wealth."""
    if not (space.is_standard and isinstance(problem.utility, CRRA)):
        return 0.05
    gross_return, beta = (problem.gross_return / problem.price).mean(), problem.beta.mean()
    interest, impatience = jnp.maximum(1 - 1 / gross_return, 0), jnp.maximum(1 - beta * gross_return, 1e-4)
    return problem.gross_return.mean() * jnp.minimum(interest + impatience / problem.utility.sigma, 1)


def lasting(utility: Array, beta: Array) -> Array:
    """A first guess at a value."""
    return utility / (1 - jnp.minimum(beta.mean(), 0.999))


def falls(needed: Array, resources: Array) -> Array:
    """In each row, whether the knots fall at resources that some state has."""
    drops = needed[..., :-1] - needed[..., 1:] > acceptable_error() * jnp.abs(needed[..., 1:])
    reached = (needed[..., 1:] < resources[..., -1:]) & (needed[..., :-1] > resources[..., :1])
    return jnp.any(drops & reached, axis=-1, keepdims=True)
