"""Faster paths and Jacobians, from what stages and their moves offer."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.households.discrete.period import Period, Plan
from jaxha.households.interface import Prices, Shortcuts


class OfStages(Shortcuts):
    """If just one move depends on the continuation, and it has an `imprint`, no mass need be moved."""

    def linear_backward(self, continuation: Array, prices: Prices) -> Callable[[Array], tuple[Array, Any]]:
        def of_lane(period: Period, later: Array, change: Array) -> tuple[Array, Plan]:
            today, plan = period.linearize(later)[1](change)
            return jnp.stack(today), plan()

        def apply(change: Array) -> tuple[Array, Plan]:
            return self.household.each_period(of_lane, prices, continuation, change)

        # The map is linear already. This computes its coefficients once, and makes it a pytree.
        return jax.linearize(apply, jnp.zeros_like(continuation))[1]

    def packed(self, policy: Plan) -> Any:
        return policy.packed()

    def unpacked(self, packed: Any, prices: Prices) -> Plan:
        return (
            packed
            if isinstance(packed, Plan)
            else self.household.each_period(Period.unpacked, prices, packed)
        )

    def imprint(self, distribution: Array, policy: Plan) -> Array:
        if (k := _imprinting(policy)) is None:
            return super().imprint(distribution, policy)
        return self.household.by_lane(
            lambda plan, mass: plan.stages[k].move.imprint(plan.masses(mass)[k]), policy, distribution
        )

    def left_out(self, policy: Plan) -> Any:
        return (
            () if _imprinting(policy) is None else [done.move for done in policy.stages if done.move.is_given]
        )

    def expectation(self, distribution: Array, policy: Plan) -> Callable[[Array], tuple[Array, Array]]:
        def of_lane(plan: Plan, x: Array) -> tuple[Array, Array]:
            if (k := _imprinting(plan)) is None:
                return plan.expect(x), x
            x, slope = plan.stages[k].move.expect_with_slope(Plan(plan.stages[k + 1 :], None).expect(x))
            return Plan(plan.stages[:k], None).expect(x), slope

        return lambda x: self.household.by_lane(of_lane, policy, x)


def _imprinting(plan: Plan) -> int | None:
    """The position of that move."""
    free = [k for k, done in enumerate(plan.stages) if not done.move.is_given]
    return free[0] if len(free) == 1 and plan.stages[free[0]].move.has_imprint else None
