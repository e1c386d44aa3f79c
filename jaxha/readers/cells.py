"""What a cell of a table holds: a number, a missing value, or neither."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

# Makes the error for the item at an index, naming the file and the line.
Blame = Callable[[int, str], ValueError]

# How pandas writes a missing value that is alone on its line. Unlike an empty line, it is never padding.
QUOTED_BLANK = '""'
# Follows a formula whose value a workbook does not hold.
UNCALCULATED = " (not calculated)"
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)? ?%?")
# Not a dash, which a spreadsheet also shows for zero.
_MISSING = re.compile(
    r'|""|\.[a-z]?|\.\.\.?|:|n/?a|n\.a\.|nd|-?nan|nat|<na>|null|none|missing|#n/a( .*)?|#(na|nv|n/d|n/b)'
    r"|\(na\)|---|\.{5}",
    re.IGNORECASE,
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3} ?%?")
_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")


class ValueLabel(str):
    """What Stata shows in place of a number. It may name a date, a row or a series, but is no value."""

    code = ""


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(text) is not None


def as_cell(entry: Any) -> str:
    """What a CSV file would hold for an entry of a typed column. Floats keep every digit."""
    if isinstance(entry, str):
        return entry if isinstance(entry, ValueLabel) else entry.strip()
    return "" if is_missing(text := str(entry)) else text.removesuffix(".0")


def uncalculated(text: str) -> str:
    """What to say of a cell that ends in `UNCALCULATED`."""
    return f"{text!r} has no saved value; recalculate the workbook in a spreadsheet, or write numbers"


def to_numbers(texts: list[str], blame: Blame, *, point_may_group: bool, allow_missing: bool) -> np.ndarray:
    """Floats under one decimal mark. If `point_may_group`, 1.234 alone does not show which mark that is."""
    for k, text in enumerate(texts):
        # A code may be an amount, a mark for a missing value, or the rank that encode gave to some text.
        if isinstance(text, ValueLabel):
            mend = "if the codes are the values, detach the labels with label values; if not, recode them"
            raise blame(k, f"{text[:60]!r} is a value label for the code {text.code}; {mend}")
    if not point_may_group and (plain := _plain_numbers(texts)) is not None:
        return plain
    present = {}
    for k, text in enumerate(texts):
        if is_number(text):
            present[k] = text
        elif text.endswith(UNCALCULATED):
            raise blame(k, uncalculated(text))
        elif not is_missing(text):
            raise blame(k, f"{text[:60]!r} is not a number")
        elif not allow_missing:
            marker = text.strip('"')
            raise blame(
                k, f"{marker!r} is not a number: a value is missing" if marker else "a value is missing"
            )
    decimal = _decimal_mark(present, blame, point_may_group)
    numbers = np.full(len(texts), np.nan)
    for k, text in present.items():
        try:
            numbers[k] = _parse(text, decimal)
        except ValueError as error:
            raise blame(k, str(error)) from None
    return numbers


def _plain_numbers(texts: list[str]) -> np.ndarray | None:
    """A fast way for what programs write."""
    if _NOT_PLAIN.search("".join(texts)):
        return None
    try:
        numbers = np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _decimal_mark(texts: dict[int, str], blame: Blame, point_may_group: bool) -> str:
    marked = {k: text for k, text in texts.items() if "." in text or "," in text}
    for text in marked.values():
        mark = max(".,", key=text.rfind)
        if not _THOUSANDS.fullmatch(text) and text.count(mark) == 1:
            return mark
    for k, text in marked.items():
        if "," in text or point_may_group:
            raise blame(k, f"{text!r} may have decimals or thousands; add a digit or drop the mark")
    return "."


def _parse(text: str, decimal: str) -> float:
    digits, separator = text.rstrip("% "), "," if decimal == "." else "."
    if separator in digits:
        if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{separator}]\d{{3}})+[{decimal}]\d+", digits):
            raise ValueError(f"{text!r} does not use the file's decimal mark {decimal!r}")
        digits = digits.replace(separator, "")
    if digits.count(decimal) > 1 or not math.isfinite(value := float(digits.replace(",", "."))):
        raise ValueError(f"{text[:60]!r} is not a number")
    return value / 100 if text.endswith("%") else value
