"""The households along a path of prices and parameters."""

import copy
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import part, section
from jaxha.dynamics.clocks import Clock
from jaxha.dynamics.reach import moves_a_grid, reaches_households
from jaxha.equilibrium.model import (
    Model,
    as_households_see,
    built,
    for_households,
    household_arguments,
    members,
    shifted,
)
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.batch import TAKE_ONE
from jaxha.households.interface import Grids, Household, Prices, State
from jaxha.households.wealth import on_top, statistics
from jaxha.primitives.checks import require

_LAG = "lag "
# States times periods. The policies of so many take about a gigabyte.
_MANY_POLICIES = 20_000_000


class Inputs(NamedTuple):
    """What households take as given: prices in levels, and deviations of the parameters that reach them.

    Today's wealth lies on yesterday's grid. So for a price or parameter that moves a grid, `shocks` also has
    the deviation a period before, under `lagged(name)`; and `offsets` move the nodes of a path's first
    wealth.
    """

    prices: dict[str, Array]
    shocks: dict[str, Array]
    offsets: dict[str, Array] = {}  # noqa: RUF012


def lagged(name: str) -> str:
    return _LAG + name


def in_period_0(offsets: Grids, T: int) -> dict[str, Array]:
    return {name: jnp.pad(x[None], [(0, T - 1), *[(0, 0)] * x.ndim]) for name, x in offsets.items()}


class Outcome(NamedTuple):
    """Means of the outputs, overall and by type, each asset's marginals, and any shares in trouble."""

    means: dict[str, Array]
    by_type: dict[str, Array]
    marginals: dict[str, Array]
    below_grid: Array | None = None
    insolvent: Array | None = None
    # The `Status` of an ill-posed problem, as a float so that it has a tangent.
    fault: Array | None = None
    # In place of the marginals: inequality, and the shares of households and of wealth on a top node.
    statistics: Mapping[str, Array] = {}
    on_top: tuple[Array, ...] = ()


def set_row(rows: Any, t: Array, row: Any) -> Any:
    """rows[t] = row, in each leaf."""
    update = partial(lax.dynamic_update_index_in_dim, index=t, axis=0, allow_negative_indices=False)
    return jax.tree.map(update, rows, row)


