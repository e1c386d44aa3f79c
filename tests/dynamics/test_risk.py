"""Missing observations and short horizons in `AggregateRisk`, against closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import jaxha as ha

T = 300
LAGS = np.arange(T)
SAME = np.eye(T)
SERIES = np.array([0.01, 0, np.nan, -0.01, 0.02])


def ar1(rho, **jacobians):
    jacobians = {name: {"u": matrix} for name, matrix in (jacobians or {"Y": SAME}).items()}
    return ha.AggregateRisk(jacobians, {"u": 0.01 * rho**LAGS})


def exact(rho, periods, values):
    covariance = 1e-4 / (1 - rho**2) * rho ** np.abs(np.subtract.outer(periods, periods))
    return multivariate_normal(cov=covariance).logpdf(values)


def test_missing_observation_from_any_source(tmp_path):
    expected = exact(0.9, [0, 1, 3, 4], SERIES[[0, 1, 3, 4]])
    assert expected == pytest.approx(8.63665, abs=1e-5)
    frame = pd.DataFrame({"Y": SERIES}, pd.period_range("2019Q3", periods=5, freq="Q"))
    frame.dropna()[::-1].to_csv(tmp_path / "data.csv")
    for data in ({"Y": SERIES}, frame, frame["Y"].dropna(), tmp_path / "data.csv"):
        assert_allclose(ar1(0.9).log_likelihood(data), expected)


def test_gradients_with_traced_data_that_has_missing_values():
    density = jax.jit(jax.value_and_grad(lambda rho, y: ar1(rho).log_likelihood({"Y": y}), (0, 1)))
    value, (in_rho, in_data) = density(0.9, SERIES)
    periods, step = np.array([0, 1, 3, 4]), 1e-6
    y = SERIES[periods]
    assert_allclose(value, exact(0.9, periods, y))
    assert_allclose(
        in_rho, (exact(0.9 + step, periods, y) - exact(0.9 - step, periods, y)) / (2 * step), 1e-6
    )
    covariance = 1e-4 / 0.19 * 0.9 ** np.abs(np.subtract.outer(periods, periods))
    assert_allclose(in_data, np.insert(-np.linalg.solve(covariance, y), 2, 0))


def test_series_that_miss_different_periods():
    """C is Y of the period before, so together they observe one AR(1)."""
    risk = ar1(0.9, Y=SAME, C=np.eye(T, k=-1))
    data = {"Y": [0.01, np.nan, np.nan, 0.02], "C": [np.nan, np.nan, -0.01, np.nan]}
    assert_allclose(risk.log_likelihood(data), exact(0.9, [0, 1, 3], [0.01, -0.01, 0.02]))

    data = {"Y": [0.01, np.nan], "C": [0.03, 0.02]}
    covariance = 1e-4 / 0.19 * 0.9 ** np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) + np.diag([0, 1e-4, 1e-4])
    assert_allclose(
        risk.log_likelihood(data, measurement_sd={"C": 0.01}),
        multivariate_normal(cov=covariance).logpdf([0.01, 0.03, 0.02]),
    )


def test_gap_longer_than_the_horizon():
    data = {"t": [0, 1, 10**6], "Y": [0.01, 0, 0.02]}
    assert_allclose(ar1(0.9).log_likelihood(data), exact(0.9, data["t"], data["Y"]))


@pytest.mark.parametrize(("values", "message"), [([np.nan], "every observation"), ([0, np.inf], "not inf")])
def test_data_without_a_density(values, message):
    with pytest.raises(ValueError, match=message):
        ar1(0.9).log_likelihood({"Y": values})


@pytest.mark.parametrize("rho", [0.993, 0.999, -0.999])
def test_horizon_that_cuts_off_variance_warns(rho):
    with pytest.warns(ha.HorizonWarning, match=r"variance of Y .* raise T") as caught:
        risk = ar1(rho)
    assert caught[0].filename == __file__
    assert_allclose(risk.unsettled, rho ** (2 * T))


def test_unsettled_is_a_field_under_transformations():
    rhos = jnp.array([0.99, 0.999])
    assert_allclose(jax.jit(jax.vmap(ar1))(rhos).unsettled, rhos ** (2 * T))
    slope, unsettled = jax.grad(
        lambda rho: (ar1(rho).responses["Y"][2, 0], ar1(rho).unsettled), has_aux=True
    )(0.99)
    assert_allclose([slope, unsettled], [0.02 * 0.99, 0.99 ** (2 * T)])


def test_slow_response_to_a_short_shock_warns():
    stock = np.tril(0.998 ** (LAGS[:, None] - LAGS))
    for jacobian in (stock, np.eye(T, k=1) @ stock):
        with pytest.warns(ha.HorizonWarning):
            assert ar1(0.0, K=jacobian).unsettled == pytest.approx(0.998 ** (2 * T), rel=0.01)


def test_present_value_that_misses_the_end_of_its_shock_warns():
    with pytest.warns(ha.HorizonWarning):
        risk = ar1(0.99, price=np.triu(0.999 ** (LAGS - LAGS[:, None])))
    variance = (0.01 / (1 - 0.999 * 0.99)) ** 2 / (1 - 0.99**2)
    assert_allclose(risk.unsettled, 1 - np.sum(risk.responses["price"] ** 2) / variance, rtol=0.3)


@pytest.mark.parametrize(
    "path",
    [
        LAGS == 0,
        LAGS < 290,
        0 * LAGS,
        (LAGS >= 270) * 0.5 ** abs(LAGS - 270),
        0.98**LAGS * np.cos(LAGS / 50),
        LAGS * 0.97**LAGS,
    ],
)
def test_paths_that_end_in_time_are_silent(path):
    assert ha.AggregateRisk({"Y": {"u": SAME}}, {"u": 1.0 * path}).unsettled < 1e-3


def test_rounding_a_bent_end_and_an_unimportant_shock_are_silent():
    rounding = 1e-13 * np.random.default_rng(0).normal(size=(T, T))
    bent = SAME + 1e-3 * np.outer(0.5 ** LAGS[::-1], LAGS == 0)
    assert ar1(0.95, Y=bent, L=rounding, B=0 * SAME).unsettled < 1e-3
    assert ar1(0.95, L=rounding).unsettled < 1e-3
    paths = {"u": 0.9**LAGS, "v": 1e-3 * 0.999**LAGS}
    assert ha.AggregateRisk({"Y": {"u": SAME, "v": SAME}}, paths).unsettled < 1e-3


def test_a_permanent_shock_has_no_end_to_foresee():
    """The return on a price that discounts by 0.9 is a surprise at once, and nothing after."""
    price = np.triu(0.9 ** (LAGS - LAGS[:, None]))
    for path in (1.0 + 0 * LAGS, np.cumsum(0.8**LAGS)):
        risk = ha.AggregateRisk({"growth": {"u": np.diff(price, axis=0, prepend=0)}}, {"u": path})
        whole = np.correlate(np.pad(path, (0, T - 1), "edge"), 0.9**LAGS)
        assert_allclose(risk.responses["growth"][:, 0], np.diff(whole, prepend=0), atol=1e-6)
        assert risk.unsettled < 1e-6
        with pytest.warns(ha.HorizonWarning, match="observe its difference"):
            assert ha.AggregateRisk({"level": {"u": price}}, {"u": path}).unsettled > 0.9


def test_series_that_follow_from_each_other_but_for_rounding_are_refused():
    rows = {name: {"u": x * SAME, "v": x * SAME} for name, x in [("Y", 1.0), ("C", 0.3)]}
    risk, data = ha.AggregateRisk(rows, {"u": 0.5**LAGS, "v": 0.7**LAGS}), {"Y": [0.1], "C": [0.03]}
    with pytest.raises(ValueError, match="covariance is singular"):
        risk.log_likelihood(data, measurement_sd={"C": 1e-7})
    density = jax.jit(lambda sd: risk.log_likelihood(data, measurement_sd={"C": sd}))
    assert np.isfinite(density(0.1)) and np.isnan(density(-0.1)) and np.isnan(density(1e-7))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "shock"),
    [(ha.models.KrusellSmith(n_a=100), "Gamma"), (ha.models.HANK(n_a=40, n_z=3), "epsilon")],
)
def test_economies_warn_only_when_a_longer_horizon_disagrees(model, shock):
    eq = ha.solve(model)
    short, long = (ha.jacobian(eq, shocks=[shock], T=periods) for periods in (T, 3 * T))
    for rho in (0.9, 0.95):
        assert ha.AggregateRisk(short, {shock: 0.01 * rho**LAGS}).unsettled < 1e-6
    with pytest.warns(ha.HorizonWarning):
        cut = ha.AggregateRisk(short, {shock: 0.993**LAGS})
    whole = ha.AggregateRisk(long, {shock: 0.993 ** np.arange(3 * T)})
    errors = [np.sum(cut.responses[name] ** 2) / np.sum(whole.responses[name] ** 2) - 1 for name in "rYCw"]
    assert 0.5 < cut.unsettled / np.abs(errors).max() < 2
