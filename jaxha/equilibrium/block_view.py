"""One block of a model's households, as the households' part of an equilibrium of its own."""

import dataclasses
import functools
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxha.compiling.programs import stored
from jaxha.equilibrium.assembly import assemble
from jaxha.equilibrium.clearing import Solution
from jaxha.equilibrium.model import Model, as_instance_of, built, household_arguments, households_of, members
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.variants import one_member, with_household
from jaxha.households.batch import entry
from jaxha.households.blocks import Block, Blocks, blocks_of
from jaxha.households.interface import State
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import as_count, require_kind


def find_block(equilibrium: Equilibrium, name: str, state: State) -> tuple[Block, State]:
    """The block of this name, and its part of a state."""
    household = households_of(equilibrium.model, equilibrium.prices)
    if not isinstance(household, Blocks):
        raise ValueError(f"the households of {type(equilibrium.model).__name__} are not in blocks")
    found = {block.name: (block, own) for block, own in blocks_of(household, state)}
    require_known("block", [name], found)
    return found[name]


def view(equilibrium: Equilibrium, name: Any) -> Equilibrium:
    if equilibrium.ok.ndim:
        raise ValueError("this is a batch of equilibria; call the method inside vmap")
    if count := members(equilibrium.model):
        k = as_count("the member", name, 0, count[0] - 1)
        return dataclasses.replace(_member(equilibrium, k), model=one_member(equilibrium.model))
    require_kind("name", name, str, "the name of a block")
    model = as_instance_of(_with_one_block(type(equilibrium.model), name), equilibrium.model)
    return dataclasses.replace(_view(equilibrium, name=name), model=model)


def own_prices(block: Block, model: Model, prices: Any) -> Any:
    """The block's inputs under its own names, and those from which the households are built."""
    return OrderedDict(
        {name: prices[name] for name in household_arguments(model)}, **block.own_prices(prices)
    )


@stored("name")
def _view(equilibrium: Equilibrium, *, name: str) -> Equilibrium:
    block, state = find_block(equilibrium, name, equilibrium.state)
    model = as_instance_of(_with_one_block(type(equilibrium.model), name), equilibrium.model)
    solution = Solution({}, state, equilibrium.status_code, equilibrium.error)
    return assemble(model, own_prices(block, model, equilibrium.prices), solution, jnp.zeros(()))


@stored()
def _member(equilibrium: Equilibrium, k: Any) -> Equilibrium:
    state = jax.tree.map(lambda x: x[k], equilibrium.state)
    solution = Solution({}, state, equilibrium.status_code, equilibrium.error)
    return assemble(one_member(equilibrium.model), entry(equilibrium.prices, k), solution, jnp.zeros(()))


@functools.lru_cache
def _with_one_block(kind: type[Model], name: str) -> type[Model]:
    def household(model: Model, arguments: Any) -> Any:
        return next(block.household for block in built(model, arguments).blocks if block.name == name)  # type: ignore[attr-defined]

    def expectations(self: Model) -> Any:
        stated = as_instance_of(kind, self).household_expectations()
        return stated.get(name) if isinstance(stated, Mapping) else stated

    return with_household(kind, household, f"{kind.__name__}_{name}", household_expectations=expectations)
