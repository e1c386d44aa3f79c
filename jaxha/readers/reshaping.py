"""Wide tables, whose dates run across the columns, and long ones, with a row for each observation."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxha.readers.cells import is_number
from jaxha.readers.csv_reader import REMARKS, Table, Wanted, is_nameless
from jaxha.readers.dates import part_of_year, readings
from jaxha.readers.sheets import Row, Sheet
from jaxha.readers.timeline import heads_a_series, tells_time

_MAX_TITLE_ROWS = 50
_VALUES = re.compile(r"(obs|observation|data)?[ _.]?values?|amount|wert|valeur", re.IGNORECASE)
_NOT_THE_PERIOD = re.compile(r"release|updated?|vintage|realtime", re.IGNORECASE)
_EUROSTAT_CORNER = re.compile(r"(\w+,)+\w+\\\w+")


class Layout(NamedTuple):
    """A value's date is above it in a wide table, and beside it, in the columns `dates`, in a long one."""

    source: Table
    # The columns that may hold the names of the series.
    labels: list[int]
    # Each column of values, with the parts of the date above it.
    values: dict[int, list[str]]
    dates: list[int]
    date_headings: list[str]


def layouts(sheet: Sheet, wanted: Wanted) -> Iterator[Layout]:
    """Each way to take one of the first rows for the header of a wide or a long table."""
    rows = [row for row in sheet.head[:_MAX_TITLE_ROWS] if row.width and not row.is_comment]
    if any(_EUROSTAT_CORNER.fullmatch(row.cells[0]) for row in rows):
        marked, rows = sheet.rows, list(map(_without_eurostat_marks, rows))
        sheet = sheet._replace(rows=lambda: map(_without_eurostat_marks, marked()))
    for k, row in enumerate(rows):
        has_numbers = any(map(is_number, row.cells))
        if any(heads_a_series(cell, wanted) for cell in row.cells):
            if k == 0 and has_numbers and row.width > 2 and heads_a_series(row.cells[0], wanted):
                undated = _below(sheet, Row(row.line, [""] * row.width), row.line - 1)
                yield Layout(undated, [0], {j: [] for j in range(1, row.width)}, [], [])
            if has_numbers:
                return
        elif later := rows[k + 1 :]:
            layout = _wide(sheet, row, later[0], wanted) or _long(sheet, row, later)
            if layout and layout.source.rows:
                yield layout
            if layout and has_numbers:
                return


def pivoted(layout: Layout, series: dict[str, list[Row]]) -> Table:
    """The plain table, from the rows of each series that is wanted."""
    source, header = layout.source, layout.source.header
    periods: dict[tuple[int, tuple[str, ...]], dict[str, Row]] = {}
    for name, rows in series.items():
        for row in rows:
            for k, above in layout.values.items():
                period = periods.setdefault((k, (*above, *map(row.cell, layout.dates))), {})
                if (first := period.setdefault(name, row)) is not row:
                    raise _repeated(layout, name, first, row)
            for k in () if layout.dates else range(min(layout.values), row.width):
                if k not in layout.values and is_number(row.cells[k]):
                    raise source.sheet.error(row.line, f"{row.cells[k]!r} has no date above it")
    plain = []
    for (k, date), period in periods.items():
        line = min(row.line for row in period.values()) if layout.dates else header.line
        rows = [period.get(name, Row(line, [])) for name in series]
        lines = (*[line] * len(date), *(row.line for row in rows))
        plain.append(Row(line, [*date, *(row.cell(k) for row in rows)], lines=lines))
    plain.sort(key=lambda row: row.line)
    return Table(source.sheet, Row(header.line, [*layout.date_headings, *series]), plain)


def _below(sheet: Sheet, header: Row, line: int) -> Table:
    return Table(sheet, header, sheet.body(line, math.inf, "")).without_blank_rows()


