"""One block's lifetime utility on the grid of aggregates, and brute force on the choices that it supports."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.compiling.programs import part
from jaxha.cycles.agents import Agents
from jaxha.cycles.beliefs import Beliefs, blend, settling
from jaxha.cycles.between import mean
from jaxha.households.discrete.values import carried_value, in_continuation
from jaxha.households.interface import Prices
from jaxha.numerics.precision import equation_tolerance


class Values(NamedTuple):
    """Those of block k, when households look `ahead` to this."""

    beliefs: Beliefs
    ahead: Array
    k: int

    def _own(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def of_agents(agents: Agents, ahead: Array, *others: Any) -> Any:
            own, (*entries, prices) = agents.parts[self.k], others
            ahead = agents.continuations(ahead)[self.k]
            return function(own.household, ahead, *entries, own.block.own_prices(prices))

        return of_agents

    def _everywhere(self, function: Callable[..., Any], *tables: Any) -> Any:
        """function(household, ahead, *entries of the tables, prices), in each state and at each node."""
        return self.beliefs.by_agents(self._own(function), self.ahead, *tables)

    def _at_rest(self, function: Callable[..., Any]) -> Any:
        economy = self.beliefs.economy
        return self._own(function)(economy.at_rest, economy.rest.continuation, economy.steady_prices)

    def _expected(self, values: Array) -> Array:
        def at(state: Array, x: Array) -> Array:
            prospects = self.beliefs.prospects(state, x, values)[1]
            return mean([own._replace(draw=own.draw[self.k]) for own in prospects])

        return self.beliefs.everywhere(at)

    def lifetime(self, stationary: Array) -> Array:
        """In each aggregate state and at each node, by one linear solve from the `stationary` values."""

        def today(household: Any, _: Array, later: Array, step: Any, prices: Prices) -> Array:
            return household.earlier_value(later, *step)

        steps = self._everywhere(_step)
        start = jnp.broadcast_to(stationary, (*self.ahead.shape[:2], *stationary.shape))
        first, derivative = jax.linearize(lambda x: self._everywhere(today, self._expected(x), steps), start)
        return start + part(lambda: settling(derivative, start)(first - start), "cycle_values")()

    def at_onset(self, stationary: Array) -> Array:
        """The value of the stationary economy's households, if the cycle begins."""
        beliefs, economy = self.beliefs, self.beliefs.economy
        own = economy.at_rest.parts[self.k]
        weights = beliefs.grid.weights(beliefs.position(economy.first_aggregates()))

        def prospects(table: Array) -> Any:
            return own.onset(economy.cycle, jax.vmap(lambda rows: blend(weights, rows))(table))

        if own.averse is None:
            return mean(prospects(self.lifetime(stationary)))
        prices = own.block.own_prices(economy.steady_prices)
        sure = own.sure(prospects(self._everywhere(_step)[0]), prices)
        return own.household.each_period(lambda period, x: carried_value(period.structure, x), prices, sure)

    def choice_error(self, stationary: Array, distributions: Array) -> Array:
        """The largest part of their consumption that they forgo, with each state's mean distribution."""

        def share(household: Any, ahead: Array, later: Array, mass: Array, prices: Prices) -> Array:
            return household.forgone(ahead, later, prices, False).share(mass)

        later = self._expected(self.lifetime(stationary))
        return self._everywhere(share, later, jnp.broadcast_to(distributions[:, None], later.shape)).max()

    def change_in_discounting(self) -> Array:
        """The most by which the weight of tomorrow's utility, with survival, leaves the stationary one."""

        def weight(household: Any, ahead: Array, prices: Prices) -> Array:
            return household.earlier_lifespan(jnp.ones(household.shape), _step(household, ahead, prices)[1])

        return jnp.nanmax(jnp.abs(self._everywhere(weight) - self._at_rest(weight)))

    def change_in_sigma(self) -> Array:
        return jnp.abs(self._everywhere(_sigma) / self._at_rest(_sigma) - 1).max()

    def lacks_a_scale(self) -> Array:
        """At sigma = 1 a value is span log c, so a risk to the span would depend on the unit of c."""
        if self.beliefs.economy.at_rest.parts[self.k].averse is None:
            return jnp.bool(False)
        return jnp.any(self._everywhere(_sigma) == 1) & (self.change_in_discounting() > equation_tolerance())


def _step(household: Any, ahead: Array, prices: Prices) -> tuple[Array, Any]:
    return household.backward(ahead, prices)


def _sigma(household: Any, ahead: Array, prices: Prices) -> Array:
    return household.each_period(in_continuation, prices, ahead).sigma
