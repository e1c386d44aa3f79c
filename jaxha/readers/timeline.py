"""The period of each row of a table, from whichever of its columns tell the time."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxha.outcomes.failures import warn
from jaxha.readers.cells import Blame, is_missing
from jaxha.readers.csv_reader import Wanted, refuse_totals
from jaxha.readers.dates import part_of_year, readings
from jaxha.readers.labels import (
    COMPACT_DATE,
    COUNTERS,
    DECIMAL,
    PARTS,
    Column,
    as_counter,
    is_year,
    mostly,
    parts_in_year,
    place_labels,
    place_numbers,
    place_parts,
    place_seasons,
)
from jaxha.readers.spacing import Misplaced, Spacing, refuse_repeats

_YEARS = ("year", "years", "yr", "yyyy")
_OTHER_NAMES = re.compile(
    r"(.*[ _.]|[a-z]|sas|obs)?(dates?|time)(n|str|time|stamp|[ _.]?period)?|datum|days?"
    r"|(year|yyyy)[ _.-]?(q|qq|qtr|quarter|mm|mon|month|mmdd)|yq|ym"
)


class Timeline(NamedTuple):
    """Each row's period, from 0 for the earliest, and the column that they were read from."""

    periods: np.ndarray
    column: Column


def tells_time(name: str, cells: Iterable[str]) -> bool:
    """Whether a column is named for time, or holds dates that cannot be numbers."""
    name = name.strip().lower()
    if name in (*COUNTERS, *_YEARS, *PARTS) or _OTHER_NAMES.fullmatch(name):
        return True
    first = next((cell for cell in cells if not is_missing(cell)), "")
    return not DECIMAL.fullmatch(first) and bool(readings(first))


def heads_a_series(cell: str, wanted: Wanted) -> bool:
    """A column t counts periods, even in a model that has a T."""
    return cell in wanted.known or (wanted.has(cell) and not tells_time(cell, []))


def timeline(columns: list[Column], blame: Blame, *, allow_gaps: bool = True) -> Timeline | None:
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
        if not allow_gaps:
            raise blame(1, f"rows are {spacing.doubt} apart; add those between, or drop the labels")
        doubt = f"rows are {spacing.doubt} apart, which is read as one period"
        warn(blame(0, f"{doubt}; if the model's period is shorter, add the rows that lie between"))
    return Timeline(spacing.periods, labels)


def _is_date(cell: str) -> bool:
    return not is_year(cell) and bool(readings(cell) or COMPACT_DATE.fullmatch(cell))


def _choose(columns: list[Column], blame: Blame) -> tuple[Column, Callable[[], Spacing]] | None:
    columns = [_with_century(c, columns) if c.name in _YEARS else c for c in columns]
    years = [c for c in columns if c.name not in PARTS and mostly(is_year, c) and not _numbers_rows(c)]
    years.sort(key=lambda c: c.name not in _YEARS)
    dated = [c for c in columns if mostly(_is_date, c) and not _numbers_rows(c)]
    if dated:
        finest = max(dated, key=lambda c: len(set(c.cells)))
        return finest, partial(place_labels, finest)

    parts = [c for c in columns if c not in years and _divides_years(c, years[0] if years else None)]
    parts.sort(key=lambda c: -len(set(c.cells)))
    if years and parts:
        days = next((c.cells for c in columns if c.name == "day"), None)
        joined = [f"{a} {b}" if a and b else "" for a, b in zip(years[0].cells, parts[0].cells, strict=True)]
        return Column("date", joined), partial(place_parts, years[0], parts[0], days)

    counters = [c for c in columns if c not in years and mostly(DECIMAL.fullmatch, c)]
    counters = sorted((c for c in counters if c not in parts), key=lambda c: not c.name)
    # Years that repeat need a counter to tell their rows apart.
    repeat = years and len(set(years[0].cells)) < len(years[0].cells)
    if years and not (repeat and counters and counters[0].name and _runs_through(counters[0], years[0])):
        return years[0], partial(place_labels, years[0])
    if parts and not (counters and counters[0].name):
        return parts[0], partial(place_seasons, parts[0])
    if counters and not counters[0].name and _falls(counters[0]):
        # Sorting by date leaves row numbers so, and then they say nothing of time.
        doubt = "the row numbers are out of order, and the rows are read as they stand, oldest first"
        warn(blame(0, f"{doubt}; name the index t if it counts periods, or else drop it"))
        return None
    if counters:
        return counters[0], partial(place_numbers, counters[0])
    for labels in columns:
        refuse_totals(labels.cells, blame)
        if labels.name or mostly(partial(re.search, r"\d{4}"), labels):
            return labels, partial(_keep_order, labels, blame)
    return None


def _with_century(years: Column, columns: list[Column]) -> Column:
    """Years such as 1, 2, 3 are a plain count, unless quarters divide them or they go from 99 to 0."""
    if not all(cell.isdecimal() and len(cell) < 4 for cell in years.cells):
        return years
    numbers = np.array(years.cells, int)
    if numbers.max() < 100 and np.diff(np.sort(numbers)).max(initial=0) > 40:
        numbers -= 100 * (numbers > np.sort(numbers)[np.diff(np.sort(numbers)).argmax()])
    elif not any(c.name in PARTS for c in columns):
        return years
    return Column(years.name, [str(2000 + number) for number in numbers])


def _falls(labels: Column) -> bool:
    numbers = as_counter(labels)
    return numbers is not None and bool(np.any(np.diff(numbers) <= 0))


def _numbers_rows(labels: Column) -> bool:
    """A long count from 0 or 1 passes through numbers that look like years."""
    return "1" in labels.cells and "2" in labels.cells


def _divides_years(labels: Column, years: Column | None) -> bool:
    parts = [part_of_year(cell) for cell in labels.cells if cell]
    if 2 * sum(part is not None and part[1] is not None for part in parts) >= len(parts):
        return True
    if labels.name in PARTS and all(
        part and 1 <= part[0] <= parts_in_year(PARTS[labels.name]) for part in parts
    ):
        return True
    return labels.name in (*PARTS, "period") and years is not None and not _runs_through(labels, years)


def _runs_through(counter: Column, years: Column) -> bool:
    """Whether a column counts on from year to year, and skips where they do."""
    if not all(map(DECIMAL.fullmatch, counter.cells)) or not all(map(is_year, years.cells)):
        return False
    counts, in_order = np.array(sorted(zip(map(float, counter.cells), map(int, years.cells), strict=True))).T
    return bool(
        np.all((np.diff(counts) > 0) & (np.diff(in_order) >= 0) & (np.diff(in_order) <= np.diff(counts)))
    )


def _keep_order(labels: Column, blame: Blame) -> Spacing:
    refuse_repeats(np.unique(labels.cells, return_inverse=True)[1])
    doubt = (
        f"{labels.cells[0][:60]!r} is no known form of date, so rows are read as consecutive, oldest first"
    )
    warn(blame(0, f"{doubt}; write dates as 2019-12-31 or 2019Q4"))
    return Spacing(np.arange(len(labels.cells)))
