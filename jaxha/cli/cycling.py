"""`jaxha solve-global`."""

from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxha.cli.output import print_json, print_table, working
from jaxha.cycles.result import GlobalSolution
from jaxha.cycles.solve import failure, solve_global
from jaxha.equilibrium.metadata import describe
from jaxha.equilibrium.model import Model
from jaxha.outcomes import doubts
from jaxha.readers.tables import read_states

_ACCURACY = {
    "den_haan_mean": "den Haan's error, mean",
    "den_haan_max": "den Haan's error, largest",
    "euler_mean": "Euler error, mean",
    "euler_max": "Euler error, largest",
}


def run(
    model: Model, states: Path | None, seed: int | None, options: dict[str, Any], as_json: bool
) -> GlobalSolution:
    history: Any = {
        "states": states and read_states(states),
        "key": None if seed is None else jax.random.key(seed),
    }
    with working(f"Solving {type(model).__name__} with aggregate risk. The first run compiles."):
        solution = solve_global(model, **history, **options, throw=False)
    error, table = None if solution.ok else failure(solution), solution.to_pandas().iloc[:, 1:]
    moments = {"mean": table.mean(), "sd": table.std(ddof=0), "lowest": table.min(), "highest": table.max()}
    if as_json:
        print_json(
            {
                "ok": solution.ok,
                "status": str(solution.status),
                "message": str(error or "solved"),
                **{name: getattr(solution, name) for name in ("law", "laws", "r_squared", *_ACCURACY)},
                "terms": solution.terms(),
                **{name: column.to_dict() for name, column in moments.items()},
                **doubts.fields_of(solution),
                **describe(model),
            }
        )
    if error:
        raise error
    if not as_json:
        rows = [
            (state, *np.asarray(law), solution.r_squared[state]) for state, law in enumerate(solution.law)
        ]
        title = f"Law of log {next(iter(solution.laws))}' in {type(model).__name__}"
        print_table(title, ("state", *solution.terms(), "R^2"), rows)
        rows = [(name, *(column[name] for column in moments.values())) for name in table]
        print_table(f"Over {len(table):,} periods", ("result", *moments), rows)
        rows = [(label, f"{float(getattr(solution, name)):.2g}") for name, label in _ACCURACY.items()]
        print_table("Accuracy", ("check", "percent"), rows)
    return solution
