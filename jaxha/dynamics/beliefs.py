"""The households' Jacobians when they do not foresee their inputs.

If at date r they expect the share E[r, s] of a change at date s, then with the fake-news matrix F

    J[t, s] = the sum over r of E[r, s] F[t - r, s - r]

(Auclert, Rognlie and Straub 2020). Along each diagonal of J that is a product of two matrices.
"""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.dynamics.fake_news import LinearHouseholds
from jaxha.dynamics.households import Inputs, lagged
from jaxha.equilibrium.model import Model, by_shape, household_shapes, inputs_for
from jaxha.equilibrium.parameters import real_parameters
from jaxha.households.blocks import Block, blocks_in
from jaxha.households.expectations import Expectations
from jaxha.numerics.products import matmul
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import require, require_kind


def _rules(model: Model) -> list[tuple[Block, Expectations]]:
    stated, households = model.household_expectations(), household_shapes(model)
    blocks = {block.name: block for block in blocks_in(households)}
    given = stated if isinstance(stated, Mapping) else dict.fromkeys(blocks, stated)
    require_known("block", given, blocks, "in household_expectations")
    rules = [(blocks[name], rule) for name, rule in given.items() if rule is not None]
    inputs = inputs_for(model, households)
    for _, rule in rules:
        require_kind(
            "household_expectations", rule, Expectations, "one of ha.expectations, or a dict of them by block"
        )
        require(
            len(inputs) > 0, f"{type(model).__name__} has no households with inputs to form expectations of"
        )
        require_known("household input", rule.about or (), [*inputs, *real_parameters(model)], "in about")
    return rules


@by_shape
def expectations_of(model: Model) -> str:
    """Their names, or nothing if all households foresee."""
    return " and ".join(dict.fromkeys(rule.name for _, rule in _rules(model)))


def require_foresight(model: Model, what: str, advice: str = "") -> None:
    if kinds := expectations_of(model):
        raise ValueError(
            f"{what} and {kinds} expectations do not combine: those of {type(model).__name__} are known "
            f"only to first order{advice}"
        )


class Thinking(NamedTuple):
    """Level-k households, who add to their myopic response the `foresight` of what they expect."""

    foresight: LinearHouseholds
    level: Array
    rounds: int


def believed(model: Model, linear: LinearHouseholds) -> tuple[LinearHouseholds, Thinking | None]:
    """From the Jacobians under full information."""
    if not (rules := _rules(model)):
        return linear, None
    jacobians = OrderedDict(linear.jacobians)
    thinkers = list(dict.fromkeys(rule for _, rule in rules if rule.rounds is not None))
    require(len(thinkers) < 2, "blocks that think in levels must share one ha.expectations.level_k")
    foresight = OrderedDict()
    for block, rule in rules:
        for output in map(block.label, block.own(linear.jacobians)):
            jacobians[output] = _under(rule, linear.jacobians[output])
            if rule in thinkers:
                foresight[output] = jax.tree.map(jnp.subtract, linear.jacobians[output], jacobians[output])
    thinking: Any = [Thinking(LinearHouseholds(foresight, {}), x.parameter, x.rounds or 0) for x in thinkers]
    return LinearHouseholds(jacobians, {}), next(iter(thinking), None)


def _under(rule: Expectations, columns: Inputs) -> Inputs:
    def changed(name: str, jacobian: Array) -> Array:
        own = name.removeprefix(lagged(""))
        if rule.about is not None and own not in rule.about:
            return jacobian
        shares = rule.matrix(jacobian.shape[-1])
        if own != name:
            shares = jnp.pad(shares[:, :-1], ((0, 0), (1, 0)), constant_values=1)
        return jnp.vectorize(_weighted, signature="(t,s),(t,s)->(t,s)")(jacobian, shares)

    prices, shocks = ({name: changed(name, x) for name, x in own.items()} for own in columns[:2])
    return columns._replace(prices=prices, shocks=shocks)


def _sheared(x: Array) -> Array:
    """Row k moves k places to the right, among zeros."""
    rows, columns = x.shape
    return jnp.pad(x, ((0, 0), (0, rows))).ravel()[:-rows].reshape(rows, rows + columns - 1)


def _unsheared(x: Array, columns: int) -> Array:
    return jnp.pad(x.ravel(), (0, len(x))).reshape(len(x), -1)[:, :columns]


@jax.jit
def _weighted(jacobian: Array, shares: Array) -> Array:
    T = len(jacobian)
    fake = jacobian - jnp.pad(jacobian[:-1, :-1], ((1, 0), (1, 0)))
    # Each is over (date of the change, s - t + T - 1).
    news, beliefs = _sheared(fake.T[:, ::-1]), _sheared(shares.T[:, ::-1])[:, T - 1 :]
    return _unsheared(matmul(beliefs, news), T)[:, ::-1].T
