"""What the data say of shocks, history and the future, at given parameters.

With y = M e + noise and covariance V, the innovations are E[e | y] = M' V^-1 y, and all else is linear in
them.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxha
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.result import Equilibrium
from jaxha.estimation.evidence import design_of_table
from jaxha.numerics.gaussian import Design, Factors, with_noise
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import Interval, as_count, as_names, as_real, require, require_kind
from jaxha.primitives.spellings import respelled


@dataclass(frozen=True, repr=False, eq=False)
class FittedEconomy:
    """An economy and its shocks, beside the data. Each method returns a DataFrame, and `plot` draws it.

    All results are deviations from the steady state; those that are observed are in the form and the units of
    the detrended data. The shocked parameters count as results.
    """

    equilibrium: Equilibrium
    shocks: tuple[str, ...]
    # Over (lag, shock), for each result.
    responses: dict[str, np.ndarray]
    observations: dict[str, np.ndarray]
    dates: tuple[str, ...]
    # In the order of the observations.
    measurement_sd: np.ndarray

    @property
    def model(self) -> Model:
        return self.equilibrium.model

    @property
    def data(self) -> pd.DataFrame:
        """The series, as the likelihood sees them."""
        require(len(self.observations) > 0, "this needs data, but only targets or responses were matched")
        index = pd.Index(self.dates, name="date") if self.dates else None
        return pd.DataFrame(self.observations, index=index)

    @respelled
    def impulse_responses(self, results: Iterable[str] | None = None) -> pd.DataFrame:
        """The response to an innovation of one s.d. in each shock.

        Args:
            results: Their names; by default those that are observed.

        Returns:
            One row a period, and a column for each (result, shock).
        """
        tables = {
            name: pd.DataFrame(self.responses[name], columns=self.shocks)
            for name in self.result_names(results)
        }
        return pd.concat(tables, axis=1, names=["result", "shock"]).rename_axis("period")

    def smoothed_shocks(self) -> pd.DataFrame:
        """Each period's expected innovations given all the data, in standard deviations."""
        return pd.DataFrame(self._innovations[-len(self.data) :], self.data.index, self.shocks)

    @respelled
    def historical_decomposition(self, result: str) -> pd.DataFrame:
        """The smoothed path of a result, split by cause.

        Args:
            result: Any result, observed or not.

        Returns:
            A column for each shock, one for all shocks before the sample, one for any measurement error, and
            their "total", which equals the data where there are any.
        """
        require_kind("result", result, str, "the name of a result")
        responses, count = self.responses[self.result_names(result)[0]], len(self.data)
        is_early = (np.arange(len(self._innovations)) < len(responses) - 1)[:, None]
        early, late = (
            _convolved(responses, mask * self._innovations)[len(responses) - 1 :][:count]
            for mask in (is_early, ~is_early)
        )
        table = pd.DataFrame(late, self.data.index, self.shocks)
        table["before the sample"] = early.sum(axis=1)
        if sd := self._error_sd(result):
            table["measurement error"] = sd**2 * self._weights[:, list(self.observations).index(result)]
        return table.assign(total=table.sum(axis=1))

    @respelled
    def variance_decomposition(
        self, results: Iterable[str] | None = None, *, T: Iterable[float] = (1, 4, 8, 40, np.inf)
    ) -> pd.DataFrame:
        """Each shock's share in the variance of the error of a forecast, with no measurement error.

        Args:
            results: Their names; by default those that are observed.
            T: For each row, how many periods ahead. Infinity gives the unconditional variance.

        Returns:
            A row for each (result, horizon), and a column for each shock.
        """
        require_kind("T", T, Iterable, "a list of numbers of periods")
        horizons = [h if h == np.inf else as_count("a horizon", h, 1) for h in T]
        tables = {}
        for name in self.result_names(results):
            variances = np.cumsum(self.responses[name] ** 2, axis=0)
            rows = pd.DataFrame(
                [variances[int(min(h, len(variances))) - 1] for h in horizons], horizons, self.shocks
            )
            tables[name] = rows.div(rows.sum(axis=1), axis=0)
        return pd.concat(tables, names=["result", "horizon"])

    @respelled
    def forecast(
        self, T: int = 20, results: Iterable[str] | None = None, *, coverage: float = 0.9
    ) -> pd.DataFrame:
        """Forecasts from the end of the data, with bands for the shocks to come and for those not known.

        Args:
            T: How far ahead.
            results: Their names; by default those that are observed, which include their measurement error.
            coverage: The chance that a value lies within its band.

        Returns:
            A row for each period ahead, and for each result the columns mean, sd, lower and upper.
        """
        periods, count = as_count("T", T, 1, 1000), len(self.data)
        Interval(0, 1).check("coverage", as_real("coverage", coverage))
        rows, columns = np.nonzero(self.data.notna().to_numpy())
        tables, width = {}, NormalDist().inv_cdf((1 + coverage) / 2)
        for name in self.result_names(results):
            responses = self.responses[name]
            span, lags = len(responses), count + np.arange(periods) - rows[:, None]
            products = _convolved(responses[:, None], self._series[::-1]).sum(axis=-1)[span - 1 :]
            covariances = np.where(lags < span, products[np.minimum(lags, span - 1), columns[:, None]], 0)
            explained = np.sum(np.asarray(self._factors.whiten(covariances)) ** 2, axis=0)
            mean = self._weights[rows, columns] @ covariances
            sd = np.sqrt(np.maximum(np.sum(responses**2) + self._error_sd(name) ** 2 - explained, 0))
            table = {"mean": mean, "sd": sd, "lower": mean - width * sd, "upper": mean + width * sd}
            tables[name] = pd.DataFrame(table, pd.RangeIndex(1, periods + 1, name="ahead"))
        return pd.concat(tables, axis=1, names=["result", None])

    def plot(self, *names: str, **options: Any) -> Any:
        """A matplotlib figure. The `names` are a kind of picture and then results; see `ha.plot`."""
        return jaxha.plot(self, *names, **options)

    def result_names(self, names: Iterable[str] | None) -> tuple[str, ...]:
        """These names, checked; by default those of the results that are observed."""
        names = tuple(self.observations or self.responses) if names is None else as_names("results", names)
        require_known("result", names, self.responses)
        return names

    def _error_sd(self, name: str) -> float:
        return self.measurement_sd[list(self.observations).index(name)] if name in self.observations else 0

    @property
    def _series(self) -> np.ndarray:
        return np.stack([self.responses[name] for name in self.observations], axis=1)

    @functools.cached_property
    def _factors(self) -> Any:
        missing = self.data.isna().to_numpy()
        design, factor = _factoring(missing.tobytes(), missing.shape, len(self._series))
        return Factors(design, *factor(self._series, self.measurement_sd))

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        """V^-1 y over (period, series), and zero where nothing was observed."""
        data = self.data.to_numpy()
        weights, seen = np.zeros(data.shape), ~np.isnan(data)
        weights[seen] = self._factors.solve(data[seen])
        return weights

    @functools.cached_property
    def _innovations(self) -> np.ndarray:
        """From the earliest that still matters in the first period."""
        return _convolved(self._weights[..., None], self._series[::-1]).sum(axis=1)


@functools.lru_cache(maxsize=1)
def _factoring(missing: bytes, shape: tuple[int, ...], T: int) -> tuple[Design, Any]:
    """Kept, so that a forecast over many draws compiles once."""
    design = design_of_table(np.where(np.frombuffer(missing, bool).reshape(shape), np.nan, 0), T)
    return design, jax.jit(lambda series, sds: design.factor(with_noise(series, sds, design.lags))[1:])


def _convolved(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Along the first axis. SciPy's would add a second of importing to every saved result and picture."""
    length = len(x) + len(y) - 1
    return np.fft.irfft(np.fft.rfft(x, length, axis=0) * np.fft.rfft(y, length, axis=0), length, axis=0)
