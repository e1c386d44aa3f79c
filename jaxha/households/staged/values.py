"""Lifetime utility and spending, read from a period's stages."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxha.households.consumers import Lifetime
from jaxha.households.staged.draws import Draw
from jaxha.households.staged.period import Period, Plan
from jaxha.households.staged.portfolio import SaveInTwo
from jaxha.households.staged.saving import Save
from jaxha.households.staged.stage import Stage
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


def lifetime(
    period: Period, continuation: Array, plan: Plan, for_ever: Callable[[list[Any]], Array]
) -> Lifetime:
    """`for_ever` gives the present value of a flow in each stage. Without CRRA utility, its worth is NaN."""
    value = carried_value(period.structure, continuation)
    value = for_ever(_utilities(plan)) if value is None else value
    beta, sigma, weight = period.space.preferences(period.space)
    curvature = weight * (1 - jnp.asarray(jnp.nan if sigma is None else sigma, value.dtype))
    flows = [done.worth for done in plan.stages]
    if any(isinstance(stage, Draw) and stage.risk_aversion is not None for stage in period.stages.values()):
        # A certainty equivalent is no sum, but it is homogeneous in consumption.
        worth = jnp.where(sigma == 1, weight / (1 - beta), curvature * value)
    else:
        worth = for_ever(flows) if any(flow is not None for flow in flows) else jnp.nan * value
    return Lifetime(value, jnp.zeros_like(value), worth, 1 - curvature)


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
    flows = [done.utility for done in plan.stages]
    return plan.discounted(jnp.zeros(shape), flows) if any(flow is not None for flow in flows) else None


def require_ready_saving(stages: Mapping[str, Stage]) -> None:
    count = sum(isinstance(stage, Save | SaveInTwo) for stage in stages.values())
    require(count == 1, "mpc needs the library's own households, or one ready stage that saves, to pay into")


def spending(plan: Plan, later: Array, counts: Array, first: int) -> tuple[Array, Array]:
    """Expected consumption from now on: at the start of the period, and at that of the stage `first`."""
    totals = [later]
    for done in reversed(plan.stages):
        totals.insert(0, done.move.follow(totals[0]) + counts * done.outputs.get("C", 0))
    # A loss can leave nothing to consume.
    return totals[0] if plan.stuck is None else jnp.where(plan.stuck, jnp.nan, totals[0]), totals[first]
