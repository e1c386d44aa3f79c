"""Likelihoods, smoothers and forecasts against a Kalman filter, and what is refused."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import jaxha as ha
from tests.economies.linear_models import PRIORS, TRUTH, Linear, kalman, shocks, simulated

OF_SHOCKS = {name: prior for name, prior in PRIORS.items() if name != "a"}


def with_gaps(data):
    x, y = (np.array(data[name]) for name in "xy")
    x[[3, 10, 11, -1]] = y[[0, 10, 11, 25]] = np.nan
    return {"x": x, "y": y}


def differences(function, values):
    return {
        name: (function({**values, name: x + 1e-6}) - function({**values, name: x - 1e-6})) / 2e-6
        for name, x in values.items()
    }


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(simulated(60), id="complete"),
        pytest.param(with_gaps(simulated(60)), id="gaps", marks=pytest.mark.slow),
        pytest.param(simulated(410), id="by recursion"),
        pytest.param(with_gaps(simulated(410)), id="in blocks with gaps", marks=pytest.mark.slow),
    ],
)
def test_likelihood_smoother_and_forecasts_are_the_kalman_filters(data):
    posterior = ha.Posterior(Linear(), data, shocks=shocks, priors=PRIORS, measurement_sd={"x": 0.1})
    values = {**TRUTH, "a": 0.3}
    assert posterior.reach == {"a": "equations", **dict.fromkeys(OF_SHOCKS, "shocks")}
    exact = kalman(values, **data, noise=0.1)
    found, gradient = jax.jit(jax.value_and_grad(posterior.log_likelihood))(values)
    assert_allclose(found, exact.llf, rtol=1e-10)
    for name, slope in differences(lambda p: kalman(p, **data, noise=0.1).llf, values).items():
        assert_allclose(gradient[name], slope, rtol=1e-5)

    economy = posterior.at(values)
    assert_allclose(economy.smoothed_shocks(), exact.smoothed_state[2:4].T, atol=1e-9)
    assert_allclose(economy.historical_decomposition("u")["total"], exact.smoothed_state[1], atol=1e-9)
    history, seen = economy.historical_decomposition("x"), ~np.isnan(data["x"])
    assert_allclose(history["total"][seen], data["x"][seen], atol=1e-9)
    assert_allclose(history["total"] - history["measurement error"], exact.smoothed_state[0], atol=1e-9)
    assert_allclose(
        history["u"],
        signal.lfilter([0.3], np.convolve([1, -0.3], [1, -0.7]), exact.smoothed_state[2]),
        atol=1e-9,
    )
    forecast, ahead = economy.forecast(6, coverage=0.8), exact.get_forecast(6)
    assert_allclose(forecast.xs("mean", axis=1, level=1), ahead.predicted_mean, atol=1e-9)
    assert_allclose(forecast.xs("upper", axis=1, level=1), ahead.conf_int(alpha=0.2)[:, 2:], atol=1e-9)
    shares = economy.variance_decomposition("y", T=[1, 2])["e"]
    assert_allclose(shares, [0.04 / 0.4, 0.04 * 1.16 / (0.04 * 1.16 + 0.36 * 2)])


def test_priors_have_their_moments_and_arma_is_scipys_filter():
    for build in (ha.priors.normal, ha.priors.gamma, ha.priors.inverse_gamma, ha.priors.beta):
        prior = build(mean=0.4, sd=0.2)
        assert_allclose([prior.mean, prior.variance], [0.4, 0.04])
    exact = signal.lfilter([2, 0.6, -0.2], [1, -1.2, 0.27], np.eye(300)[0])
    assert_allclose(ha.arma(2, ar=[1.2, -0.27], ma=[0.3, -0.1]), exact, atol=1e-14)
    assert_allclose(ha.arma(2, roots=[0.9, 0.3], ma=[0.3, -0.1]), exact, atol=1e-14)
    with pytest.raises(ValueError, match=r"needs an s.d. below 0.3"):
        ha.priors.beta(mean=0.9, sd=0.4)


@pytest.mark.slow
def test_raw_series_targets_and_responses(tmp_path):
    data, time = simulated(50), np.arange(50)
    # y is 3 in the steady state, so its log moves by a third as much.
    raw = {"gdp": np.exp(0.01 * time + data["y"] / 3), "rate": 400 * data["x"], "other": ["a"] * 50}
    pd.DataFrame(raw, pd.period_range("1990Q1", periods=50, freq="Q", name="date"))[::-1].to_csv(
        tmp_path / "raw.csv"
    )
    values = {name: TRUTH[name] for name in OF_SHOCKS}

    def posterior(data, **options):
        return ha.Posterior(Linear(), data, shocks=shocks, priors=OF_SHOCKS, **options)

    series = {
        "x": ha.Observed("rate", scale=400, detrend="steady"),
        "y": ha.Observed("gdp", log=True, detrend="linear"),
    }
    found = posterior(tmp_path / "raw.csv", series=series)
    exact = kalman(TRUTH, data["x"], signal.detrend(data["y"])).llf + 50 * np.log(3 / 400)
    assert_allclose(found.log_likelihood(values), exact, rtol=1e-9)
    assert_allclose(
        found.log_density(values), exact + sum(OF_SHOCKS[name].log_prob(x) for name, x in values.items())
    )
    assert (
        found.at(values).smoothed_shocks().index[0] == "1990Q1"
        and found.log_density({**values, "rho": 1.2}) == -np.inf
    )

    growth = posterior(raw, series={"y": ha.Observed("gdp", log=True, difference=True)})
    variances = ha.AggregateRisk(
        ha.jacobian(ha.solve(Linear()), shocks=["u", "e"], T=120), shocks(TRUTH)
    ).autocovariances(["y"], 49)[:, 0, 0]
    change = np.diff(np.eye(50), axis=0) / 3
    normal = stats.multivariate_normal(cov=change @ variances[np.abs(time - time[:, None])] @ change.T)
    assert_allclose(
        growth.log_likelihood(values), normal.logpdf(change @ data["y"] - np.mean(change @ data["y"]))
    )

    matching = posterior(None, targets={"y": (3.1, 0.2)}, responses={"u": {"x": ([0.25, np.nan, 0.3], 0.05)}})
    misses = [
        stats.norm.logpdf(3, 3.1, 0.2),
        *stats.norm.logpdf([0.3, 0.3 * (0.49 + 0.35 + 0.25)], [0.25, 0.3], 0.05),
    ]
    assert_allclose(matching.log_likelihood(values), sum(misses))


DATA = simulated(60)
BAD_INPUT = {
    "puts 16% of its mass outside the range": {"priors": {**OF_SHOCKS, "a": dist.Normal(0.5, 0.5)}},
    "the series y looks like levels": {"data": {**DATA, "y": 3 + DATA["y"]}},
    r"fewer shocks \(1\) than series \(2\)": {"shocks": lambda p: {"u": shocks(p)["u"]}},
    "nothing identifies sd": {"priors": {**OF_SHOCKS, "sd": dist.Gamma(2.0, 1.0)}},
    "covariance is singular": {"data": {"x": DATA["x"], "twice": 2 * DATA["x"]}},
    "unknown parameter 'theta'.*needs a prior": {
        "priors": {name: OF_SHOCKS[name] for name in ("sd_u", "rho", "sd_e")}
    },
    "must be a NumPyro distribution": {"priors": {"rho": (0.5, 0.2)}},
    "solves for x": {"priors": {**OF_SHOCKS, "x": dist.Normal()}},
    "at the start, Linear is indeterminate": {"model": Linear(ahead=2)},
    "no column 'gdp'": {"series": {"y": ha.Observed("gdp")}},
    "x is not always positive": {"series": {"x": ha.Observed(log=True)}},
    "unknown shock 'v'": {"shocks": lambda p: {"v": np.ones(120)}},
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input_is_named(message):
    with pytest.raises(ValueError, match=message):
        ha.estimate(
            **{"model": Linear(), "data": DATA, "shocks": shocks, "priors": OF_SHOCKS, **BAD_INPUT[message]}
        )


@pytest.mark.slow
def test_what_each_parameter_reaches():
    model, lags = ha.models.HANK(n_a=40, n_z=3), np.arange(60)
    priors = {
        name: ha.priors.gamma(mean=float(getattr(model, name)), sd=0.02)
        for name in ("kappa", "phi_pi", "markup", "sigma")
    }

    def posterior(*names):
        chosen = {"sd": dist.Gamma(2.0, 1000.0), **{name: priors[name] for name in names}}
        return ha.Posterior(
            model, {"Y": DATA["x"] / 100}, shocks=lambda p: {"epsilon": p["sd"] * 0.5**lags}, priors=chosen
        )

    assert list(posterior(*priors).reach.values()) == [
        "shocks",
        "equations",
        "equations",
        "steady_state",
        "steady_state",
    ]
    by_hand = ha.jacobian(
        ha.solve(model.replace(kappa=0.2, phi_pi=1.2)), shocks=["epsilon"], results=["Y"], T=60
    )
    exact = ha.AggregateRisk(by_hand, {"epsilon": 0.003 * 0.5**lags}).log_likelihood({"Y": DATA["x"] / 100})
    quick = posterior("kappa", "phi_pi")
    assert_allclose(quick.log_likelihood({"sd": 0.003, "kappa": 0.2, "phi_pi": 1.2}), exact, rtol=1e-8)
    assert quick.log_likelihood({"sd": 0.003, "kappa": -0.2, "phi_pi": 1.2}) == -np.inf
