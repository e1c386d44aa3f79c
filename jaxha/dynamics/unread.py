"""Warnings for inputs of the dynamic functions that would have no effect, and for one that is assumed."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from jaxha.dynamics.start import stocks_of
from jaxha.equilibrium import reading
from jaxha.equilibrium.model import Model, household_shapes
from jaxha.equilibrium.outline import outline
from jaxha.households.blocks import blocks_in
from jaxha.outcomes.failures import warn
from jaxha.primitives.checks import is_traced


def warn_of_period(model: Model) -> None:
    is_continuous = any(hasattr(block.household, "dt") for block in blocks_in(household_shapes(model)))
    if is_continuous and not hasattr(model, "dt"):
        warn(
            f"{type(model).__name__} is in continuous time but has no parameter dt, so each period is taken "
            "to last one unit of time; declare the length of a period, as in `dt: float = 0.25`"
        )


def warn_of_shocks(model: Model, shocks: Iterable[str], what: str = "the shock to") -> None:
    for name in reading.unread(model, shocks, reading.ALONG_PATHS, moving=True):
        warn(
            f"{what} {name} has no effect: with its other parameters as they are, neither the "
            f"households nor the equations of {type(model).__name__} read it as it moves"
        )


def warn_of_household_inputs(model: Model, parameters: Iterable[str]) -> None:
    for name in reading.unread(model, parameters, reading.HOUSEHOLDS):
        warn(
            f"the households of {type(model).__name__} do not read {name}, so their Jacobians in it are "
            f"zero; for its effect through prices, ask for shocks=[{name!r}]"
        )


def warn_of_initial(model: Model, initial: Mapping[str, Any]) -> None:
    reads = reading.reads_of(model, reading.equations) if initial else None
    if reads is None:
        return
    read = set(reads.lagged)
    for block in blocks_in(household_shapes(model)):
        for names in stocks_of(model, block).values():
            read.update(names)
            given = {name: initial[name] for name in names if name in initial}
            if len(given) > 1 and (is_traced(given) or not math.isclose(*given.values())):
                warn(
                    "the initial {1} has no effect: it is the same wealth as {0}, whose initial value is "
                    "used".format(*given)
                )
    for name in [name for name in initial if name not in read]:
        warn(
            f"the initial {name} has no effect: no equation of {type(model).__name__} reads v.lag({name!r}); "
            f"initial can set {', '.join(sorted(read)) or 'nothing here'}"
        )


def warn_of_guess(model: Model, guess: Any) -> None:
    """A guess that has every unknown may be all the results of an earlier path, so it passes."""
    unknowns, given = outline(model).along_paths, list(guess) if hasattr(guess, "keys") else []
    if (others := [name for name in given if name not in unknowns]) and not set(unknowns) <= set(given):
        warn(f"the guess for {', '.join(others)} has no effect: the unknowns are {', '.join(unknowns)}")
