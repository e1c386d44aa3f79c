"""How deep into the model each parameter reaches, and so what must be done again when it changes."""

import dataclasses
import enum
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.equilibrium import equations
from jaxha.equilibrium.conditions import is_valid, judged
from jaxha.equilibrium.model import Model, households_of, with_unknowns
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.terms import AT_REST, SOLVED, Kind
from jaxha.estimation.space import Space
from jaxha.numerics.dependence import reads
from jaxha.outcomes.failures import Status

_SAME = 1e-9


class Reach(enum.IntEnum):
    SHOCKS = 0
    EQUATIONS = 1
    STEADY_STATE = 2


def _means(equilibrium: Equilibrium, model: Model) -> Any:
    model, state, prices = with_unknowns(model, equilibrium.unknowns), equilibrium.state, equilibrium.prices
    household = households_of(model, prices)
    residual, policy = household.optimality(state.continuation, prices)
    rest = residual, household.imbalance(state.distribution, policy), household.asset_grids
    return household.means(state.distribution, policy).overall, rest, getattr(model, "dt", None)


def restated(equilibrium: Equilibrium, model: Model) -> Equilibrium:
    """As an equilibrium of `model`, which has the same households. It is `ok` if it is one."""
    terms, results = equilibrium.terms, equilibrium.results
    evaluation = equations.at_rest(model, terms.among(results, *AT_REST))
    prices = evaluation.read(equilibrium.prices)
    found = evaluation.concluded(terms.among(results, Kind.AGGREGATE))
    pairs = [(prices[name], old, jnp.abs(old)) for name, old in equilibrium.prices.items()]
    for name, residual in found.equations(*SOLVED, Kind.TARGET).items():
        pairs.append((residual, equilibrium.residuals[name], equilibrium.sizes.get(name, jnp.ones(()))))
    same = [jnp.all(jnp.abs(new - old) <= _SAME * size) for new, old, size in pairs]
    holds = jnp.stack([equilibrium.ok, is_valid(evaluation.model), *same]).all()
    results = OrderedDict(results, **found.variables)
    new = dataclasses.replace(equilibrium, model=evaluation.model, results=results)
    status = judged(new, found.variables, {}, [(Status.NOT_STEADY, ~holds)])[0]
    return dataclasses.replace(new, ok=status == Status.OK)


def reaches(
    build: Callable[[Array], Model], space: Space, equilibrium: Equilibrium, first: np.ndarray
) -> list[Reach]:
    """The households are judged by what their program reads, and the equations by trying values.

    A Phillips curve's slope appears in the steady equations, but only to multiply a zero.
    """

    def with_one(k: Any, value: Array) -> Model:
        return build(jnp.where(jnp.arange(len(first)) == k, value, first))

    def alone(k: int) -> Callable[[Array], Model]:
        return lambda value: build([value if j == k else x for j, x in enumerate(first)])  # type: ignore[arg-type]

    def structural(k: int) -> Reach:
        if not reads(alone(k)):
            return Reach.SHOCKS
        is_read = reads(lambda value: _means(equilibrium, alone(k)(value)))
        return Reach.STEADY_STATE if is_read else Reach.EQUATIONS

    found = [structural(k) for k in range(len(first))]
    if Reach.EQUATIONS not in found:
        return found

    @jax.jit
    def holds(equilibrium: Equilibrium, space: Space) -> Array:
        def at(k: Array, value: Array) -> Array:
            model = with_one(k, value)
            return restated(equilibrium, model).ok | jnp.logical_not(is_valid(model))

        probes = jax.vmap(space.values, 1, 1)(space.quantiles)
        return jax.vmap(jax.vmap(at, (None, 0)))(jnp.arange(len(first)), probes).all(axis=1)

    is_steady = np.asarray(holds(equilibrium, space))
    return [
        Reach.STEADY_STATE if x == Reach.EQUATIONS and not ok else x
        for x, ok in zip(found, is_steady, strict=True)
    ]
