"""The stage in which households consume, and save in one asset."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.failures import Status
from jaxha.households.discrete import egm
from jaxha.households.discrete.budget import Budget, terms
from jaxha.households.staged.envelope import best_segment
from jaxha.households.staged.moves import Lottery
from jaxha.households.staged.space import Preferences, Space, arguments_of
from jaxha.households.staged.stage import (
    Done,
    Stage,
    Stepped,
    checked_outputs,
    further_outputs,
    named_values,
    require_axis,
)
from jaxha.numerics.interpolation import segment, segment_of_sorted, take
from jaxha.numerics.precision import acceptable_error, epsilon
from jaxha.primitives.checks import require
from jaxha.primitives.utility import CRRA, Quadratic, Utility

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
            where V is not concave. By default it is used if the period has a discrete choice.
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
        require(labor is None or utility is None, "a choice of hours needs CRRA utility")
        self.asset, self.beta, self.budget, self.sigma, self.utility = asset, beta, budget, sigma, utility
        self.labor, self.outputs, self.envelope = labor, checked_outputs(outputs), envelope
        self.name = name or f"save_{asset}"

    def needs_value_with(self, assets: Iterable[str]) -> bool:
        return bool(self.envelope)

    def asks_for(self) -> Iterable[str]:
        stated = [
            name for value in (self.budget, self.beta, self.sigma, self.labor) for name in arguments_of(value)
        ]
        read = (name for function in self.outputs.values() for name in arguments_of(function))
        return *stated, *(name for name in read if name not in (*_OWN, self.asset.upper()))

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
        weight = getattr(space.evaluate(self.labor), "consumption_weight", 1.0)
        return Preferences(space.over_states("beta", self.beta), space.evaluate(self.sigma), weight)

    def _turned(self, space: Space, x: Any) -> Any:
        """Arrays over the states with this asset's axis last, or back."""
        axis = space.axes.index(self.asset)
        return jax.tree.map(lambda x: jnp.swapaxes(x, axis, -1) if x.ndim == len(space.axes) else x, x)

    def _problem(self, space: Space) -> egm.Problem:
        read = {self.asset} - set(arguments_of(self.budget))
        shape = tuple(1 if axis in read else n for axis, n in zip(space.axes, space.shape, strict=True))
        beta, sigma, _ = self.preferences(space)
        stated = terms(space.evaluate(self.budget), space.evaluate(self.labor), shape)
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

    def backward(self, later: Any, stuck: Array | None, space: Space) -> Stepped:
        slope, problem = f"V_{self.asset}", self._problem(space)
        envelope = space.has_choice if self.envelope is None else self.envelope
        after = self._turned(space, named_values(later, [slope, *["V"] * envelope]))
        knots = egm.knots_of(problem, _never_zero(problem, after[slope]))
        needed, resources = egm.needed_for(problem, knots), problem.resources
        can_fail = isinstance(problem.utility, CRRA)
        if can_fail:
            resources = egm.at_least_half_a_crumb(problem, resources)
        resources = jnp.broadcast_to(resources, needed.shape)
        if envelope:
            frozen = lax.stop_gradient((problem, knots, resources, after["V"]))
            node, constrained = best_segment(lax.stop_gradient(needed), frozen[2], partial(_worth, *frozen))
        else:
            locate = segment if self.asset in arguments_of(self.budget) else segment_of_sorted
            node, constrained = locate(needed, resources), resources <= needed[..., :1]
        policy = egm.along(problem, knots, resources, node, constrained)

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
        stuck = egm.cannot_pay(policy, problem.utility) if can_fail else None
        names, turned = (
            list(own),
            self._turned(space, (own, policy.node, policy.weight, worth, stuck, problem.beta)),
        )
        own, node, weight, worth, stuck, beta = turned
        move = Lottery((node,), (weight,), (space.axes.index(self.asset),))

        today = {
            key: beta * move.expect(x, extrapolate=key == "V") for key, x in later.items() if key != slope
        }
        today[slope] = self._turned(space, problem.gross_return) * own["marginal_utility"]
        if "V" in today:
            today["V"] += own["U"]
        for asset in space.grids:
            if asset in arguments_of(self.budget) and f"V_{asset}" in today:
                today[f"V_{asset}"] += own["marginal_utility"] * space.slope(
                    asset, partial(self._means, problem, policy)
                )
        outputs = OrderedDict((name, own[name]) for name in names[:-1])
        outputs.update(further_outputs(self.outputs, space, own))
        faults = {} if envelope else {Status.NOT_CONCAVE: self._turned(space, falls(needed, resources))}
        return Stepped(today, stuck, Done(move, outputs, faults, own["U"], worth, beta))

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


def _never_zero(problem: egm.Problem, marginal_value: Array) -> Array:
    """Those with no future spend all. Their knots must still be finite, and rise."""
    if isinstance(problem.utility, Quadratic):
        return marginal_value
    plenty = (problem.grid[-1] - problem.grid[0]) / epsilon() ** 0.7
    least = lax.stop_gradient(problem.utility.marginal(plenty) + jnp.finfo(plenty.dtype).tiny ** 0.8)
    least *= np.linspace(1, 0.01, problem.grid.size)
    return jnp.where(marginal_value < least, least, marginal_value)


def _worth(
    problem: egm.Problem, knots: egm.Knots, resources: Array, value: Array, node: Array, constrained: Array
) -> Array:
    policy = egm.along(problem, knots, resources, node, constrained)
    later = (1 - policy.weight) * take(value, node) + policy.weight * take(value, node + 1)
    return problem.felicity(policy.consumption, policy.hours)[0] + problem.beta * later
