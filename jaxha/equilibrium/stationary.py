"""`solve` and `solve_households`."""

import dataclasses
import math
import warnings
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.equilibrium import equations, implicit
from jaxha.equilibrium.clearing import Solution, clear_markets
from jaxha.equilibrium.model import Model, is_valid, parameter_values, state_shape
from jaxha.equilibrium.result import Equilibrium
from jaxha.failures import GridWarning, SolveError, Status, unknown_name
from jaxha.household import Prices, State
from jaxha.numerics.extrema import largest
from jaxha.numerics.platform import lane_by_lane, run_tuned
from jaxha.numerics.precision import default_tolerance
from jaxha.primitives.checks import FINITE, Interval, as_real, first_failure, is_traced

TOP_MASS_LIMIT = 1e-4


def solve(
    model: Model, *, start: Equilibrium | None = None, tol: float | None = None, throw: bool = True
) -> Equilibrium:
    """The stationary equilibrium of `model`. Works under `jit`, `vmap` and `grad`.

    `start`, the equilibrium of a nearby economy on grids of the same size, saves time. `tol` is the relative
    error to aim for in aggregates and markets. A failure raises `SolveError`; with `throw=False` or under a
    JAX transformation it gives `ok` false and results of NaN.
    """
    require_model(model)
    warm = None if start is None else (start._unknowns, start._state)
    return deliver(_run(equilibrium_program, model, warm, tolerance(tol)), model, throw)


def solve_households(
    model: Model, *, tol: float | None = None, throw: bool = True, **prices: ArrayLike
) -> Equilibrium:
    """The households' stationary policy and distribution at given prices, with no market cleared.

    An input that is also a parameter of the model may be left out. Otherwise as `solve`.
    """
    require_model(model)
    return deliver(_run(households_program, model, checked_prices(prices), tolerance(tol)), model, throw)


def _run(program: Any, model: Model, *arguments: Any) -> Equilibrium:
    return run_tuned(program, math.prod(state_shape(model)), model, *arguments)


def checked_prices(prices: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: as_real(name, value) for name, value in prices.items()}
    for name, value in given.items():
        FINITE.check(name, value)
    return given


def complete_prices(owner: Any, inputs: tuple[str, ...], given: Prices) -> Prices:
    """A value for each of the households' `inputs`: as given, or else the model's parameter of that name."""
    for name in given:
        if name not in inputs:
            raise ValueError(unknown_name("household input", name, inputs))
    available = {**(parameter_values(owner) if isinstance(owner, Model) else {}), **given}
    if missing := [name for name in inputs if name not in available]:
        raise ValueError(f"the households need a value for {' and '.join(missing)}")
    return OrderedDict((name, available[name]) for name in inputs)


def blank_start(model: Model) -> tuple[Prices, State]:
    """A start of NaN: as good as none, but it shares its compiled program with real ones."""
    shapes = jax.eval_shape(
        lambda m: (dict.fromkeys(m.unknowns(), jnp.zeros(())), m.household().blank_state()), model
    )
    return jax.tree.map(lambda leaf: np.full(leaf.shape, np.nan, leaf.dtype), shapes)


def tolerance(tol: float | None) -> Any:
    tol = as_real("tol", default_tolerance() if tol is None else tol)
    Interval(0, 0.01).check("tol", tol)
    return tol


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise ValueError(f"expected a model such as ha.models.HANC(), not {model!r}")


@jax.jit
def equilibrium_program(model: Model, warm: tuple[Prices, State] | None, tol: Array) -> Equilibrium:
    household, names = model.household(), list(model.unknowns())
    guesses, start = warm or ({}, household.blank_state())
    if start.distribution.shape != household.shape:
        raise ValueError("start must be an equilibrium with the same types and grid sizes")
    if not names:
        prices = equations.household_inputs(model, household, jnp.zeros(0))
        return _given_prices(model, prices, tol, in_equilibrium=True)
    guess = jnp.stack([guesses.get(name, jnp.nan) for name in names])
    solution = lane_by_lane(clear_markets)(*lax.stop_gradient((model, guess, start, tol)))
    model = implicit.undefined_unless(model, _one_if(solution.status == Status.OK))
    unknowns, state = implicit.attach_equilibrium(model, solution.unknowns, solution.state)
    prices = equations.household_inputs(model, household, unknowns)
    return _assemble(model, prices, solution._replace(unknowns=unknowns, state=state), in_equilibrium=True)


@jax.jit
def households_program(model: Model, given: Prices, tol: Array) -> Equilibrium:
    prices = complete_prices(model, model.household().inputs, given)
    return _given_prices(model, prices, tol, in_equilibrium=False)


