"""Finding an income chain's levels and chances among a table's titles, headings, row names and notes."""

import os
import re

import numpy as np

from jaxha.primitives.chains import MAX_STATES
from jaxha.readers.cells import UNCALCULATED, is_missing, is_number, uncalculated
from jaxha.readers.csv_reader import REMARKS, Table, count_numbers, is_nameless
from jaxha.readers.sheets import Row, Sheet, only_sheet, read_sheets

_LEVEL_HEADINGS = ("level", "levels", "z_level", "z_levels")
_STATE_HEADINGS = ("state", "states", "from", "id", "row", "i", "x", "no", "#", "_n")
_MAX_HEADINGS = 50


def chain_numbers(path: str | os.PathLike[str]) -> tuple[Table, np.ndarray]:
    """The table, and a row of numbers for each state: its level, then its chances."""
    table = _states(path)
    n, headings = len(table.rows), [cell.lower() for cell in table.header.cells]
    columns = [
        k
        for k, heading in enumerate(headings)
        if heading not in REMARKS and any(map(is_number, table.column(k)))
    ]
    named_levels = [k for k in columns if headings[k] in _LEVEL_HEADINGS]
    has_row_names = False
    while columns and columns[0] not in named_levels and _are_row_names(table, columns):
        columns, has_row_names = columns[1:], True
    if len(columns) == n:
        why = "row names are not levels" if has_row_names else f"{n} states have {n} numbers each"
        mend = "put each state's level before its chances, under the heading level"
        raise table.blame(0, f"there are no levels ({why}); {mend}")
    if len(columns) != n + 1:
        odd = next((k for k, row in enumerate(table.rows) if len(_numbers(row)) != n + 1), 0)
        raise table.blame(
            odd, f"each of the {n} states needs a row of {n + 1} numbers: its level, then its chances"
        )
    if named_levels and columns[0] not in named_levels:
        raise table.blame(0, "the levels must come first, and then the chances in the order of the rows")
    return table, table.numbers([columns[0], *_in_order_of_rows(table, columns[1:])])


def _in_order_of_rows(table: Table, chances: list[int]) -> list[int]:
    """Columns that bear the rows' names are matched to them."""
    by_heading = {table.header.cells[k]: k for k in chances}
    if _counts(list(by_heading)):
        return chances
    for k in range(chances[0]):
        if sorted(names := table.column(k)) == sorted(by_heading):
            return [by_heading[name] for name in names]
    return chances


def _numbers(row: Row) -> list[str]:
    return [cell for cell in row.cells if is_number(cell)]


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(k + start) for k in range(len(cells))] for start in (0, 1))


def _states(path: str | os.PathLike[str]) -> Table:
    """The rows of the states, under a header as wide as they are. A column without a heading has "?"."""
    sheets = read_sheets(path)
    for sheet in sheets:
        _refuse_formulas(sheet)
    sheets = [sheet for sheet in sheets if any(len(_numbers(row)) > 1 for row in sheet.head)]
    if not sheets:
        raise ValueError(f"{path} has no rows of numbers: each state needs its level, then its chances")
    sheet = only_sheet(sorted(sheets, key=count_numbers, reverse=True))
    after = sheet.header.line if sheet.header else 0
    rows = sheet.body(after, MAX_STATES + _MAX_HEADINGS, f"a chain has at most {MAX_STATES} states")
    rows = [row for row in rows if row.width]
    if not rows:
        raise ValueError(f"{path} has no rows of numbers")
    if sheet.header:
        return Table(sheet, sheet.header, rows)
    first = next((k for k, row in enumerate(rows[:-1]) if not _is_heading(row, rows[-1])), len(rows) - 1)
    for row in rows[first:]:
        if not _numbers(row):
            raise sheet.error(row.line, f"{row.cell(0)[:60]!r} starts a row of words among the states")
    width = max(row.width for row in rows[first:])
    headings = rows[first - 1].cells[: rows[first - 1].width] if first else []
    are_names = _counts(headings) or all(re.fullmatch(r"[^\W\d][\w.]*", cell) for cell in headings)
    if are_names and len(headings) == width - 1 > 1 and len(_numbers(rows[-1])) == rows[-1].width == width:
        # R's write.table gives row names no heading.
        headings = ["", *headings]
    if len(headings) < width - 1 or len(headings) < 2:
        headings = []
    return Table(sheet, Row(rows[0].line, (headings + ["?"] * width)[:width]), rows[first:])


def _refuse_formulas(sheet: Sheet) -> None:
    """A column of formulas without values would pass for one of words, and be left out."""
    for row in sheet.head:
        formulas = [cell for cell in row.cells if cell.endswith(UNCALCULATED)]
        if formulas and len(formulas) + len(_numbers(row)) > 1:
            raise sheet.error(row.line, uncalculated(formulas[0]))


def _is_heading(row: Row, state: Row) -> bool:
    """A title may hold a year, and columns may be headed by their numbers or by the states' levels."""
    numbers = _numbers(row)
    if len(numbers) < 2:
        is_gutted_state = any(row.cells[1:]) and all(is_number(c) or is_missing(c) for c in row.cells)
        return not is_gutted_state
    if _counts(numbers) or row.cell(0).lower() in _LEVEL_HEADINGS:
        return True
    last = numbers[-1].replace(",", ".")
    exceeds_one = last.replace(".", "", 1).isdigit() and float(last) > 1
    return len(numbers) < len(_numbers(state)) and exceeds_one


def _are_row_names(table: Table, columns: list[int]) -> bool:
    """Small whole numbers number the states if their heading, their quotes or the table's width says so."""
    n, heading, cells = len(table.rows), table.header.cells[columns[0]], table.column(columns[0])
    is_marked = is_nameless(heading) or heading.lower() in _STATE_HEADINGS or table.rows[0].named
    if is_marked and len(columns) > n + 1:
        return True
    if not all(cell.isascii() and cell.isdigit() and len(cell) < 9 for cell in cells):
        return False
    values = sorted(map(int, cells))
    counts = values == list(range(values[0], values[0] + n))
    if is_marked:
        return len(columns) == n + 1 and (counts or values[-1] <= 3 * n)
    # Otherwise a state whose row is lost could turn levels into names, and chances into levels.
    return len(columns) == n + 2 and counts and values[0] <= 1 and _sum_to_one(table, columns[2:])


def _sum_to_one(table: Table, columns: list[int]) -> bool:
    return bool(np.allclose(table.numbers(columns).sum(axis=1), 1, atol=1e-3))
