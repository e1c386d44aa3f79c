"""From solved unknowns and households to an `Equilibrium`: its results, its checks and its doubts."""

import dataclasses
import functools
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.compiling.programs import section
from jaxha.equilibrium import equations
from jaxha.equilibrium.clearing import Solution
from jaxha.equilibrium.model import Model, at_unknowns, households_of
from jaxha.equilibrium.regridding import with_top
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.blocks import blocks_in, blocks_of
from jaxha.households.consumers import choice_error
from jaxha.households.interface import Household, Prices, State
from jaxha.households.summary import axes_of, chain_error, summarise
from jaxha.numerics.precision import equation_tolerance
from jaxha.outcomes import doubts
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import first_failure

# The fields that say how the solve went. They have no derivatives.
VERDICTS = (
    "ok",
    "status_code",
    "error",
    "sizes",
    "chain_error",
    "diffusion_error",
    "taper_error",
    "identity_error",
    "choice_error",
)


class Description(NamedTuple):
    """An equilibrium without its verdicts, the households' `gaps`, and what the verdicts need."""

    equilibrium: Equilibrium
    gaps: State
    aggregates: Mapping[str, Array]
    gross: Mapping[str, Array]
    chain_error: Array
    is_defined: Array


def one_if(ok: Array) -> Array:
    """One or NaN. As a factor it makes the derivatives of a failed solve NaN; a selection would give zero."""
    return jnp.where(ok, 1.0, jnp.nan)


# Jitted, so that derivatives find it traced.
@jax.jit
def describe(model: Model, given: Prices | None, unknowns: Array, state: State) -> Description:
    """All that follows from the unknowns and the households' state, at `given` prices or else the model's."""
    model = at_unknowns(model, unknowns) if given is None else model
    household, prices = equations.households_at(model, given, unknowns)
    seen = section(lambda: summarise(household.at_prices(prices), prices, state), "report")()
    results, residuals, solved = {**prices, **seen.aggregates}, {}, {}
    if given is None:
        evaluation = equations.evaluate(model, unknowns, seen.aggregates)
        results = {**prices, **evaluation.variables}
        residuals = {**evaluation.markets, **evaluation.path_equations, **evaluation.identities}
        solved = dict(zip(model.unknowns(), unknowns, strict=True))
    is_defined = ~jnp.isnan(jnp.stack([0.0, *results.values()])).any()
    results |= {name: value for name, value in seen.statistics.items() if name not in results}
    unset: Any = dict.fromkeys(VERDICTS)
    equilibrium = Equilibrium(
        model=model,
        results=OrderedDict(results),
        residuals=OrderedDict(residuals),
        clears_markets=given is None,
        unknowns=solved,
        prices=OrderedDict(prices),
        state=state,
        axes=axes_of(household, seen.fields["grids"]),
        assets=tuple(household.asset_grids),
        **seen.fields,
        **unset,
    )
    return Description(
        equilibrium, seen.gaps, seen.aggregates, seen.gross, chain_error(household), is_defined
    )


def assemble(model: Model, given: Prices | None, solution: Solution, tol: Array) -> Equilibrium:
    described = describe(model, given, solution.unknowns, solution.state)
    equilibrium, status, error = described.equilibrium, solution.status, solution.error
    model, identity_error = equilibrium.model, jnp.zeros(())
    sizes: Mapping[str, Array] = OrderedDict()
    if given is None:
        sizes = equations.sizes(model, solution.unknowns, described.aggregates, described.gross)
        checked = [(name, equilibrium.residuals[name]) for name in sizes]
        along_paths = len(model.path_unknowns())
        unsteady = equations.largest_error(dict(checked[:along_paths]), sizes)
        identity_error = equations.largest_error(dict(checked[along_paths:]), sizes)
        status = first_failure(
            (status == Status.OK, status),
            (described.is_defined, Status.NOT_FINITE),
            (model.is_admissible(dict(equilibrium.results)), Status.INADMISSIBLE),
            (unsteady <= jnp.maximum(equation_tolerance(), 10 * tol), Status.NOT_STEADY),
        )
        error = jnp.where(status == Status.NOT_STEADY, unsteady, error)
    diffusion_error, taper_error = _distortions(model, solution.state, equilibrium.prices)
    forgone = _choice_error(model, *jax.lax.stop_gradient((solution.state, equilibrium.prices)))
    is_best = (status != Status.OK) | ~doubts.misses_the_best(forgone, equilibrium.top_mass)
    status, error = jnp.where(is_best, status, Status.NOT_OPTIMAL), jnp.where(is_best, error, forgone)

    ok = status == Status.OK
    solved = {
        "results": equilibrium.results,
        "policies": equilibrium.policies,
        "by_stage": equilibrium.by_stage,
        "by_age": equilibrium.by_age,
        "distribution": equilibrium.distribution,
        "state": equilibrium.state,
        "diffusion_error": diffusion_error,
        "taper_error": taper_error,
        "identity_error": identity_error,
    }
    means = {name: x for name, x in equilibrium.by_type.items() if name in equilibrium.results}
    solved, means = jax.tree.map(lambda x: one_if(ok) * x, (solved, means))
    return dataclasses.replace(
        equilibrium,
        **solved,
        by_type=OrderedDict({**equilibrium.by_type, **means}),
        chain_error=described.chain_error,
        choice_error=forgone,
        ok=ok,
        status_code=status,
        error=error,
        sizes=sizes,
    )


def _choice_error(model: Model, state: State, prices: Prices) -> Array:
    error = choice_error(households_of(jax.lax.stop_gradient(model), prices), state, prices)
    return jnp.zeros(()) if error is None else error


def _distortions(model: Model, state: State, prices: Prices) -> tuple[Array, Array]:
    def longer(k: int, grid: Array) -> Household:
        economy = with_top(model, "a", grid[0] + 10 * (grid[-1] - grid[0]))
        return blocks_in(households_of(economy, prices))[k].household.on_grids({"a": grid})

    found = [
        block.household.distortions(own, block.own_prices(prices), functools.partial(longer, k))
        for k, (block, own) in enumerate(blocks_of(households_of(model, prices), state))
    ]
    diffusion, taper = (functools.reduce(jnp.maximum, errors) for errors in zip(*found, strict=True))
    return diffusion, taper
