"""Where a transition starts: a distribution, and the aggregates of the period before."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.dynamics.arguments import require_solved
from jaxha.dynamics.system import Scenario, System
from jaxha.equilibrium.model import parameter_values
from jaxha.equilibrium.result import Equilibrium
from jaxha.failures import unknown_name
from jaxha.numerics.precision import acceptable_error
from jaxha.primitives.checks import FINITE, as_real, is_traced, require

_NEGLIGIBLE = 1e-8
_SCALING_STEPS = 8


def checked_start(equilibrium: Equilibrium, start: Any, initial: Any) -> tuple[Any, dict[str, Any]]:
    for name in initial:
        if name not in equilibrium.results:
            raise ValueError(unknown_name("variable", name, equilibrium.results) + " (in initial)")
    initial = {name: as_real(f"the initial {name}", value) for name, value in initial.items()}
    for name, value in initial.items():
        FINITE.check(f"the initial {name}", value)
    if start is None:
        return None, initial
    shape = equilibrium.distribution.shape
    if isinstance(start, Equilibrium):
        require_solved(start, "start", markets=False)
        require(start.distribution.shape == shape, "start must have the same types and grid sizes")
        if not is_traced((start, equilibrium)):
            _check_grids(start, equilibrium)
        return start, initial
    mass: Any = jnp.asarray(start) if is_traced(start) else np.asarray(start, float)
    require(mass.shape == shape, f"start must be an equilibrium, or a distribution of shape {shape}")
    require(mass >= 0, "the distribution in start has negative or missing mass")
    by_type = mass.reshape(len(mass), -1).sum(axis=1)
    shares = equilibrium.by_type["share"]
    require(
        abs(by_type - shares) < 1e-6, "the distribution in start must give each type its share, and sum to 1"
    )
    return mass, initial


def _check_grids(start: Equilibrium, equilibrium: Equilibrium) -> None:
    if "b" in equilibrium.grids:
        same = all(np.array_equal(start.grids[name], equilibrium.grids[name]) for name in "ab")
        require(same, "with two assets, start must have the same asset grids")
    elif "a" in equilibrium.grids:
        old, new = np.asarray(start.grids["a"]), np.asarray(equilibrium.grids["a"])
        outside = np.asarray(start.distribution)[..., (old < new[0]) | (old > new[-1])].sum()
        require(
            outside < _NEGLIGIBLE,
            f"a share {outside:.2g} of the households in start is outside the new asset grid",
        )


def scenario(
    system: System, shocks: dict[str, Array], start: Any, initial: Mapping[str, Array]
) -> tuple[Scenario, Array]:
    """The scenario, and whether the households' wealth fits on the grid.

    That wealth and the aggregate that it finances start out equal, whichever is given.
    """
    household, rest = system.households.steady, system.rest
    distribution, before = rest.distribution, dict(rest.before)
    fits = jnp.bool(True)
    if start is None and not initial:
        return rest._replace(shocks=shocks), fits
    if isinstance(start, Equilibrium):
        known = {**parameter_values(start.model), **start.results}
        before |= {
            name: known[name] for name in before if jnp.shape(known.get(name, [])) == before[name].shape
        }
        distribution = household.with_wealth(start._state.distribution, start.grids.get("a"))
        if "a" in start.grids:
            old, new = start.grids["a"], household.asset_grids["a"]
            outside = household.marginals(start._state.distribution)["a"] * ((old < new[0]) | (old > new[-1]))
            fits = outside.sum() < _NEGLIGIBLE
        fits &= start.ok
    elif start is not None:
        distribution = start / start.sum(tuple(range(1, start.ndim)), keepdims=True)
    before |= initial
    if "a" not in household.asset_grids:
        return Scenario(shocks, distribution, before), fits
    grid = household.asset_grids["a"]

    def wealth(distribution: Array) -> Array:
        return jnp.sum(household.marginals(distribution)["a"] * grid)

    stocks = [name for name in (system.model.wealth_name, "A") if name in before]
    for name in [name for name in stocks if name in initial][:1]:
        scale = _scale_for(initial[name], household.marginals(distribution)["a"], grid)
        distribution = household.with_wealth(distribution, scale * grid)
        gap = jnp.abs(wealth(distribution) - initial[name])
        fits &= (scale >= 0) & (gap <= acceptable_error() * (jnp.abs(initial[name]) + grid[1] - grid[0]))
    return Scenario(shocks, distribution, before | dict.fromkeys(stocks, wealth(distribution))), fits


def _scale_for(total: Array, mass: Array, grid: Array) -> Array:
    """The factor on all wealth that gives this `total`, with no one taken past the ends of the grid."""

    def improve(_: Array, scale: Array) -> Array:
        wealth = scale * grid
        inside = (wealth >= grid[0]) & (wealth <= grid[-1])
        at_ends = jnp.where(inside, 0, jnp.where(wealth < grid[0], grid[0], grid[-1]))
        return (total - jnp.sum(mass * at_ends)) / jnp.sum(jnp.where(inside, mass * grid, 0))

    return lax.fori_loop(0, _SCALING_STEPS, improve, jnp.ones(()))