def _row(rows: Any, t: Array) -> Any:
    read = partial(lax.dynamic_index_in_dim, index=t, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(read, rows)


class Around(NamedTuple):
    """All of an equilibrium that its households know. Models that differ only in their parts share it."""

    model: Model
    prices: Prices
    state: State


def around(equilibrium: Equilibrium | Around) -> Around:
    return Around(for_households(as_households_see(equilibrium.model)), equilibrium.prices, equilibrium.state)


class Households:
    """One period of the households' problem, around a stationary equilibrium."""

    def __init__(self, equilibrium: Equilibrium | Around, shocks: Iterable[str] = ()) -> None:
        self.model, prices, self.state = self.around = around(equilibrium)
        require(not members(self.model), TAKE_ONE)
        self.inputs, self._arguments = Inputs(dict(prices), {}), household_arguments(self.model)
        self._is_rough = False
        self.steady = self._build({}, self.inputs.prices)
        if self.steady.traits.has_natural_limit:
            raise ValueError(
                "the natural limit moves with prices, so it has no dynamics here; set a_min instead"
            )
        shocks = [name for name in shocks if reaches_households(self.model, name)]
        self.inputs.shocks.update((name, jnp.zeros(())) for name in shocks)
        causes = [*((name, False) for name in shocks), *((name, True) for name in self._arguments)]
        self.grid_movers = [name for name, is_price in causes if moves_a_grid(self.model, name, is_price)]
        self.inputs.shocks.update((lagged(name), jnp.zeros(())) for name in self.grid_movers)
        # Traced once for all loops.
        self._backward, self._forward = jax.jit(self._packing), jax.jit(self._unpacking)

    def _build(self, shocks: Mapping[str, Array], prices: Mapping[str, Array]) -> Household:
        household = built(shifted(self.model, shocks), prices)
        return household.with_step(getattr(self.model, "dt", 1.0), rough=self._is_rough)

    def _changed(self, changes: Mapping[str, Array]) -> Household:
        """The households after these changes to parameters, or to prices that they are built from."""
        prices = {name: self.inputs.prices[name] + changes.get(name, 0) for name in self._arguments}
        return self._build({name: x for name, x in changes.items() if name not in prices}, prices)

    def loosened(self) -> "Households":
        loose = copy.copy(self)
        loose.steady = self.steady.with_step(getattr(self.model, "dt", 1.0), rough=True)
        loose._is_rough = True
        return loose

    def held(self, inputs: Inputs) -> Grids:
        """The nodes of wealth at the start of a period with these inputs."""
        before = {name: inputs.shocks[lagged(name)] for name in self.grid_movers}
        grids = (self._changed(before) if before else self.steady).asset_grids
        return {
            name: grid + inputs.offsets[name] if name in inputs.offsets else grid
            for name, grid in grids.items()
        }

    def at(self, inputs: Inputs) -> Household:
        household, shocks = self.steady, {k: x for k, x in inputs.shocks.items() if not k.startswith(_LAG)}
        if shocks or self._arguments:
            household = self._build(shocks, inputs.prices)
        if not (self.grid_movers or inputs.offsets):
            return household
        held = self.held(inputs)
        return household.on_grids(
            {name: held[name] for name in household.traits.movable_grids}, arriving=True
        )

    def lasting(self, prices: dict[str, Array], changes: Mapping[str, Array]) -> Inputs:
        """The inputs at these prices and changes in parameters, if the period before had the same."""
        shocks = {name: changes[name] for name in self.inputs.shocks if not name.startswith(_LAG)}
        for name in self.grid_movers:
            is_price = name in self._arguments
            shocks[lagged(name)] = prices[name] - self.inputs.prices[name] if is_price else changes[name]
        return Inputs(prices, shocks)

    def along(
        self, prices: dict[str, Array], changes: Mapping[str, Array], offsets: Grids, clock: Clock
    ) -> Inputs:
        """The same on paths of them, after `offsets` in period 0."""
        self._check(prices)
        for name in [name for name in self.inputs.shocks if jnp.ndim(changes.get(name, 0)) > 1]:
            raise ValueError(
                f"the households read {name} as self.{name}, so its entries can only move together. To move "
                f"each member's own, batch them, and take it as an argument: `def household(self, {name})`"
            )
        shocks = self.lasting(prices, changes).shocks
        shocks |= {name: clock.earlier(shocks[name], 0.0) for name in map(lagged, self.grid_movers)}
        return Inputs(prices, shocks, in_period_0(offsets, clock.T))

    def _check(self, prices: dict[str, Array]) -> None:
        for name in [name for name, x in prices.items() if x.ndim > 1]:
            raise ValueError(f"the households' input {name} moves entry by entry, but they are not batched")

    def backward(self, continuation: Array, inputs: Inputs) -> tuple[Array, Any]:
        return self.at(inputs).backward(continuation, inputs.prices)

    def forward(self, distribution: Array, policy: Any, inputs: Inputs) -> tuple[Array, Outcome]:
        household = self.at(inputs)
        tomorrow, measured = household.period(distribution, policy)
        below_grid, insolvent, fault = household.troubles(measured, policy)
        means, by_type = map(dict, household.means(measured, policy))
        fault = jax.tree.map(lambda status: status.astype(measured.dtype), fault)
        return tomorrow, Outcome(means, by_type, household.marginals(measured), below_grid, insolvent, fault)

    def constant(self, T: int) -> Inputs:
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (T, *x.shape)), self.inputs)

    def _packing(self, continuation: Array, inputs: Inputs) -> tuple[Array, Any]:
        today, policy = self.backward(continuation, inputs)
        return today, self.steady.shortcuts.packed(policy)

    def _unpacked(self, packed: Any, inputs: Inputs) -> Any:
        return self.at(inputs).shortcuts.unpacked(packed, inputs.prices)

    def _unpacking(self, distribution: Array, packed: Any, inputs: Inputs) -> tuple[Array, Outcome]:
        return self.forward(distribution, self._unpacked(packed, inputs), inputs)

    def first_policy(self, inputs: Inputs) -> Any:
        """That of period 0, if the economy is stationary after the last."""
        packed = lax.scan(self._backward, self.state.continuation, inputs, reverse=True)[1]
        return self._unpacked(*jax.tree.map(lambda x: x[0], (packed, inputs)))

    def path(self, inputs: Inputs, distribution: Array) -> Outcome:
        if not jax.tree.leaves(inputs):
            return Outcome({}, {}, {})
        # A large path keeps each period's continuation in place of its policy, and so steps backward twice.
        is_large = distribution.size * len(jax.tree.leaves(inputs)[0]) > _MANY_POLICIES
        repeats = is_large and self.steady.traits.has_large_policy

        def earlier(later: Array, now: Inputs) -> tuple[Array, Any]:
            today, packed = self._backward(later, now)
            return today, later if repeats else packed

        def period(mass: Array, step: tuple[Any, Inputs]) -> tuple[Array, Outcome]:
            return self._forward(mass, self._backward(*step)[1] if repeats else step[0], step[1])

        def path() -> Outcome:
            kept = lax.scan(earlier, self.state.continuation, inputs, reverse=True)[1]
            return lax.scan(period, distribution, (kept, inputs))[1]

        return part(path)()

    def summarised(self, outcome: Outcome, inputs: Inputs) -> Outcome:
        """A path's outcome without its marginals, which are too large to carry through a search."""
        if not outcome.marginals:
            return outcome

        def summary(marginals: Grids, now: Inputs) -> tuple[Mapping[str, Array], tuple[Array, Array]]:
            grids = self.held(now)
            return statistics(self.steady, marginals, grids), on_top(marginals, grids)

        measures, tops = section(jax.vmap(summary))(outcome.marginals, inputs)
        return outcome._replace(marginals={}, statistics=measures, on_top=tops)

    def opening(self, inputs: Inputs, distribution: Array, periods: Array) -> tuple[Array, dict[str, Array]]:
        """The distribution after `periods`, and the means until then, if inputs are steady from there on."""
        T = len(jax.tree.leaves(inputs)[0])

        def blank(row: Any) -> Any:
            return jax.tree.map(lambda x: jnp.zeros((T, *x.shape), x.dtype), row)

        def earlier(k: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
            continuation, policy = self._backward(carry[0], _row(inputs, periods - 1 - k))
            return continuation, set_row(carry[1], periods - 1 - k, policy)

        def opening() -> tuple[Array, dict[str, Array]]:
            def later(t: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
                mass, outcome = self._forward(carry[0], *_row((policies, inputs), t))
                return mass, set_row(carry[1], t, outcome.means)

            now = _row(inputs, periods - 1)
            _, policy = jax.eval_shape(self._backward, self.state.continuation, now)
            _, outcome = jax.eval_shape(self._forward, distribution, policy, now)
            _, policies = lax.fori_loop(0, periods, earlier, (self.state.continuation, blank(policy)))
            return lax.fori_loop(0, periods, later, (distribution, blank(outcome.means)))

        return part(opening)()
