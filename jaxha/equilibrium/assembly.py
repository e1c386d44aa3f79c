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
from jaxha.equilibrium.conditions import judged
from jaxha.equilibrium.model import Model, households_of, members
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.regridding import with_top
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.terms import Kind, Terms
from jaxha.equilibrium.variants import one_member
from jaxha.households.batch import over_members
from jaxha.households.blocks import blocks_in, blocks_of
from jaxha.households.consumers import choice_error
from jaxha.households.interface import Household, Prices, State
from jaxha.households.summary import SEEN_DOUBTS, axes_of, chain_error, summarise
from jaxha.numerics.precision import equation_tolerance
from jaxha.outcomes import doubts
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import first_failure

NO_VERDICTS: Any = dict.fromkeys(("ok", "status_code", "error", "sizes"))
# The fields that are NaN after a failure.
_SOLVED = "results", "policies", "by_stage", "by_age", "distribution", "state"


class Description(NamedTuple):
    """An equilibrium without its verdicts, the households' `gaps`, and what the verdicts need."""

    equilibrium: Equilibrium
    gaps: State
    variables: Mapping[str, Array]
    gross: Mapping[str, Array]
    chain_error: Array
    to_audit: list[Any]


def one_if(ok: Array) -> Array:
    """One or NaN. As a factor it makes the derivatives of a failed solve NaN; a selection would give zero."""
    return jnp.where(ok, 1.0, jnp.nan)


# Jitted, so that derivatives find it traced.
@jax.jit
def describe(model: Model, given: Prices | None, unknowns: Prices, state: State) -> Description:
    """All that follows from the unknowns and the households' state, at `given` prices or else the model's."""
    residuals: Mapping[str, Array] = {}
    if given is None:
        evaluation = equations.at_rest(model, {name: unknowns[name] for name in outline(model).unknowns})
        model, (household, prices) = evaluation.model, evaluation.households()
    else:
        household, prices = equations.with_prices(model, given)
    seen = section(lambda: summarise(household.at_prices(prices), prices, state), "report")()
    variables, terms = (
        seen.aggregates,
        Terms((k, Kind.AGGREGATE, x.shape) for k, x in seen.aggregates.items()),
    )
    if given is None:
        variables, residuals, terms = evaluation.concluded(seen.aggregates)
    variables = {**prices, **variables}
    equilibrium = Equilibrium(
        model=model,
        results=OrderedDict(variables | {k: x for k, x in seen.statistics.items() if k not in variables}),
        residuals=OrderedDict(residuals),
        terms=terms,
        measured=dict(seen.doubts),
        clears_markets=given is None,
        unknowns=dict(unknowns),
        prices=OrderedDict(prices),
        state=state,
        axes=axes_of(household, seen.fields["grids"]),
        assets=tuple(household.asset_grids),
        **seen.fields,
        **NO_VERDICTS,
    )
    return Description(equilibrium, seen.gaps, variables, seen.gross, chain_error(household), seen.to_audit)


def assemble(model: Model, given: Prices | None, solution: Solution, tol: Array) -> Equilibrium:
    found, _, variables, gross, chain, to_audit = describe(model, given, solution.unknowns, solution.state)
    status, sizes = solution.status, OrderedDict[str, Array]()
    if given is None:
        sizes.update(equations.sizes(model, variables, found.terms, gross, Kind.PATH_EQUATION, Kind.IDENTITY))
        status = judged(found, variables, {}, [(status, status != Status.OK)], within_bounds=True)[0]
    unsteady, identity_error = (
        equations.largest_error(found.terms.among(found.residuals, kind), sizes)
        for kind in (Kind.PATH_EQUATION, Kind.IDENTITY)
    )
    forgone = _choice_error(found.model, *jax.lax.stop_gradient((solution.state, found.prices, to_audit)))
    status = first_failure(
        (status == Status.OK, status),
        (~(unsteady > jnp.maximum(equation_tolerance(), 10 * tol)), Status.NOT_STEADY),
        (~doubts.misses_the_best(forgone, found.measured["top_mass"]), Status.NOT_OPTIMAL),
    )
    error = jnp.where(status == Status.NOT_STEADY, unsteady, solution.error)
    ok = status == Status.OK
    solved = {name: getattr(found, name) for name in _SOLVED}
    means = {name: x for name, x in found.by_type.items() if name in found.results}
    measured = {**_distortions(found.model, solution.state, found.prices), "identity_error": identity_error}
    solved, means, measured = jax.tree.map(lambda x: one_if(ok) * x, (solved, means, measured))
    return dataclasses.replace(
        found,
        **solved,
        by_type=OrderedDict({**found.by_type, **means}),
        measured={**found.measured, **measured, "chain_error": chain, "choice_error": forgone},
        ok=ok,
        status_code=status,
        error=jnp.where(status == Status.NOT_OPTIMAL, forgone, error),
        sizes=sizes,
    )


def without_verdicts(equilibrium: Equilibrium) -> Equilibrium:
    """The part that `describe` gives, which has derivatives."""
    measured = {name: equilibrium.measured[name] for name in SEEN_DOUBTS}
    return dataclasses.replace(equilibrium, measured=measured, **NO_VERDICTS)


def _choice_error(model: Model, state: State, prices: Prices, policies: list[Any]) -> Array:
    error = choice_error(households_of(jax.lax.stop_gradient(model), prices), state, prices, policies)
    return jnp.zeros(()) if error is None else error


def _distortions(model: Model, state: State, prices: Prices) -> dict[str, Array]:
    if members(model):
        each = over_members(
            households_of(model, prices),
            lambda _, x, own: _distortions(one_member(model), own, x),
            prices,
            state,
        )
        return jax.tree.map(jnp.max, each)

    def longer(k: int, grid: Array) -> Household:
        economy = with_top(model, "a", grid[0] + 10 * (grid[-1] - grid[0]))
        return blocks_in(households_of(economy, prices))[k].household.on_grids({"a": grid})

    found = [
        block.household.distortions(own, block.own_prices(prices), functools.partial(longer, k))
        for k, (block, own) in enumerate(blocks_of(households_of(model, prices), state))
    ]
    diffusion, taper = (functools.reduce(jnp.maximum, errors) for errors in zip(*found, strict=True))
    return {"diffusion_error": diffusion, "taper_error": taper}
