"""Series over time from a file, in which every row keeps its place in time."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxha.readers.cells import Blame, is_missing
from jaxha.readers.csv_reader import Table, sort_columns
from jaxha.readers.frequencies import merged, mixes_units
from jaxha.readers.labels import Column, column
from jaxha.readers.layouts import series_table
from jaxha.readers.sheets import read_sheets
from jaxha.readers.timeline import tells_time, timeline, warn


class Series(NamedTuple):
    """`values[name][k]` belongs to `periods[k]`, and is NaN if missing. Rows are in the source's order.

    `spans` has the number of periods in a date of each series whose dates are longer than the others'.
    """

    values: dict[str, Any]
    periods: np.ndarray
    labels: list[Column]
    clock: Column | None
    blame: Blame
    spans: Mapping[str, int] = {}


def of_mixed_frequencies(values: Mapping[str, Any], labels: Column, blame: Blame) -> Series | None:
    """From labels that mix units. None unless each series keeps to one of them."""
    found = merged(labels, ~np.isnan(np.column_stack(list(values.values()))), blame)
    if found is None:
        return None

    def at_source(row: int, message: str) -> ValueError:
        return blame(found.sources[row].min(), message)

    time = timeline([found.labels], at_source)
    assert time is not None
    return Series(
        {name: x[rows] for (name, x), rows in zip(values.items(), found.sources.T, strict=True)},
        time.periods,
        [found.labels],
        time.column,
        at_source,
        {name: span for name, span in zip(values, found.spans, strict=True) if span > 1},
    )


def read_series(
    path: str | os.PathLike[str],
    kind: str,
    known: list[str],
    limit: int,
    excess: str,
    *,
    allow_missing: bool,
    among_others: bool = False,
) -> Series:
    """Series with `known` names. Past `limit` periods the file is refused with the words `excess`."""
    table = series_table(read_sheets(path), kind, known, limit, excess, among_others)
    return series_in(table, kind, known, allow_missing=allow_missing, among_others=among_others)


def series_in(
    table: Table, kind: str, known: list[str], *, allow_missing: bool, among_others: bool
) -> Series:
    header = table.header.cells
    columns, labelling = sort_columns(
        table, kind, known, lambda k: tells_time(header[k], table.column(k)), among_others
    )

    # Where labels tell the time, a row with neither a label nor a value has no place in it.
    used = [*labelling, *columns.values()]
    dated = table._replace(rows=[row for row in table.rows if not all(is_missing(row.cell(k)) for k in used)])
    labels = [column(header[k], dated.column(k)) for k in labelling]
    for dates in filter(mixes_units, labels if allow_missing else ()):
        numbers = dated.numbers(list(columns.values()), allow_missing=True)
        if mixed := of_mixed_frequencies(dict(zip(columns, numbers.T, strict=True)), dates, dated.blame):
            return mixed
    time = timeline(labels, dated.blame, allow_gaps=allow_missing)
    table = dated if time else _without_double_spacing(table)
    values = table.numbers(list(columns.values()), allow_missing=allow_missing)
    if len(header) > 1 and table.sheet.delimiter:
        # A program writes the delimiters of a missing row, so a line without them may be only layout.
        for k in [k for k, row in enumerate(table.rows) if row.cells in ([], [""])][:1]:
            warn(table.blame(k, "this empty line is read as a missing period; delete it if it is none"))
    return Series(
        dict(zip(columns, values.T, strict=True)),
        time.periods if time else np.arange(len(values)),
        labels if time else [],
        time.column if time else None,
        table.blame,
    )


def _without_double_spacing(table: Table) -> Table:
    """An empty line after the header and after every row is layout, unless a missing value looks the same."""
    spacers, rows = table.rows[::2], table.rows[1::2]
    if len(rows) < 3 or any(len(row.cells) > 1 or row.width for row in spacers):
        return table
    if len(table.header.cells) == 1 or not table.sheet.delimiter:
        raise table.blame(
            0, "every other line is empty; delete those lines, or write NA where a value is missing"
        )
    return table._replace(rows=rows)
