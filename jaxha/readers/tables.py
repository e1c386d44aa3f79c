"""Shock paths, observed series and income chains from tables."""

import math
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxha.equilibrium.model import Model
from jaxha.equilibrium.parameters import declarations
from jaxha.primitives.chains import check_chain
from jaxha.primitives.checks import is_traced
from jaxha.readers.chain_reader import chain_numbers
from jaxha.readers.csv_reader import Wanted
from jaxha.readers.frames import as_series
from jaxha.readers.labels import COUNTERS, as_counter
from jaxha.readers.series import Series, read_series
from jaxha.readers.sheets import read_sheets
from jaxha.readers.text import blaming

_MAX_OBSERVED_ROWS, _MAX_STATES_ROWS = 100_000, 1_000_000


def _read(data: Any, wanted: Wanted) -> Series:
    is_file = isinstance(data, str | os.PathLike)
    return read_series(read_sheets(data), wanted) if is_file else as_series(data, wanted)


def read_shocks(path: Any, model: Model, T: int) -> dict[str, np.ndarray]:
    """A file or a DataFrame with a column for each shock and a row for each period from 0; zeros follow."""
    excess = f"there are more than {T} periods, but T is {T}; raise T"
    series = _read(path, Wanted("shock", list(declarations(model)), T, excess))
    order = np.argsort(series.periods)
    _check_counters(series, order, getattr(model, "dt", 1))
    _check_no_gaps(series, order, "a shock needs a value in each, if only 0")
    return {name: np.pad(values[order], (0, T - len(order))) for name, values in series.values.items()}


def _check_counters(series: Series, order: np.ndarray, dt: Any) -> None:
    """Numbers that start late could mean an announced shock, or only another way to count."""
    for labels in series.labels:
        numbers, is_clock = as_counter(labels), labels is series.clock
        # Beside a column of years, a period may be a quarter or a month.
        if numbers is None or not (is_clock or labels.name == "t" or "0" in labels.cells):
            continue
        if labels.name in (*COUNTERS, "time"):
            step = float(dt) if labels.name == "time" and not is_traced(dt) else 1
            if (wrong := np.flatnonzero(abs(numbers[order] / step - np.arange(len(order))) > 0.1)).size:
                rule = f"{labels.name} must count 0, {step:g}, {2 * step:g}, ..."
                raise series.blame(order[wrong[0]], f"{rule}, and be {wrong[0] * step:g} here")
        elif is_clock and numbers.min() not in (0, 1):
            mend = "add the periods before, or drop this column"
            raise series.blame(order[0], f"the rows are numbered from {numbers.min():g}; {mend}")


def _check_no_gaps(series: Series, order: np.ndarray, rule: str) -> None:
    if series.clock and (gaps := np.flatnonzero(np.diff(series.periods[order]) > 1)).size:
        before, after = order[gaps[0] : gaps[0] + 2]
        between = f"between {series.clock.cells[before]!r} and {series.clock.cells[after]!r}"
        raise series.blame(after, f"a period is missing {between}; {rule}")


def read_observations(data: Any, outputs: Iterable[str], *, among_others: bool = False) -> Series:
    """Observed series from a file, a dict or pandas. Other columns are refused, unless `among_others`."""
    kind = "column" if among_others else "output"
    limit = _MAX_OBSERVED_ROWS if isinstance(data, str | os.PathLike) else math.inf
    excess = f"there are more than {limit:,} rows, too many for a likelihood"
    return _read(data, Wanted(kind, list(outputs), limit, excess, True, among_others))


def read_states(path: str | os.PathLike[str]) -> np.ndarray:
    """A history of the aggregate state, from the column "state" or "aggregate_state"."""
    excess = f"there are more than {_MAX_STATES_ROWS:,} rows"
    wanted = Wanted("column", ["state", "aggregate_state"], _MAX_STATES_ROWS, excess, among_others=True)
    series = read_series(read_sheets(path), wanted)
    order = np.argsort(series.periods)
    _check_no_gaps(series, order, "a history needs a state in each")
    return series.values[max(series.values, key=len)][order]


def read_chain(path: str | os.PathLike[str]) -> dict[str, Any]:
    """An income chain from a table.

    Args:
        path: A CSV, .xlsx, .dta or Parquet file with one row for each state: its level, then its chances.

    Returns:
        `z_levels` and `z_transition`, for a catalogue model's `replace`.
    """
    table, numbers = chain_numbers(path)
    with blaming(f"{path}, from {table.sheet.place.format(table.rows[0].line)}"):
        check_chain(numbers[:, 0], numbers[:, 1:], "the first column", "the chances")
    return {"z_levels": numbers[:, 0], "z_transition": numbers[:, 1:]}
