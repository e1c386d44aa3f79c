"""Households whose welfare and propensities to consume can be measured."""

import abc
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple, TypeGuard

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.households.batch import TAKE_ONE, Batch, over_members
from jaxha.households.blocks import Blocks, blocks_of
from jaxha.households.interface import Household, Prices, State
from jaxha.households.reporting import Reporting
from jaxha.households.rivals import Forgone


class Lifetime(NamedTuple):
    """Each state's stationary `value`, less a `constant` that would cost its differences their digits.

    Consumption scaled by e^x adds (e^((1-sigma) x) - 1) / (1-sigma) times `worth` to it. `sigma` is by type.
    """

    value: Array
    constant: Array
    worth: Array
    sigma: Array


class Valued(Reporting):
    """What `welfare`, `mpc` and the checks by brute force need."""

    @abc.abstractmethod
    def lifetime(self, state: State, policy: Any, prices: Prices) -> Lifetime:
        """The values in a steady state."""

    @abc.abstractmethod
    def earlier_value(self, value: Array, continuation: Array, policy: Any) -> Array:
        """Today's value, from tomorrow's `value` and from what `backward` gave for today."""

    @abc.abstractmethod
    def lifespan(self, policy: Any) -> Array | None:
        """The value of one util in each period of life, in a steady state; None if discounting is unknown."""

    @abc.abstractmethod
    def earlier_lifespan(self, later: Array, policy: Any) -> Array:
        """The same today, from that of tomorrow and today's policy."""

    @abc.abstractmethod
    def mpc(self, state: State, prices: Prices, horizon: Any, windfall: Any, delay: int) -> Array:
        """The part of a windfall, due in `delay` periods, that each state spends within `horizon`."""

    def is_audited(self, thorough: bool) -> bool:
        """Whether to call `forgone`: always if the method may miss the best choice, else on request."""
        return thorough

    def value_to_audit(self, state: State, prices: Prices) -> Array:
        """The stationary value, up to a constant."""
        return self.lifetime(state, self.optimality(state.continuation, prices)[1], prices).value

    @abc.abstractmethod
    def forgone(
        self, continuation: Array, value: Array, prices: Prices, thorough: bool, policy: Any = None
    ) -> Forgone:
        """What brute force gains on today's choices, given tomorrow's continuation and its `value`.

        Those choices are found again, unless their `policy` is given.
        """


def is_audited(household: Household, thorough: bool = False) -> TypeGuard[Valued]:
    return isinstance(household, Valued) and household.is_audited(thorough)


def choice_error(
    whole: Household, state: State, prices: Prices, policies: Sequence[Any] = (), *, thorough: bool = False
) -> Array | None:
    """The part of their consumption that stationary households forgo, in the worst block, if measured."""
    if isinstance(whole, Batch):

        def of_member(own: Household, prices: Prices, state: State, policies: Any) -> Array | None:
            return choice_error(own, state, prices, policies, thorough=thorough)

        return jax.tree.map(jnp.max, over_members(whole, of_member, prices, state, policies))
    errors = []
    for (block, own), policy in zip_longest(blocks_of(whole, state), policies):
        household, inputs = block.household, block.own_prices(prices)
        if is_audited(household, thorough):
            value = household.value_to_audit(own, inputs)
            forgone = household.forgone(own.continuation, value, inputs, thorough, policy)
            errors.append(forgone.share(household.population(own.distribution)))
    return jnp.stack(errors).max() if errors else None


def require_valued(what: str, household: Household) -> Valued:
    if isinstance(household, Batch):
        raise ValueError(f"{what} is for one population, but {TAKE_ONE}")
    if isinstance(household, Blocks):
        raise ValueError(
            f"{what} is for one block of households; take it with .block({household.blocks[0].name!r})"
        )
    if not isinstance(household, Valued):
        raise ValueError(f"{what} needs the library's own households, with a distribution")
    return household
