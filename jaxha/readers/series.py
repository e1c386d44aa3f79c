"""Series over time from a table, in which every row keeps its place in time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxha.outcomes.failures import warn
from jaxha.readers.cells import Blame, is_missing
from jaxha.readers.csv_reader import Table, Wanted, sort_columns
from jaxha.readers.frequencies import at_highest_frequency
from jaxha.readers.labels import Column, column
from jaxha.readers.layouts import series_table
from jaxha.readers.sheets import Sheet
from jaxha.readers.timeline import tells_time, timeline


class Series(NamedTuple):
    """`values[name][k]` belongs to `periods[k]`, and is NaN if missing. Rows are in the source's order.

    `spans` has the number of periods in a date of each series whose dates are longer than the others'.
    """

    values: dict[str, Any]
    periods: np.ndarray
    labels: list[Column]
    clock: Column | None
    blame: Blame
    spans: Mapping[str, int]


def read_series(sheets: list[Sheet], wanted: Wanted) -> Series:
    table = series_table(sheets, wanted)
    header = table.header.cells
    columns, labelling = sort_columns(table, wanted, lambda k: tells_time(header[k], table.column(k)))

    # Where labels tell the time, a row with neither a label nor a value has no place in it.
    used = [*labelling, *columns.values()]
    dated = table._replace(rows=[row for row in table.rows if not all(is_missing(row.cell(k)) for k in used)])
    spans: dict[str, int] = {}
    for k in labelling if wanted.allow_missing else ():
        if merged := at_highest_frequency(dated, k, columns):
            (dated, spans), labelling = merged, [k]
            break
    labels = [column(header[k], dated.column(k)) for k in labelling]
    time = timeline(labels, dated.blame, allow_gaps=wanted.allow_missing)
    table = dated if time else table if table.sheet.header else _without_double_spacing(table)
    values = table.numbers(list(columns.values()), allow_missing=wanted.allow_missing)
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
        spans,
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
