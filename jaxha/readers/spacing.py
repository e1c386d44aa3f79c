"""From dates to periods: the frequency that their spacing shows, and each date's place at that frequency."""

import datetime
from typing import NamedTuple

import numpy as np

from jaxha.readers.dates import Date

_EPOCH = datetime.date(1970, 1, 1).toordinal()
# The steps that data commonly have, in months, by the unit that their dates are written in.
_USUAL_MONTHS = {"year": (12,), "half": (12, 6), "quarter": (12, 3), "month": (12, 6, 3, 1)}
_OFF_STEP = "breaks the spacing of the other dates; mend it, or drop the dates if no period is skipped"


class Spacing(NamedTuple):
    """Each row's period, from 0. `doubt` is a step so unusual that it may hide missing periods."""

    periods: np.ndarray
    doubt: str = ""


class Misplaced(Exception):
    """A row has no period of its own."""

    def __init__(self, row: int | np.integer, reason: str) -> None:
        self.row, self.reason = int(row), reason


def place_dates(dates: list[Date]) -> Spacing:
    for k, date in enumerate(dates):
        if date.unit != dates[0].unit:
            raise Misplaced(k, f"is a {date.unit}, but the first date is a {dates[0].unit}")
    unit, counts = dates[0].unit, np.array([date.elapsed for date in dates])
    if unit == "day":
        return _place_days(counts)
    if unit == "week":
        return place_counts(counts, "weeks")
    return _place_months(counts, _USUAL_MONTHS[unit])


def place_counts(counts: np.ndarray, unit: str, usual: tuple[int, ...] = (1,)) -> Spacing:
    """The period is the longest `usual` step that all dates lie on, or another one that they all keep."""
    steps, elapsed = _steps(counts), counts - counts.min()
    if len(steps) > 1 and np.ptp(steps) == 0 and steps[0] not in usual:
        in_years = unit == "months" and steps[0] % 12 == 0
        return Spacing(elapsed // steps[0], f"{steps[0] // 12} years" if in_years else f"{steps[0]} {unit}")
    return Spacing(elapsed // next(step for step in usual if not np.any(steps % step)))


def place_times(times: np.ndarray) -> Spacing:
    """Times in any unit, such as 0, 0.25, 0.5. The shortest step between them is the period."""
    steps = _steps(times)
    if not len(steps):
        return Spacing(np.zeros(1, int))
    multiples = steps / steps.min()
    if (wrong := ~(np.abs(multiples - multiples.round()) < 0.15) | (multiples > 1e9)).any():
        raise Misplaced(np.argsort(times)[wrong.argmax() + 1], _OFF_STEP)
    return Spacing(np.append(0, multiples.round().cumsum()).astype(int)[times.argsort().argsort()])


def refuse_repeats(counts: np.ndarray) -> None:
    _steps(counts)


def _steps(counts: np.ndarray) -> np.ndarray:
    order = np.argsort(counts, kind="stable")
    steps = np.diff(counts[order])
    if not steps.all():
        raise Misplaced(order[1:][steps == 0].min(), "repeats the period of an earlier row")
    return steps


def _place_months(months: np.ndarray, usual: tuple[int, ...]) -> Spacing:
    spacing = place_counts(months, "months", usual)
    steps, neighbours = _steps(months), _steps(spacing.periods) == 1
    # One mistyped date must not turn quarters into months, most of them missing.
    if 1 in usual and not (neighbours[1:] & neighbours[:-1]).any():
        for step in (12, 3):
            if 2 * np.sum(steps == step) >= max(len(steps), 3) and np.any(steps % step):
                phases = months % step
                raise Misplaced(np.argmax(phases != np.bincount(phases).argmax()), _OFF_STEP)
    return spacing


def _place_days(ordinals: np.ndarray) -> Spacing:
    steps, days = _steps(ordinals), (ordinals - _EPOCH).astype("datetime64[D]")
    if not len(steps):
        return Spacing(np.zeros(1, int))
    typical, is_even = np.sort(steps)[(len(steps) - 1) // 2], np.ptp(steps) == 0
    if steps.min() <= 21 and not np.any(steps % 7):
        return place_counts(ordinals // 7, "weeks", (1,) if np.any(steps % 14) else (2, 1))
    if is_even and len(steps) > 2 and 1 < typical <= 30:
        return place_counts(ordinals, "days")
    if typical >= 25:
        return _place_by_month(days)
    if typical >= 5 and not is_even:
        # A holiday may move a weekly date by a day or two.
        weeks, shifts = np.divmod(ordinals - np.bincount(ordinals % 7).argmax() + 3, 7)
        if (wrong := np.abs(shifts - 3) > 2).any():
            raise Misplaced(wrong.argmax(), _OFF_STEP)
        return place_counts(weeks, "weeks")
    skips_weekends = steps.min() == 1 and np.is_busday(days).all()
    spacing = place_counts(np.busday_count(days.min(), days) if skips_weekends else ordinals, "days")
    if spacing.periods.max() > 10 * len(days) or _steps(spacing.periods).min() > 1:
        raise Misplaced(np.argsort(ordinals)[steps.argmax() + 1], _OFF_STEP)
    return spacing


def _place_by_month(days: np.ndarray) -> Spacing:
    months = days.astype("datetime64[M]")
    spacing = _place_months(months.astype(int), _USUAL_MONTHS["month"])
    # With gaps, the end of one month and the start of the next could stand for the same period.
    day = (days - months).astype(int)
    if spacing.periods.max() >= len(days) and np.ptp(day) > 20:
        raise Misplaced(np.abs(day - np.median(day)).argmax(), _OFF_STEP)
    return spacing
