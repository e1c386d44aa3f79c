"""A file as rows of cells: a workbook by its sheets, text by each delimiter it may have, or one frame."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from jaxha.readers.cells import QUOTED_BLANK, as_cell, is_missing, is_number
from jaxha.readers.datasets import parquet_columns, stata_columns
from jaxha.readers.text import PARQUET_SIGNATURE, STATA_SIGNATURE, ZIP_SIGNATURE, decode, read_bytes
from jaxha.readers.workbook import worksheets

_DELIMITERS = ";\t,| "
_HEAD_ROWS = 1000
# Below the csv module's limit for one cell, which a whole line is under a wrong delimiter.
_HEAD_CHARACTERS = 130_000
_MAX_COLUMNS = 20_000
# #DIV/0!, #NAME? or #####, which a spreadsheet writes in place of a value.
_SPREADSHEET_ERROR = re.compile(r"#[^\sa-z]+[!?]|#[A-Z/#]+|#[^\x00-\x7f]/[^\x00-\x7f]")
_PANDAS_ROW = "row {} (counting from 0)"
_FOOTNOTE = re.compile(r"(sources?|notes?)\s*:", re.IGNORECASE)


class Row(NamedTuple):
    """`named` says that the first cell is in quotes while some other is not, as R writes a row's name.

    A row that was gathered from several has the line of each cell in `lines`.
    """

    line: int
    cells: list[str]
    named: bool = False
    lines: tuple[int, ...] = ()

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def width(self) -> int:
        """The number of cells up to the last that holds something."""
        width = len(self.cells)
        while width and not self.cells[width - 1]:
            width -= 1
        return width

    @property
    def is_comment(self) -> bool:
        first = self.cell(0)
        return first[:1] == "#" and not is_missing(first) and not _SPREADSHEET_ERROR.fullmatch(first)


class Sheet(NamedTuple):
    """One way to read a file. `head` is enough of its rows to judge it by; only text has a `delimiter`.

    A frame has no title, comments or padding. Its `header` is known, and starts with the `index_levels`.
    """

    path: str
    delimiter: str
    head: list[Row]
    rows: Callable[[], Iterator[Row]]
    title: str = ""
    header: Row | None = None
    index_levels: int = 0
    place: str = "line {}"

    def error(self, line: int, message: str) -> ValueError:
        sheet = f", sheet {self.title!r}" if self.title else ""
        place = "" if self.header and line == self.header.line else f", {self.place.format(line)}"
        return ValueError(f"{self.path}{sheet}{place}: {message}")

    def body(self, after: int, limit: float, excess: str) -> list[Row]:
        """The rows below a line, less comments and what trails. More than `limit` filled ones are refused."""
        rows, filled = [], 0
        for row in self.rows():
            joined = "".join(row.cells)
            if "\n" in joined and self.delimiter and re.search(r"\n[ \"]*[-+.]?\d[^ \n]*([,;\t|]|$)", joined):
                raise self.error(row.line, "a quote opens here and takes in the rows below; close it")
            if row.line <= after or (joined[:1] == "#" and row.is_comment and not self.header):
                continue
            rows.append(row)
            filled += bool(joined)
            # The margins are for footnotes and blank lines. Only a workbook can still end in many of those.
            if filled > limit + 10 or (self.delimiter and len(rows) > 2 * limit + _HEAD_ROWS):
                raise self.error(row.line, excess)
        while rows and not self.header and (not rows[-1].width or _is_footnote(rows[-1])):
            filled -= bool(rows.pop().width)
        if filled > limit:
            raise self.error(rows[-1].line, excess)
        return rows


def _is_footnote(row: Row) -> bool:
    return bool(_FOOTNOTE.match(row.cell(0))) and (row.width == 1 or not is_number(row.cells[row.width - 1]))


def read_sheets(path: str | os.PathLike[str]) -> list[Sheet]:
    data, name = read_bytes(path), str(path)
    if re.match(STATA_SIGNATURE, data):
        return [frame_sheet(name, stata_columns(name, data), None, "observation {}", first=1)]
    if re.match(PARQUET_SIGNATURE, data):
        return [frame_sheet(name, *parquet_columns(name, data))]
    if data.startswith(ZIP_SIGNATURE):
        found = {title: partial(_numbered, cells) for title, cells in worksheets(name, data).items()}
        if not found:
            raise ValueError(f"{name} has no visible sheet")
        return [
            Sheet(name, "", list(islice(rows(), _HEAD_ROWS)), rows, title if len(found) > 1 else "")
            for title, rows in found.items()
        ]
    text = decode(path, data)
    end = text.find("\n", len(text.rstrip(_DELIMITERS + "\n")))
    text = text if end < 0 else text[:end]
    declared = re.match(r'"?sep=(.)"?\n', text, flags=re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    sheets = []
    for delimiter in declared[1] if declared else _DELIMITERS:
        head = list(islice(_split(name, text[:_HEAD_CHARACTERS], delimiter), _HEAD_ROWS))
        sheets.append(Sheet(name, delimiter, head, partial(_split, name, text, delimiter)))
    return sheets


def frame_sheet(
    name: str, columns: list[tuple[str, Any]], index: Any, place: str = _PANDAS_ROW, first: int = 0
) -> Sheet:
    """From columns under their names, and an index of pandas or None. Rows are numbered from `first`."""
    is_default = index is None or (index.names == [None] and index.tolist() == list(range(len(index))))
    levels = [] if is_default else [(x or "", index.get_level_values(k)) for k, x in enumerate(index.names)]
    cells = [[str(key).strip(), *map(as_cell, entries)] for key, entries in (*levels, *columns)]
    rows = [Row(line, list(row)) for line, row in enumerate(zip(*cells, strict=True), first - 1)]
    if not rows:
        raise ValueError(f"{name} has no columns")
    return Sheet(name, "", rows[:_HEAD_ROWS], partial(iter, rows), "", rows[0], len(levels), place)


def only_sheet(sheets: list[Sheet]) -> Sheet:
    """The first of the ways to read a text, or the one sheet of a workbook that holds a table."""
    if len(sheets) > 1 and sheets[0].title:
        titles = " and ".join(repr(sheet.title) for sheet in sheets)
        raise ValueError(
            f"{sheets[0].path} has a table in each of the sheets {titles}; keep one, or hide the others"
        )
    return sheets[0]


def _numbered(cells: Callable[[], Iterator[list[str]]]) -> Iterator[Row]:
    return (Row(line, row) for line, row in enumerate(cells(), 1))


def _split(path: str, text: str, delimiter: str) -> Iterator[Row]:
    raw = ""

    def lines() -> Iterator[str]:
        nonlocal raw
        for raw in io.StringIO(text):
            yield raw.replace("\t", " ").strip() + "\n" if delimiter == " " else raw

    reader, line = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if len(cells) > _MAX_COLUMNS:
                raise csv.Error(f"there are more than {_MAX_COLUMNS:,} values; write one row for each line")
            quoted = raw[:1] == '"'
            if quoted and raw.strip() == QUOTED_BLANK:
                cells = [QUOTED_BLANK]
            yield Row(line, list(map(str.strip, cells)), quoted and raw.count('"') < 2 * len(cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path}, line {line}: {error}") from None
