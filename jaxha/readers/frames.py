"""Series over time from a dict, a DataFrame or a Series, which are read as a file's table is."""

import sys
from typing import Any

import numpy as np

from jaxha.outcomes.failures import unknown_name
from jaxha.primitives.checks import FINITE, as_real, is_traced, require
from jaxha.readers.cells import as_cell
from jaxha.readers.csv_reader import REMARKS, Wanted, is_nameless
from jaxha.readers.labels import Column
from jaxha.readers.series import Series, read_series
from jaxha.readers.sheets import frame_sheet
from jaxha.readers.text import match_name
from jaxha.readers.timeline import heads_a_series, tells_time


def as_series(data: Any, wanted: Wanted) -> Series:
    """Values may be traced; dates may not."""
    given, index = _columns_and_index(data, wanted.kind)
    keys = [key for key, _ in given]
    is_plain = any(heads_a_series(key, wanted) for key in keys)
    columns, traced = [], {}
    for key, entries in given:
        is_list = not is_traced(entries) and np.ndim(entries) == 1
        is_series = heads_a_series(key, wanted) and not wanted.is_other(key, keys)
        if is_series and is_traced(entries):
            name = match_name(wanted.kind, key, wanted.known)
            traced[name] = as_real(f"the series {name}", entries, 1)
            # Zeros hold the rows of values that cannot be looked at.
            entries = np.zeros(traced[name].shape)
        elif is_series:
            entries = _checked(f"the series {key}", entries)
        elif is_nameless(key) or tells_time(key, map(as_cell, entries if is_list else [])):
            require(not is_traced(entries), f"{key} places the rows in time, so it cannot be traced")
        elif key.lower() in REMARKS or (wanted.among_others and (is_plain or not is_list)):
            continue
        elif not is_list:
            raise ValueError(unknown_name(wanted.kind, key, wanted.known))
        columns.append((key, np.asarray(entries) if hasattr(entries, "devices") else entries))
    require(len(columns) > 0, "data must hold at least one series")
    shapes = {np.shape(entries) for _, entries in columns}
    require([len(shape) for shape in shapes] == [1], "all series must have the same length")
    sheet = frame_sheet("the data", columns, index)
    series = read_series([sheet], wanted)
    if is_plain and index is not None and not sheet.index_levels and not series.labels:
        # Results are still labelled by the frame's row numbers.
        series = series._replace(labels=[Column("", list(map(str, index)))])
    return series._replace(values={name: traced.get(name, x) for name, x in series.values.items()})


def _checked(name: str, entries: Any) -> Any:
    """Numbers as doubles, with NaN under a mask. Text and other objects are read as a file's cells are."""
    if isinstance(entries, np.ma.MaskedArray):
        entries = np.ma.filled(entries.astype(float), np.nan)
    if np.ndim(entries) == 1 and np.asarray(entries).dtype.kind in "OUT":
        return entries
    numbers = as_real(name, entries, 1)
    FINITE.check(name, numbers[~np.isnan(numbers)])
    return numbers


def _columns_and_index(data: Any, kind: str) -> tuple[list[tuple[str, Any]], Any]:
    # Data can be of pandas only if it has been imported, which takes a while.
    pd = sys.modules.get("pandas")
    if pd and isinstance(data, pd.Series):
        require(data.name is not None, f'the Series needs the name of its {kind}, as in series.rename("Y")')
        data = data.to_frame()
    if pd and isinstance(data, pd.DataFrame):
        return [(str(key), entries) for key, entries in data.items()], data.index
    if not hasattr(data, "keys"):
        raise ValueError(f"data must be a dict, a DataFrame or the path of a file, not {type(data).__name__}")
    columns = {str(key): data[key] for key in list(data.keys())}
    # An array of xarray carries its dates as a coordinate.
    columns |= {key: x.to_series() for key, x in columns.items() if hasattr(x, "coords") and x.ndim == 1}
    indexed = {key: entries for key, entries in columns.items() if pd and isinstance(entries, pd.Series)}
    indexes = [entries.index for entries in indexed.values()]
    if pd is None or all(index.equals(indexes[0]) for index in indexes):
        return list(columns.items()), indexes[0] if indexes else None

    is_numbered = any(
        index.name is None and index.dtype.kind == "i" and index.min() < 1000 for index in indexes
    )
    alike = len({(type(index[0]), index.nlevels) for index in indexes if len(index)}) == 1
    if len(indexed) < len(columns) or is_numbered or not alike:
        raise ValueError("the series have different indexes; give all the same kind of dates, or pass arrays")
    for key, entries in indexed.items():
        if not entries.index.is_unique:
            raise ValueError(
                f"the series {key} repeats the date {entries.index[entries.index.duplicated()][0]}"
            )
    if len(units := {index.freqstr for index in indexes if isinstance(index, pd.PeriodIndex)}) > 1:
        require(
            all(unit in ("M", "Q-DEC", "Y-DEC") for unit in units),
            f"the series have the frequencies {', '.join(sorted(units))}, but only months and the calendar's "
            "quarters and years can be mixed; give the slower ones the dates of the fastest, with asfreq",
        )
        indexed = {key: entries.set_axis(entries.index.astype(str)) for key, entries in indexed.items()}
    return _columns_and_index(pd.concat(indexed, axis=1, sort=True), kind)
