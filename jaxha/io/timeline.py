"""The period of each row of a table, from whichever of its columns tell the time."""

import datetime
import re
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxha.io.cells import Blame, is_missing
from jaxha.io.csv_reader import is_nameless, refuse_totals
from jaxha.io.dates import PER_YEAR, Date, Unit, in_year, on_day, part_of_year, readings
from jaxha.io.spacing import Misplaced, Spacing, place_counts, place_dates, place_times, refuse_repeats

COUNTERS = ("t", "period")
_YEARS = ("year", "years", "yr", "yyyy")
_PARTS: dict[str, Unit] = {
    **dict.fromkeys(("quarter", "quarters", "qtr"), "quarter"),
    **dict.fromkeys(("month", "months", "mon"), "month"),
    **dict.fromkeys(("half", "semester"), "half"),
    "week": "week",
}
_OTHER_NAMES = re.compile(
    r"(.*[ _.]|[a-z]|sas|obs)?(dates?|time)(n|str|time|stamp|[ _.]?period)?|datum|days?"
    r"|(year|yyyy)[ _.-]?(q|qq|qtr|quarter|mm|mon|month|mmdd)|yq|ym"
)
# Day 0 of Excel, Stata and R, whose dates lose their format in some exports.
_EPOCHS = (datetime.date(1899, 12, 30), datetime.date(1960, 1, 1), datetime.date(1970, 1, 1))
_COMPACT_DATE = re.compile(r"(1[6-9]|20)[0-9]{2}([0-9]{2}){1,2}")
_DECIMAL = re.compile(r"[+-]?([0-9]{1,18}([.,][0-9]*)?|[.,][0-9]+)(e[+-]?[0-9]{1,2})?", re.IGNORECASE)


class Column(NamedTuple):
    """Labels of rows. `name` is in lower case, and empty for an index."""

    name: str
    cells: list[str]


class Timeline(NamedTuple):
    """Each row's period, from 0 for the earliest, and the column that they were read from."""

    periods: np.ndarray
    column: Column


def column(name: str, cells: Iterable[str]) -> Column:
    name = name.strip().lower()
    return Column("" if is_nameless(name) else name, [_tidy(cell) for cell in cells])


def _tidy(cell: str) -> str:
    """numpy.savetxt writes the year 2019 as 2.019e+03, and pandas may write 2019.0."""
    if is_missing(cell):
        return ""
    if _DECIMAL.fullmatch(cell) and not cell.isdigit():
        return np.format_float_positional(float(cell.replace(",", ".")), trim="-")
    return cell


def as_counter(labels: Column) -> np.ndarray | None:
    """The labels as numbers, if they count from some start and are too small to be dates."""
    if not all(map(_DECIMAL.fullmatch, labels.cells)):
        return None
    numbers = np.array(labels.cells, float)
    return numbers if numbers.min() < 1000 else None


def tells_time(name: str, cells: Iterable[str]) -> bool:
    """Whether a column is named for time, or holds dates that cannot be numbers."""
    name = name.strip().lower()
    if name in (*COUNTERS, *_YEARS, *_PARTS) or _OTHER_NAMES.fullmatch(name):
        return True
    first = next((cell for cell in cells if not is_missing(cell)), "")
    return not _DECIMAL.fullmatch(first) and bool(readings(first))


def timeline(columns: list[Column], blame: Blame) -> Timeline | None:
    """None if the columns hold only names. Dates count before a counter, and a counter before an index."""
    chosen = _choose([column for column in columns if any(column.cells)], blame)
    if chosen is None:
        return None
    labels, place = chosen
    try:
        if "" in labels.cells:
            raise blame(labels.cells.index(""), f"this row has no {labels.name or 'label'}; is it a total?")
        spacing = place()
    except Misplaced as error:
        raise blame(error.row, f"{labels.cells[error.row][:60]!r} {error.reason}") from None
    if spacing.doubt:
        doubt = f"rows are {spacing.doubt} apart, which is read as one period"
        _warn(blame(0, f"{doubt}; if the model's period is shorter, add the rows that lie between"))
    return Timeline(spacing.periods, labels)


def _warn(doubt: ValueError) -> None:
    warnings.warn(str(doubt), stacklevel=2)


def _mostly(test: Callable[[str], object], column: Column) -> bool:
    sample = [cell for cell in column.cells if cell][:25]
    return 2 * sum(bool(test(cell)) for cell in sample) >= len(sample)


