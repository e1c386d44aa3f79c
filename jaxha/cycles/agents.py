"""All blocks of households, with their expectations over the aggregate state taken for them."""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxha.cycles.between import Between, Prospect, between_of
from jaxha.cycles.declaration import BusinessCycle
from jaxha.households import blocks
from jaxha.households.interface import Household, Prices, State
from jaxha.households.means import sums_by_type
from jaxha.households.stages.moves import Move
from jaxha.households.stages.stage import require_axis

# Beside the outputs: the shares who cannot pay their debts, and who would save less than the grid holds.
_TROUBLES = "share insolvent", "share below grid"


class Conduct(NamedTuple):
    """What households do in a period. In each block, a type's totals are sum(slopes * mass) + constants."""

    policy: Any
    slopes: list[Mapping[str, Array]]
    constants: list[Mapping[str, Array]]


class Agents(eqx.Module):
    """`household` has the blocks of `parts` side by side. Draws are lists, with a move for each."""

    household: Any
    parts: tuple[Between, ...]

    def continuations(self, joined: Array) -> list[Array]:
        return blocks.continuations_of(self.household, joined)

    def masses(self, joined: Array) -> list[Array]:
        return blocks.masses_of(self.household, joined)

    def each(self, function: Callable[..., Array], *arguments: Sequence[Any]) -> Array:
        """function(part, *its entries of the arguments), joined."""
        return blocks.distribution_of(
            self.household, [function(*x) for x in zip(self.parts, *arguments, strict=True)]
        )

    def draws(self, matrix: Array | None) -> list[Move]:
        """By these chances, or else by the households' own."""
        return [part.draw(matrix) for part in self.parts]

    def push(self, draws: Sequence[Move], mass: Array) -> Array:
        return self.each(Between.push, draws, self.masses(mass))

    def _prices(self, prices: Prices) -> list[Prices]:
        return [part.block.own_prices(prices) for part in self.parts]

    def _prospects(self, prospects: Sequence[Prospect]) -> list[tuple[Prospect, ...]]:
        def by_block(chance: Any, draws: Sequence[Move], later: Array) -> Iterator[Prospect]:
            return (Prospect(chance, *own) for own in zip(draws, self.continuations(later), strict=True))

        return list(zip(*(by_block(*x) for x in prospects), strict=True))

    def expected(self, prospects: Sequence[Prospect], prices: Prices) -> Array:
        """What they look ahead to, if these continuations follow."""
        return self.each(Between.expected, self._prospects(prospects), self._prices(prices))

    def steady(self, state: State, prices: Prices) -> State:
        """What stationary households look ahead to, and their distribution after the draw."""
        own = map(State, self.continuations(state.continuation), self.masses(state.distribution))
        states = map(Between.steady, self.parts, own, self._prices(prices))
        return State(*(blocks.distribution_of(self.household, x) for x in zip(*states, strict=True)))

    def step(self, ahead: Array, prices: Prices) -> tuple[Array, Any]:
        """The continuation after today's draw, and the policy."""
        return self.household.backward(ahead, prices)

    def linear_step(self, ahead: Array, prices: Prices) -> Callable[[Array], Array]:
        """The derivative of that continuation, as a pytree."""
        return Partial(_first, self.household.shortcuts.linear_backward(ahead, prices))

    def conduct(self, policy: Any) -> Conduct:
        own = map(_affine, self.parts, blocks.policies_of(self.household, policy))
        return Conduct(policy, *map(list, zip(*own, strict=True)))

    def means(self, mass: Array, conduct: Conduct) -> tuple[dict[str, Array], tuple[Array, ...]]:
        """The aggregates, and the shares of households in each trouble."""
        means, troubles = OrderedDict[str, Array](), []
        for part, own, slopes, constants in zip(self.parts, self.masses(mass), *conduct[1:], strict=True):
            totals = OrderedDict((name, x + constants[name]) for name, x in sums_by_type(slopes, own).items())
            troubles.append([totals.pop(name).sum() for name in _TROUBLES])
            found = part.household.aggregated(totals, own).overall
            means.update((part.block.label(name), x) for name, x in found.items())
        return means, tuple(jnp.array(troubles).sum(axis=0))

    def populations(self, mass: Array) -> dict[str, Array]:
        """Each block's distribution by its name, with each type weighted by its share."""
        pairs = zip(self.parts, self.masses(mass), strict=True)
        return OrderedDict((part.block.name, part.household.population(own)) for part, own in pairs)

    def euler_errors(self, policy: Any, prospects: Sequence[Prospect], prices: Prices) -> dict[str, Array]:
        """Those of each block that consumes, by its name."""
        own = blocks.policies_of(self.household, policy), self._prospects(prospects), self._prices(prices)
        pairs = zip(self.parts, map(Between.euler_errors, self.parts, *own), strict=True)
        return {part.block.name: errors for part, errors in pairs if errors is not None}


def _first(linear: Callable[[Array], tuple[Array, Any]], change: Array) -> Array:
    return linear(change)[0]


def _affine(part: Between, policy: Any) -> tuple[Mapping[str, Array], Mapping[str, Array]]:
    """Means need not be affine in the distribution, since the number of the living may move. Totals are."""
    household, none = part.household, jnp.zeros(part.household.shape)

    def totals(mass: Array) -> dict[str, Array]:
        found = household.troubles(mass, policy)
        troubles = (jnp.zeros(()) if x is None else x for x in (found.insolvent, found.below_grid))
        return OrderedDict(household.totals(mass, policy), **dict(zip(_TROUBLES, troubles, strict=True)))

    def slopes(name: str) -> Array:
        return jax.grad(lambda mass: totals(mass)[name].sum())(none)

    constants = jax.tree.map(lambda x: x.sum(tuple(range(1, x.ndim))), totals(none))
    return OrderedDict((name, slopes(name)) for name in constants), constants


def agents_of(household: Household, cycle: BusinessCycle, prices: Prices) -> Agents:
    parts = tuple(between_of(block, cycle, prices) for block in blocks.blocks_in(household))
    if cycle.chances is not None:
        states = {name: None for part in parts for name in part.household.levels}
        require_axis("state of the households", cycle.axis, states)
    return Agents(blocks.with_households(household, [part.household for part in parts]), parts)
