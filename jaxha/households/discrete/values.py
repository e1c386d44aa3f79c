"""Lifetime utility and spending, read from a period's stages."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.households.consumers import Lifetime
from jaxha.households.discrete.period import Period, Plan
from jaxha.primitives.checks import require


def carried_value(structure: Any, continuation: Array) -> Array | None:
    """The entry "V" of a continuation, if it has one."""
    entries = structure.unflatten(list(continuation))
    return entries.get("V") if isinstance(entries, Mapping) else None


def _utilities(plan: Plan) -> list[Array | None]:
    require(
        any(done.utility is not None for done in plan.stages)
        and any(done.discount is not None for done in plan.stages),
        'welfare needs the value "V" in the continuation, or a step that is given beta and sigma',
    )
    return [done.utility for done in plan.stages]


class Known(NamedTuple):
    """What a period's continuation and preferences say of a `Lifetime`. Without CRRA utility sigma is NaN."""

    value: Array | None
    worth: Array | None
    sigma: Array


def in_continuation(period: Period, continuation: Array) -> Known:
    value, worth = carried_value(period.structure, continuation), None
    beta, sigma, weight = period.space.preferences(period.space)
    curvature = weight * (1 - jnp.asarray(jnp.nan if sigma is None else sigma, continuation.dtype))
    if any(stage.is_recursive for stage in period.stages.values()):
        # A certainty equivalent is no sum, but it is homogeneous in consumption.
        entries = period.structure.unflatten(list(continuation))
        span = entries["span"] if period.space.carries_span else 1 / jnp.where(sigma == 1, 1 - beta, 1)
        worth = jnp.where(sigma == 1, weight * span, curvature * value)
    return Known(value, worth, 1 - curvature)


def lifetime(known: Known, plans: Plan, for_ever: Callable[[list[Any]], Array]) -> Lifetime:
    """`for_ever` gives the present value of a flow in each stage."""

    def summed(flows: list[Any], otherwise: float) -> Array:
        return for_ever(flows) if any(flow is not None for flow in flows) else jnp.full_like(value, otherwise)

    value = for_ever(_utilities(plans)) if known.value is None else known.value
    worth = summed([done.worth for done in plans.stages], jnp.nan) if known.worth is None else known.worth
    constant = summed([done.level for done in plans.stages], 0)
    return Lifetime(value, constant, worth, known.sigma.reshape(len(value), -1)[:, 0])


def earlier_value(structure: Any, later: Array, continuation: Array, plan: Plan) -> Array:
    value = carried_value(structure, continuation)
    return plan.discounted(later, _utilities(plan)) if value is None else value


def flow_utility(
    structure: Any, shape: tuple[int, ...], today: Array, later: Array, plan: Plan
) -> Array | None:
    """All that a period adds to the value: utility, rewards, taste shocks and bequests, if known."""
    if not any(done.discount is not None for done in plan.stages):
        return None
    if (value := carried_value(structure, today)) is not None:
        return value - plan.discounted(carried_value(structure, later))  # type: ignore[arg-type]
    flows = [done.utility if done.level is None else done.outputs["U"] for done in plan.stages]
    return plan.discounted(jnp.zeros(shape), flows) if any(flow is not None for flow in flows) else None


class Spent(NamedTuple):
    """Expected consumption from now on, and the chance that a loss leaves nothing to consume on the way."""

    total: Array
    ruin: Array


def spending(counts: Array, period: Period, continuation: Array, later: Spent) -> tuple[Array, Spent, Spent]:
    """Today's continuation, and what is spent from the start of the period and from its first decision."""
    spent = [later]
    for _, _, stepped in period.steps(continuation):
        _, stuck, done = stepped
        total, ruin = map(done.move.follow, spent[0])
        ruin = ruin if stuck is None else jnp.where(stuck, 1, ruin)
        spent.insert(0, Spent(total + counts * done.outputs.get("C", 0), ruin))
    return period.stacked(jax.tree.leaves(stepped.continuation)), spent[0], spent[period.first_decision]