def _given_prices(model: Model, prices: Prices, tol: Array, *, in_equilibrium: bool) -> Equilibrium:
    solution = lane_by_lane(_households_at)(*lax.stop_gradient((model, prices, tol)))
    model, prices = implicit.undefined_unless((model, prices), _one_if(solution.status == Status.OK))
    state = implicit.attach_households(model, prices, solution.state)
    return _assemble(model, prices, solution._replace(state=state), in_equilibrium=in_equilibrium)


def _one_if(ok: Array) -> Array:
    """One or NaN. As a factor it makes the derivatives of a failed solve NaN; a selection would give zero."""
    return jnp.where(ok, 1.0, jnp.nan)


def _households_at(model: Model, prices: Prices, tol: Array) -> Solution:
    household, valid = model.household(), is_valid(model)
    solved = household.stationary(prices, household.blank_state(), jnp.where(valid, tol, jnp.nan))
    status = first_failure((valid, Status.BAD_PARAMETER), (False, solved.status))
    return Solution(jnp.zeros(0), solved.state, status, solved.error)


def _assemble(model: Model, prices: Prices, solution: Solution, *, in_equilibrium: bool) -> Equilibrium:
    household, state = model.household().at_prices(prices), solution.state
    _, policy = household.optimality(state.continuation, prices)
    outputs, marginals = household.outputs(policy), household.marginals(state.distribution)
    report = household.report(state, policy, prices)
    aggregates = household.means(outputs, state.distribution)
    results, residuals, unknowns = {**prices, **aggregates}, {}, {}
    status = solution.status
    if in_equilibrium:
        evaluation = equations.evaluate(model, solution.unknowns, aggregates)
        results = {**prices, **evaluation.variables}
        residuals = {**evaluation.markets, **evaluation.identities}
        unknowns = dict(zip(model.unknowns(), solution.unknowns, strict=True))
        status = first_failure(
            (status == Status.OK, status),
            (~jnp.isnan(jnp.stack([0.0, *results.values()])).any(), Status.NOT_FINITE),
            (model._is_admissible(results), Status.INADMISSIBLE),
        )
    statistics = {**household.means(report.averaged, state.distribution), **household.statistics(marginals)}
    results |= {name: value for name, value in statistics.items() if name not in results}
    by_type = household.means_by_type({**outputs, **report.averaged}, state.distribution)

    ok = status == Status.OK
    poison = _one_if(ok)

    def unless_failed(values: Mapping[str, Array]) -> Mapping[str, Array]:
        return OrderedDict((name, poison * value) for name, value in values.items())

    shares = household.shares.reshape(-1, *(1,) * (state.distribution.ndim - 1))
    return Equilibrium(
        model=model,
        results=unless_failed(results),
        residuals=OrderedDict(residuals),
        by_type=OrderedDict({"share": household.shares, **report.types, **unless_failed(by_type)}),
        policies=unless_failed(report.policies),
        distribution=poison * shares * state.distribution,
        grids=OrderedDict({**report.grids, **household.asset_grids}),
        top_mass=largest(jnp.stack([0.0, *(mass[-1] for mass in marginals.values())])),
        ok=ok,
        _status=status,
        _error=solution.error,
        _clears_markets=in_equilibrium,
        _unknowns=unknowns,
        _prices=OrderedDict(prices),
        _state=State(poison * state.continuation, poison * state.distribution),
    )


def deliver(equilibrium: Equilibrium, model: Model, throw: bool) -> Equilibrium:
    """Apply the failure convention, which needs concrete values, and put back the caller's own model."""
    equilibrium = dataclasses.replace(equilibrium, model=model)
    if is_traced(equilibrium):
        return equilibrium
    if throw and not equilibrium.ok:
        # A model put together from leaves, as by an optimiser, has not been checked yet.
        is_valid(model)
        raise failure(equilibrium)
    if equilibrium.ok:
        warn_of_top_mass(float(equilibrium.top_mass), stacklevel=4)
    return equilibrium


def warn_of_top_mass(top_mass: float, stacklevel: int) -> None:
    if top_mass > TOP_MASS_LIMIT:
        message = (
            f"a share {top_mass:.2g} of all households is on the top node of an asset grid, so the results "
            "depend on where it ends; raise a_max (or b_max, for a liquid asset b)"
        )
        warnings.warn(message, GridWarning, stacklevel=stacklevel)


def failure(equilibrium: Equilibrium) -> SolveError:
    status, residual = equilibrium.status, float(equilibrium._error)
    where = "".join(f" at {name} = {float(value):.6g}" for name, value in equilibrium._unknowns.items())
    message = (
        f"{type(equilibrium.model).__name__} failed at the {status.stage} stage ({status}; residual "
        f"{residual:.3g}{where}): {equilibrium.model._reason(status)}."
    )
    return SolveError(message, status, residual)