def _is_year(cell: str) -> bool:
    return re.fullmatch(r"[12][0-9]{3}", cell) is not None


def _is_date(cell: str) -> bool:
    return not _is_year(cell) and bool(readings(cell) or _COMPACT_DATE.fullmatch(cell))


def _choose(columns: list[Column], blame: Blame) -> tuple[Column, Callable[[], Spacing]] | None:
    years = [c for c in columns if c.name not in _PARTS and _mostly(_is_year, c) and not _numbers_rows(c)]
    years.sort(key=lambda c: c.name not in _YEARS)
    dated = [c for c in columns if _mostly(_is_date, c) and not _numbers_rows(c)]
    if dated:
        finest = max(dated, key=lambda c: len(set(c.cells)))
        return finest, partial(_place_labels, finest)

    parts = [c for c in columns if c not in years and _divides_years(c, years[0] if years else None)]
    parts.sort(key=lambda c: -len(set(c.cells)))
    if years and parts:
        days = next((c.cells for c in columns if c.name == "day"), None)
        joined = [f"{a} {b}" if a and b else "" for a, b in zip(years[0].cells, parts[0].cells, strict=True)]
        return Column("date", joined), partial(_place_parts, years[0], parts[0], days)

    counters = [c for c in columns if c not in years and _mostly(_DECIMAL.fullmatch, c)]
    counters = sorted((c for c in counters if c not in parts), key=lambda c: not c.name)
    # Years that repeat need a counter to tell their rows apart.
    repeat = years and len(set(years[0].cells)) < len(years[0].cells)
    if years and not (repeat and counters and counters[0].name and _runs_through(counters[0], years[0])):
        return years[0], partial(_place_labels, years[0])
    if parts and not (counters and counters[0].name):
        return parts[0], partial(_place_seasons, parts[0])
    if counters:
        return counters[0], partial(_place_numbers, counters[0])
    for labels in columns:
        refuse_totals(labels.cells, blame)
        if labels.name or _mostly(partial(re.search, r"\d{4}"), labels):
            return labels, partial(_keep_order, labels, blame)
    return None


def _numbers_rows(labels: Column) -> bool:
    """A long count from 0 or 1 passes through numbers that look like years."""
    return "1" in labels.cells and "2" in labels.cells


def _divides_years(labels: Column, years: Column | None) -> bool:
    parts = [part_of_year(cell) for cell in labels.cells if cell]
    if 2 * sum(part is not None and part[1] is not None for part in parts) >= len(parts):
        return True
    if labels.name in _PARTS and all(part and 1 <= part[0] <= _length(_PARTS[labels.name]) for part in parts):
        return True
    return labels.name in (*_PARTS, "period") and years is not None and not _runs_through(labels, years)


def _runs_through(counter: Column, years: Column) -> bool:
    """Whether a column counts on from year to year, and skips where they do."""
    if not all(map(_DECIMAL.fullmatch, counter.cells)) or not all(map(_is_year, years.cells)):
        return False
    counts, in_order = np.array(sorted(zip(map(float, counter.cells), map(int, years.cells), strict=True))).T
    return bool(
        np.all((np.diff(counts) > 0) & (np.diff(in_order) >= 0) & (np.diff(in_order) <= np.diff(counts)))
    )


def _length(unit: Unit) -> int:
    return PER_YEAR.get(unit, 53)


def _place_labels(labels: Column) -> Spacing:
    """By the conventions that read every label."""
    meanings = [readings(cell) for cell in labels.cells]
    conventions = dict.fromkeys(name for meaning in meanings for name in meaning)
    read = {name: [meaning.get(name, meaning.get("")) for meaning in meanings] for name in conventions}
    complete = {name: list(filter(None, dates)) for name, dates in read.items() if None not in dates}
    # 201901 to 201904 are quarters if the column goes through all four and no further; if not, months.
    for name in complete.keys() & {"yyyyqq", "quarters"}:
        if len({date.elapsed % 12 for date in complete[name]}) == 4:
            return place_dates(complete[name])
    complete.pop("yyyyqq", None)
    if complete:
        return _agreed(complete)
    if all(map(_DECIMAL.fullmatch, labels.cells)) and not _mostly(_COMPACT_DATE.fullmatch, labels):
        return _place_numbers(labels)
    closest = min(read.values(), key=lambda dates: dates.count(None), default=[None])
    raise Misplaced(closest.index(None), "is not a date like the others; is it a total, or mistyped?")


