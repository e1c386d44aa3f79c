"""What a concrete path tells its caller: why it failed, or why to doubt it."""

from typing import Any

import numpy as np

from jaxha.dynamics.determinacy import explanation, singularity
from jaxha.dynamics.households import shifted
from jaxha.dynamics.result import Transition
from jaxha.equilibrium.verdict import worst_equation
from jaxha.outcomes import doubts
from jaxha.outcomes.failures import SolveError, Status

_UNDEFINED = "nothing is left to consume, or a price or a chance is undefined"


def warn(path: Transition, tol: Any) -> None:
    """Of its doubts, at the caller of `transition`."""
    model, where = path.equilibrium.model, ""
    if path.identity_error > 0:
        # The equations that were solved are far closer to zero than any identity that is worth a warning.
        where = worst_equation("identity", path.residuals, path.residuals, path.equilibrium.sizes)
    verdict = explanation(model, path.winding_number)
    reached = float(path.trouble.reached)
    branch = "is another" if reached == 1 else f"could be followed to only {reached:.0%} of it"
    doubts.warn_of_doubts(
        path, tol, stacklevel=3, where=where, periods=len(path.time), verdict=verdict, branch=branch
    )


def failure(path: Transition) -> SolveError:
    model, status = path.equilibrium.model, path.status
    if status == Status.SINGULAR:
        return singularity(path.equilibrium, len(path.time), path.winding_number)
    residual, reason, trouble = float("nan"), status.reason, path.trouble
    period = int(trouble.period)
    if status == Status.BAD_PARAMETER and period >= 0:
        where, reason = f"in period {period}", _refusal(path, period)
    elif status == Status.BAD_PARAMETER:
        where = "period 0"
        reason = "the wealth in start or initial does not fit on the asset grid, or its limits by age differ"
    elif status == Status.NOT_OPTIMAL:
        residual = float(path.choice_error)
        where = f"households forgo up to {residual:.2g} of their consumption"
    elif status == Status.OUT_OF_BOUNDS:
        name, value = list(model.unknowns())[int(trouble.crossed)], float(trouble.crossed_value)
        where = (
            f"{name} is {value:.4g} in period {period}, past its bound of {float(trouble.crossed_bound):.4g}"
        )
    elif status == Status.NO_ENTRY:
        where, reason = f"in period {period}", "the mass of entrants is negative. Let it stop at zero"
    elif status == Status.INADMISSIBLE:
        where, reason = f"in period {period}", model.explain_failure(status)
    elif status != Status.PATH_NOT_CONVERGED:
        where = f"from period {period}"
    elif period >= 0 and np.isfinite(list(path.residuals.values())).all():
        where = f"{_UNDEFINED}, in period {period}"
    else:
        residual, where = _largest_residual(path)
    if status == Status.PATH_NOT_CONVERGED and 0 < trouble.reached < 1:
        reason += f". A path was found for {float(trouble.reached):.0%} of the shock"
    if path.linear and status in (Status.OUT_OF_BOUNDS, Status.INADMISSIBLE):
        reason += ". A linear response scales, so a smaller shock, or ha.jacobian, gives its shape"
    if verdict := explanation(model, path.winding_number):
        reason += f". {verdict}"
    message = f"{type(model).__name__} failed at the path stage ({status}; {where}): {reason}."
    return SolveError(message, status, residual)


def _refusal(path: Transition, period: int) -> str:
    """What is wrong with the parameters of one period: in the model's own words, if it has any."""
    model = path.equilibrium.model
    try:
        shifted(model, {name: np.asarray(shock)[period] for name, shock in path.shocks.items()}).check()
    except ValueError as error:
        return f"the model refuses that period's parameters: {error}"
    return (
        "a parameter leaves its range, or the model's check fails, or a stage is given a value out of range"
    )


def _largest_residual(path: Transition) -> tuple[float, str]:
    """Names the largest residual or, where the households have no solution, the largest shock."""
    names, residuals = list(path.residuals), np.abs(list(path.residuals.values()))
    if residuals.size and np.isfinite(residuals).all():
        equation, period = np.unravel_index(residuals.argmax(), residuals.shape)
        residual = float(residuals[equation, period])
        return residual, f"residual {residual:.3g} in {names[equation]} in period {period}"
    period = np.abs([*path.shocks.values(), 0 * path.time]).max(axis=0).argmax()
    return float("nan"), f"residual nan: {_UNDEFINED}, near period {period}"
