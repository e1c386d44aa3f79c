"""How deep into the model each parameter reaches, and so what must be done again when it changes."""

import dataclasses
import enum
from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.equilibrium import equations
from jaxha.equilibrium.model import Model, at_unknowns, households_of, is_valid
from jaxha.equilibrium.result import Equilibrium
from jaxha.estimation.space import Space
from jaxha.numerics.dependence import reads

_SAME = 1e-9


class Reach(enum.IntEnum):
    SHOCKS = 0
    EQUATIONS = 1
    STEADY_STATE = 2


def _means(equilibrium: Equilibrium, model: Model) -> Any:
    state, prices = equilibrium.state, equilibrium.prices
    household = households_of(model, prices)
    residual, policy = household.optimality(state.continuation, prices)
    rest = residual, household.imbalance(state.distribution, policy), household.asset_grids
    return household.means(state.distribution, policy).overall, rest, getattr(model, "dt", None)


def aggregate_names(equilibrium: Equilibrium) -> list[str]:
    return list(jax.eval_shape(_means, equilibrium, equilibrium.model)[0])


def _at_same_unknowns(equilibrium: Equilibrium, model: Model) -> tuple[Model, Array]:
    unknowns = jnp.array([equilibrium.unknowns[name] for name in model.unknowns()])
    return at_unknowns(model, unknowns), unknowns


def restated(equilibrium: Equilibrium, model: Model, aggregates: Iterable[str]) -> Equilibrium:
    """As an equilibrium of `model`, which has the same households. It is `ok` if it is one."""
    model, unknowns = _at_same_unknowns(equilibrium, model)
    found = equations.evaluate(model, unknowns, {name: equilibrium[name] for name in aggregates})
    prices = equations.households_at(model, None, unknowns)[1]
    results = {**equilibrium.results, **found.variables}
    pairs = [(prices[name], old, jnp.abs(old)) for name, old in equilibrium.prices.items()]
    for name, residual in {**found.markets, **found.path_equations}.items():
        pairs.append((residual, equilibrium.residuals[name], equilibrium.sizes.get(name, jnp.ones(()))))
    is_same = jnp.stack(
        [jnp.bool(True), *(jnp.abs(new - old) <= _SAME * size for new, old, size in pairs)]
    ).all()
    for unknown, x in zip(model.unknowns().values(), unknowns, strict=True):
        is_same &= (unknown.lower is None or x > unknown.lower) & (unknown.upper is None or x < unknown.upper)
    ok = equilibrium.ok & is_same & is_valid(model) & model.is_admissible(results)
    return dataclasses.replace(equilibrium, model=model, results=OrderedDict(results), ok=ok)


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
        is_read = reads(lambda value: _means(equilibrium, _at_same_unknowns(equilibrium, alone(k)(value))[0]))
        return Reach.STEADY_STATE if is_read else Reach.EQUATIONS

    found = [structural(k) for k in range(len(first))]
    if Reach.EQUATIONS not in found:
        return found
    aggregates = aggregate_names(equilibrium)

    @jax.jit
    def holds(equilibrium: Equilibrium, space: Space) -> Array:
        def at(k: Array, value: Array) -> Array:
            model = with_one(k, value)
            return restated(equilibrium, model, aggregates).ok | jnp.logical_not(is_valid(model))

        probes = jax.vmap(space.values, 1, 1)(space.quantiles)
        return jax.vmap(jax.vmap(at, (None, 0)))(jnp.arange(len(first)), probes).all(axis=1)

    is_steady = np.asarray(holds(equilibrium, space))
    return [
        Reach.STEADY_STATE if x == Reach.EQUATIONS and not ok else x
        for x, ok in zip(found, is_steady, strict=True)
    ]
