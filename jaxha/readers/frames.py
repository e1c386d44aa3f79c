"""Series over time from a dict, a DataFrame or a Series, whose dates are read as a file's are."""

import sys
from itertools import zip_longest
from typing import Any

import numpy as np

from jaxha.primitives.checks import as_real, is_traced, require
from jaxha.readers.cells import is_missing
from jaxha.readers.csv_reader import REMARKS, is_nameless, is_other
from jaxha.readers.frequencies import mixes_units
from jaxha.readers.labels import Column, column
from jaxha.readers.layouts import rearranged
from jaxha.readers.reshaping import heads_a_series
from jaxha.readers.series import Series, of_mixed_frequencies, series_in
from jaxha.readers.sheets import Row, Sheet
from jaxha.readers.text import match_name
from jaxha.readers.timeline import tells_time, timeline


def as_series(
    data: Any, kind: str, known: list[str], *, allow_missing: bool, among_others: bool = False
) -> Series:
    """Values may be traced; dates may not."""
    columns, index = _columns_and_index(data, kind)
    is_plain = any(heads_a_series(key, known) for key, _ in columns)
    if not is_plain and (table := rearranged([_as_sheet(columns, index)], kind, known, among_others)):
        return series_in(table, kind, known, allow_missing=allow_missing, among_others=among_others)
    values: dict[str, Any] = {}
    labels = [] if index is None else _index_labels(index)
    for key, entries in columns:
        if key not in known and key.lower() in REMARKS:
            continue
        if key not in known and (is_nameless(key) or tells_time(key, _texts(entries, 10))):
            require(not is_traced(entries), f"{key} places the rows in time, so it cannot be traced")
            labels.append(column(key, _texts(entries)))
            continue
        if among_others and is_other(key, known, [key for key, _ in columns]):
            continue
        name = match_name(kind, key, known)
        require(name not in values, f"{name} has two columns")
        values[name] = as_real(f"the series {name}", _with_nan(name, entries), 1)
    require(
        len(values) > 0,
        f"the data have no column {known[0]!r}" if among_others else "data must hold at least one series",
    )
    shapes = {series.shape for series in values.values()} | {(len(label.cells),) for label in labels}
    require(len(shapes) == 1 and () not in shapes, "all series must have the same length")

    rows = np.arange(*shapes.pop())
    if (named := [label for label in labels if label.name]) and not is_traced(values):
        # A blank line of a spreadsheet arrives as a row with neither a date nor a value.
        has_label = np.any([[bool(cell) for cell in label.cells] for label in named], axis=0)
        rows = rows[has_label | ~np.isnan(list(values.values())).all(axis=0)]
        values = {name: series[rows] for name, series in values.items()}
        labels = [Column(name, [cells[k] for k in rows]) for name, cells in labels]

    def blame(k: int, message: str) -> ValueError:
        return ValueError(f"the data, row {rows[k]} (counting from 0): {message}")

    for name, series in values.items():
        if not allow_missing and np.isnan(series).any():
            raise blame(np.isnan(series).argmax(), f"a value of {name} is missing")
    for dates in filter(mixes_units, labels if allow_missing and not is_traced(values) else ()):
        if mixed := of_mixed_frequencies(values, dates, blame):
            return mixed
    time = timeline(labels, blame, allow_gaps=allow_missing)
    return Series(
        values, time.periods if time else rows, labels if time else [], time.column if time else None, blame
    )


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


def _as_sheet(columns: list[tuple[str, Any]], index: Any) -> Sheet:
    if index is not None and type(index).__name__ != "RangeIndex":
        columns = [*((name or "", index.get_level_values(k)) for k, name in enumerate(index.names)), *columns]
    cells = zip_longest(*([str(key), *_texts(entries)] for key, entries in columns), fillvalue="")
    rows = [Row(line, list(row)) for line, row in enumerate(cells, 1)]
    return Sheet("the data (with the header as line 1)", "", rows, lambda: iter(rows))


def _index_labels(index: Any) -> list[Column]:
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    names = [str(level.name) if tells_time(str(level.name), []) else "" for level in levels]
    if names == ["", ""]:
        names[1] = "period"
    return [column(name, _texts(level)) for name, level in zip(names, levels, strict=True)]


def _texts(entries: Any, limit: int | None = None) -> list[str]:
    if is_traced(entries) or np.ndim(entries) != 1:
        return []
    entries = np.asarray(entries) if hasattr(entries, "devices") else entries
    return [str(entry).strip() for entry in list(entries)[:limit]]


def _with_nan(name: str, entries: Any) -> Any:
    """None, pandas' NA, a mask and the markers of files all become NaN."""
    if is_traced(entries):
        return entries
    if isinstance(entries, np.ma.MaskedArray):
        return np.ma.filled(entries.astype(float), np.nan)
    if np.ndim(entries) != 1 or np.asarray(entries).dtype.kind not in "OUT":
        return entries
    numbers = []
    for k, text in enumerate(_texts(entries)):
        try:
            numbers.append(np.nan if is_missing(text) else float(text))
        except ValueError:
            raise ValueError(f"the series {name} has {text!r} in row {k}, which is not a number") from None
    return numbers
