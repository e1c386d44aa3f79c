"""`jaxha solve`."""

import warnings
from typing import Any

from jaxha.cli.output import print_json, print_table, working
from jaxha.equilibrium.grid_error import GridError, grid_error
from jaxha.equilibrium.metadata import describe
from jaxha.equilibrium.model import Model, household_shapes
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.stationary import solve
from jaxha.equilibrium.verdict import failure
from jaxha.households.blocks import blocks_in
from jaxha.outcomes import doubts
from jaxha.outcomes.failures import GridWarning

_TYPES_PER_TABLE = 5
_ALWAYS_SHOWN = {"top_mass": "mass on the top node", "top_wealth": "wealth on the top node"}


def run(model: Model, as_json: bool, with_errors: bool) -> Equilibrium:
    with working(f"Solving {type(model).__name__}. The first run compiles, which takes some seconds."):
        equilibrium = solve(model, throw=False)
    if equilibrium.ok and not as_json:
        print_equilibrium(equilibrium)
    extra = {}
    if with_errors and equilibrium.ok:
        with working("Solving again on finer and longer grids."):
            estimate = grid_error(equilibrium)
        for change, message in estimate.failures.items():
            warnings.warn(
                f"the error from the grid {change!r} is not known: {message}", GridWarning, stacklevel=1
            )
        extra["grid_error"] = {
            name: getattr(estimate, name) for name in ("errors", "parts", "advice", "failures")
        }
        if not as_json:
            _print_errors(estimate)
    if as_json:
        print_json({**as_object(equilibrium), **extra})
    if not equilibrium.ok:
        raise failure(equilibrium)
    return equilibrium


def _print_errors(estimate: GridError) -> None:
    rows = [
        (name, estimate.equilibrium[name], f"{error:.1e}", estimate.advice[name])
        for name, error in estimate.errors.items()
    ]
    print_table("Estimated grid errors", ("result", "value", "error", "grid that would help most"), rows)


def as_object(equilibrium: Equilibrium) -> dict[str, Any]:
    return {
        **equilibrium.results,
        "ok": equilibrium.ok,
        "status": str(equilibrium.status),
        "message": "solved" if equilibrium.ok else str(failure(equilibrium)),
        **doubts.fields_of(equilibrium),
        "residuals": equilibrium.residuals,
        "by_type": equilibrium.by_type,
        **describe(equilibrium.model),
    }


def print_equilibrium(equilibrium: Equilibrium) -> None:
    title = f"Stationary equilibrium of {type(equilibrium.model).__name__}"
    print_table(title, ("result", "value"), equilibrium.results.items())
    for block in blocks_in(household_shapes(equilibrium.model)):
        by_type = {name: values.tolist() for name, values in block.own(equilibrium.by_type).items()}
        n_types, names = len(by_type["share"]), block.household.traits.type_names
        for first in range(0, n_types if n_types > 1 else 0, _TYPES_PER_TABLE):
            shown = range(first, min(first + _TYPES_PER_TABLE, n_types))
            rows = [(name, *(values[k] for k in shown)) for name, values in by_type.items()]
            header = "type", *(names[k] if names else str(k + 1) for k in shown)
            print_table(f"By type, in {block.name}" if block.name else "By type", header, rows)
    checks: list[tuple[str, Any]] = list(equilibrium.residuals.items())
    measured = doubts.fields_of(equilibrium)
    checks += [(label, measured.pop(name)) for name, label in _ALWAYS_SHOWN.items()]
    # The identities are among the residuals.
    checks += [(name, miss) for name, miss in measured.items() if miss > 0 and name != "identity_error"]
    print_table("Accuracy", ("check", "residual"), [(name, f"{float(value):.1e}") for name, value in checks])
