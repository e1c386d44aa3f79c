"""A column of labels, read as a whole: as dates, as parts of years, or as a count."""

import datetime
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jaxha.readers.cells import is_missing
from jaxha.readers.csv_reader import is_nameless
from jaxha.readers.dates import PER_YEAR, Date, Unit, in_year, on_day, part_of_year, readings
from jaxha.readers.spacing import Misplaced, Spacing, place_counts, place_dates, place_times, refuse_repeats

NOT_A_DATE = "is not a date like the others; is it a total, or mistyped?"
COUNTERS = ("t", "period")
PARTS: dict[str, Unit] = {
    **dict.fromkeys(("quarter", "quarters", "qtr"), "quarter"),
    **dict.fromkeys(("month", "months", "mon"), "month"),
    **dict.fromkeys(("half", "semester"), "half"),
    "week": "week",
}
# Day 0 of Excel, Stata and R, whose dates lose their format in some exports.
_EPOCHS = (datetime.date(1899, 12, 30), datetime.date(1960, 1, 1), datetime.date(1970, 1, 1))
COMPACT_DATE = re.compile(r"(1[6-9]|20)[0-9]{2}([0-9]{2}){1,2}")
DECIMAL = re.compile(r"[+-]?([0-9]{1,18}([.,][0-9]*)?|[.,][0-9]+)(e[+-]?[0-9]{1,2})?", re.IGNORECASE)


class Column(NamedTuple):
    """Labels of rows. `name` is in lower case, and empty for an index."""

    name: str
    cells: list[str]


def column(name: str, cells: Iterable[str]) -> Column:
    name = name.strip().lower()
    return Column("" if is_nameless(name) else name, [_tidy(cell) for cell in cells])


def _tidy(cell: str) -> str:
    """numpy.savetxt writes the year 2019 as 2.019e+03, and pandas may write 2019.0."""
    if is_missing(cell):
        return ""
    if DECIMAL.fullmatch(cell) and not cell.isdigit():
        return np.format_float_positional(float(cell.replace(",", ".")), trim="-")
    return cell


def as_counter(labels: Column) -> np.ndarray | None:
    """The labels as numbers, if they count from some start and are too small to be dates."""
    if not all(map(DECIMAL.fullmatch, labels.cells)):
        return None
    numbers = np.array(labels.cells, float)
    return numbers if numbers.min() < 1000 else None


def mostly(test: Callable[[str], object], column: Column) -> bool:
    sample = [cell for cell in column.cells if cell][:25]
    return 2 * sum(bool(test(cell)) for cell in sample) >= len(sample)


def is_year(cell: str) -> bool:
    return re.fullmatch(r"[12][0-9]{3}", cell) is not None


def parts_in_year(unit: Unit) -> int:
    return PER_YEAR.get(unit, 53)


def place_labels(labels: Column) -> Spacing:
    """By the conventions that read every label."""
    meanings = [readings(cell) for cell in labels.cells]
    finer = [k for k, meaning in enumerate(meanings) if "" in meaning]
    if finer and any(map(is_year, labels.cells)):
        raise Misplaced(finer[0], "is not a year, as other dates are; keep the rows of one frequency")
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
    if all(map(DECIMAL.fullmatch, labels.cells)) and not mostly(COMPACT_DATE.fullmatch, labels):
        return place_numbers(labels)
    closest = min(read.values(), key=lambda dates: dates.count(None), default=[None])
    raise Misplaced(closest.index(None), NOT_A_DATE)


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


def place_parts(years: Column, parts: Column, days: list[str] | None) -> Spacing:
    """A column of years beside one of quarters, months or weeks, and perhaps one of days."""
    dates = []
    last = str(parts_in_year(PARTS.get(parts.name, "quarter")))
    if "0" in parts.cells and last not in parts.cells and all(map(str.isdecimal, parts.cells)):
        # Programs may count quarters from 0 to 3.
        parts = Column(parts.name, [str(int(cell) + 1) for cell in parts.cells])
    largest = max((part[0] for part in map(part_of_year, parts.cells) if part), default=0)
    guess: Unit = (
        "half" if largest <= 2 else "quarter" if largest <= 4 else "month" if largest <= 12 else "week"
    )
    for k, (year, cell) in enumerate(zip(years.cells, parts.cells, strict=True)):
        date, part = None, part_of_year(cell)
        if part and is_year(year):
            unit = part[1] or PARTS.get(parts.name, guess)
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


def place_seasons(labels: Column) -> Spacing:
    """Quarters or months without years tell the time only while they follow one another."""
    parts = [part_of_year(cell) for cell in labels.cells]
    if None in parts:
        raise Misplaced(parts.index(None), NOT_A_DATE)
    numbers, units = zip(*filter(None, parts), strict=True)
    steps, rows = np.diff(numbers), np.arange(len(numbers))
    length = parts_in_year(units[0] or PARTS.get(labels.name, "month"))
    if (steps > 0).all():
        return Spacing(np.array(numbers) - numbers[0])
    if (steps % length == 1).all():
        return Spacing(rows)
    if (-steps % length == 1).all():
        return Spacing(rows[::-1])
    raise Misplaced(
        np.argmax(steps % length != 1) + 1, "does not follow the row above; add a column of years"
    )


def place_numbers(labels: Column) -> Spacing:
    for k, cell in enumerate(labels.cells):
        if not DECIMAL.fullmatch(cell):
            raise Misplaced(k, "is not a number like the other labels; is it a total?")
    times = np.array(labels.cells, float)
    if np.any(times % 1) or np.abs(times).max() > 1e8:
        return place_times(times)
    counts = times.astype(int)
    refuse_repeats(counts)
    if labels.name in COUNTERS:
        return Spacing(counts - counts.min())
    if labels.name and np.abs(counts).max() < 100_000 and np.diff(np.sort(counts)).min(initial=99) >= 7:
        return _agreed(
            {f"days since {day}": [Date("day", day.toordinal() + k) for k in counts] for day in _EPOCHS}
        )
    return place_counts(counts, "steps")