def _repeated(layout: Layout, name: str, first: Row, second: Row) -> ValueError:
    sheet, header, _ = layout.source
    differing = [header.cell(k) for k in layout.labels if first.cell(k) != second.cell(k)]
    mend = f"keep the rows of one {differing[0]!r}" if differing and differing[0] else "keep one"
    return sheet.error(second.line, f"this row repeats {name} of {sheet.place.format(first.line)}; {mend}")


def _date(cell: str) -> str:
    """The World Bank heads a year "1990 [YR1990]", and R puts X before a name that starts with a digit."""
    return re.sub(r" *\[YR\w+\]$|^X(?=\d{4})", "", cell)


def is_time(cell: str) -> bool:
    return cell.isdecimal() or bool(readings(_date(cell)))


def _wide(sheet: Sheet, row: Row, next_row: Row, wanted: Wanted) -> Layout | None:
    """If `row` has the dates. The BEA puts quarters or months in `next_row`, and may write each year once."""
    filled = [k for k, cell in enumerate(row.cells) if not is_nameless(cell) and cell.lower() not in REMARKS]
    first = next((k for k in filled if is_time(row.cells[k])), None)
    if first is None:
        return None
    if first == 0:
        # R's write.table gives row names no heading.
        return _wide(sheet, row._replace(cells=["", *row.cells]), next_row, wanted)
    columns = [k for k in filled if k >= first]
    parts = next_row.cells[first : next_row.width]
    has_parts = (
        len(parts) > 1
        and not any(heads_a_series(cell, wanted) for cell in next_row.cells[:first])
        and all(
            (part := part_of_year(cell)) and (part[1] or tells_time(next_row.cell(first - 1), []))
            for cell in parts
        )
    )
    if 2 * sum(is_time(row.cells[k]) for k in columns) <= max(len(columns), 2 * (not has_parts)):
        return None
    corner, last = row.cell(first - 1), next_row if has_parts else row
    headings, dates = [corner if tells_time(corner, []) else ""], {k: [_date(row.cells[k])] for k in columns}
    if has_parts:
        headings, dates, year = ["year", "period"], {}, ""
        for k in range(first, next_row.width):
            dates[k] = [year := _date(row.cell(k)) or year, next_row.cells[k]]
    source = _below(sheet, row._replace(cells=[row.cell(k) for k in range(last.width)]), last.line)
    return Layout(source, list(range(first)), dates, [], headings)


def _without_eurostat_marks(row: Row) -> Row:
    """Its first column joins several labels with commas, and letters after a value flag it as provisional."""
    values = (re.sub(r"(?<=[\d:]) [a-z]+$", "", cell) for cell in row.cells[1:])
    return row._replace(cells=[*row.cell(0).split(","), *values])


def _long(sheet: Sheet, header: Row, rows: list[Row]) -> Layout | None:
    """If `header` has a column of dates, one of values and some other. `rows` are the first ones below it."""
    header = header._replace(cells=header.cells[: header.width])
    if len(header.cells) < 3 or any(map(is_number, header.cells)):
        return None
    sample = Table(sheet, header, rows)
    columns = [k for k, cell in enumerate(header.cells) if not _NOT_THE_PERIOD.search(cell)]
    times = [k for k in columns if tells_time(header.cells[k], []) and any(sample.column(k))]
    times = times or [k for k in columns if tells_time("", sample.column(k))]
    values = [k for k in columns if _VALUES.fullmatch(header.cells[k])] or [
        k for k in columns if k not in times and header.cells[k] and any(map(is_number, sample.column(k)))
    ]
    if not times or not values or set(times) & set(values):
        return None
    source = _below(sheet, header, header.line)
    # The OECD puts a column for labels, often empty, beside each that has codes.
    values = [k for k in values if any(source.column(k))]
    labels = [k for k in columns if k not in (*times, *values)]
    if len(values) != 1 or not labels:
        return None
    return Layout(source, labels, {values[0]: []}, times, [header.cells[k] for k in times])
