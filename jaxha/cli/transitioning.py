"""`jaxha transition`."""

from pathlib import Path
from typing import Any

import numpy as np

import jaxha
from jaxha.cli.files import Files
from jaxha.cli.inputs import assignments, numbers, parse_value
from jaxha.cli.output import print_table, report, working
from jaxha.dynamics.arguments import horizon, require_solved, shock_paths
from jaxha.dynamics.result import Transition
from jaxha.dynamics.start import checked_start, require_same_states
from jaxha.dynamics.transition import transition
from jaxha.dynamics.units import unit_of
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.program import shapes
from jaxha.equilibrium.stationary import solve, tolerance
from jaxha.primitives.checks import as_count, as_real

_PERIODS_SHOWN = (0, 1, 2, 4, 10, 40)


def run(
    model: Model,
    files: Files,
    shock: list[str] | None,
    shock_file: Path | None,
    old: list[str] | None,
    start_file: Path | None,
    initial: list[str] | None,
    T: int | None,
    linear: bool,
    deviations: bool,
) -> None:
    if old and start_file:
        raise ValueError("give --from or --start, not both")
    T = horizon(T)
    shocks = shock_paths(model, shock_file or {}, T)[0]
    for name, text in assignments("--shock", shock).items():
        if name in shocks:
            raise ValueError(f"{name} is shocked both by --shock and in {shock_file}")
        shocks[name] = _decaying(name, text, T)
    if not (shocks or old or start_file or initial):
        shocks = model.standard_shock(T)
    if not (shocks or old or start_file or initial):
        raise ValueError("give --shock NAME=SIZE:PERSISTENCE, --shocks FILE, --from, --start or --initial")
    shock_paths(model, shocks, T, by_entry=True)
    before = model.replace(**{name: parse_value(text) for name, text in assignments("--from", old).items()})
    values = numbers("--initial", initial)
    start: Any = start_file and jaxha.load(start_file, model=type(model))
    if start_file:
        require_solved(start, f"--start {start_file}", markets=False)
        require_same_states(model, start.model, "the economy of --start")
    elif old:
        require_same_states(model, before, "the economy of --from")
    if values:
        checked_start(shapes(model, tolerance(None)), None, values)

    with working("Solving the stationary equilibrium. The first run compiles, which takes some seconds."):
        equilibrium, start = solve(model), solve(before) if old else start
    with working(f"Solving the path over {T} periods."):
        path = transition(
            equilibrium, shocks=shocks, T=T, linear=linear, start=start, initial=values, throw=False
        )
    report(path, files, lambda path: _print_path(path, deviations))


def _print_path(path: Transition, deviations: bool) -> None:
    periods, steady, title = [t for t in _PERIODS_SHOWN if t < len(path.time)], path.equilibrium, path.title()
    paths = path.to_pandas()
    if not deviations:
        rows = [(name, *paths[name].iloc[periods], steady[name]) for name in paths]
        title += ", in levels by period (--deviations gives percent or points)"
        return print_table(title, ("result", *map(str, periods), "steady"), rows)
    rows = []
    for name in paths:
        unit = unit_of(name.partition("[")[0], level := float(steady[name]))
        changes = np.round(unit.factor * (paths[name].to_numpy()[periods] - level), 4) + 0.0
        rows.append((name, unit.name, *(f"{x:.4f}" for x in changes)))
    return print_table(
        f"{title}, from the steady state by period", ("result", "in", *map(str, periods)), rows
    )


def _decaying(name: str, text: str, T: int) -> np.ndarray:
    parts = [parse_value(part) for part in text.split(":")]
    if len(parts) not in (2, 3):
        raise ValueError(f"--shock takes {name}=SIZE:PERSISTENCE or {name}=SIZE:PERSISTENCE:FIRST_PERIOD")
    size = as_real(f"the size of {name}", parts[0])
    persistence = as_real(f"the persistence of {name}", parts[1])
    if not abs(persistence) < 1:
        raise ValueError(f"the persistence of {name} must be in (-1, 1); for a permanent change use --from")
    first = as_count(f"the first period of {name}", parts[2], 0, T - 1) if len(parts) == 3 else 0
    return np.concatenate([np.zeros(first), size * persistence ** np.arange(T - first)])
