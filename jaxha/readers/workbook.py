"""The cells of an .xlsx workbook, as the text that a CSV file would hold."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from jaxha.readers.text import MAX_BYTES, plain

_MAX_UNPACKED_BYTES = 15 * MAX_BYTES


def worksheets(path: str, data: bytes) -> dict[str, Callable[[], Iterator[list[str]]]]:
    """For each visible sheet, a function that goes through its rows from the first."""
    import openpyxl

    with _reading(path):
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
    if unpacked > _MAX_UNPACKED_BYTES:
        raise ValueError(f"{path} unpacks to more than the limit of {_MAX_UNPACKED_BYTES // 10**6} MB")
    with _reading(path):
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)
            for data_only in (True, False)
        )
    return {
        sheet.title: partial(_rows, path, sheet, formulas[sheet.title])
        for sheet in values.worksheets
        if sheet.sheet_state == "visible"
    }


@contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it leaves out, none of which is data.
            warnings.simplefilter("ignore")
            yield
    # What a damaged workbook raises depends on the part that is damaged.
    except Exception:
        raise ValueError(
            f"{path} is damaged, or is an archive but no .xlsx workbook; save it as CSV"
        ) from None


def _rows(path: str, values: Any, formulas: Any) -> Iterator[list[str]]:
    # Some programs state a sheet's size wrongly, and openpyxl would stop there.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    while True:
        with _reading(path):
            pair = next(rows, None)
        if pair is None:
            return
        yield [_text(*cells) for cells in zip(*pair, strict=True)]


def _text(cell: Any, source: Any) -> str:
    if cell.value is None:
        # A formula that no spreadsheet has calculated must not pass for a missing value.
        uncalculated = source.data_type == "f" and cell.data_type == "n"
        return f"{source.value} (not calculated)" if uncalculated else ""
    if isinstance(cell.value, datetime.datetime):
        return cell.value.date().isoformat()
    return plain(str(cell.value)).strip()
