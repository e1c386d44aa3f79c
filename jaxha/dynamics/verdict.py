"""Why a path failed, or a history of the cycle."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxha.dynamics.determinacy import singularity
from jaxha.dynamics.result import Transition
from jaxha.equilibrium.model import Model, with_values
from jaxha.equilibrium.patience import on_paths
from jaxha.equilibrium.result import explanation
from jaxha.equilibrium.terms import Kind, by_entry
from jaxha.outcomes.failures import SolveError, Status, solve_error
from jaxha.primitives.checks import require

_UNDEFINED = "nothing is left to consume, or a price or a chance is undefined"


def failure(result: Any, T: int, where: str, *reasons: str, residual: float, stage: str = "") -> SolveError:
    """The faults that all solvers share say `where` they are themselves. T is that of the linear model."""
    steady, status, trouble = result.equilibrium, result.status, result.trouble
    if status == Status.SINGULAR:
        return singularity(steady, T, result.winding_number, getattr(result, "closure", None))
    if status == Status.OUT_OF_BOUNDS:
        name, when = (
            steady.terms.entries(Kind.UNKNOWN)[int(trouble.crossed)],
            result.when(int(trouble.period)),
        )
        where = f"{name} is {trouble.crossed_value:.4g} {when}, past its bound of {trouble.crossed_bound:.4g}"
    elif status in (Status.INADMISSIBLE, Status.NOT_FINITE):
        where = result.when(int(trouble.period))
    elif status == Status.NOT_OPTIMAL:
        residual = float(result.choice_error)
        where = f"households forgo up to {residual:.2g} of their consumption"
    verdict = explanation(result.model, result.winding_number)
    return solve_error(type(result.model).__name__, status, where, [*reasons, verdict], residual, stage)


def of_path(path: Transition) -> SolveError:
    status, period, residual = path.status, int(path.trouble.period), float("nan")
    where, reason, advice = f"from period {period}", path.model.explain_failure(status), ""
    if status == Status.BAD_PARAMETER and period >= 0:
        now = {
            name: getattr(path.model, name) + np.asarray(x)[period]
            for name, x in path.scenario.shocks.items()
        }
        where, reason = f"in period {period}", refusal(path.model, now) or "a value is out of its range"
    elif status == Status.BAD_PARAMETER:
        where = "period 0"
        reason = "the wealth in start or initial does not fit on the asset grid, or its limits by age differ"
    elif status == Status.NO_ENTRY:
        where, reason = f"in period {period}", "the mass of entrants is negative. Let it stop at zero"
    elif status == Status.PATH_NOT_CONVERGED:
        where = f"{_UNDEFINED}, in period {period}"
        if period < 0 or not all(np.isfinite(x).all() for x in path.residuals.values()):
            residual, where = _largest_residual(path)
        advice = f"A path was found for {path.reached:.0%} of the shock" * bool(0 < path.reached < 1)
    elif path.linear and status in (Status.OUT_OF_BOUNDS, Status.INADMISSIBLE):
        advice = "A linear response scales, so a smaller shock, or ha.jacobian, gives its shape"
    return failure(path, len(path.time), where, reason, advice, residual=residual, stage="path")


def refusal(model: Model, values: Mapping[str, Any]) -> str:
    """What is wrong with these concrete parameters of one period, in the model's own words if it has any."""
    try:
        for name, value in values.items():
            on_paths(model, name).check(name, value)
        require(with_values(model, values).check(), f"{type(model).__name__}.check fails")
    except ValueError as error:
        return str(error)
    return ""


def _largest_residual(path: Transition) -> tuple[float, str]:
    """Names the largest residual or, where the households have no solution, the largest shock."""
    entries = by_entry(jax.device_get(path.residuals), 1)
    names, residuals = list(entries), np.abs(list(entries.values()))
    if residuals.size and np.isfinite(residuals).all():
        equation, period = np.unravel_index(residuals.argmax(), residuals.shape)
        residual = float(residuals[equation, period])
        return residual, f"residual {residual:.3g} in {names[equation]} in period {period}"
    period = (
        np.abs([*by_entry(jax.device_get(path.scenario.shocks), 1).values(), 0 * path.time])
        .max(axis=0)
        .argmax()
    )
    return float("nan"), f"residual nan: {_UNDEFINED}, near period {period}"
