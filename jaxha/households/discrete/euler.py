"""Euler errors: |c* / c - 1|, where c* meets the first-order condition at the saving that goes with c."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.discrete.period import Period, Plan
from jaxha.households.stages.moves import Lottery, Move
from jaxha.households.stages.space import Space
from jaxha.households.stages.stage import Margin
from jaxha.numerics.interpolation import interpolate, locate


def between_nodes(period: Period, later: Array, plan: Plan, k: int, margin: Margin) -> Array:
    """Those of stage k in a steady state, midway to each next node, since the policy is fitted on the nodes.

    They are zero on the top node, and where a corner makes the condition an inequality that holds.
    """
    space, done, slope = period.spaces()[k], plan.stages[k], f"V_{margin.asset}"
    midway, between = partial(_midway, space, margin.asset), period.between()
    chosen = {
        asset: midway(done.outputs[asset.upper()])
        for asset in list(period.stages.values())[k].regrids(space.grids)
    }
    nodes, weights = zip(*(locate(space.grids[asset], x) for asset, x in chosen.items()), strict=True)
    move = Lottery(nodes, weights, tuple(map(space.axes.index, chosen)))
    if between is None:
        after = jnp.broadcast_to(period.after(k, later, plan)[slope], space.shape)
        expected = margin.marginal(move.expect(margin.in_goods(after)))
    else:
        # What awaits them is this stage's own marginal value, which can be read before the draw.
        own = later[0] if k == 0 else period.after(k - 1, later, plan)[slope]
        expected = _expected_at(move, margin, own, between)
    errors = _errors(margin, space, midway(done.outputs["C"]), chosen[margin.asset], expected)
    is_left_out = space.along(margin.asset, space.held[margin.asset] == space.held[margin.asset][-1])
    if space.reads_wealth:
        # Neighbours who choose the same amount bunch beside a jump.
        is_left_out |= chosen[margin.asset] == done.outputs[margin.asset.upper()]
    return jnp.where(is_left_out, 0, errors)


def awaited(period: Period, plan: Plan, tomorrow: Array, draw: Move) -> Array:
    """In the standard problem: the marginal value of what is saved, if `draw` leads to this continuation."""
    k, margin = _decision(period)
    move: Any = plan.stages[k].move
    return _expected_at(move, margin, tomorrow[0], period.chances(range(k + 1, len(plan.stages)), draw))


def on_nodes(period: Period, plan: Plan, marginal_value: Array) -> Array:
    """From what is `awaited`, by the states at the start of the period."""
    k, margin = _decision(period)
    consumption, saved = (plan.stages[k].outputs[name] for name in ("C", margin.asset.upper()))
    return Plan(plan.stages[:k], None).expect(
        _errors(margin, period.space, consumption, saved, marginal_value)
    )


def _decision(period: Period) -> tuple[int, Any]:
    return period.first_decision, list(period.stages.values())[period.first_decision].margin(period.space)


def _expected_at(move: Lottery, margin: Margin, marginal_value: Array, chances: Array) -> Array:
    """With one asset, the mean of `marginal_value` at the amounts of `move`, over these `chances`."""
    (node,), (weight,) = move.nodes, move.weights
    in_goods = margin.in_goods(marginal_value).reshape(len(chances), -1)

    # One state at a time, so that memory stays linear in their number.
    def add_state(total: Array, state: tuple[Array, Array]) -> tuple[Array, None]:
        chance = state[0].reshape(*node.shape[:-1], 1)
        return total + chance * margin.marginal(interpolate(state[1], node, weight)), None

    return lax.scan(add_state, jnp.zeros_like(weight), (chances.T, in_goods))[0]


def _errors(margin: Margin, space: Space, consumption: Array, saved: Array, expected: Array) -> Array:
    """From the `expected` marginal value of what is `saved`."""
    gap = (margin.called_for(expected) - consumption) / jnp.abs(jnp.where(consumption == 0, 1, consumption))
    is_slack = (saved <= space.grids[margin.asset][0]) & (gap > 0)
    if margin.kink is not None:
        is_slack |= jnp.abs(saved) <= margin.kink
    return jnp.where(is_slack, 0, jnp.abs(gap))


def _midway(space: Space, asset: str, x: Array) -> Array:
    axis = space.axes.index(asset)
    rows = jnp.moveaxis(jnp.broadcast_to(x, space.shape), axis, -1)
    return jnp.moveaxis(jnp.concatenate([(rows[..., 1:] + rows[..., :-1]) / 2, rows[..., -1:]], -1), -1, axis)
