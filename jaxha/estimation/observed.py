"""Series as users have them, and the model's results in the same form."""

import dataclasses
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.outcomes.failures import unknown_name
from jaxha.primitives.checks import FINITE, as_count, as_real, require

_TRENDS = ("mean", "linear", "steady", "none")
_AGGREGATES, _ROWS = ("sum", "mean", "last"), ("last", "first")


@dataclasses.dataclass(frozen=True)
class Observed:
    """How a column of the data relates to a result of the model.

    Attributes:
        column: Its name, if not the result's.
        log: Whether to take logs of both. The result then moves relative to its steady value.
        difference: Whether to take the change in both, from `periods` before: with `log`, a growth rate.
        detrend: What to take off the data: their "mean", a "linear" trend, the model's "steady" value, or
            "none".
        scale: Units of the data for each unit of the model, after any log: 400 for a quarterly rate that
            the data have in percent a year.
        prepared: Whether the data are logs or differences already, so that only the model's result needs it.
        aggregate: For a series that is slower than the model, whether a value is the "sum", the "mean" or
            the "last" of several periods.
        periods: How many: 4 for a year of a quarterly model. By default, as many as its values are apart.
        row: Whether such a value stands in the "last" of its periods, as by default, or in the "first".
    """

    column: str | None = None
    _: dataclasses.KW_ONLY
    log: bool = False
    difference: bool = False
    detrend: str = "mean"
    scale: float = 1.0
    prepared: bool = False
    aggregate: str | None = None
    periods: int | None = None
    row: str | None = None

    def __post_init__(self) -> None:
        require(isinstance(self.column, str | None), f"column must be a name, not {self.column!r}")
        for name in ("log", "difference", "prepared"):
            require(isinstance(getattr(self, name), bool), f"{name} must be true or false")
        require(self.detrend in _TRENDS, unknown_name("way to detrend", str(self.detrend), _TRENDS))
        FINITE.check("scale", as_real("scale", self.scale))
        require(self.scale != 0, "scale cannot be zero")
        for name, known in [("aggregate", _AGGREGATES), ("row", _ROWS)]:
            given = getattr(self, name)
            require(given is None or given in known, unknown_name(name, str(given), known))
        is_slower = self.periods is not None and as_count("periods", self.periods, 1) > 1
        require(
            self.aggregate is not None or not (is_slower or self.row),
            'periods and row need an aggregate: "sum", "mean" or "last"',
        )

    @property
    def _span(self) -> int:
        return self.periods or 1

    def _measured(self, responses: Array, steady: Array) -> Array:
        """From a result's responses, with the lag first."""
        responses = self.scale * responses / (jnp.where(steady > 0, steady, jnp.nan) if self.log else 1)
        if self.aggregate in ("sum", "mean"):
            total = reduce(jnp.add, (_delayed(responses, lag) for lag in range(self._span)))
            # In logs a sum moves as its mean does.
            responses = total if self.aggregate == "sum" and not self.log else total / self._span
        return responses - _delayed(responses, self._span) if self.difference else responses

    def _level(self, steady: Array) -> Array:
        """What is still to be taken off the data."""
        if self.detrend != "steady" or self.difference:
            return jnp.zeros(())
        steady = self._span * steady if self.aggregate == "sum" else steady
        return self.scale * (jnp.log(steady) if self.log else steady)

    def _prepared(self, name: str, values: np.ndarray) -> np.ndarray:
        if self.log and not self.prepared:
            require(~(values <= 0), f"the series {name} is not always positive, so it has no log")
            values = np.log(values)
        if self.difference and not self.prepared:
            values = values - np.append(np.full(self._span, np.nan), values)[: len(values)]
        seen, degree = np.flatnonzero(~np.isnan(values)), {"mean": 0, "linear": 1}.get(self.detrend, -1)
        require(len(seen) > degree + 1, f"the series {name} has {len(seen)} observations, too few to use")
        if degree < 0:
            return values
        values = values - np.polynomial.Polynomial.fit(seen, values[seen], degree)(np.arange(len(values)))
        require(np.nanstd(values) > 1e-13, f"nothing is left of the series {name} without its trend")
        return values


def _delayed(responses: Array, lag: int) -> Array:
    return jnp.pad(responses, [(lag, 0), *[(0, 0)] * (responses.ndim - 1)])[: len(responses)]


AS_IT_IS = Observed(detrend="none")
