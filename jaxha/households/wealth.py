"""Households' assets: their grids, what is reported of them, and mass or values on other nodes."""

import abc
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxha.numerics.extrema import largest
from jaxha.numerics.interpolation import locate, within_segment
from jaxha.primitives import inequality

Grids = Mapping[str, Array]


class Wealth(eqx.Module):
    """The side of a household that knows its assets. The defaults serve any whose assets are axes."""

    # The error of their aggregates falls with this power of the gaps in the asset grids.
    grid_order: ClassVar[int] = 1
    # Whether their policies are straight lines between nodes.
    interpolates: ClassVar[bool] = False

    @property
    @abc.abstractmethod
    def shares(self) -> Array:
        """The population share of each type."""

    @property
    def asset_grids(self) -> dict[str, Array]:
        """The grid of each asset. The liquid one comes first, and is the last axis of the distribution."""
        return {}

    @property
    def movable_grids(self) -> tuple[str, ...]:
        """The assets with which households can arrive on other nodes than those that they choose among."""
        return ()

    def fixed_nodes(self) -> Any:
        """Arrays beside the grids that place their nodes. They are the same all along a path."""
        return ()

    @property
    def has_unit_mass(self) -> bool:
        return True

    @property
    def keeps_wealth(self) -> bool:
        """Whether a period starts with the assets chosen in the last, as it does if no one leaves."""
        return True

    def arriving_on(self, grids: Grids) -> Self:
        """These households, if their wealth at the start of the period lies on these nodes."""
        raise NotImplementedError

    def with_grid(self, asset: str, nodes: Array) -> Self:
        """These households with another grid for one asset."""
        return eqx.tree_at(lambda household: household.asset_grids[asset], self, nodes)

    def population(self, distribution: Array) -> Array:
        """The distribution with each type weighted by its share."""
        return self.shares.reshape(-1, *(1,) * (distribution.ndim - 1)) * distribution

    def marginals(self, distribution: Array) -> dict[str, Array]:
        """The population's mass on each asset's grid."""
        mass = self.population(distribution).sum(0)
        axes = {name: mass.ndim - 1 - k for k, name in enumerate(self.asset_grids)}
        return OrderedDict(
            (name, mass.sum([k for k in range(mass.ndim) if k != axis])) for name, axis in axes.items()
        )

    def statistics(self, marginals: Grids, grids: Grids) -> Mapping[str, Array]:
        """Inequality in wealth, with these `marginals` on these `grids`."""
        if not self.has_unit_mass:
            marginals = {name: mass / mass.sum() for name, mass in marginals.items()}
        if len(grids) < 2:
            return next((inequality.summary(grids[name], marginals[name]) for name in grids), {})
        return OrderedDict(
            (f"{kind}_{key}", value)
            for kind, asset in zip(("liquid", "illiquid"), self.asset_grids, strict=True)
            for key, value in inequality.concentration(grids[asset], marginals[asset]).items()
        )


def on_top(marginals: Grids, grids: Grids) -> tuple[Array, Array]:
    """The largest shares of households and of an asset on a top node."""
    masses, shares = [jnp.zeros(())], [jnp.zeros(())]
    for name, mass in marginals.items():
        grid = grids[name]
        held = mass * jnp.abs(grid)
        masses.append(mass[-1] / mass.sum())
        # Where no one holds any, rounding error must not pass for all there is.
        shares.append(held[-1] / (held.sum() + 0.01 * (grid[1] - grid[0])))
    return largest(jnp.stack(masses)), largest(jnp.stack(shares))


def resettled(mass: Array, axis: int, wealth: Array, grid: Array) -> Array:
    """The mass whose nodes along `axis` have this `wealth`, on `grid`. Past its ends it stays at them."""
    node, weight = locate(grid, wealth)
    rows = jnp.moveaxis(mass, axis, 0)
    upper = within_segment(weight).reshape(-1, *(1,) * (mass.ndim - 1)) * rows
    empty = jnp.zeros((len(grid), *rows.shape[1:]), rows.dtype)
    return jnp.moveaxis(empty.at[node].add(rows - upper).at[node + 1].add(upper), 0, axis)


def read_off(values: Array, axis: int, grid: Array, wealth: Array) -> Array:
    """`values`, whose `axis` is over `grid`, at this `wealth`. NaN past the ends of the grid."""
    node, weight = locate(grid, wealth)
    rows, slack = jnp.moveaxis(values, axis, -1), 1e-6
    weight = jnp.where((weight < -slack) | (weight > 1 + slack), jnp.nan, weight)
    below, above = rows[..., node], rows[..., node + 1]
    # On a node, a neighbour that is NaN must not count.
    below, above = (
        jnp.where(jnp.isnan(below) & (weight == 1), above, below),
        jnp.where(jnp.isnan(above) & (weight == 0), below, above),
    )
    return jnp.moveaxis((1 - weight) * below + weight * above, -1, axis)
