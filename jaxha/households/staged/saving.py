"""The stage in which households consume, and save in one asset."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.arguments import check_utility
from jaxha.households.discrete import audit, egm
from jaxha.households.discrete.budget import Budget, terms
from jaxha.households.staged.cliffs import Saving, across_any_jump
from jaxha.households.staged.envelope import best_policy, never_zero
from jaxha.households.staged.moves import Lottery
from jaxha.households.staged.space import Preferences, Space, arguments_of
from jaxha.households.staged.stage import (
    Done,
    Stage,
    Stepped,
    checked_name,
    checked_outputs,
    further_outputs,
    leads_nowhere,
    named_values,
    require_axis,
)
from jaxha.numerics.interpolation import segment, segment_of_sorted
from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import as_flag, require, require_kind
from jaxha.primitives.labor import CobbDouglas, Labor
from jaxha.primitives.utility import CRRA, Utility

_OWN = ("C", "H", "U", "labor_tax", "marginal_utility")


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

    def _problem(self, space: Space) -> egm.Problem:
        read = {self.asset} - set(arguments_of(self.budget))
        shape = tuple(1 if axis in read else n for axis, n in zip(space.axes, space.shape, strict=True))
        beta, sigma, _ = self.preferences(space)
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
            utility=self.utility if sigma is None else CRRA(sigma=sigma),
            premium=None,
            grid=space.grids[self.asset],
            wealth=space.held[self.asset],
            **self._turned(space, {"beta": beta, **stated}),
        )

    def guess(self, space: Space) -> dict[str, Array]:
        problem = self._problem(space)
        least, wealth = problem.subsistence, problem.wealth - problem.wealth[0]
        floor = 0.1 * jnp.abs(least).mean() + 0.01 * wealth[1]
        consumption = self._turned(space, jnp.maximum(least, floor) + 0.05 * wealth)
        guess = {f"V_{asset}": problem.utility.marginal(consumption) for asset in space.grids}
        return guess | (
            {"V": lasting(problem.utility(consumption), problem.beta)} if space.carries_value else {}
        )

    def _choose(self, later: Any, space: Space) -> tuple[egm.Problem, Saving, dict[Status, Array]]:
        """The problem, its solution and any faults, with this asset's axis last."""
        slope, problem = f"V_{self.asset}", self._problem(space)
        envelope = space.has_choice if self.envelope is None else self.envelope
        after = self._turned(space, named_values(later, [slope, *["V"] * envelope]))
        knots = egm.knots_of(problem, never_zero(problem, after[slope]))
        needed, resources = egm.needed_for(problem, knots), problem.resources
        if isinstance(problem.utility, CRRA):
            resources = egm.at_least_half_a_crumb(problem, resources)
        resources = jnp.broadcast_to(resources, needed.shape)
        if envelope:
            policy = best_policy(problem, knots, resources, after["V"])
        else:
            locate = segment if self.asset in arguments_of(self.budget) else segment_of_sorted
            policy = egm.along(
                problem, knots, resources, locate(needed, resources), resources <= needed[..., :1]
            )
        saving = Saving(policy, 1.0 * audit.near_the_limit(resources, knots))
        if envelope and space.reads_wealth:
            saving = across_any_jump(problem, resources, after["V"], after[slope], saving)
        faults = {Status.BAD_PARAMETER: (problem.beta < 0) | (problem.price <= 0)}
        return problem, saving, faults | ({} if envelope else {Status.NOT_CONCAVE: falls(needed, resources)})

    def patience(self, space: Space) -> Array:
        problem = self._problem(space)
        return jnp.min(problem.beta * problem.gross_return / problem.price)

    def may_miss_the_best(self, space: Space) -> bool:
        return space.reads_wealth

    def forgone(self, later: Any, value: Array, space: Space, thorough: bool) -> Array:
        problem, (policy, *_), _ = self._choose(later, space)
        after = [jnp.broadcast_to(x, space.shape) for x in (value, later[f"V_{self.asset}"])]
        value, slope = self._turned(space, after)
        return self._turned(space, audit.forgone(problem, policy, value, slope, thorough))

    def backward(self, later: Any, stuck: Array | None, space: Space) -> Stepped:
        slope, (problem, (policy, at_kink, shortfall), faults) = f"V_{self.asset}", self._choose(later, space)
        utility, marginal = problem.felicity(policy.consumption, policy.hours)
        utility, worth = (
            egm.enjoyed(x, policy, problem.utility) for x in (utility, policy.consumption * marginal)
        )
        own = {
            self.asset.upper(): policy.assets,
            **policy.outputs(),
            "U": utility,
            "marginal_utility": marginal,
        }
        insolvent = egm.cannot_pay(policy, problem.utility) if isinstance(problem.utility, CRRA) else None
        names, turned = (
            list(own),
            self._turned(space, (own, policy.node, policy.weight, worth, insolvent, problem.beta)),
        )
        own, node, weight, worth, insolvent, beta = turned
        move = Lottery((node,), (weight,), (space.axes.index(self.asset),))

        today = {
            key: beta * move.expect(x, extrapolate=key == "V") for key, x in later.items() if key != slope
        }
        today[slope] = self._turned(space, problem.gross_return) * own["marginal_utility"]
        if "V" in today:
            today["V"] += own["U"] + (0 if shortfall is None else self._turned(space, shortfall))
        for asset in space.grids:
            if asset in arguments_of(self.budget) and f"V_{asset}" in today:
                today[f"V_{asset}"] += own["marginal_utility"] * space.slope(
                    asset, partial(self._means, problem, policy)
                )
        outputs = OrderedDict((name, own[name]) for name in names[:-1])
        outputs.update(further_outputs(self.outputs, space, own))
        faults, at_kink = self._turned(space, (faults, lax.stop_gradient(at_kink)))
        done = Done(move, outputs, faults, own["U"], worth, beta, at_kink=at_kink)
        return Stepped(today, leads_nowhere(move, stuck, insolvent), done)

    def _means(self, problem: egm.Problem, policy: egm.Policy, space: Space) -> Array:
        """What the budget in `space` gives for the wealth and hours of `problem` and `policy`."""
        near = self._problem(space)
        earnings = 0 if policy.hours is None else near.wage * policy.hours
        return self._turned(space, near.income + near.gross_return * problem.wealth + earnings)


def lasting(utility: Array, beta: Array) -> Array:
    """A first guess at a value."""
    return utility / (1 - jnp.minimum(beta.mean(), 0.999))


def falls(needed: Array, resources: Array) -> Array:
    """In each row, whether the knots fall at resources that some state has."""
    drops = needed[..., :-1] - needed[..., 1:] > acceptable_error() * jnp.abs(needed[..., 1:])
    reached = (needed[..., 1:] < resources[..., -1:]) & (needed[..., :-1] > resources[..., :1])
    return jnp.any(drops & reached, axis=-1, keepdims=True)
