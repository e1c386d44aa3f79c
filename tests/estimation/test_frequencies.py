"""Series that are slower than the model, against a dense Gaussian likelihood."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal, stats

import jaxha as ha
from jaxha.estimation.data import read_sample
from tests.economies.linear_models import PRIORS, TRUTH, Linear, shocks, simulated

COUNT = 24
DATA = simulated(COUNT)
QUARTERS = pd.period_range("1990Q1", periods=COUNT, freq="Q", name="date")
YEARS = pd.period_range("1990", periods=COUNT // 4, freq="Y", name="date")
YEARLY = (3 + DATA["y"]).reshape(-1, 4).sum(axis=1)
VALUES = {name: x for name, x in TRUTH.items() if name != "a"}
SERIES = {"x": ha.Observed(detrend="none"), "y": ha.Observed(aggregate="sum", difference=True)}


def every_fourth(values, first=3):
    column = np.full(COUNT, np.nan)
    column[first::4] = values
    return column


def joint_covariance():
    """Of x in every quarter, then y in every quarter."""
    x = signal.lfilter([0.3], np.convolve([1, -0.5], [1, -0.7]), np.eye(400)[0])
    of_x = linalg.toeplitz(np.correlate(x, x, "full")[399 : 399 + COUNT])
    of_e = 0.04 * linalg.toeplitz(np.pad([1.16, 0.4], (0, COUNT - 2)))
    return np.block([[of_x, 2 * of_x], [2 * of_x, 4 * of_x + of_e]])


SUMS = np.kron(np.eye(COUNT // 4), np.ones(4))
# The form, the data, and the matrix from the quarterly deviations of y, which is 3 in the steady state.
FORMS = {
    "sum": ({"aggregate": "sum", "detrend": "steady"}, YEARLY, SUMS),
    "mean": ({"aggregate": "mean", "detrend": "steady", "scale": 100}, 25 * YEARLY, 25 * SUMS),
    "log of a sum": (
        {"aggregate": "sum", "detrend": "steady", "log": True},
        12 * np.exp(YEARLY / 12 - 1),
        SUMS / 12,
    ),
    "growth of a sum": (
        {"aggregate": "sum", "detrend": "none", "log": True, "difference": True},
        np.exp(YEARLY / 12),
        np.diff(SUMS, axis=0) / 12,
    ),
    "change in the last": (
        {"aggregate": "last", "detrend": "none", "difference": True},
        DATA["y"][3::4],
        np.diff(np.eye(COUNT)[3::4], axis=0),
    ),
}


@pytest.mark.parametrize(
    "kind", [pytest.param(x, marks=[pytest.mark.slow] * (x != "growth of a sum")) for x in FORMS]
)
def test_a_yearly_series_beside_a_quarterly_one(kind):
    options, yearly, weights = FORMS[kind]
    posterior = ha.Posterior(
        Linear(),
        {"x": DATA["x"], "y": every_fourth(yearly)},
        shocks=shocks,
        priors={name: PRIORS[name] for name in VALUES},
        series={**SERIES, "y": ha.Observed(**options)},
    )
    covariance, both = joint_covariance(), np.append(DATA["x"], DATA["y"])
    seen = linalg.block_diag(np.eye(COUNT), weights)
    normal = stats.multivariate_normal(cov=seen @ covariance @ seen.T)
    assert_allclose(posterior.log_likelihood(VALUES), normal.logpdf(seen @ both), rtol=1e-9)
    smoothed = covariance @ seen.T @ np.linalg.solve(normal.cov, seen @ both)
    # In the second quarter of the last year, the same weights cover two quarters of the year before.
    between = posterior.at(VALUES).historical_decomposition("y")["total"].iloc[-3]
    assert_allclose(between, np.roll(weights[-1], -2) @ smoothed[COUNT:], rtol=1e-8)


def table(data, **changes):
    series = {**SERIES, "y": ha.Observed(**{"aggregate": "sum", "difference": True, **changes})}
    return read_sample(data, series, "xy")


def test_every_way_to_date_a_year_gives_the_same_table(tmp_path):
    change = np.diff(YEARLY)
    expected = np.column_stack([DATA["x"], every_fourth(change - change.mean(), first=7)])
    by_period = {"x": pd.Series(DATA["x"], QUARTERS), "y": pd.Series(YEARLY, YEARS)}
    stacked = pd.concat({name: x.set_axis(x.index.astype(str)) for name, x in by_period.items()}, axis=1)
    stacked.to_csv(tmp_path / "stacked.csv")
    at_end = pd.DataFrame({"x": DATA["x"], "y": every_fourth(YEARLY)}, QUARTERS)
    for data in (by_period, stacked[::-1], tmp_path / "stacked.csv", at_end):
        sample = table(data)
        assert_allclose(sample.values, expected)
        assert sample.dates == tuple(map(str, QUARTERS)) and sample.forms["y"].periods == 4

    at_start = {name: x.to_timestamp() for name, x in by_period.items()}
    assert_allclose(table(at_start, row="first").values, expected)
    with pytest.raises(ValueError, match=r'dated at the start of 4 periods.*row="first"'):
        table(at_start)
    alone = read_sample(by_period["y"].rename("y"), {"y": ha.Observed(aggregate="sum", periods=4)}, "y")
    assert_allclose(alone.values[:, 0], every_fourth(YEARLY - YEARLY.mean())[3:])


def test_growth_over_a_year_in_every_quarter():
    frame = pd.DataFrame(DATA, QUARTERS)
    found = table(frame, aggregate="last", periods=4, detrend="none")
    assert_array_equal(found.values[:, 1], frame["y"].diff(4))
    with pytest.warns(UserWarning, match="cover 4 periods that overlap"):
        table(DATA, periods=4)


def test_what_a_slower_series_means_is_not_guessed_in_silence():
    sparse = {"x": DATA["x"], "y": every_fourth(YEARLY)}
    with pytest.warns(UserWarning, match="4 periods apart, and each is read as the last"):
        guessed = table(sparse, aggregate=None)
    assert guessed.forms == table(sparse, aggregate="last").forms
    by_period = {"x": pd.Series(DATA["x"], QUARTERS), "y": pd.Series(YEARLY, YEARS)}
    with pytest.raises(ValueError, match="a date of y covers 4 periods; say whether"):
        read_sample(by_period, None, "xy")
    with pytest.raises(ValueError, match=r"a date of y covers 4 periods; .* use ha\.Posterior"):
        ha.AggregateRisk({name: {"u": np.eye(8)} for name in "xy"}, {"u": np.eye(8)[0]}).log_likelihood(
            by_period
        )
    with pytest.raises(ValueError, match="its aggregate needs periods"):
        table(DATA)
    with pytest.raises(ValueError, match="need an aggregate"):
        ha.Observed(periods=4)
    with pytest.raises(ValueError, match="keep the rows of one frequency"):
        read_sample(
            {"date": ["1990Q1", "1990Q2", "1990Q3", "1990Q4", "1990"], "x": [1, 2, 3, 4, 10]}, None, "x"
        )
    with pytest.raises(ValueError, match=r"row 2 .* 'Total' is not a date"):
        read_sample(
            {"date": ["1990Q1", "1990", "Total"], "x": [1, np.nan, 1], "y": [np.nan, 2, 2]}, None, "xy"
        )
