"""How a stationary solve ends, and why one failed."""

import dataclasses
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxha.equilibrium import thresholds
from jaxha.equilibrium.conditions import is_valid
from jaxha.equilibrium.model import Model, household_shapes, households_of, members, with_values
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.structure import listed
from jaxha.equilibrium.terms import Kind, in_words
from jaxha.equilibrium.variants import one_member
from jaxha.households.batch import entry
from jaxha.households.blocks import blocks_in
from jaxha.households.interface import STEADY_WEALTH, Prices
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
    outer = set(equilibrium.unknowns).intersection(outline(model).outer if equilibrium.clears_markets else ())
    where = "".join(f" at {name} = {in_words(equilibrium.unknowns[name])}" for name in sorted(outer))
    reasons = model.explain_failure(status), *_clues(equilibrium)
    return solve_error(type(model).__name__, status, f"residual {residual:.3g}{where}", reasons, residual)


def _clues(equilibrium: Equilibrium) -> Iterable[str]:
    model = equilibrium.model
    if equilibrium.status == Status.NOT_STEADY:
        yield equilibrium.worst(Kind.PATH_EQUATION)
    if equilibrium.clears_markets:
        yield from _unguessed(equilibrium)
    if equilibrium.status == Status.MARKET_NOT_CONVERGED and not members(model):
        yield from thresholds.clues(equilibrium)
    households = household_shapes(model)
    has_entry = not households.traits.has_unit_mass
    has_no_grid = equilibrium.status == Status.TOO_PATIENT and not (households.asset_grids or members(model))
    if has_entry or has_no_grid or equilibrium.status.stage in ("parameters", "policy"):
        # With concrete values, the checks that gave a mask in the solve name their culprit.
        try:
            with warnings.catch_warnings(action="ignore", category=GridWarning):
                complaints = next(filter(None, _complaints(model, equilibrium.prices)), [])
        except ValueError as error:
            yield f"the households refuse their arguments: {error}"
        else:
            yield from complaints
    if equilibrium.chain_error > doubts.DOUBTS["chain_error"].limit:
        yield doubts.DOUBTS["chain_error"].says(equilibrium.chain_error)


def _complaints(model: Model, prices: Prices, whose: str = "") -> Iterator[list[str]]:
    """Those of each member of a batch in turn, or else of all the households."""
    for k in range(*members(model) or [0]):
        yield from _complaints(one_member(model), entry(prices, k), f"in member {k}, ")
    if not members(model):
        yield [
            whose + f"in the block {block.name!r}, " * bool(block.name) + complaint
            for block in blocks_in(households_of(model, prices))
            for complaint in block.household.complaints(block.own_prices(prices))
        ]


def _unguessed(equilibrium: Equilibrium) -> Iterable[str]:
    """What the search had to find with no guess from the model."""
    plan, stated = outline(equilibrium.model), equilibrium.model.unknowns()
    for block in (plan.before, plan.after):
        if any(np.isnan(equilibrium.unknowns[name]).any() for name in block.unknowns):
            yield (
                f"no single steady value of {listed(block.unknowns)} was found in the "
                f"equations {listed(map(repr, block.equations))}. Give a guess in unknowns() or, for a "
                "value that the equations leave open, that value in path_unknowns()"
            )
            return
    if names := [name for name in plan.outer if name not in stated and name != STEADY_WEALTH]:
        yield f"the search for {listed(names)} began at one; give a guess and bounds in unknowns()"
