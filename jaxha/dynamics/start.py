"""Where a transition starts: a distribution, its nodes, and the aggregates of the period before."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.dynamics.arguments import require_solved
from jaxha.dynamics.system import Scenario, System
from jaxha.equilibrium.model import Model, household_shapes, households_of, members, parameter_values
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.variables import overwritten
from jaxha.equilibrium.variants import one_member
from jaxha.households.batch import Batch, over_members
from jaxha.households.blocks import Block, Blocks, blocks_in, blocks_of, distribution_of, masses_of
from jaxha.households.interface import Grids, Household, Prices, State
from jaxha.households.wealth import resettled
from jaxha.numerics.precision import acceptable_error, epsilon
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import FINITE, as_dict, as_real, is_traced, require, require_kind

_NEGLIGIBLE = 1e-8
_SCALING_STEPS = 8


def checked_start(equilibrium: Equilibrium, start: Any, initial: Any) -> tuple[Any, dict[str, Any]]:
    initial = as_dict("initial", initial, '{"K": 2.5}')
    require_known("variable", initial, equilibrium.results, "in initial")
    initial = {
        name: as_real(f"the initial {name}", value, min(equilibrium[name].ndim, 2))
        for name, value in initial.items()
    }
    for name, value in initial.items():
        FINITE.check(f"the initial {name}", value)
        shape = equilibrium[name].shape
        require(
            value.shape in ((), shape), f"the initial {name} must have the shape {shape}, not {value.shape}"
        )
        initial[name] = value + np.zeros(shape) if shape else value
    if start is None:
        return None, initial
    if not isinstance(start, Equilibrium):
        return _checked_distribution(equilibrium, start), initial
    require_solved(start, "start", markets=False)
    require_same_states(equilibrium.model, start.model, "start")
    if not is_traced((start, equilibrium)):
        movable = household_shapes(equilibrium.model).traits.movable_grids
        if any(
            name not in movable and not np.array_equal(start.grids[name], equilibrium.grids[name])
            for name in start.assets
        ):
            outside = float(_outside(equilibrium, start))
            require(
                outside < _NEGLIGIBLE,
                f"a share {outside:.2g} of the households in start is outside the new asset grid",
            )
    return start, initial


def require_same_states(model: Model, other: Model, what: str) -> None:
    """Their asset grids may differ."""

    def states(model: Model) -> dict[str, Any]:
        pairs = ((block.name, block.household) for block in blocks_in(household_shapes(model)))
        return {
            name: (*own.shape[: len(own.shape) - len(own.asset_grids)], *reversed(own.asset_grids))
            for name, own in pairs
        }

    require(members(model) == members(other), f"{what} must have as many members in its batch of households")
    wanted, found = (own.get("", own) for own in map(states, (model, other)))
    require(
        found == wanted, f"{what} must have the same types, income states and assets, {wanted}, not {found}"
    )


def _checked_distribution(equilibrium: Equilibrium, start: Any) -> Array:
    household, shape = household_shapes(equilibrium.model), equilibrium.distribution.shape
    require(
        not isinstance(household, Batch | Blocks),
        "with blocks of households, or a batch, start must be an equilibrium",
    )
    require(
        household.traits.keeps_wealth,
        "with ages, exits or a law that moves wealth, start must be an equilibrium",
    )
    if first := household.traits.entrance:
        require(
            isinstance(start, Mapping) and list(start) == [first],
            f"these households begin a period before the stage {first!r}, and not as in `distribution`. Give "
            f"start={{{first!r}: mass}}, with a mass like by_stage[{first!r}]['distribution']",
        )
        start = start[first]
    if not hasattr(start, "shape"):
        require_kind("start", start, list | tuple, "an equilibrium or a distribution")
    mass: Any = jnp.asarray(start) if is_traced(start) else np.asarray(start, float)
    require(mass.shape == shape, f"start must be an equilibrium, or a distribution of shape {shape}")
    _is_distribution(mass, equilibrium.by_type["share"])
    return mass


def _is_distribution(mass: Array, shares: Array) -> Array:
    """A concrete one that is not raises. Both checks allow for rounding."""
    gaps = abs(mass.reshape(len(mass), -1).sum(axis=1) - shares)
    has_mass = require(mass >= -100 * epsilon(), "the distribution in start has negative or missing mass")
    message = "the distribution in start must give each type its share, and sum to 1"
    return has_mass & require(gaps < max(1e-6, 100 * epsilon()), message)


class _Arrival(NamedTuple):
    """A distribution, how far its nodes are from those of the grids, and the mass that did not fit."""

    distribution: Array
    offsets: dict[str, Array]
    outside: Array


@jax.jit
def _outside(equilibrium: Equilibrium, start: Equilibrium) -> Array:
    return _arrival(households_of(equilibrium.model, equilibrium.prices), start).outside


def _arrival(household: Household, start: Equilibrium) -> _Arrival:
    if not isinstance(household, Batch):
        return _arrival_of_one(household, start.model, start.prices, start.state, start.grids)

    def of_member(own: Household, *old: Any) -> _Arrival:
        return _arrival_of_one(own, one_member(start.model), *old)

    found = over_members(household, of_member, start.prices, start.state, start.grids)
    return found._replace(outside=found.outside.max())


def _arrival_of_one(
    household: Household, model: Model, prices: Prices, state: State, grids: Grids
) -> _Arrival:
    """Households keep their old nodes for period 0 if they can, or as many like them as the new grid has."""
    masses, offsets, outside = [], {}, jnp.zeros(())
    previous = blocks_of(households_of(model, prices), state)
    for block, (before, (_, mass)) in zip(blocks_in(household), previous, strict=True):
        marginals = before.household.marginals(mass)
        fixed = (jax.tree.leaves(own.traits.fixed_nodes) for own in (before.household, block.household))
        outside += sum(jnp.any(old != new) for old, new in zip_longest(*fixed, fillvalue=jnp.nan))
        for k, (asset, grid) in enumerate(block.household.asset_grids.items()):
            old, nodes = grids[block.label(asset)], grid
            if asset in block.household.traits.movable_grids:
                nodes = old
                if len(old) != len(grid):
                    nodes = jnp.interp(np.linspace(0, len(old) - 1, len(grid)), np.arange(len(old)), old)
                offsets[block.label(asset)] = nodes - grid
            else:
                outside += jnp.sum(marginals[asset] * ((old < grid[0]) | (old > grid[-1])))
            mass = mass if nodes is old else resettled(mass, -1 - k, old, nodes)
        masses.append(mass)
    return _Arrival(distribution_of(household, masses), offsets, outside)


def stocks_of(model: Model, block: Block) -> dict[str, list[str]]:
    """For each asset whose first holdings can be scaled, the aggregates that start out equal to them."""
    household, stocks = block.household, {}
    assets = ["a"] if household.traits.is_representative else household.asset_grids
    for k, asset in enumerate(assets if household.traits.keeps_wealth else ()):
        # The illiquid asset is the one that `wealth_name` stands for.
        is_wealth = k == len(assets) - 1 and not block.name
        if is_wealth or asset in household.traits.movable_grids or household.traits.is_representative:
            financed = [model.wealth_name] if is_wealth and model.wealth_name else []
            stocks[asset] = [*financed, block.label(asset.upper())]
    return stocks


def scenario(
    system: System, shocks: dict[str, Array], start: Any, initial: Mapping[str, Array]
) -> tuple[Scenario, Array]:
    """The scenario, and whether its start is a distribution whose wealth fits on the grid.

    That wealth and the aggregate that it finances start out equal, whichever is given.
    """
    household, rest = system.households.steady, system.rest
    distribution, before, offsets = rest.distribution, dict(rest.before), rest.offsets
    fits = jnp.bool(True)
    if start is None and not initial:
        return rest._replace(shocks=shocks), fits
    if isinstance(start, Equilibrium):
        known = overwritten(before, parameter_values(start.model)) | dict(start.results)
        before |= {
            name: known[name]
            for name in before
            if isinstance(known[name], Array) and known[name].shape == before[name].shape
        }
        distribution, offsets, outside = _arrival(household, start)
        fits = (outside < _NEGLIGIBLE) & start.ok
    elif start is not None:
        distribution = start / start.sum(tuple(range(1, start.ndim)), keepdims=True)
        fits = _is_distribution(start, household.shares)
    before = overwritten(before, initial)
    fits &= jnp.isfinite(sum(jnp.sum(x) for x in initial.values()))
    names = [
        name
        for block in blocks_in(household)
        for own in stocks_of(system.model, block).values()
        for name in own
    ]
    stocks = {name: before[name] for name in names if name in before}
    if isinstance(household, Batch):
        for name in [
            name for name in names if name in initial and jnp.shape(initial[name]) != household.shape[:1]
        ]:
            raise ValueError(
                f"initial cannot share {name} out among the members of a batch; give one A for each"
            )
        stocks = {name: x for name, x in stocks.items() if x.shape == household.shape[:1]}

    def settle(own: Household, stocks: Prices, mass: Array, offsets: Grids) -> tuple[Array, Prices, Array]:
        return _with_wealth(system.model, own, mass, offsets, stocks, set(initial))

    distribution, stocks, is_met = over_members(household, settle, stocks, distribution, offsets)
    if (total := system.model.wealth_name) in before and total not in stocks and "A" in stocks:
        # It is the sum or the mean over the members, or something else that cannot be told.
        require(
            isinstance(start, Equilibrium) and "A" not in initial,
            f"initial cannot set A, since {total} would not follow it; give an equilibrium as start",
        )
    return Scenario(shocks, distribution, overwritten(before, stocks), offsets), fits & is_met.all()


def _with_wealth(
    model: Model, household: Household, distribution: Array, offsets: Grids, before: Prices, initial: set[str]
) -> tuple[Array, Prices, Array]:
    """The distribution with any `initial` wealth, the stocks that equal its wealth, and whether it fits."""
    masses, found, fits = [], dict[str, Array](), jnp.bool(True)
    for block, mass in zip(blocks_in(household), masses_of(household, distribution), strict=True):
        grids = block.household.asset_grids
        if not block.household.traits.keeps_wealth:
            for name in {model.wealth_name, *(block.label(x.upper()) for x in grids)} & initial:
                raise ValueError(
                    f"initial cannot set {name}, since exits or a law of motion change it; give start"
                )
        for asset, names in stocks_of(model, block).items():
            stocks = [name for name in names if name in before]
            if block.household.traits.is_representative:
                wealth = next((before[name] for name in stocks if name in initial), mass[0, 1])
                mass, found = jnp.stack([1 - wealth, wealth])[None], found | dict.fromkeys(stocks, wealth)
                continue
            k, nodes = list(grids).index(asset), grids[asset] + offsets.get(block.label(asset), 0)
            for name in [name for name in stocks if name in initial][:1]:
                scale = _scale_for(before[name], block.household.marginals(mass)[asset], nodes)
                mass = resettled(mass, -1 - k, scale * nodes, nodes)
                gap = jnp.abs(jnp.sum(block.household.marginals(mass)[asset] * nodes) - before[name])
                fits &= (scale >= 0) & (
                    gap <= acceptable_error() * (jnp.abs(before[name]) + nodes[1] - nodes[0])
                )
            wealth = jnp.sum(block.household.marginals(mass)[asset] * nodes)
            found |= dict.fromkeys(stocks, wealth)
        masses.append(mass)
    return distribution_of(household, masses), found, fits


def _scale_for(total: Array, mass: Array, grid: Array) -> Array:
    """The factor on all wealth that gives this `total`, with no one taken past the ends of the grid."""

    def improve(_: Array, scale: Array) -> Array:
        wealth = scale * grid
        inside = (wealth >= grid[0]) & (wealth <= grid[-1])
        at_ends = jnp.where(inside, 0, jnp.where(wealth < grid[0], grid[0], grid[-1]))
        return (total - jnp.sum(mass * at_ends)) / jnp.sum(jnp.where(inside, mass * grid, 0))

    return lax.fori_loop(0, _SCALING_STEPS, improve, jnp.ones(()))
