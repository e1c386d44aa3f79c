"""Series as users have them, and the model's results in the same form."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.failures import unknown_name
from jaxha.primitives.checks import FINITE, as_count, as_real, is_traced, require
from jaxha.readers.series import Series
from jaxha.readers.tables import read_observations

_TRENDS = ("mean", "linear", "steady", "none")
_LONGEST_SPAN = 200_000
# A series is suspect if this share of it has one sign, and so few of the model's samples are as far from
# zero.
_ONE_SIDED, _IMPLAUSIBLE, _SAMPLES = 0.9, 0.005, 1000


@dataclasses.dataclass(frozen=True)
class Observed:
    """How a column of the data relates to a result of the model.

    Attributes:
        column: Its name, if not the result's.
        log: Whether to take logs of both. The result then moves relative to its steady value.
        difference: Whether to take the change from the period before in both: with `log`, a growth rate.
        detrend: What to take off the data: their "mean", a "linear" trend, the model's "steady" value, or
            "none".
        scale: Units of the data for each unit of the model, after any log: 400 for a quarterly rate that
            the data have in percent a year.
        prepared: Whether the data are logs or differences already, so that only the model's result needs it.
    """

    column: str | None = None
    _: dataclasses.KW_ONLY
    log: bool = False
    difference: bool = False
    detrend: str = "mean"
    scale: float = 1.0
    prepared: bool = False

    def __post_init__(self) -> None:
        require(isinstance(self.column, str | None), f"column must be a name, not {self.column!r}")
        for name in ("log", "difference", "prepared"):
            require(isinstance(getattr(self, name), bool), f"{name} must be true or false")
        require(self.detrend in _TRENDS, unknown_name("way to detrend", str(self.detrend), _TRENDS))
        FINITE.check("scale", as_real("scale", self.scale))
        require(self.scale != 0, "scale cannot be zero")

    def _measured(self, responses: Array, steady: Array) -> Array:
        """From a result's responses, with the lag first."""
        responses = self.scale * responses / (jnp.where(steady > 0, steady, jnp.nan) if self.log else 1)
        return jnp.diff(responses, axis=0, prepend=0) if self.difference else responses

    def _level(self, steady: Array) -> Array:
        """What is still to be taken off the data."""
        if self.detrend != "steady" or self.difference:
            return jnp.zeros(())
        return self.scale * (jnp.log(steady) if self.log else steady)

    def _prepared(self, name: str, values: np.ndarray) -> np.ndarray:
        if self.log and not self.prepared:
            require(~(values <= 0), f"the series {name} is not always positive, so it has no log")
            values = np.log(values)
        if self.difference and not self.prepared:
            values = np.diff(values, prepend=np.nan)
        seen, degree = np.flatnonzero(~np.isnan(values)), {"mean": 0, "linear": 1}.get(self.detrend, -1)
        require(len(seen) > degree + 1, f"the series {name} has {len(seen)} observations, too few to use")
        if degree < 0:
            return values
        values = values - np.polynomial.Polynomial.fit(seen, values[seen], degree)(np.arange(len(values)))
        require(np.nanstd(values) > 1e-13, f"nothing is left of the series {name} without its trend")
        return values


AS_IT_IS = Observed(detrend="none")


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
        for name in series:
            require(name in results, unknown_name("result", name, results) + " (in series)")
        columns, forms = [form.column or name for name, form in series.items()], dict(series)
        read = read_observations(data, dict.fromkeys(columns), among_others=True)
        for column in columns:
            require(column in read.values, f"the data have no column {column!r}")
    require(not is_traced(read.values), "the data of an estimation cannot be traced")
    rows = read.periods - read.periods.min()
    table = np.full((as_count("the span of the data", rows.max() + 1, 1, _LONGEST_SPAN), len(forms)), np.nan)
    for k, (column, form) in enumerate(zip(columns, forms.values(), strict=True)):
        table[rows, k] = read.values[column]
        FINITE.check(f"the series {column}", table[~np.isnan(table[:, k]), k])
        table[:, k] = form._prepared(column, table[:, k])
    used = np.flatnonzero(~np.isnan(table).all(axis=1))
    kept = slice(used[0], used[-1] + 1)
    return Sample(table[kept], forms, _dates(read, rows)[kept])


def _dates(read: Series, rows: np.ndarray) -> tuple[str, ...]:
    """Empty if the data have none."""
    labels = [label.cells for label in read.labels if label.name] or [x.cells for x in read.labels]
    dates = np.full(rows.max() + 1, "", object)
    for row, *cells in zip(rows, *labels, strict=True):
        dates[row] = " ".join(cell.removesuffix(" 00:00:00").removesuffix(".0") for cell in cells)
    return tuple(dates) if labels else ()


def require_deviations(sample: Sample, responses: np.ndarray) -> None:
    """Refuse a series that stays further from zero than those with these `responses` all but ever do."""
    for k, (name, form) in enumerate(sample.forms.items()):
        seen = np.flatnonzero(~np.isnan(sample.values[:, k]))
        values = sample.values[seen, k]
        if (
            form is not AS_IT_IS
            or len(seen) < 8
            or max(np.mean(values > 0), np.mean(values < 0)) < _ONE_SIDED
        ):
            continue
        seen, length = seen[seen < seen[0] + 2000] - seen[0], 2000 + len(responses)
        noise = np.fft.rfft(np.random.default_rng(0).normal(size=(_SAMPLES, length)))
        spectrum = np.sqrt(np.sum(np.abs(np.fft.rfft(responses[:, k].T, length)) ** 2, axis=0))
        draws, values = np.fft.irfft(spectrum * noise, length)[:, seen], values[: len(seen)]
        if (
            np.mean(np.abs(draws.mean(axis=1)) * values.std() > abs(values.mean()) * draws.std(axis=1))
            < _IMPLAUSIBLE
        ):
            raise ValueError(
                f"the series {name} looks like levels, with a mean of {values.mean():.4g} and an s.d. of "
                f"{values.std():.4g}, but deviations from the steady state are meant. Say how to detrend "
                f'it, as in series={{"{name}": ha.Observed(log=True, detrend="linear")}}, or detrend="none"'
            )
