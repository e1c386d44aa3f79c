"""Tables of numbers from CSV files as people save them. What is ambiguous is refused, with its line."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxha.io.text import match_name, read_text

_DELIMITERS = ";\t,|"
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)? ?%?")
# Not #DIV/0!, #N/A or #####, which a spreadsheet writes in place of a value.
_COMMENT = re.compile(r"#(?![A-Z/0#]*[!?]?$)")
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3} ?%?")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    """The row above the first row of numbers, if there is one, and the rows from there on."""

    path: str
    delimiter: str
    header: Row | None
    rows: list[Row]

    def error(self, line: int, message: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {message}")

    def numbers(self, columns: list[int], width: int) -> np.ndarray:
        """Those columns as floats, in a table where each row has `width` cells."""
        for line, cells in self.rows:
            if len(cells) > width:
                hint = "; decimal commas need ; between columns" if self.delimiter == "," else ""
                raise self.error(line, f"there are {len(cells)} values, not {width}{hint}")
        texts = [(row.line, row.cells[k] if k < len(row.cells) else "") for row in self.rows for k in columns]
        for line, text in texts:
            if not _NUMBER.fullmatch(text):
                raise self.error(line, f"{text!r} is not a number" if text else "a value is missing")
        decimal = self._decimal_mark(texts)
        return np.array([self._parse(*text, decimal) for text in texts]).reshape(len(self.rows), len(columns))

    def _decimal_mark(self, texts: list[tuple[int, str]]) -> str:
        marked = [(line, text) for line, text in texts if "." in text or "," in text]
        for _, text in marked:
            mark = max(".,", key=text.rfind)
            if not _THOUSANDS.fullmatch(text) and text.count(mark) == 1:
                return mark
        for line, text in marked:
            if "," in text or self.delimiter == ";":
                raise self.error(
                    line, f"{text!r} may have decimals or thousands; add a digit or drop the mark"
                )
        return "."

    def _parse(self, line: int, text: str, decimal: str) -> float:
        digits, separator = text.rstrip("% "), "," if decimal == "." else "."
        if separator in digits:
            if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{separator}]\d{{3}})+[{decimal}]\d+", digits):
                raise self.error(line, f"{text!r} does not use the file's decimal mark {decimal!r}")
            digits = digits.replace(separator, "")
        if digits.count(decimal) > 1 or not math.isfinite(value := float(digits.replace(",", "."))):
            raise self.error(line, f"{text!r} is not a number")
        return value / 100 if text.endswith("%") else value


def read_table(path: str | os.PathLike[str]) -> Table:
    text = read_text(path)
    declared = re.match(r'"?sep=(.)"?\n', text, flags=re.IGNORECASE)
    # A lone column has no delimiter, which the first of these that does not occur stands for.
    tables = [_split(str(path), text, delimiter) for delimiter in (declared[1] if declared else _DELIMITERS)]
    table = max(tables, key=_plausibility)
    if not table.rows:
        raise ValueError(f"{path} has no rows of numbers")
    if len(table.rows[0].cells) == 1 and table.delimiter not in text:
        table = table._replace(delimiter="")
    return table


def _split(path: str, text: str, delimiter: str) -> Table:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _COMMENT.match(cells[0]):
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}") from None
    first = next((k for k, row in enumerate(rows) if any(map(_NUMBER.fullmatch, row.cells))), len(rows))
    # A title may hold a number, such as a year; then words follow it directly.
    words = [k for k, row in enumerate(rows[: first + 4]) if not any(map(_NUMBER.fullmatch, row.cells))]
    if words and first < words[-1] < len(rows) - 1 and len(rows[first].cells) < len(rows[words[-1]].cells):
        first = words[-1] + 1
    return Table(path, delimiter, rows[first - 1] if first else None, rows[first:])


def _plausibility(table: Table) -> tuple[bool, bool, bool]:
    if not table.rows:
        return False, False, False
    cells = table.rows[0].cells
    width = len(cells) if table.header is None else len(table.header.cells)
    fits_header = table.header is not None and width == len(cells)
    # Without a header, "0,5;0,5" is two numbers: a comma is the delimiter only if nothing else is.
    return True, width > 1 and not any(mark in "".join(cells) for mark in ";\t|"), fits_header


def read_columns(
    path: str | os.PathLike[str], kind: str, known: Iterable[str], labels: Iterable[str] = ()
) -> dict[str, np.ndarray]:
    """Columns under `known` names. Remarks, columns under `labels` and a nameless first one are skipped."""
    return named_columns(read_table(path), kind, known, labels)


def named_columns(
    table: Table, kind: str, known: Iterable[str], labels: Iterable[str] = ()
) -> dict[str, np.ndarray]:
    known = list(known)
    if table.header is None:
        raise table.error(table.rows[0].line, f"a header with the name of each {kind} must come first")
    columns: dict[str, int] = {}
    for k, cell in enumerate(table.header.cells):
        if cell not in known and cell.lower() in _REMARKS:
            continue
        if (not cell and k == 0) or (cell not in known and cell.lower() in labels):
            for line, cells in table.rows:
                if not re.search(r"\d", "".join(cells[k : k + 1])):
                    raise table.error(line, "this row has no date or number as its label; is it a total?")
            continue
        try:
            name = match_name(kind, cell, known)
        except ValueError as error:
            raise table.error(table.header.line, str(error)) from None
        if name in columns:
            raise table.error(table.header.line, f"{name} has two columns")
        columns[name] = k
    if not columns:
        raise table.error(table.header.line, f"no column names a {kind}")
    return dict(zip(columns, table.numbers(list(columns.values()), len(table.header.cells)).T, strict=True))
