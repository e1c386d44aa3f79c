"""Series of different frequencies in one table, such as a year's beside quarters'."""

import datetime
from typing import NamedTuple

import numpy as np

from jaxha.readers.cells import Blame
from jaxha.readers.dates import PER_YEAR, Date, readings
from jaxha.readers.labels import Column, is_year

_SPELLINGS = {6: "{}H{}", 3: "{}Q{}", 1: "{}M{:02}"}


class Merged(NamedTuple):
    """A row for each date of the highest frequency. A slower value stands in the last period that it covers.

    `sources[row, k]` is the row in which to read series k, and `spans[k]` the number of periods in its own.
    """

    labels: Column
    sources: np.ndarray
    spans: list[int]


def mixes_units(labels: Column) -> bool:
    """Whether they are dates in more than one unit."""
    if not any(map(_date, labels.cells[:1])):
        return False
    return len({date.unit for date in map(_date, labels.cells) if date}) > 1


def merged(labels: Column, seen: np.ndarray, blame: Blame) -> Merged | None:
    """From labels that mix units. None unless each series is `seen`, over (row, series), in only one of them.

    A series with values for both quarters and years may hold totals, so it is left for `timeline` to refuse.
    """
    dates = []
    for row, cell in enumerate(labels.cells):
        if (date := _date(cell)) is None:
            raise blame(row, f"{cell[:60]!r} is not a date like the others; is it a total, or mistyped?")
        dates.append(date)
    months = np.array([12 // PER_YEAR[date.unit] for date in dates])
    own, step = [set(months[column].tolist()) for column in seen.T], int(months.min())
    if len(set(dates)) < len(dates) or any(len(units) > 1 for units in own) or {step} not in own:
        return None
    ends = np.array([date.elapsed for date in dates]) + months - step
    distinct, first, rows = np.unique(ends, return_index=True, return_inverse=True)
    sources = np.tile(first[:, None], len(own))
    for row, k in np.argwhere(seen):
        sources[rows[row], k] = row
    spelt = [_SPELLINGS[step].format(end // 12, end % 12 // step + 1) for end in distinct.tolist()]
    return Merged(Column(labels.name, spelt), sources, [max(units, default=step) // step for units in own])


def _date(cell: str) -> Date | None:
    """A year, half, quarter or month that is written as such."""
    if is_year(cell):
        return Date("year", 12 * int(cell))
    meanings = readings(cell)
    date = meanings.get("") or (None if "quarters" in meanings else meanings.get("months"))
    return date if date and date.unit in PER_YEAR else None


def calendar(clock: Column | None, periods: np.ndarray) -> tuple[int, int] | None:
    """The months in a period, and the month of the year, from 0, in period 0; if the dates tell."""
    if clock is None or len(periods) < 2:
        return None
    meanings = [readings(cell) for cell in clock.cells]
    for convention in dict.fromkeys(name for meaning in meanings for name in meaning):
        dates = [meaning.get(convention, meaning.get("")) for meaning in meanings]
        if all(date and date.unit != "week" for date in dates):
            months = np.array([_months(date) for date in dates if date])
            step = int(np.ptp(months) // np.ptp(periods))
            if step and np.ptp(origins := months - step * periods) == 0:
                return step, int(origins[0] % 12)
    return None


def _months(date: Date) -> int:
    if date.unit != "day":
        return date.elapsed
    day = datetime.date.fromordinal(date.elapsed)
    return 12 * day.year + day.month - 1
