"""Wide tables, whose dates run across the columns, and long ones, with a row for each observation."""

import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from jaxha.readers.cells import is_number
from jaxha.readers.csv_reader import (
    REMARKS,
    Table,
    is_nameless,
    names_one_of,
)
from jaxha.readers.dates import part_of_year, readings
from jaxha.readers.sheets import Row, Sheet
from jaxha.readers.timeline import tells_time

_MAX_TITLE_ROWS = 50
_VALUES = re.compile(r"(obs|observation|data)?[ _.]?values?|amount|wert|valeur", re.IGNORECASE)
_NOT_THE_PERIOD = re.compile(r"release|updated?|vintage|realtime", re.IGNORECASE)


class Layout(NamedTuple):
    """`rearrange` takes the rows of each series that is wanted, and gives the plain table."""

    source: Table
    # The columns that may hold the names of the series, and those that hold their values.
    labels: list[int]
    values: list[int]
    rearrange: Callable[[dict[str, list[Row]]], Table]


def layouts(sheet: Sheet, known: list[str]) -> Iterator[Layout]:
    """Each way to take one of the first rows for the header of a wide or a long table."""
    rows = [row for row in sheet.head[:_MAX_TITLE_ROWS] if row.width and not row.is_comment]
    for k, row in enumerate(rows):
        has_numbers = any(map(is_number, row.cells))
        if any(heads_a_series(cell, known) for cell in row.cells):
            if k == 0 and has_numbers and row.width > 2 and heads_a_series(row.cells[0], known):
                yield _undated(sheet, row)
            if has_numbers:
                return
        elif later := rows[k + 1 :]:
            layout = _wide(sheet, row, later[0], known) or _long(sheet, row, later)
            if layout and layout.source.rows:
                yield layout
            if layout and has_numbers:
                return


def heads_a_series(cell: str, known: list[str]) -> bool:
    """A column t counts periods, even in a model that has a T."""
    return cell in known or (names_one_of(cell, known) and not tells_time(cell, []))


def _below(sheet: Sheet, header: Row, line: int) -> Table:
    return Table(sheet, header, sheet.body(line, math.inf, "")).without_blank_rows()


def _repeated(source: Table, name: str, first: Row, second: Row, labels: list[int]) -> ValueError:
    differing = [source.header.cell(k) for k in labels if first.cell(k) != second.cell(k)]
    mend = f"keep the rows of one {differing[0]!r}" if differing and differing[0] else "keep one"
    return source.sheet.error(second.line, f"this row repeats {name} of line {first.line}; {mend}")


def _date(cell: str) -> str:
    """The World Bank heads a year "1990 [YR1990]", and R puts X before a name that starts with a digit."""
    return re.sub(r" *\[YR\w+\]$|^X(?=\d{4})", "", cell)


def is_time(cell: str) -> bool:
    return cell.isdecimal() or bool(readings(_date(cell)))


def _wide(sheet: Sheet, row: Row, next_row: Row, known: list[str]) -> Layout | None:
    """If `row` has the dates. The BEA puts quarters or months in `next_row`, and may write each year once."""
    filled = [k for k, cell in enumerate(row.cells) if not is_nameless(cell) and cell.lower() not in REMARKS]
    first = next((k for k in filled if is_time(row.cells[k])), None)
    if first is None:
        return None
    columns = [k for k in filled if k >= first]
    parts = next_row.cells[first : next_row.width]
    has_parts = (
        len(parts) > 1
        and not any(heads_a_series(cell, known) for cell in next_row.cells[:first])
        and all(
            (part := part_of_year(cell)) and (part[1] or tells_time(next_row.cell(first - 1), []))
            for cell in parts
        )
    )
    if 2 * sum(is_time(row.cells[k]) for k in columns) <= max(len(columns), 2 * (not has_parts)):
        return None
    corner = row.cell(first - 1) if first else ""
    times = {corner if tells_time(corner, []) else "": {k: _date(row.cells[k]) for k in columns}}
    if has_parts:
        years, year = {}, ""
        for k in range(first, next_row.width):
            year = years[k] = _date(row.cell(k)) or year
        times = {"year": years, "period": {k: next_row.cells[k] for k in years}}
    last = next_row if has_parts else row
    source = _below(sheet, row._replace(cells=[row.cell(k) for k in range(last.width)]), last.line)
    if first == 0:
        # R's write.table gives row names no heading.
        source = source._replace(header=row._replace(cells=["", *source.header.cells]))
        first, times = 1, {name: {k + 1: cell for k, cell in cells.items()} for name, cells in times.items()}
    elif "," in row.cells[0] and "\\" in row.cells[0]:
        source, shift = _without_eurostat_marks(source), row.cells[0].count(",")
        first, times = first + shift, {"": {k + shift: _date(row.cells[k]) for k in columns}}
    values = list(next(iter(times.values())))
    return Layout(source, list(range(first)), values, partial(_transposed, source, times, values))


def _without_eurostat_marks(source: Table) -> Table:
    """Its first column joins several labels with commas, and letters after a value flag it as provisional."""

    def split(row: Row) -> Row:
        values = (re.sub(r"(?<=[\d:]) [a-z]+$", "", cell) for cell in row.cells[1:])
        return row._replace(cells=[*row.cells[0].split(","), *values])

    return Table(source.sheet, split(source.header), list(map(split, source.rows)))


def _undated(sheet: Sheet, first: Row) -> Layout:
    source = _below(sheet, Row(first.line, [""] * first.width), 0)
    values = list(range(1, first.width))
    return Layout(source, [0], values, partial(_transposed, source, {}, values))


def _transposed(
    source: Table, times: dict[str, dict[int, str]], columns: list[int], series: dict[str, list[Row]]
) -> Table:
    for name, (row, *others) in series.items():
        if others:
            raise _repeated(source, name, row, others[0], list(range(columns[0])))
        for k in set(range(columns[0], row.width)) - set(columns):
            if is_number(row.cells[k]):
                raise source.sheet.error(row.line, f"{row.cells[k]!r} has no date above it")
    line, rows = source.header.line, [rows[0] for rows in series.values()]
    lines = (*[line] * len(times), *(row.line for row in rows))
    periods = [
        Row(line, [*(labels[k] for labels in times.values()), *(row.cell(k) for row in rows)], lines=lines)
        for k in columns
    ]
    return Table(source.sheet, Row(line, [*times, *series]), periods)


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
    return Layout(source, labels, values, partial(_pivoted, source, times, values[0], labels))


def _pivoted(
    source: Table, times: list[int], value: int, labels: list[int], series: dict[str, list[Row]]
) -> Table:
    periods: dict[tuple[str, ...], dict[str, Row]] = {}
    for name, rows in series.items():
        for row in rows:
            period = periods.setdefault(tuple(row.cell(k) for k in times), {})
            if (first := period.setdefault(name, row)) is not row:
                raise _repeated(source, name, first, row, labels)
    plain = []
    for date, period in periods.items():
        line = min(row.line for row in period.values())
        cells = [period.get(name, Row(line, [])) for name in series]
        lines = (*[line] * len(date), *(row.line for row in cells))
        plain.append(Row(line, [*date, *(row.cell(value) for row in cells)], lines=lines))
    header = source.header._replace(cells=[*(source.header.cells[k] for k in times), *series])
    return Table(source.sheet, header, sorted(plain, key=lambda row: row.line))
