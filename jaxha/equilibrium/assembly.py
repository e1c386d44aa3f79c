"""From solved unknowns and households to an `Equilibrium`: its results, its checks and its doubts."""

from collections import OrderedDict
from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array, lax

from jaxha.equilibrium import equations
from jaxha.equilibrium.clearing import Solution
from jaxha.equilibrium.model import Model, households_of
from jaxha.equilibrium.regridding import with_top
from jaxha.equilibrium.result import Equilibrium
from jaxha.failures import Status
from jaxha.household import Household, Prices, State
from jaxha.numerics.precision import equation_tolerance
from jaxha.primitives.checks import first_failure


def one_if(ok: Array) -> Array:
    """One or NaN. As a factor it makes the derivatives of a failed solve NaN; a selection would give zero."""
    return jnp.where(ok, 1.0, jnp.nan)


def assemble(
    model: Model, prices: Prices, solution: Solution, tol: Array, *, in_equilibrium: bool
) -> Equilibrium:
    household, state = households_of(model).at_prices(prices), solution.state
    _, policy = household.optimality(state.continuation, prices)
    outputs, marginals = household.outputs(policy), household.marginals(state.distribution)
    report = household.report(state, policy, prices)
    aggregates = household.means(outputs, state.distribution)
    results, residuals, unknowns = {**prices, **aggregates}, {}, {}
    sizes: Mapping[str, Array] = OrderedDict()
    status, error, identity_error = solution.status, solution.error, jnp.zeros(())
    if in_equilibrium:
        evaluation = equations.evaluate(model, solution.unknowns, aggregates)
        gross = household.gross_means(outputs, state.distribution)
        sizes = equations.sizes(*lax.stop_gradient((model, solution.unknowns, aggregates, gross)))
        results = {**prices, **evaluation.variables}
        residuals = {**evaluation.markets, **evaluation.path_equations, **evaluation.identities}
        unknowns = dict(zip(model.unknowns(), solution.unknowns, strict=True))
        identity_error = equations.largest_error(evaluation.identities, sizes)
        unsteady = equations.largest_error(evaluation.path_equations, sizes)
        status = first_failure(
            (status == Status.OK, status),
            (~jnp.isnan(jnp.stack([0.0, *results.values()])).any(), Status.NOT_FINITE),
            (model._is_admissible(results), Status.INADMISSIBLE),
            (unsteady <= jnp.maximum(equation_tolerance(), 10 * tol), Status.NOT_STEADY),
        )
        error = jnp.where(status == Status.NOT_STEADY, unsteady, error)
    statistics = {**household.means(report.averaged, state.distribution), **household.statistics(marginals)}
    results |= {name: value for name, value in statistics.items() if name not in results}
    by_type = household.means_by_type({**outputs, **report.averaged}, state.distribution)

    ok = status == Status.OK
    poison = one_if(ok)

    def unless_failed(values: Mapping[str, Array]) -> Mapping[str, Array]:
        return OrderedDict((name, poison * value) for name, value in values.items())

    shares = household.shares.reshape(-1, *(1,) * (state.distribution.ndim - 1))
    top_mass, top_wealth = household.on_top(marginals)
    diffusion_error, taper_error = _distortions(*lax.stop_gradient((model, state, prices)))
    return Equilibrium(
        model=model,
        results=unless_failed(results),
        residuals=OrderedDict(residuals),
        by_type=OrderedDict({"share": household.shares, **report.types, **unless_failed(by_type)}),
        policies=unless_failed(report.policies),
        distribution=poison * shares * state.distribution,
        grids=OrderedDict({**report.grids, **household.asset_grids}),
        top_mass=top_mass,
        top_wealth=top_wealth,
        chain_error=household.chain_error,
        diffusion_error=jnp.where(ok, diffusion_error, jnp.nan),
        taper_error=jnp.where(ok, taper_error, jnp.nan),
        identity_error=jnp.where(ok, identity_error, jnp.nan),
        ok=ok,
        _status=status,
        _error=error,
        _sizes=sizes,
        _clears_markets=in_equilibrium,
        _unknowns=unknowns,
        _prices=OrderedDict(prices),
        _state=State(poison * state.continuation, poison * state.distribution),
    )


def _distortions(model: Model, state: State, prices: Prices) -> tuple[Array, Array]:
    household = households_of(model)

    def longer() -> Household:
        grid = household.asset_grids["a"]
        return households_of(with_top(model, "a", grid[0] + 10 * (grid[-1] - grid[0]))).with_grid("a", grid)

    return household.distortions(state, prices, longer)
