"""`jaxha solve`."""

import sys
from typing import Any

from jaxha.cli.files import Files
from jaxha.cli.output import print_table, report, working
from jaxha.equilibrium.grid_error import GridError, grid_error
from jaxha.equilibrium.model import Model, household_shapes, members
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.stationary import solve
from jaxha.equilibrium.terms import by_entry
from jaxha.households.blocks import blocks_in
from jaxha.outcomes.failures import GridWarning, warn

_TYPES_PER_TABLE = 5
_ALWAYS_SHOWN = {"top_mass": "mass on the top node", "top_wealth": "wealth on the top node"}


def run(model: Model, files: Files, with_errors: bool) -> None:
    if files.plot is not None:
        from jaxha.plots.equilibria import require_distribution

        require_distribution(model)
    if type(model).business_cycle is not Model.business_cycle and not files.as_json:
        print("This is the economy without its cycle; `jaxha solve-global` has that.", file=sys.stderr)
    with working(f"Solving {type(model).__name__}. The first run compiles, which takes some seconds."):
        equilibrium = solve(model, throw=False)
    if not (with_errors and equilibrium.ok):
        return report(equilibrium, files, _print_equilibrium)
    if not files.as_json:
        _print_equilibrium(equilibrium)
    with working("Solving again on finer and longer grids."):
        estimate = grid_error(equilibrium)
    for change, message in estimate.failures.items():
        warn(f"the error from the grid {change!r} is not known: {message}", GridWarning)
    errors = {name: getattr(estimate, name) for name in ("errors", "parts", "advice", "failures")}
    return report(equilibrium, files, lambda _: _print_errors(estimate), grid_error=errors)


def _print_errors(estimate: GridError) -> None:
    rows = [
        (name, estimate.equilibrium[name], f"{error:.1e}", estimate.advice[name])
        for name, error in estimate.errors.items()
    ]
    print_table("Estimated grid errors", ("result", "value", "error", "grid that would help most"), rows)


def _print_equilibrium(equilibrium: Equilibrium) -> None:
    title = f"Stationary equilibrium of {type(equilibrium.model).__name__}"
    print_table(title, ("result", "value"), by_entry(equilibrium.results).items())
    for block in () if members(equilibrium.model) else blocks_in(household_shapes(equilibrium.model)):
        by_type = {name: values.tolist() for name, values in block.own(equilibrium.by_type).items()}
        n_types, names = len(by_type["share"]), block.household.traits.type_names
        for first in range(0, n_types if n_types > 1 else 0, _TYPES_PER_TABLE):
            shown = range(first, min(first + _TYPES_PER_TABLE, n_types))
            rows = [(name, *(values[k] for k in shown)) for name, values in by_type.items()]
            header = "type", *(names[k] if names else str(k + 1) for k in shown)
            print_table(f"By type, in {block.name}" if block.name else "By type", header, rows)
    checks: list[tuple[str, Any]] = [
        (name, x.ravel()[abs(x).argmax()]) for name, x in equilibrium.residuals.items()
    ]
    measured = equilibrium.doubts
    checks += [(label, measured.pop(name)) for name, label in _ALWAYS_SHOWN.items()]
    # The identities are among the residuals.
    checks += [(name, miss) for name, miss in measured.items() if miss > 0 and name != "identity_error"]
    print_table("Accuracy", ("check", "residual"), [(name, f"{float(value):.1e}") for name, value in checks])
