"""What a concrete path tells its caller: why it failed, or why to doubt it."""

from typing import Any

import numpy as np

from jaxha import doubts
from jaxha.dynamics.determinacy import explanation, singularity
from jaxha.dynamics.result import Transition
from jaxha.equilibrium.verdict import worst_equation
from jaxha.failures import SolveError, Status

_UNDEFINED = "nothing is left to consume, or a price or a chance is undefined"


def warn(path: Transition, tol: Any = 0.0, *, stacklevel: int) -> None:
    model, where = path.equilibrium.model, ""
    if path.identity_error > 0:
        # The equations that were solved are far closer to zero than any identity that is worth a warning.
        where = worst_equation("identity", path.residuals, path.residuals, path.equilibrium._sizes)
    verdict = explanation(model, path.winding_number)
    reached = float(path._trouble.reached)
    branch = "is another" if reached == 1 else f"could be followed to only {reached:.0%} of it"
    doubts.warn_of_doubts(
        path,
        tol,
        stacklevel=stacklevel + 1,
        where=where,
        periods=len(path.time),
        verdict=verdict,
        branch=branch,
    )


def failure(path: Transition) -> SolveError:
    model, status = path.equilibrium.model, path.status
    if status == Status.SINGULAR:
        return singularity(path.equilibrium, len(path.time), path.winding_number)
    residual, reason = float("nan"), status.reason
    if status == Status.BAD_PARAMETER:
        where, reason = (
            "period 0",
            "the wealth in start or initial does not fit on the asset grid, or its limits by age differ",
        )
    elif status == Status.NOT_OPTIMAL:
        residual = float(path.choice_error)
        where = f"households forgo up to {residual:.2g} of their consumption"
    elif status == Status.BELOW_GRID:
        where = f"from period {int(path._trouble.period)}"
    elif path._trouble.period >= 0 and np.isfinite(list(path.residuals.values())).all():
        where = f"{_UNDEFINED}, in period {int(path._trouble.period)}"
    else:
        residual, where = _largest_residual(path)
    if 0 < path._trouble.reached < 1:
        reason += f". A path was found for {float(path._trouble.reached):.0%} of the shock"
    if verdict := explanation(model, path.winding_number):
        reason += f". {verdict}"
    message = f"{type(model).__name__} failed at the path stage ({status}; {where}): {reason}."
    return SolveError(message, status, residual)


def _largest_residual(path: Transition) -> tuple[float, str]:
    """Names the largest residual or, where the households have no solution, the largest shock."""
    names, residuals = list(path.residuals), np.abs(list(path.residuals.values()))
    if residuals.size and np.isfinite(residuals).all():
        equation, period = np.unravel_index(residuals.argmax(), residuals.shape)
        residual = float(residuals[equation, period])
        return residual, f"residual {residual:.3g} in {names[equation]} in period {period}"
    period = np.abs([*path.shocks.values(), 0 * path.time]).max(axis=0).argmax()
    return float("nan"), f"residual nan: {_UNDEFINED}, near period {period}"
