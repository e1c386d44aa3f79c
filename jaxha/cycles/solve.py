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
    checked_periods,
    checked_states,
    declared,
    following,
    with_numbers,
    without_risk,
)
from jaxha.cycles.result import GlobalSolution
from jaxha.cycles.search import Options
from jaxha.dynamics import unread, verdict
from jaxha.dynamics.arguments import require_numbers
from jaxha.dynamics.beliefs import require_foresight
from jaxha.equilibrium import program as stationary
from jaxha.equilibrium import reading
from jaxha.equilibrium.model import Model, household_shapes, parameter_values
from jaxha.equilibrium.stationary import require_model, tolerance
from jaxha.households.blocks import blocks_in
from jaxha.numerics.precision import epsilon
from jaxha.outcomes.failures import GridWarning, SolveError, Status, warn
from jaxha.primitives.checks import as_count, as_flag, as_key, require
from jaxha.primitives.spellings import respelled

_PERIODS, _BURN, _TOLERANCE = 11_000, 1000, 1e-8


@respelled
def solve_global(
    model: Model,
    *,
    states: Any = None,
    burn: int | None = None,
    key: Any = None,
    T: int | None = None,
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
        T: How many to draw, 11,000 by default.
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
    require(states is None or (key is None and T is None), "give states, or else key and T")
    square, second_moment = as_flag("square", square), as_flag("second_moment", second_moment)
    throw = as_flag("throw", throw)
    prepare()
    cycle = jax.eval_shape(declared, model)
    if states is None:
        states = _drawn(model, as_key(key), periods=checked_periods(_PERIODS if T is None else T))
    length = len(states) if hasattr(states, "__len__") and np.ndim(states[:0]) else 0
    burn = as_count("burn", min(_BURN, length // 5) if burn is None else burn, 0)
    states = checked_states(states, cycle.count, burn)
    options, aim = (
        Options(burn, as_count("nodes", nodes, 3, 25), square, second_moment),
        tolerance(_TOLERANCE if tol is None else tol),
    )
    reading.warn_of_unread_parameters(model)
    unread.warn_of_shocks(model, cycle.parameters, "the cycle in")
    if cycle.chances is None and cycle.axis != "z":
        warn(f"the cycle's axis {cycle.axis!r} has no effect without chances")

    require_foresight(model, "solve_global")
    equilibrium = stationary.solved(_without_risk(model), tolerance(None))
    require_numbers(equilibrium, "solve_global")
    smooth, _, fields = program.solved(model, equilibrium, states, aim, options)
    return GlobalSolution(
        model=model,
        equilibrium=equilibrium,
        results=smooth.results,
        laws=smooth.laws,
        distribution=smooth.populations.get("", smooth.populations),
        history=jnp.asarray(states),
        continuation=smooth.ahead,
        **fields,
    ).ended(throw, aim)


_without_risk = jax.jit(without_risk)


@stored("periods")
def _drawn(model: Model, key: Array, *, periods: int) -> Array:
    cycle, uniforms = jax.lax.stop_gradient(declared(model)), jax.random.uniform(key, (periods,))
    first = jnp.sum(jnp.cumsum(cycle.stationary)[:-1] <= uniforms[0], dtype=jnp.int32)
    return jnp.append(first, following(cycle.transition, first, uniforms[1:]))


def failure(solution: GlobalSolution) -> SolveError:
    """Why a concrete solve failed. What is wrong with its input is raised as a ValueError."""
    model, status, states = solution.model, solution.status, np.asarray(solution.history)
    if status == Status.BAD_PARAMETER:
        with warnings.catch_warnings(action="ignore", category=GridWarning):
            cycle = declared(model)
        for state in range(cycle.count):
            now = with_numbers(model, {name: x[state] for name, x in cycle.parameters.items()})
            if why := verdict.refusal(model, {name: getattr(now, name) for name in cycle.parameters}):
                raise ValueError(f"in state {state} of the cycle: {why}")
        for t in np.flatnonzero(np.asarray(cycle.transition)[states[:-1], states[1:]] == 0)[:1]:
            raise ValueError(
                f"the cycle cannot move from state {states[t]} to {states[t + 1]}, as in period {t + 1}"
            )
    if not (steady := solution.equilibrium).ok:
        return steady.failure()
    where, reasons = f"forecasts off by {solution.error:.2g} after {solution.rounds} rounds", []
    if status == Status.NOT_POSITIVE:
        levels = {**parameter_values(steady.model), **steady.results}
        where = ", ".join(f"{name} is {levels[name]:.6g}" for name in solution.laws)
    elif status == Status.NO_SCALE:
        where = "discounting or survival moves with the cycle"
    has_ages = any(block.household.traits.has_ages for block in blocks_in(household_shapes(model)))
    if has_ages and status in (Status.POLICY_NOT_CONVERGED, Status.NO_FEASIBLE_CHOICE):
        reasons.append("With ages, any debt that `limits` allow must be repayable in the worst of times")
    explained = model.explain_failure(status), *reasons
    return verdict.failure(solution, program.HORIZON, where, *explained, residual=float(solution.error))