def _agreed(dates: dict[str, list[Date]]) -> Spacing:
    """The periods, if all conventions that give regular dates give the same ones."""
    placed, errors = {}, []
    for name, values in dates.items():
        try:
            placed[name] = place_dates(values)
        except Misplaced as error:
            errors.append(error)
    if not placed:
        raise errors[0]
    # A wrong century, or quarters taken for months, opens long gaps that the right reading does not have.
    gaps = {name: np.diff(np.sort(spacing.periods)).max(initial=1) for name, spacing in placed.items()}
    placed = {name: spacing for name, spacing in placed.items() if gaps[name] < 4 * min(gaps.values()) + 5}
    (name, spacing), *others = sorted(placed.items(), key=lambda item: bool(item[1].doubt))
    for other, rival in others:
        if (differs := rival.periods != spacing.periods).any():
            reason = f"may be read as {name} or as {other}; write dates as 2019-12-31 or 2019Q4"
            raise Misplaced(differs.argmax(), reason)
    return spacing


def _place_parts(years: Column, parts: Column, days: list[str] | None) -> Spacing:
    """A column of years beside one of quarters, months or weeks, and perhaps one of days."""
    dates = []
    largest = max((part[0] for part in map(part_of_year, parts.cells) if part), default=0)
    guess: Unit = (
        "half" if largest <= 2 else "quarter" if largest <= 4 else "month" if largest <= 12 else "week"
    )
    for k, (year, cell) in enumerate(zip(years.cells, parts.cells, strict=True)):
        date, part = None, part_of_year(cell)
        if part and _is_year(year):
            unit = part[1] or _PARTS.get(parts.name, guess)
            if unit == "month" and days:
                date = on_day(int(year), part[0], int(days[k])) if days[k].isdecimal() else None
            elif unit == "week" and largest == 53:
                date = readings(f"{year}-W{part[0]}").get("")
            else:
                date = in_year(int(year), part[0], unit)
        if date is None:
            raise Misplaced(k, "is not a date; is it a total, or mistyped?")
        dates.append(date)
    return place_dates(dates)


def _place_seasons(labels: Column) -> Spacing:
    """Quarters or months without years tell the time only while they follow one another."""
    parts = [part_of_year(cell) for cell in labels.cells]
    if None in parts:
        raise Misplaced(parts.index(None), "is not a date like the others; is it a total, or mistyped?")
    numbers, units = zip(*filter(None, parts), strict=True)
    steps, rows = np.diff(numbers), np.arange(len(numbers))
    length = _length(units[0] or _PARTS.get(labels.name, "month"))
    if (steps > 0).all():
        return Spacing(np.array(numbers) - numbers[0])
    if (steps % length == 1).all():
        return Spacing(rows)
    if (-steps % length == 1).all():
        return Spacing(rows[::-1])
    raise Misplaced(
        np.argmax(steps % length != 1) + 1, "does not follow the row above; add a column of years"
    )


def _place_numbers(labels: Column) -> Spacing:
    for k, cell in enumerate(labels.cells):
        if not _DECIMAL.fullmatch(cell):
            raise Misplaced(k, "is not a number like the other labels; is it a total?")
    times = np.array(labels.cells, float)
    if np.any(times % 1) or np.abs(times).max() > 1e8:
        return place_times(times)
    counts = times.astype(int)
    refuse_repeats(counts)
    if not labels.name and (falls := np.diff(counts) < 0).any():
        reason = (
            "is out of order; name this index t if it counts periods, or drop it if the rows are in order"
        )
        raise Misplaced(falls.argmax() + 1, reason)
    if labels.name in COUNTERS:
        return Spacing(counts - counts.min())
    if labels.name and np.abs(counts).max() < 100_000 and np.diff(np.sort(counts)).min(initial=99) >= 7:
        return _agreed(
            {f"days since {day}": [Date("day", day.toordinal() + k) for k in counts] for day in _EPOCHS}
        )
    return place_counts(counts, "steps")


def _keep_order(labels: Column, blame: Blame) -> Spacing:
    refuse_repeats(np.unique(labels.cells, return_inverse=True)[1])
    doubt = (
        f"{labels.cells[0][:60]!r} is no known form of date, so rows are read as consecutive, oldest first"
    )
    _warn(blame(0, f"{doubt}; write dates as 2019-12-31 or 2019Q4"))
    return Spacing(np.arange(len(labels.cells)))
