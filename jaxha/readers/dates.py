"""Dates as statistical offices, programs and people write them."""

import datetime
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

Unit = Literal["year", "half", "quarter", "month", "week", "day"]
PER_YEAR: dict[Unit, int] = {"year": 1, "half": 2, "quarter": 4, "month": 12}

_MONTHS = (
    "january januar janvier janv enero ene",
    "february februar février févr febrero",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
_MONTH_NUMBERS = {name: k for k, names in enumerate(_MONTHS, 1) for name in (names[:3], *names.split())}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_MARKERS: dict[str, Unit] = {
    **dict.fromkeys(("q", "qtr", "quarter", "quartal", "t", "k"), "quarter"),
    **dict.fromkeys(("m", "month"), "month"),
    **dict.fromkeys(("h", "s"), "half"),
    **dict.fromkeys(("w", "wk", "week"), "week"),
}
_CLOCK = re.compile(
    r"(?<=\d),?[t ]\s*\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[+-]\d\d:?(\d\d)?)?$"
)
_ORNAMENT = re.compile(r"(?<=\d)(st|nd|rd|th)\b|^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?\b,? *")
_PART = re.compile(r"[0-9]+|[^\W\d_]+")


class Date(NamedTuple):
    """`elapsed` is in months since the year 0, or for weeks and days in days since the year 1."""

    unit: Unit
    elapsed: int


def in_year(year: int, part: int, unit: Unit) -> Date | None:
    """The `part`-th half, quarter, month or week of a year, counted from 1."""
    if not 1000 <= year < 3000:
        return None
    if unit == "week":
        return Date(unit, 52 * year + part - 1) if 1 <= part <= 52 else None
    return Date(unit, 12 * year + (part - 1) * 12 // PER_YEAR[unit]) if 1 <= part <= PER_YEAR[unit] else None


def on_day(year: int, month: int, day: int) -> Date | None:
    try:
        return Date("day", datetime.date(year, month, day).toordinal()) if 1000 <= year < 3000 else None
    except (ValueError, OverflowError):
        return None


def part_of_year(text: str) -> tuple[int, Unit | None] | None:
    """The number in Q3, III, Mar, M03 or 3, and the unit if the text shows it."""
    match _PART.findall(text.lower().removesuffix(".0")):
        case [word] if word in _MONTH_NUMBERS:
            return _MONTH_NUMBERS[word], "month"
        case [word] if word in _ROMAN:
            return _ROMAN[word], "quarter"
        case [number] if _is_short(number) and text[0] != "-":
            return int(number), None
        case [marker, number] if marker in _MARKERS and _is_short(number):
            return int(number), _MARKERS[marker]
        case [number, marker] if marker in _MARKERS and _is_short(number):
            return int(number), _MARKERS[marker]
    return None


def readings(text: str) -> dict[str, Date]:
    """What a label may mean, under the name of each convention that can read it.

    One label seldom settles the convention: that takes the whole column. Those that are beyond doubt share
    the name "", so that they may be mixed.
    """
    text = _ORNAMENT.sub("", _CLOCK.sub("", text.lower()))
    # pandas writes a week as its first and its last day.
    text = re.sub(r"^\d{4}-\d\d-\d\d/(?=\d{4}-)", "", text)
    if len(text) > 40:
        return {}
    if re.fullmatch(r"[0-9]+([.,][0-9]+)?", text):
        found = _numeric(*text.replace(",", ".").partition(".")[::2])
    else:
        found = _written(text, _PART.findall(text))
    return {convention: date for convention, date in found if date is not None}


def _is_short(part: str) -> bool:
    return part.isascii() and part.isdigit() and len(part) <= 2


def _numeric(whole: str, decimals: str) -> Iterator[tuple[str, Date | None]]:
    year, rest, fraction = int(whole[:4]), whole[4:], float(f"0.{decimals}")
    if len(whole) == 4:
        # The middle of a quarter or a month, as in 2019.125, lies in it as its start does.
        months = round(24 * fraction)
        if abs(24 * fraction - months) < 0.17:
            yield "fractions of years", in_year(year, months // 2 + 1, "month")
        if len(digits := decimals.rstrip("0")) in (1, 2):
            yield "year.month", in_year(year, int(digits.ljust(2, "0")), "month")
            yield "year.quarter", in_year(year, int(digits), "quarter")
    elif fraction == 0 and len(rest) == 1:
        yield "yyyyq", in_year(year, int(rest), "quarter")
    elif fraction == 0 and len(rest) == 2:
        yield "yyyymm", in_year(year, int(rest), "month")
        yield "yyyyqq", in_year(year, int(rest), "quarter")
    elif fraction == 0 and len(rest) == 4:
        yield "", on_day(year, int(rest[:2]), int(rest[2:]))


def _years(part: str) -> Iterator[tuple[str, int]]:
    """Two digits are read with the century turning at 30 and at 70; the column shows which has no jump."""
    if len(part) == 4 and part.isascii() and part.isdigit():
        yield "", int(part)
    elif len(part) == 2 and _is_short(part):
        for turn in (30, 70):
            yield f" from 19{turn}", int(part) + (1900 if int(part) >= turn else 2000)


def _written(text: str, parts: list[str]) -> Iterator[tuple[str, Date | None]]:
    if len(parts) == 2 and parts[0] in ("fy", "cy", "y", "yr"):
        yield from ((f"years{era}", in_year(year, 1, "year")) for era, year in _years(parts[1]))
    if len(parts) in (2, 3):
        for order, digits, rest in (
            ("year first", parts[0], parts[1:]),
            ("year last", parts[-1], parts[:-1]),
        ):
            if part := part_of_year(" ".join(rest)):
                for era, year in _years(digits):
                    yield from _year_and_part(text, year, *part, order + era if era else "")
    if len(parts) == 3:
        # Nobody who writes slashes or points starts with a year of two digits.
        short_year_leads = "-" in text and parts[1].isdigit()
        for convention, date in _with_day(*parts):
            if short_year_leads or not convention.startswith("year"):
                yield convention, date


def _year_and_part(
    text: str, year: int, part: int, unit: Unit | None, convention: str
) -> Iterator[tuple[str, Date | None]]:
    if unit == "week" and "-w" in text:
        try:
            yield convention, Date("day", datetime.date.fromisocalendar(year, part, 1).toordinal())
        except ValueError:
            return
    elif unit is not None:
        yield convention, in_year(year, part, unit)
    elif not convention:
        yield "months", in_year(year, part, "month")
        if not re.fullmatch(r"\d{4}-\d\d", text):
            yield "quarters", in_year(year, part, "quarter")


def _with_day(first: str, second: str, third: str) -> Iterator[tuple[str, Date | None]]:
    for order, (digits, month, day) in {
        "year/month/day": (first, second, third),
        "day/month/year": (third, second, first),
        "month/day/year": (third, first, second),
    }.items():
        number = int(month) if _is_short(month) else _MONTH_NUMBERS.get(month)
        if number is not None and _is_short(day):
            for era, year in _years(digits):
                is_clear = not era and (order.startswith("year") or month in _MONTH_NUMBERS)
                yield "" if is_clear else order + era, on_day(year, number, int(day))
