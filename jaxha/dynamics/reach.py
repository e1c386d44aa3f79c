"""What a change in a parameter or a price does to the households, read from their program."""

from collections.abc import Callable, Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxha.equilibrium.model import (
    Model,
    as_households_see,
    built,
    by_shape,
    for_households,
    household_arguments,
    household_shapes,
    inputs_for,
    members,
    shifted,
)
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.parts import freed
from jaxha.equilibrium.terms import Kind
from jaxha.equilibrium.variants import one_member
from jaxha.households.interface import Household, Prices
from jaxha.numerics.dependence import depends


class StatesCannotMove(ValueError):
    """A shock or an unknown would change what the households' states mean along a path."""


def _ones(model: Model) -> Prices:
    return dict.fromkeys(inputs_for(model, household_shapes(model)), jnp.ones(()))


def _moves(model: Model, read: Callable[[Household], Any], name: str, is_price: bool) -> bool:
    def moved(change: Array) -> Any:
        own, prices = (
            (model, {**_ones(model), name: 1 + change})
            if is_price
            else (shifted(model, {name: change}), _ones(model))
        )
        return read(built(own, prices).with_step(getattr(model, "dt", 1.0)))

    return depends(moved)


@by_shape
def reaches_households(model: Model, parameter: str) -> bool:
    """Other than as one of their prices."""

    def everything(household: Household) -> Any:
        continuation, mass = household.blank_state()
        residual, policy = household.optimality(continuation, _ones(model))
        moved = household.means(mass, policy), household.imbalance(mass, policy)
        return residual, moved, household.structure(), household.asset_grids

    return hasattr(model, parameter) and _moves(model, everything, parameter, is_price=False)


@by_shape
def moves_a_grid(model: Model, name: str, is_price: bool) -> bool:
    """Raises if it moves what must stay."""

    def fixed(household: Household) -> Any:
        grids = household.asset_grids
        return household.structure(), [grids[x] for x in grids if x not in household.traits.movable_grids]

    if _moves(model, fixed, name, is_price):
        raise StatesCannotMove(
            f"{name} cannot change along a path, because it defines the households' states. For a "
            "permanent change, solve both economies and pass the old one as start. (A grid can move "
            "only in discrete time, and a step of your own must then take a_grid beside a.)"
        )
    moves = _moves(model, lambda household: household.asset_grids, name, is_price)
    if moves and not is_price and name in household_arguments(model):
        raise StatesCannotMove(
            f"household() takes {name} as an argument; build its grid from that, not self.{name}"
        )
    return moves


def solved_parameters(model: Model) -> list[str]:
    """The unknowns of a path that replace the parameters of their names everywhere."""
    unknowns = outline(model).solved.named(Kind.UNKNOWN)
    return [*(name for name in unknowns if name in declarations(model)), *freed(type(model))]


def namesakes(model: Model) -> list[str]:
    """Those that replace them only in the households."""
    named = outline(model).solved.named(Kind.PATH_UNKNOWN)
    return [name for name in named if name in declarations(model) and name not in freed(type(model))]


def moving_parameters(model: Model) -> list[str]:
    """Those that the unknowns of a path move for the households."""
    return solved_parameters(model) + [name for name in namesakes(model) if not _sets_a_grid(model, name)]


@by_shape
def _sets_a_grid(model: Model, name: str) -> bool:
    model = as_households_see(one_member(model) if members(model) else model)
    prices = dict.fromkeys(household_arguments(model), jnp.ones(()))
    return depends(lambda change: built(shifted(model, {name: change}), prices).asset_grids)


def reaching_households(model: Model, parameters: Iterable[str]) -> tuple[str, ...]:
    model = for_households(as_households_see(model))
    model = one_member(model) if members(model) else model
    return tuple(sorted(name for name in set(parameters) if reaches_households(model, name)))
