"""The data of an estimation: a table with a row for each period of the model."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxha.estimation.observed import AS_IT_IS, Observed
from jaxha.outcomes.failures import require_known, warn
from jaxha.primitives.checks import FINITE, as_count, is_traced, require
from jaxha.readers.frequencies import calendar
from jaxha.readers.series import Series
from jaxha.readers.tables import read_observations

_LONGEST_SPAN = 200_000
_SAY_WHICH = 'say whether a value is their "sum", "mean" or "last", as in ha.Observed(aggregate="sum")'
# A series is suspect if this share of it has one sign, and so few of the model's samples are as far from
# zero.
_ONE_SIDED, _IMPLAUSIBLE, _SAMPLES = 0.9, 0.005, 1000


class Sample(NamedTuple):
    """`values` has a row for each period, NaN where it is missing, and a column for each of the `forms`."""

    values: np.ndarray
    forms: Mapping[str, Observed]
    dates: tuple[str, ...]


def read_sample(data: Any, series: Mapping[str, Observed] | None, results: Iterable[str]) -> Sample:
    results = list(results)
    if series is None:
        read = read_observations(data, results)
        columns, forms = list(read.values), dict.fromkeys(read.values, AS_IT_IS)
    else:
        require(
            isinstance(series, Mapping) and series and all(isinstance(x, Observed) for x in series.values()),
            'series must be a dict such as {"Y": ha.Observed("gdp", log=True, detrend="linear")}',
        )
        require_known("result", series, results, "in series")
        columns, forms = [form.column or name for name, form in series.items()], dict(series)
        read = read_observations(data, dict.fromkeys(columns), among_others=True)
        for column in columns:
            require(column in read.values, f"the data have no column {column!r}")
    require(not is_traced(read.values), "the data of an estimation cannot be traced")
    rows, months = read.periods - read.periods.min(), calendar(read.clock, read.periods)
    if (stride := _periods_in_a_row(forms, months)) > 1:
        rows, months = stride * rows, None
        forms = {name: dataclasses.replace(form, row="last") for name, form in forms.items()}
    # A value that stands in its first period moves to its last, which may lie past the table's end.
    placed = {}
    for name, column in zip(list(forms), columns, strict=True):
        seen = ~np.isnan(values := np.asarray(read.values[column]))
        FINITE.check(f"the series {column}", values[seen])
        forms[name] = form = _with_frequency(forms[name], column, rows[seen], read.spans.get(column), months)
        placed[name] = rows[seen] + (form._span - 1) * (form.row == "first"), values[seen]
    last = max(at.max(initial=rows.max()) for at, _ in placed.values())
    table = np.full((as_count("the span of the data", last + 1, 1, _LONGEST_SPAN), len(forms)), np.nan)
    for k, (name, column) in enumerate(zip(forms, columns, strict=True)):
        table[placed[name][0], k] = placed[name][1]
        table[:, k] = forms[name]._prepared(column, table[:, k])
    used = np.flatnonzero(~np.isnan(table).all(axis=1))
    kept = slice(used[0], used[-1] + 1)
    return Sample(table[kept], forms, _dates(read, rows, len(table))[kept])


def _periods_in_a_row(forms: Mapping[str, Observed], months: tuple[int, int] | None) -> int:
    """One, unless the rows are years or quarters, and every series says that it spans the periods of one."""
    spans, step = {form._span for form in forms.values()}, months[0] if months else 1
    return spans.pop() if len(spans) == 1 and (step, *spans) in ((12, 4), (12, 12), (3, 3)) else 1


def _with_frequency(
    form: Observed, column: str, rows: np.ndarray, span: int | None, months: tuple[int, int] | None
) -> Observed:
    """With its `periods`, from the `rows` that have values, and any `span` of its own dates."""
    if span:
        require(form.aggregate is not None, f"a date of {column} covers {span} periods; {_SAY_WHICH}")
        return dataclasses.replace(form, periods=form.periods or span, row="last")
    apart = max(int(np.gcd.reduce(np.diff(np.sort(rows)), initial=0)), 1)
    if form.periods is None and form.aggregate is not None:
        require(
            apart > 1, f"the values of {column} are not several periods apart, so its aggregate needs periods"
        )
        form = dataclasses.replace(form, periods=apart)
    elif form.periods is None and form.difference and apart > 1:
        message = f"the values of {column} are {apart} periods apart, and each is read as the last of those"
        warn(f"{message}; {_SAY_WHICH}")
        return dataclasses.replace(form, periods=apart, aggregate="last")
    if form._span > 1 and form.row is None and months and apart % form._span == 0 and len(rows):
        step, first = months
        if 12 % (form._span * step) == 0 and (first + step * rows[0]) % (form._span * step) < step:
            raise ValueError(
                f"each value of {column} is dated at the start of {form._span} periods of the calendar. Give "
                'row="first" if it covers those, or row="last" if it ends there, as a fiscal year may'
            )
    if form._span > 1 and form.row is None and not months and apart == 1:
        warn(
            f"each row is read as one period, so the values of {column} cover {form._span} periods that "
            'overlap. If so, give row="last"; if not, give dates, or put empty rows between them'
        )
    return form


def _dates(read: Series, rows: np.ndarray, count: int) -> tuple[str, ...]:
    """Empty if the data have none."""
    labels = [label.cells for label in read.labels if label.name] or [x.cells for x in read.labels]
    dates = np.full(count, "", object)
    for row, *cells in zip(rows, *labels, strict=True):
        dates[row] = " ".join(cell.removesuffix(" 00:00:00").removesuffix(".0") for cell in cells)
    return tuple(dates) if labels else ()


def require_deviations(sample: Sample, responses: np.ndarray) -> None:
    """Refuse a series that stays further from zero than those with these `responses` all but ever do."""
    for k, (name, form) in enumerate(sample.forms.items()):
        seen = np.flatnonzero(~np.isnan(sample.values[:, k]))
        values = sample.values[seen, k]
        if form is not AS_IT_IS or len(seen) < 8:
            continue
        if max(np.mean(values > 0), np.mean(values < 0)) < _ONE_SIDED:
            continue
        seen, length = seen[seen < seen[0] + 2000] - seen[0], 2000 + len(responses)
        noise = np.fft.rfft(np.random.default_rng(0).normal(size=(_SAMPLES, length)))
        spectrum = np.sqrt(np.sum(np.abs(np.fft.rfft(responses[:, k].T, length)) ** 2, axis=0))
        draws, values = np.fft.irfft(spectrum * noise, length)[:, seen], values[: len(seen)]
        is_further = np.abs(draws.mean(axis=1)) * values.std() > abs(values.mean()) * draws.std(axis=1)
        if np.mean(is_further) < _IMPLAUSIBLE:
            raise ValueError(
                f"the series {name} looks like levels, with a mean of {values.mean():.4g} and an s.d. of "
                f"{values.std():.4g}, but deviations from the steady state are meant. Say how to detrend "
                f'it, as in series={{"{name}": ha.Observed(log=True, detrend="linear")}}, or detrend="none"'
            )
