"""How a stationary solve ends, and why one failed."""

import dataclasses
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxha.equilibrium import thresholds
from jaxha.equilibrium.conditions import is_valid
from jaxha.equilibrium.model import Model, household_shapes, households_of, with_values
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.terms import Kind
from jaxha.households.blocks import blocks_in
from jaxha.outcomes import doubts
from jaxha.outcomes.failures import GridWarning, SolveError, Status, solve_error
from jaxha.primitives.checks import is_traced


def deliver(equilibrium: Equilibrium, model: Model, throw: bool, tol: Any = 0.0) -> Equilibrium:
    """With the caller's own model put back, and `ended`."""
    traced, declared = is_traced(equilibrium), declarations(model)
    solved = {name: getattr(equilibrium.model, name) for name in equilibrium.unknowns if name in declared}
    if solved and not traced:
        solved = {name: np.asarray(value)[()] for name, value in solved.items() if equilibrium.ok}
    equilibrium = dataclasses.replace(equilibrium, model=with_values(model, solved))
    if throw and not traced and not equilibrium.ok:
        # A model put together from leaves, as by an optimiser, has not been checked yet.
        is_valid(model)
    return equilibrium.ended(throw, tol)


def failure(equilibrium: Equilibrium) -> SolveError:
    model, status, residual = equilibrium.model, equilibrium.status, float(equilibrium.error)
    where = "".join(f" at {name} = {float(value):.6g}" for name, value in equilibrium.unknowns.items())
    reasons = model.explain_failure(status), *_clues(equilibrium)
    return solve_error(type(model).__name__, status, f"residual {residual:.3g}{where}", reasons, residual)


def _clues(equilibrium: Equilibrium) -> Iterable[str]:
    model = equilibrium.model
    if equilibrium.status == Status.NOT_STEADY:
        yield equilibrium.worst(Kind.PATH_EQUATION)
    if equilibrium.status == Status.MARKET_NOT_CONVERGED:
        yield from thresholds.clues(equilibrium)
    has_entry = not household_shapes(model).traits.has_unit_mass
    if has_entry or equilibrium.status.stage in ("parameters", "policy"):
        # With concrete values, the checks that gave a mask in the solve name their culprit.
        try:
            with warnings.catch_warnings(action="ignore", category=GridWarning):
                complaints = [
                    f"in the block {block.name!r}, " * bool(block.name) + complaint
                    for block in blocks_in(households_of(model, equilibrium.prices))
                    for complaint in block.household.complaints(block.own_prices(equilibrium.prices))
                ]
        except ValueError as error:
            yield f"the households refuse their arguments: {error}"
        else:
            yield from complaints
    if equilibrium.chain_error > doubts.DOUBTS["chain_error"].limit:
        yield doubts.DOUBTS["chain_error"].says(equilibrium.chain_error)
