"""The cells of an .xlsx workbook, as the text that a CSV file would hold."""

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from itertools import count
from typing import Any

from jaxha.readers.cells import UNCALCULATED
from jaxha.readers.text import MAX_BYTES, plain, reading

_MAX_UNPACKED_BYTES = 15 * MAX_BYTES
# What a program that cannot calculate asks of the spreadsheet that opens its file.
_LEFT_TO_CALCULATE = re.compile(rb"""calcPr [^>]*(fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false))""")
# The strict form of the standard differs from the usual one, which openpyxl reads, in its namespaces.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_ONLY_STRICT = re.compile(rb""" (conformance|dateCompatibility)=["']\w+["']""")


def worksheets(path: str, data: bytes) -> dict[str, Callable[[], Iterator[list[str]]]]:
    """For each visible sheet, a function that goes through its rows from the first."""
    import openpyxl

    with _reading(path):
        archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > _MAX_UNPACKED_BYTES:
        raise ValueError(f"{path} unpacks to more than the limit of {_MAX_UNPACKED_BYTES // 10**6} MB")
    with _reading(path):
        book = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        data = _in_usual_namespaces(archive) if _STRICT.search(book) else data
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)
            for data_only in (True, False)
        )
    has_stand_ins = bool(_LEFT_TO_CALCULATE.search(book))
    return {
        sheet.title: partial(_rows, path, sheet, formulas[sheet.title], has_stand_ins)
        for sheet in values.worksheets
        if sheet.sheet_state == "visible"
    }


def _in_usual_namespaces(archive: zipfile.ZipFile) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as usual:
        for name in archive.namelist():
            content = _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name))
            usual.writestr(name, _ONLY_STRICT.sub(b"", content) if name.endswith("workbook.xml") else content)
    return buffer.getvalue()


def _reading(path: str) -> AbstractContextManager[None]:
    return reading(f"{path} is damaged, or is an archive but no .xlsx workbook; save it as CSV")


def _rows(path: str, values: Any, formulas: Any, has_stand_ins: bool) -> Iterator[list[str]]:
    """With `has_stand_ins`, a formula's saved value of zero only holds the place of the true one."""
    from openpyxl.utils import range_boundaries

    # Some programs state a sheet's size wrongly, and openpyxl would stop there.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    # An array formula is written in the first cell of its range only.
    arrays: list[tuple[str, tuple[int, int, int, int]]] = []

    def formula_at(source: Any, line: int, column: int) -> str:
        if source.data_type == "f" and isinstance(source.value, str):
            return source.value
        if source.data_type == "f":
            arrays.append((getattr(source.value, "text", "=TABLE()"), range_boundaries(source.value.ref)))
        return next((text for text, (a, i, b, j) in arrays if a <= column <= b and i <= line <= j), "")

    for line in count(1):
        with _reading(path):
            pair = next(rows, None)
            if pair is None:
                return
            arrays[:] = [array for array in arrays if array[1][3] >= line]
            texts = [
                _text(cell, formula_at(source, line, column), has_stand_ins)
                for column, (cell, source) in enumerate(zip(*pair, strict=True), 1)
            ]
        yield texts


def _text(cell: Any, formula: str, has_stand_ins: bool) -> str:
    if formula and cell.data_type == "n" and (cell.value is None or (has_stand_ins and cell.value == 0)):
        return formula[:60] + UNCALCULATED
    if cell.value is None:
        return ""
    if isinstance(cell.value, datetime.datetime):
        return cell.value.date().isoformat()
    return plain(str(cell.value)).strip()
