"""Series of different frequencies in one table, such as a year's beside quarters'."""

import datetime

import numpy as np

from jaxha.readers.cells import is_missing
from jaxha.readers.csv_reader import Table
from jaxha.readers.dates import PER_YEAR, Date, readings
from jaxha.readers.labels import NOT_A_DATE, Column, column, is_year
from jaxha.readers.sheets import Row

_SPELLINGS = {6: "{}H{}", 3: "{}Q{}", 1: "{}M{:02}"}


def at_highest_frequency(
    table: Table, clock: int, series: dict[str, int]
) -> tuple[Table, dict[str, int]] | None:
    """The table with each slower value in the last period that it covers, and the periods that those span.

    None unless the dates in the column `clock` mix units and each series keeps to one. A series with values
    for both quarters and years may hold totals, so it is left for `timeline` to refuse.
    """
    if not table.rows or not _date(column("", [table.rows[0].cell(clock)]).cells[0]):
        return None
    cells = column("", table.column(clock)).cells
    dates = list(filter(None, found := list(map(_date, cells))))
    if len({date.unit for date in dates}) == 1:
        return None
    seen = ~np.isnan(table.numbers(list(series.values()), allow_missing=True))
    if None in found:
        odd = found.index(None)
        raise table.blame(odd, f"{cells[odd][:60]!r} {NOT_A_DATE}")
    months = np.array([12 // PER_YEAR[date.unit] for date in dates])
    own, step = [set(months[rows].tolist()) for rows in seen.T], int(months.min())
    if len(set(dates)) < len(dates) or any(len(units) > 1 for units in own) or {step} not in own:
        return None
    periods: dict[int, Row] = {}
    for date, length, row in zip(dates, months.tolist(), table.rows, strict=True):
        end = date.elapsed + length - step
        merged = periods.setdefault(end, Row(row.line, [""] * len(table.header.cells))).cells
        merged[clock] = _SPELLINGS[step].format(end // 12, end % 12 // step + 1)
        for k in series.values():
            merged[k] = merged[k] if is_missing(row.cell(k)) else row.cell(k)
    spans = {name: max(units) // step for name, units in zip(series, own, strict=True) if units - {step}}
    return table._replace(rows=[periods[end] for end in sorted(periods)]), spans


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
