"""`solve_global`."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.compiling.programs import prepare, stored
from jaxha.cycles import program
from jaxha.cycles.declaration import (
    BusinessCycle,
    checked_periods,
    checked_states,
    declared,
    following,
    in_state,
    is_in_range,
    without_risk,
)
from jaxha.cycles.result import GlobalSolution
from jaxha.cycles.search import Options
from jaxha.dynamics.determinacy import explanation, singularity
from jaxha.equilibrium import program as stationary
from jaxha.equilibrium import reading, verdict
from jaxha.equilibrium.model import Model, household_shapes
from jaxha.equilibrium.stationary import require_model, tolerance
from jaxha.households.blocks import blocks_in
from jaxha.numerics.precision import epsilon
from jaxha.outcomes import doubts
from jaxha.outcomes.failures import GridWarning, SolveError, Status
from jaxha.primitives.checks import as_count, as_flag, as_key, is_traced, require

_PERIODS, _BURN, _TOLERANCE = 11_000, 1000, 1e-8


def solve_global(
    model: Model,
    *,
    states: Any = None,
    burn: int | None = None,
    key: Any = None,
    periods: int | None = None,
    square: bool = False,
    second_moment: bool = False,
    nodes: int = 5,
    tol: float | None = None,
    throw: bool = True,
) -> GlobalSolution:
    """Solve an economy with aggregate risk, by the algorithm of Krusell and Smith (1998).

    Households forecast capital by a law, log K' = a + b log K in each aggregate state, that a simulation of
    their choices repeats. Works under `jit`, `vmap` and `grad`; derivatives hold the history fixed.

    Args:
        model: One with a `business_cycle`, whose prices follow from that and from last period's aggregates.
        states: The aggregate state of each period, as integers from 0. If not given, they are drawn.
        burn: How many periods to drop at the start: by default 1,000, or a fifth of a short history.
        key: A JAX key from which to draw the states; a fixed one by default.
        periods: How many to draw, 11,000 by default.
        square: Whether the law also has the square of log K.
        second_moment: Whether households also watch, and forecast, the standard deviation of wealth.
        nodes: The number of grid points for each aggregate in the prices. Their range is found for you.
        tol: The largest gap, in logs, between the law's forecasts and those of its own fit; 1e-8 by default.
        throw: Whether a failure raises `SolveError`. If not, or under a JAX transformation, `ok` is false.

    Returns:
        The law, its accuracy, and the simulated aggregates and inequality.
    """
    require_model(model)
    require(epsilon() < 1e-10, "solve_global needs 64-bit floats: a law is far finer than 32 bits can tell")
    require(states is None or (key is None and periods is None), "give states, or else key and periods")
    square, second_moment = as_flag("square", square), as_flag("second_moment", second_moment)
    throw = as_flag("throw", throw)
    prepare()
    cycle = jax.eval_shape(declared, model)
    if states is None:
        periods = checked_periods(_PERIODS if periods is None else periods)
        states = _drawn(model, as_key(key), periods=periods)
    length = len(states) if hasattr(states, "__len__") and np.ndim(states[:0]) else 0
    burn = as_count("burn", min(_BURN, length // 5) if burn is None else burn, 0)
    states = checked_states(states, cycle.count, burn)
    options, aim = (
        Options(burn, as_count("nodes", nodes, 3, 25), square, second_moment),
        tolerance(_TOLERANCE if tol is None else tol),
    )
    reading.warn_of_unread_parameters(model, stacklevel=2)
    _warn_of_unread(model, cycle)

    equilibrium = stationary.solved(_without_risk(model), tolerance(None))
    found = program.solved(model, equilibrium, states, aim, options)
    solution = GlobalSolution(
        model=model,
        equilibrium=equilibrium,
        results=found.smooth.results,
        laws=found.smooth.laws,
        distribution=found.smooth.populations.get("", found.smooth.populations),
        residuals=found.residuals,
        history=jnp.asarray(states),
        found=found.found._replace(law=found.smooth.believed, ahead=found.smooth.ahead),
        options=options,
        **found.verdicts,
    )
    if is_traced(solution):
        return solution
    if solution.ok:
        details = {"where": _worst_identity(solution), "verdict": explanation(model, solution.winding_number)}
        doubts.warn_of_doubts(solution, aim, stacklevel=2, **details)
    elif throw:
        raise failure(solution)
    return solution


_without_risk = jax.jit(without_risk)


@stored("periods")
def _drawn(model: Model, key: Array, *, periods: int) -> Array:
    cycle, uniforms = jax.lax.stop_gradient(declared(model)), jax.random.uniform(key, (periods,))
    first = jnp.sum(jnp.cumsum(cycle.stationary)[:-1] <= uniforms[0], dtype=jnp.int32)
    return jnp.append(first, following(cycle.transition, first, uniforms[1:]))


def _warn_of_unread(model: Model, cycle: BusinessCycle) -> None:
    for name in reading.unread(
        model, cycle.parameters, [reading.equations, *reading.HOUSEHOLDS], moving=True
    ):
        message = (
            f"the cycle in {name} has no effect: neither the households nor the equations read it as it moves"
        )
        warnings.warn(message, stacklevel=3)
    if cycle.chances is None and cycle.axis != "z":
        warnings.warn(f"the cycle's axis {cycle.axis!r} has no effect without chances", stacklevel=3)


def _worst_identity(solution: GlobalSolution) -> str:
    sizes = solution.equilibrium.sizes
    names = list(sizes)[len(solution.model.path_unknowns()) :]
    return verdict.worst_equation("identity", names, solution.residuals, sizes) if names else ""


def failure(solution: GlobalSolution) -> SolveError:
    """Why a concrete solve failed. What is wrong with its input is raised as a ValueError."""
    model, status, states = solution.model, solution.status, np.asarray(solution.history)
    if status == Status.BAD_PARAMETER:
        with warnings.catch_warnings(action="ignore", category=GridWarning):
            cycle = declared(model)
        is_in_range(model, cycle)
        for state in range(cycle.count):
            try:
                require(in_state(model, cycle, state).check(), f"{type(model).__name__}.check fails")
            except ValueError as refusal:
                raise ValueError(f"in state {state} of the cycle: {refusal}") from None
        for t in np.flatnonzero(np.asarray(cycle.transition)[states[:-1], states[1:]] == 0)[:1]:
            raise ValueError(
                f"the cycle cannot move from state {states[t]} to {states[t + 1]}, as in period {t + 1}"
            )
    if not solution.equilibrium.ok:
        return verdict.failure(solution.equilibrium)
    if status == Status.SINGULAR:
        return singularity(solution.equilibrium, program.HORIZON, solution.winding_number)
    error = float(solution.found.error)
    where = f"forecasts off by {error:.2g} after {solution.rounds} rounds"
    if status == Status.NOT_POSITIVE:
        where = ", ".join(
            f"{name} is {x:.6g}" for name, x in zip(solution.laws, solution.found.scale.centre, strict=True)
        )
    elif status in (Status.INADMISSIBLE, Status.OUT_OF_BOUNDS):
        breach = solution.breach
        period = solution.options.burn + int(breach.period)
        where = f"first in period {period}, in state {states[period]}"
        if status == Status.OUT_OF_BOUNDS:
            name = list(model.unknowns())[int(breach.unknown)]
            where = f"{name} is {breach.value:.4g}, past its bound of {breach.bound:.4g}, {where}"
    elif status == Status.NO_SCALE:
        where = "discounting or survival moves with the cycle"
    elif status == Status.NOT_OPTIMAL:
        where = f"households forgo up to {float(solution.choice_error):.2g} of their consumption"
    reasons = [model.explain_failure(status), explanation(model, solution.winding_number)]
    has_ages = any(block.household.traits.has_ages for block in blocks_in(household_shapes(model)))
    if has_ages and status in (Status.POLICY_NOT_CONVERGED, Status.NO_FEASIBLE_CHOICE):
        reasons.append("With ages, any debt that `limits` allow must be repayable in the worst of times")
    reason = ". ".join(filter(None, reasons))
    return SolveError(
        f"{type(model).__name__} failed at the {status.stage} stage ({status}; {where}): {reason}.",
        status,
        error,
    )
