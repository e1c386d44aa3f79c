"""Tables with named columns, as people and programs save them. What is ambiguous is refused by line."""

import math
import os
import re
from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxha.readers.cells import Blame, is_missing, is_number, to_numbers
from jaxha.readers.sheets import Row, Sheet, only_sheet, read_sheets
from jaxha.readers.text import match_name

REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments")
# What pandas and R call a nameless column once it has been read and written again.
_NAMELESS = re.compile(r"|index|unnamed: \d+(\.\d+)?|\.\.\.\d+|row\.?names?", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|median", re.IGNORECASE)
_GROUPED = re.compile(r"\d+,\d{3}\.\d+")
_ROWS_JUDGED = 30


class Wanted(NamedTuple):
    """The `known` names to look for, each of a `kind` such as "shock". `excess` refuses rows past `limit`."""

    kind: str
    known: list[str]
    limit: float = math.inf
    excess: str = ""
    allow_missing: bool = False
    among_others: bool = False

    def has(self, cell: str) -> bool:
        return cell.lower().replace(" ", "_") in map(str.lower, self.known)

    def is_other(self, cell: str, cells: Collection[str]) -> bool:
        """Whether one of the `cells` is no known name, even in another letter case."""
        absent = self._replace(known=[name for name in self.known if name not in cells])
        return cell not in self.known and not absent.has(cell)


class Table(NamedTuple):
    """The names of the columns, and the rows below them, with the blank ones that lie between."""

    sheet: Sheet
    header: Row
    rows: list[Row]

    def blame(self, row: int, message: str, column: int = 0) -> ValueError:
        lines = self.rows[row].lines
        return self.sheet.error(lines[column] if lines else self.rows[row].line, message)

    def column(self, k: int) -> list[str]:
        return [row.cell(k) for row in self.rows]

    def without_blank_rows(self) -> "Table":
        return self._replace(rows=[row for row in self.rows if any(row.cells)])

    def check_widths(self, first: int, last: int) -> None:
        """Refuse a row that is longer than the header, or ends between these columns."""
        width, delimiter = len(self.header.cells), self.sheet.delimiter
        for k, row in enumerate(self.rows):
            count = len(row.cells)
            if count > width and row.width > width:
                hint = "; decimal commas need ; between columns" if delimiter == "," else ""
                raise self.blame(k, f"there are {row.width} values, not {width}{hint}")
            # A short row does not show which of its values is the missing one.
            if count <= last and delimiter and row.width > first:
                raise self.blame(k, f"a value is missing: there are {count} cells, not {width}")

    def numbers(self, columns: list[int], *, allow_missing: bool = False) -> np.ndarray:
        """Those columns as floats, with NaN for what is missing."""
        self.check_widths(min(columns), max(columns))
        texts = [row.cell(k) for row in self.rows for k in columns]
        numbers = to_numbers(
            texts,
            lambda k, message: self.blame(k // len(columns), message, columns[k % len(columns)]),
            point_may_group=self.sheet.delimiter == ";",
            allow_missing=allow_missing,
        )
        return numbers.reshape(len(self.rows), len(columns))


def read_columns(
    path: str | os.PathLike[str], kind: str, known: Iterable[str], labels: Iterable[str] = ()
) -> dict[str, np.ndarray]:
    """Columns under `known` names, where rows have no order. Remarks, `labels` and row names are skipped."""
    wanted, labels = Wanted(kind, list(known)), list(labels)
    sheet, header = find_header(read_sheets(path), wanted)
    table = table_below(sheet, header, header.line, wanted).without_blank_rows()
    columns, skipped = sort_columns(table, wanted, lambda k: header.cells[k].lower() in labels)
    for k in skipped:
        refuse_totals(table.column(k), table.blame)
    return dict(zip(columns, table.numbers(list(columns.values())).T, strict=True))


def is_nameless(name: str) -> bool:
    return _NAMELESS.fullmatch(name) is not None


def refuse_totals(names: list[str], blame: Blame) -> None:
    """A row that sums up the others is told by its name, or by being the only one without a number."""
    odd = [k for k, name in enumerate(names) if not name.isdigit()]
    for k in odd:
        if _SUMMARY.fullmatch(names[k]) or (k > 0 and odd == [len(names) - 1]):
            raise blame(k, "this row has no date or number as its label; is it a total?")


def sort_columns(
    table: Table, wanted: Wanted, is_label: Callable[[int], bool]
) -> tuple[dict[str, int], list[int]]:
    """The column of each known name in the header, and the columns that label the rows."""
    columns: dict[str, int] = {}
    labels, refuse = [], partial(table.sheet.error, table.header.line)
    for k, cell in enumerate(table.header.cells):
        if cell not in wanted.known:
            if cell.lower() in REMARKS or (is_nameless(cell) and not any(table.column(k))):
                continue
            if (is_nameless(cell) and not columns and not wanted.has(cell)) or is_label(k):
                labels.append(k)
                continue
            if wanted.among_others and wanted.is_other(cell, table.header.cells):
                continue
        try:
            name = match_name(wanted.kind, cell, wanted.known)
        except ValueError as error:
            raise refuse(str(error)) from None
        if name in columns:
            raise refuse(f"{name} has two columns")
        columns[name] = k
    if not columns and wanted.among_others:
        raise refuse(f"there is no column {wanted.known[0]!r}")
    if not columns:
        raise refuse(f"no column names any {wanted.kind}")
    return columns, labels


def find_header(sheets: list[Sheet], wanted: Wanted) -> tuple[Sheet, Row]:
    """The header that has a known name, and the way to read the file that suits it best."""
    if sheets[0].header:
        return sheets[0], sheets[0].header
    found = [table for sheet in sheets if (table := under_known_header(sheet, wanted))]
    if found:
        sheet, header, _ = max(found, key=lambda table: _fit(table, wanted))
        only_sheet([table.sheet for table in found if _fit(table, wanted)[0]] or [sheet])
    else:
        sheet, header = _under_any_header(sheets, wanted.kind)
    for row in sheet.head:
        if row.line < header.line and row.width >= len(header.cells) and all(map(is_number, row.cells)):
            raise sheet.error(row.line, f"a header with the name of each {wanted.kind} must come first")
    return sheet, header


def table_below(sheet: Sheet, header: Row, line: int, wanted: Wanted) -> Table:
    rows = sheet.body(line, wanted.limit, wanted.excess)
    if not rows:
        raise ValueError(f"{sheet.path} has no rows of numbers")
    if len(header.cells) == 1 and all(len(row.cells) <= 1 for row in rows):
        # A lone column has no delimiter, and so nothing that hints at its decimal mark.
        sheet = sheet._replace(delimiter="")
    return Table(sheet, header, rows)


def _has_numbers(row: Row) -> bool:
    return not row.is_comment and any(map(is_number, row.cells))


def under_known_header(sheet: Sheet, wanted: Wanted) -> Table | None:
    """The first rows below the last row of words that holds a known name before numbers follow."""
    header = None
    for row in sheet.head:
        if _has_numbers(row):
            if header is not None:
                break
        # The unit m, or the frequency Q, is not the name of a series.
        elif header and re.match(r"(pre)?units?\b|freq|seasonal|adjust", row.cell(0), re.IGNORECASE):
            continue
        elif not row.is_comment and any(map(wanted.has, row.cells)):
            header = row._replace(cells=row.cells[: row.width])
    header = header or _commented_header(sheet, wanted)
    if header is None:
        return None
    rows = [row for row in sheet.head if row.line > header.line and row.width and not row.is_comment]
    rows = rows[:_ROWS_JUDGED]
    named = _has_row_names(rows, len(header.cells), sheet.delimiter)
    return Table(sheet, Row(header.line, [""] * named + header.cells, named), rows)


def _commented_header(sheet: Sheet, wanted: Wanted) -> Row | None:
    """numpy.savetxt puts # before the header, whose names need not be separated as the numbers are."""
    first = next((row for row in sheet.head if _has_numbers(row)), None)
    if first is None:
        return None
    for row in reversed([row for row in sheet.head if row.line < first.line and row.is_comment]):
        cells = [row.cells[0].lstrip("# "), *row.cells[1 : row.width]]
        for names in (cells, re.split(r"\s*[,;|]\s*|\s+", " ".join(cells).lstrip())):
            if first.width <= len(names) <= len(first.cells) and any(map(wanted.has, names)):
                return Row(row.line, names)
    return None


def _has_row_names(rows: list[Row], width: int, delimiter: str) -> bool:
    """Whether each row starts with a name that has no place in the header, as R's write.table has it."""
    if not rows or any(len(row.cells) <= width or row.width > width + 1 for row in rows):
        return False
    if not any(row.width > width for row in rows):
        return False
    names = [row.cells[0] for row in rows]
    if all(row.named for row in rows) or not any(is_number(name) or is_missing(name) for name in names):
        return all(is_number(row.cells[width]) or is_missing(row.cells[width]) or width > 1 for row in rows)
    # Between commas, 1,5 and 2,345.6 may each be one number.
    lines = [",".join(row.cells) for row in rows]
    is_clear = delimiter != "," or any("." in line and not _GROUPED.fullmatch(line) for line in lines)
    counts = names == [str(k + 1) for k in range(len(rows))]
    return is_clear and counts and not any(row.cells[width] == "%" for row in rows)


def _fit(table: Table, wanted: Wanted) -> tuple[bool, bool, bool, int, int]:
    """How well a way to split a file suits it. Spaces come last, since dates and titles hold them too."""
    columns = [k for k, cell in enumerate(table.header.cells) if wanted.has(cell)]
    cells = [cell for k in columns for cell in table.column(k) if cell]
    values = sum(is_number(cell) or is_missing(cell) for cell in cells)
    return values > 0, table.header.named, table.sheet.delimiter != " ", table.header.line, values


def _under_any_header(sheets: list[Sheet], kind: str) -> tuple[Sheet, Row]:
    """The row above the numbers, so that a message can say what is wrong with its names."""
    path, sheets = sheets[0].path, [sheet for sheet in sheets if any(map(_has_numbers, sheet.head))]
    if not sheets:
        raise ValueError(f"{path} has no rows of numbers")
    sheet = max(sheets, key=count_numbers)
    first = next(row for row in sheet.head if _has_numbers(row))
    above = [
        row
        for row in sheet.head
        if row.line < first.line and not row.is_comment and not all(map(is_missing, row.cells))
    ]
    if not above:
        raise sheet.error(first.line, f"a header with the name of each {kind} must come first")
    header = next(row for row in reversed(above) if row is above[0] or not re.match(r"\d", row.cell(0)))
    return sheet, header._replace(cells=header.cells[: header.width])


def count_numbers(sheet: Sheet) -> int:
    return sum(is_number(cell) for row in sheet.head if not row.is_comment for cell in row.cells)
