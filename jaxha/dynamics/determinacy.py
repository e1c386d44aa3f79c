"""Whether a model's equations pin down one path, and if they do not, what to say."""

from typing import Any, NamedTuple

import numpy as np

from jaxha.compiling.programs import stored
from jaxha.dynamics import newton, unread
from jaxha.dynamics.arguments import horizon, require_solved
from jaxha.dynamics.closure import Closure, holding
from jaxha.dynamics.limits import check_limits, is_factored
from jaxha.dynamics.linear import LinearModel
from jaxha.dynamics.system import System
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.result import Equilibrium, explanation
from jaxha.equilibrium.terms import ALONG_PATHS, SOLVED, labels
from jaxha.numerics.precision import epsilon
from jaxha.outcomes.failures import SolveError, Status, solve_error
from jaxha.outcomes.result import Record


class Determinacy(Record, NamedTuple("Determinacy", [("winding_number", int), ("verdict", str)])):
    """`verdict` is "determinate", "indeterminate", "no bounded solution", "singular" or "unclear".

    The last means that the model is too near a unit root for the horizon. Only the first is `ok`.
    """

    kind = "determinacy"

    @property
    def ok(self) -> bool:
        return self.verdict == "determinate"

    @property
    def status_code(self) -> Status:
        return {"determinate": Status.OK, "singular": Status.SINGULAR}.get(self.verdict, Status.CHECK_FAILED)

    def to_pandas(self) -> Any:
        import pandas as pd

        return pd.Series(self._asdict(), name="value")


def determinacy(equilibrium: Equilibrium, *, T: int | None = None) -> Determinacy:
    """Whether there is one bounded path near the steady state, by Onatski's (2006) winding number.

    Far from both ends, the equations' Jacobian depends only on t - s, with blocks H[t - s]. The criterion
    counts how often det(sum of H[k] z^k) circles zero as z goes round the unit circle. Paths and equilibrium
    Jacobians count it too, over their own horizon; this looks twice as far as `T`.

    Args:
        equilibrium: A result of `solve`.
        T: The horizon, 300 by default.

    Returns:
        The `winding_number`, and a `verdict`: "determinate", "indeterminate", "no bounded solution",
        "singular", or "unclear" if the model is too near a unit root for the horizon.
    """
    require_solved(equilibrium)
    check_limits(equilibrium.model, 2 * horizon(T))
    unread.warn_of_period(equilibrium.model)
    _, verdict = _inverse(equilibrium, {}, 2 * horizon(T))
    turns = float(verdict.winding_number)
    if abs(turns) > 0:
        return Determinacy(round(turns), "indeterminate" if turns < 0 else "no bounded solution")
    return Determinacy(0, "singular" if verdict.is_singular else "determinate" if turns == 0 else "unclear")


@stored("T", "many")
def _program(
    equilibrium: Equilibrium, closure: Closure, *, T: int, many: bool
) -> tuple[newton.Newton | None, newton.Verdict]:
    model = LinearModel(System(equilibrium, (), T, closure), many=many)
    return model.factors.on(None) if isinstance(
        model.factors, newton.Iterated
    ) else model.factors, model.verdict


def _inverse(
    equilibrium: Equilibrium, closure: Closure, T: int
) -> tuple[newton.Newton | None, newton.Verdict]:
    """Where the Krylov method leaves a doubt, the factors settle it if they fit."""
    factored, verdict = _program(equilibrium, closure, T=T, many=False)
    is_doubtful = verdict.is_singular or np.isnan(verdict.winding_number)
    if isinstance(factored, newton.Iterated) and is_doubtful and is_factored(factored.rows.size, many=True):
        return _program(equilibrium, closure, T=T, many=True)
    return factored, verdict


def singularity(
    equilibrium: Equilibrium, T: int, winding_number: Any, closure: Closure | None = None
) -> SolveError:
    """The failure of a singular system, with the unknown and the period that it leaves most open."""
    factored, verdict = _inverse(equilibrium, closure := closure or {}, T)
    assert factored is not None
    model, idle = equilibrium.model, np.asarray(factored.idle)
    unknowns, equations = outline(model).solved.entries(*ALONG_PATHS), equilibrium.terms.entries(*SOLVED)
    for name, (levels, instrument) in closure.items():
        unknowns += labels(instrument, levels.shape[1:])
        equations += labels(holding(name), levels.shape[1:])
    if idle.any() and not verdict.is_singular:
        unknown, period = np.argwhere(idle)[-1]
        where = (
            f"{unknowns[unknown]} enters no equation in period {period}{', the last' * int(period == T - 1)}"
        )
        reason = "that is harmless only on a path that has settled by then. Raise T, or check the timing"
    else:
        (unknown, period), (equation, when) = (np.divmod(k, T) for k in _weakest(factored))
        where = (
            f"{unknowns[unknown]} is not determined in period {period}, and the equation "
            f"{equations[equation]!r} adds nothing in period {when}"
        )
        reason = Status.SINGULAR.reason
    reasons = [explanation(model, winding_number) or reason]
    return solve_error(type(model).__name__, Status.SINGULAR, where, reasons, float("nan"), "path")


def _weakest(factored: newton.Newton) -> tuple[int, int]:
    """The largest entries of the right and left null vectors, by a step of inverse iteration."""
    from scipy.linalg import lu_solve

    if isinstance(factored, newton.Iterated):
        return int(factored.weakest[1]), int(factored.weakest[0])
    assert isinstance(factored, newton.Factored)
    lu, order = np.nan_to_num(np.array(factored.factors[0], float)), np.array(factored.factors[1])
    np.fill_diagonal(lu, np.where(np.abs(lu.diagonal()) < epsilon(), epsilon(), lu.diagonal()))
    push = np.linspace(2, 1, len(lu))
    right, left = (np.abs(lu_solve((lu, order), push, trans, check_finite=False)) for trans in (0, 1))
    return int(right.argmax()), int(left.argmax())
