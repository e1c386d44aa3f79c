"""Panels of households of stages, who move on the nodes of their grids by each stage's own chances."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.discrete.household import StageHousehold
from jaxha.households.discrete.period import Plan
from jaxha.outcomes.failures import unknown_name


def follow(
    household: StageHousehold,
    plans: Plan,
    first: Array,
    key: Array,
    *,
    rows: int,
    every: int,
    keep: tuple[str, ...],
) -> Mapping[str, Array]:
    """`first` has each household's position in the flattened distribution.

    Discrete states are read at the last decision, so they include the period's choices.
    """
    axes = [*household.levels, *household.grids]
    last = max(k for k, stage in enumerate(household.recipe.stages.values()) if stage.is_decision or k == 0)
    kind, *start = jnp.unravel_index(first, household.shape)

    def read(table: Array, point: list[Array]) -> Array:
        """`table` has the types, and then nothing or axes that broadcast against the states."""
        return table[
            (kind, *(index if n > 1 else 0 for index, n in zip(point, table.shape[1:], strict=False)))
        ]

    def period(point: list[Array], t: Array) -> tuple[list[Array], dict[str, Array]]:
        seen = {
            "type": kind,
            **{name: grid[point[axes.index(name)]] for name, grid in household.grids.items()},
        }
        for k, done in enumerate(plans.stages):
            for name, table in done.outputs.items():
                seen[f"{name.lower()}_next" if name.lower() in household.grids else name.lower()] = read(
                    table, point
                )
            point = done.move.walk(point, read, jax.random.fold_in(jax.random.fold_in(key, t), k))
            if k == last:
                seen |= {name: levels[point[axes.index(name)]] for name, levels in household.levels.items()}
        for name in keep:
            if name not in seen:
                raise ValueError(unknown_name("variable", name, seen))
        return point, OrderedDict((name, seen[name]) for name in keep)

    def observe(point: list[Array], row: Array) -> tuple[list[Array], Any]:
        point, seen = period(point, row * every)
        return lax.fori_loop(1, every, lambda t, point: period(point, row * every + t)[0], point), seen

    return lax.scan(observe, start, jnp.arange(rows))[1]
