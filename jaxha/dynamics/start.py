"""Where a transition starts: a distribution, and the aggregates of the period before."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.dynamics.arguments import require_solved
from jaxha.dynamics.system import Scenario, System
from jaxha.equilibrium.model import parameter_values
from jaxha.equilibrium.result import Equilibrium
from jaxha.failures import unknown_name
from jaxha.primitives.checks import FINITE, as_real, is_traced, require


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
            outside < 1e-8, f"a share {outside:.2g} of the households in start is outside the new asset grid"
        )


def scenario(system: System, shocks: dict[str, Array], start: Any, initial: Mapping[str, Array]) -> Scenario:
    """The households' wealth and the aggregate that it finances start out equal, whichever is given."""
    household, rest = system.households.steady, system.rest
    distribution, before = rest.distribution, dict(rest.before)
    if start is None and not initial:
        return rest._replace(shocks=shocks)
    if isinstance(start, Equilibrium):
        known = {**parameter_values(start.model), **start.results}
        before |= {
            name: known[name] for name in before if jnp.shape(known.get(name, [])) == before[name].shape
        }
        distribution = household.with_wealth(start._state.distribution, start.grids.get("a"))
    elif start is not None:
        distribution = start / start.sum(tuple(range(1, start.ndim)), keepdims=True)
    before |= initial
    if "a" not in household.asset_grids:
        return Scenario(shocks, distribution, before)

    def wealth(distribution: Array) -> Array:
        return jnp.sum(household.marginals(distribution)["a"] * household.asset_grids["a"])

    stocks = [name for name in (system.model.wealth_name, "A") if name in before]
    for name in [name for name in stocks if name in initial][:1]:
        scale = initial[name] / wealth(distribution)
        distribution = household.with_wealth(distribution, scale * household.asset_grids["a"])
    return Scenario(shocks, distribution, before | dict.fromkeys(stocks, wealth(distribution)))
