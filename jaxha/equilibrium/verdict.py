"""What a concrete equilibrium tells its caller: why it failed, or why to doubt it."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxha.equilibrium import thresholds
from jaxha.equilibrium.model import Model, household_shapes, households_of, is_valid, with_values
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.blocks import blocks_in
from jaxha.numerics.precision import equation_tolerance
from jaxha.outcomes import doubts
from jaxha.outcomes.failures import GridWarning, SolveError, Status
from jaxha.primitives.checks import is_traced


def deliver(equilibrium: Equilibrium, model: Model, throw: bool, tol: Any = 0.0) -> Equilibrium:
    """Apply the failure convention, which needs concrete values, and put back the caller's own model."""
    traced, declared = is_traced(equilibrium), declarations(model)
    solved = {name: getattr(equilibrium.model, name) for name in equilibrium.unknowns if name in declared}
    if solved and not traced:
        solved = {name: np.asarray(value)[()] for name, value in solved.items() if equilibrium.ok}
    equilibrium = dataclasses.replace(equilibrium, model=with_values(model, solved))
    if traced:
        return equilibrium
    if throw and not equilibrium.ok:
        # A model put together from leaves, as by an optimiser, has not been checked yet.
        is_valid(model)
        raise failure(equilibrium)
    if equilibrium.ok:
        sizes, is_off = equilibrium.sizes, float(equilibrium.identity_error) > equation_tolerance()
        where = worst_equation("identity", sizes, equilibrium.residuals, sizes) if is_off else ""
        doubts.warn_of_doubts(equilibrium, tol, stacklevel=3, where=where)
    return equilibrium


def worst_equation(kind: str, names: Iterable[str], residuals: Mapping[str, Any], sizes: Any) -> str:
    """Says which of these equations is furthest off for its size, by how much and, along a path, when."""
    gaps = {name: np.abs(np.asarray(residuals[name])) for name in names}
    if not gaps:
        return ""
    name = max(gaps, key=lambda name: np.nan_to_num(gaps[name].max() / float(sizes.get(name, 1)), nan=np.inf))
    when = f"in period {gaps[name].argmax()}" if gaps[name].ndim else "in the steady state"
    return f"the {kind} {name!r} is off by {gaps[name].max():.2g} {when}"


def failure(equilibrium: Equilibrium) -> SolveError:
    status, residual = equilibrium.status, float(equilibrium.error)
    where = "".join(f" at {name} = {float(value):.6g}" for name, value in equilibrium.unknowns.items())
    sentences = [
        equilibrium.model.explain_failure(status),
        *(text[0].upper() + text[1:] for text in _clues(equilibrium)),
    ]
    message = (
        f"{type(equilibrium.model).__name__} failed at the {status.stage} stage ({status}; residual "
        f"{residual:.3g}{where}): {'. '.join(sentences)}."
    )
    return SolveError(message, status, residual)


def _clues(equilibrium: Equilibrium) -> Iterable[str]:
    model, sizes = equilibrium.model, equilibrium.sizes
    if equilibrium.status == Status.NOT_STEADY:
        along_paths = list(sizes)[: len(model.path_unknowns())]
        yield worst_equation("path equation", along_paths, equilibrium.residuals, sizes)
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
        yield doubts.DOUBTS["chain_error"].message.format(value=float(equilibrium.chain_error))
