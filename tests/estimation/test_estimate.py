"""Modes against SciPy and published figures, and NUTS against quadrature."""

import json
import warnings
from types import SimpleNamespace

import jax
import matplotlib
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize, signal, stats
from scipy.special import logsumexp
from statsmodels.datasets import macrodata
from statsmodels.tools.numdiff import approx_hess

import jaxha as ha
from benchmarks import estimation as hank
from benchmarks import kinks
from jaxha.cli.app import run
from jaxha.estimation import mixing
from jaxha.estimation.chains import STATISTICS
from jaxha.estimation.nuts import Sampler
from jaxha.estimation.summary import summarised
from tests.economies.linear_models import PRIORS, TRUTH, Linear, T, kalman, shocks, simulated
from tests.support import DATA as STORED
from tests.support import reloaded

DATA = simulated(60)
LAGS = np.arange(T)
TWO = {"sd": dist.Gamma(2.0, 5.0), "rho": dist.Beta(3.0, 2.0)}


def ar1(p):
    return {"u": p["sd"] * p["rho"] ** LAGS}


@pytest.fixture(scope="module")
def fit():
    return ha.estimate(Linear(), {"x": DATA["x"][:25]}, shocks=ar1, priors=TWO)


@pytest.fixture(scope="module")
def quadrature(fit):
    """The log density on a grid, the grid, and the area of a cell."""
    sd, rho = np.meshgrid((np.arange(120) + 0.5) * 0.005 + 0.1, (np.arange(100) + 0.5) / 100)
    grid = {"sd": sd.ravel(), "rho": rho.ravel()}
    return np.asarray(jax.jit(lambda grid: jax.lax.map(fit.log_density, grid))(grid)), grid, 0.005 * 0.01


def test_the_mode_and_the_marginal_likelihood(fit, quadrature):
    density, _, cell = quadrature
    assert fit.ok and 0 < fit.log_density(fit.mode) - density.max() < 0.005
    assert fit.log_marginal_likelihood == pytest.approx(logsumexp(density) + np.log(cell), abs=0.1)


@pytest.mark.slow
def test_maximum_likelihood_is_scipys_on_the_kalman_filter():
    data, priors = simulated(150), {name: prior for name, prior in PRIORS.items() if name != "rho"}
    found = ha.estimate(
        Linear(), data, shocks=lambda p: shocks({**TRUTH, **p}), priors=priors, maximum_likelihood=True
    )

    def minus(x):
        return -kalman(TRUTH | dict(zip(priors, x, strict=True)), **data).llf

    mode = np.array(list(found.mode.values()))
    best = optimize.minimize(minus, mode + 0.01, method="BFGS")
    assert found.ok and found.log_likelihood > -best.fun - 1e-6
    assert_allclose(mode, best.x, atol=2e-3)
    assert found.other_modes["theta"].item() == pytest.approx(1 / found.mode["theta"], rel=1e-3)
    assert_allclose(found.covariance, np.linalg.inv(approx_hess(mode, minus)), rtol=0.02, atol=1e-5)


@pytest.mark.slow
def test_nuts_against_quadrature_and_in_arviz(fit, quadrature, tmp_path):
    density, grid, _ = quadrature
    weights, sampled = np.exp(density - logsumexp(density)), fit.sample(1000)
    assert sampled.ok and sampled.divergences == 0
    for name, x in grid.items():
        row, mean = sampled.parameters.loc[name], weights @ x
        assert abs(row["mean"] - mean) < 3.5 * row["sd"] / np.sqrt(row["ess"])
        assert row["sd"] == pytest.approx(np.sqrt(weights @ (x - mean) ** 2), rel=0.05)
    wider, at_mode = (sampled.forecast(8, draws=draws)["x"] for draws in (200, 0))
    assert (wider["upper"] - wider["lower"] > at_mode["upper"] - at_mode["lower"]).all()

    back = reloaded(sampled, tmp_path, model=Linear)
    xr.testing.assert_identical(back.draws, sampled.draws)
    xr.testing.assert_identical(back.sample_stats, sampled.sample_stats)
    pd.testing.assert_frame_equal(back.parameters, sampled.parameters)
    pd.testing.assert_frame_equal(back.forecast(), sampled.forecast())
    assert repr(back) == repr(sampled)
    with pytest.raises(ValueError, match="holds no functions"):
        back.sample()
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz

        summary = arviz.summary(arviz.from_netcdf(tmp_path / "result.nc"), round_to="none")
    columns = {"mean": "mean", "r_hat": "r_hat", "ess_bulk": "ess", "ess_tail": "ess_tail"}
    assert_allclose(
        summary.loc[list(TWO), list(columns)].astype(float), sampled.parameters[[*columns.values()]], 1e-3
    )


@pytest.mark.slow
def test_measures_of_mixing_are_arvizs():
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz

    noise = np.random.default_rng(0).normal(size=(4, 501))
    for draws in [
        noise,
        noise * [[1], [1], [3], [3]],
        noise + np.eye(4, 1),
        noise[:2, :40].round(1),
        noise[:2] / noise[2:],
        *(signal.lfilter([1], [1, -rho], noise) for rho in (0.9, -0.8, 0.999)),
    ]:
        ours = mixing.r_hat(draws), mixing.bulk_ess(draws), mixing.tail_ess(draws)
        theirs = arviz.rhat(draws), arviz.ess(draws, method="bulk"), arviz.ess(draws, method="tail")
        assert_allclose(ours, theirs, rtol=1e-6)


def test_chains_that_differ_only_in_spread_have_not_mixed(fit):
    rows = np.zeros((4, 1000, len(STATISTICS) + 2))
    rows[..., -2:] = 0.5 + 0.02 * np.random.default_rng(0).normal(size=(4, 1000, 2))
    assert summarised(fit, rows, 8).ok
    rows[2:, :, -1] = 0.5 + 1.6 * (rows[2:, :, -1] - 0.5)
    with pytest.warns(ha.SamplingWarning, match=r"r_hat is 1\.0[234] for rho"):
        assert summarised(fit, rows, 8).status == "not_mixed"


@pytest.mark.slow
def test_draws_that_reach_the_tree_depth_are_reported(fit):
    with pytest.warns(ha.SamplingWarning) as caught:
        sampled = fit.sample(20, chains=2, warmup=20, max_depth=2, target_accept=0.9999)
    stats = sampled.sample_stats
    count = int(stats["reached_max_treedepth"].sum())
    assert count == (stats["n_steps"] == 3).sum() > 30 and stats["tree_depth"].max() == 2
    assert f"{count} of 40 draws reached the tree depth of 2" in str(caught[-1].message)
    assert caught[-1].filename == __file__ and "draws at max_depth" in repr(sampled)


@pytest.mark.parametrize(
    ("replay", "is_cut_short"), [((True, 5), False), ((True, 7), True), ((False, 5), True)]
)
def test_a_replay_that_rounds_otherwise_hides_no_divergence(replay, is_cut_short):
    states = iter(
        [
            SimpleNamespace(diverging=x, num_steps=n, accept_prob=p)
            for x, n, p in [(True, 5, 0.6), (*replay, 0.6 + 1e-15)]
        ]
    )
    sampler = SimpleNamespace(frame=None, _step=lambda *_: (next(states), None))
    assert Sampler.step(sampler, None, None, 0)[2] == is_cut_short


def test_a_checkpoint_resumes_to_the_same_draws(fit, tmp_path):
    def draws(count, **options):
        with pytest.warns(ha.SamplingWarning, match="ess is"):
            sampled = fit.sample(count, **{"chains": 2, "warmup": 20, **options})
        assert not sampled.ok
        return sampled.draws["rho"]

    path = tmp_path / "draws.npz"
    draws(5, checkpoint=path)
    assert_array_equal(draws(12, checkpoint=path), draws(12))
    with pytest.raises(ValueError, match="holds draws for another"):
        fit.sample(12, chains=2, warmup=20, key=jax.random.key(1), checkpoint=path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="is damaged"):
        fit.sample(checkpoint=path)

    for stored in (STORED / f"format-{k}" / "draws.npz" for k in (3, 4, 5, 6, 7)):
        path.write_bytes(stored.read_bytes())
        assert_array_equal(draws(5, checkpoint=path)[0], np.load(stored)["0 rows"][20:, -1])


@pytest.mark.slow
def test_indeterminate_draws_have_no_density_and_are_counted():
    priors, path = {"ahead": dist.Uniform(0.0, 1.5)}, {"u": 0.5 ** LAGS[:48]}
    responses = {"u": {"z": ([3.2], 1.5)}}
    found = ha.estimate(Linear(), None, shocks=path, priors=priors, responses=responses)
    # On impact z = 1 / (1 - ahead / 2)^2.
    assert found.ok and found.mode["ahead"] == pytest.approx(2 - 2 / np.sqrt(3.2), abs=1e-4)
    assert found.log_density({"ahead": 1.2}) == -np.inf
    with warnings.catch_warnings(action="ignore", category=ha.SamplingWarning):
        sampled = found.sample(80, chains=2, warmup=20)
    assert sampled.draws["ahead"].max() < 1.02 and sampled.failures["cut_short"] > 10 > sampled.divergences
    with pytest.warns(UserWarning, match="highest beside values"):
        beyond = ha.estimate(Linear(), None, shocks=path, priors=priors, responses={"u": {"z": ([6.0], 0.5)}})
    assert beyond.status == "at_an_edge" and beyond.failures["indeterminate"] > 0
    with warnings.catch_warnings(action="ignore", category=ha.SamplingWarning):
        assert beyond.sample(4, chains=1, warmup=0, max_depth=3).status == "at_an_edge"


@pytest.mark.slow
def test_parameters_that_only_count_together_or_sit_on_a_bound(tmp_path):
    def product(p):
        return ar1({**p, "sd": p["sd"] * p["factor"]})

    arguments = {
        "model": Linear(),
        "data": {"x": DATA["x"]},
        "priors": {**TWO, "factor": dist.Gamma(9.0, 9.0)},
    }
    with pytest.warns(ha.IdentificationWarning, match="do not tell sd, factor apart"):
        likeliest = ha.estimate(**arguments, shocks=product, maximum_likelihood=True)
    with (
        warnings.catch_warnings(action="ignore", category=ha.SamplingWarning),
        pytest.warns(UserWarning, match="the draws are from the posterior under its priors"),
    ):
        sampled = reloaded(likeliest.sample(20, chains=1, warmup=0), tmp_path, model=Linear)
    assert likeliest.status == sampled.status == "not_identified" and not sampled.ok
    assert "draws from the posterior under the priors: not_identified" in repr(sampled)
    with pytest.raises(ValueError, match="nothing identifies idle"):
        ha.estimate(**{**arguments, "priors": {**TWO, "idle": dist.Gamma(9.0, 9.0)}}, shocks=ar1)
    with pytest.warns(UserWarning, match="rho is pressed against its upper bound"):
        pressed = ha.estimate(**{**arguments, "priors": {**TWO, "rho": dist.Uniform(0.0, 0.2)}}, shocks=ar1)
    assert pressed.mode["rho"] == pytest.approx(0.2) and np.isnan(pressed.standard_errors["rho"])


PLAN = """
model = "krusell-smith"
data = "us.csv"

[series.Y]
column = "output"
detrend = "linear"

[shocks.Gamma]
sd = "sd"
roots = ["rho1", "rho2"]

[priors]
sd = {distribution = "inverse_gamma", mean = 0.4, sd = 4}
rho1 = {distribution = "beta", mean = 0.5, sd = 0.2, start = 0.8}
rho2 = {distribution = "beta", mean = 0.5, sd = 0.2}
"""


@pytest.mark.slow
def test_krusell_smith_on_us_output_from_the_command_line(tmp_path, capsys):
    """The figures are from sequence-jacobian with SciPy."""
    table = macrodata.load_pandas().data.query("1966 <= year <= 2004")
    table.assign(output=100 * np.log(table["realgdp"] / table["pop"])).to_csv(
        tmp_path / "us.csv", index=False
    )
    (plan := tmp_path / "plan.toml").write_text(PLAN)
    assert run(["estimate", str(plan), "--json", "--out", str(tmp_path / "fit.nc")]) == 0
    printed, found = json.loads(capsys.readouterr().out), ha.load(tmp_path / "fit.nc")
    rows = sorted((x["mode"], x["standard_error"]) for x in printed["estimates"].values())
    assert_allclose(rows, [(0.4140, 0.1213), (0.6863, 0.0386), (0.7952, 0.0772)], atol=1e-4)
    assert printed["log_likelihood"] == found.log_likelihood == pytest.approx(-184.5749, abs=2e-4)
    risk = ha.AggregateRisk(
        ha.jacobian(found.equilibrium, shocks=["Gamma"]), {"Gamma": ha.arma(0.7, roots=[0.9, 0.3])}
    )
    assert risk.log_likelihood({"Y": found.data["Y"].to_numpy()}) == pytest.approx(-185.1058, abs=2e-4)

    for folder in ("format-7", "format-6", "format-5", "format-4", "format-3"):
        stored = ha.load(STORED / folder / "estimate.nc")
        assert_allclose(stored.forecast(), found.forecast(), atol=1e-3)
    matplotlib.use("agg")
    for picture in ("posterior", "responses", "shocks", "history", "variance", "forecast"):
        assert stored.plot(picture).axes[0].has_data()
    for old, new, message in [
        ("detrend =", "detrended =", "did you mean 'detrend'"),
        ('"rho2"]', '"rho3"]', "unknown parameter 'rho3'"),
        ("sd = 4", "sd = -4", "in the prior of sd"),
        ('"output"', '"gdp"', "no column"),
    ]:
        plan.write_text(PLAN.replace(old, new))
        assert run(["estimate", str(plan)]) == 2 and message in capsys.readouterr().err


@pytest.mark.parametrize(
    "flag", ["--draws=2", "--chains=0", "--warmup=-1", f"--seed={2**70}", "--checkpoint=draws.npz"]
)
def test_the_flags_of_sampling_are_checked_before_the_search(flag, tmp_path, capsys):
    (plan := tmp_path / "plan.toml").write_text(PLAN)
    assert run(["estimate", str(plan), flag]) == 2 and flag.split("=")[0] in capsys.readouterr().err


def test_a_shock_that_outlasts_its_path_is_not_ok():
    walk = {"x": np.cumsum(np.random.default_rng(0).normal(scale=0.3, size=200))}
    arguments = {"priors": TWO, "series": {"x": ha.Observed("x")}}
    with pytest.warns(ha.HorizonWarning, match="raise T"):
        short = ha.estimate(Linear(a=0), walk, shocks=lambda p: {"u": ar1(p)["u"][:20]}, **arguments)
    assert short.status == "unsettled" and not short.ok


@pytest.mark.slow
def test_a_random_walk_has_settled_if_its_growth_is_observed():
    """z looks ahead, so it would foresee the end of a path. With u a random walk, z is 2 u."""
    steps = np.random.default_rng(0).normal(scale=0.3, size=60)

    def estimated(**form):
        return ha.estimate(
            Linear(a=0),
            {"z": 2 * np.append(0, steps).cumsum()},
            shocks=lambda p: {"u": ha.arma(p["sd"], ar=1, T=T)},
            priors={"sd": TWO["sd"]},
            series={"z": ha.Observed(detrend="none", **form)},
            maximum_likelihood=True,
        )

    growth, sd = estimated(difference=True), np.sqrt(np.mean(steps**2))
    assert growth.ok and growth.mode["sd"] == pytest.approx(sd, rel=1e-5)
    assert growth.log_likelihood == pytest.approx(stats.norm.logpdf(2 * steps, scale=2 * sd).sum())
    with pytest.warns(ha.HorizonWarning, match="observe its difference") as caught:
        assert estimated().status == "unsettled"
    assert caught[0].filename == __file__


@pytest.mark.slow
def test_a_matched_response_that_foresees_the_end_of_its_shock_is_not_ok():
    with pytest.warns(ha.HorizonWarning, match="its end alone moves the response of z"):
        short = ha.estimate(
            Linear(a=0, ahead=0.95),
            None,
            shocks=lambda p: {"u": p["sd"] * 0.95 ** LAGS[:20]},
            priors={"sd": TWO["sd"]},
            responses={"u": {"z": ([3.0], 0.1)}},
        )
    assert short.status == "unsettled"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxha.DerivativeWarning")
def test_jumps_fool_neither_the_mode_nor_its_errors():
    model = kinks.KeynesianCross(n_a=30)
    y, sigmas, sds = kinks.simulated(model)["Y"], np.linspace(1.1, 3.2, 43), np.linspace(0.008, 0.0135, 23)

    def log_density(sigma):
        matrix = ha.jacobian(ha.solve(model.replace(sigma=sigma)), shocks=["B"], results=["Y"], T=kinks.T)
        response = np.append(matrix["Y"]["B"] @ kinks.shocks({"sd": 1.0})["B"], np.zeros(len(y) - kinks.T))
        root = np.linalg.cholesky(linalg.toeplitz(np.correlate(response, response, "full")[len(y) - 1 :]))
        scales, innovations = np.outer(sds, np.diag(root)), linalg.solve_triangular(root, y, lower=True)
        likelihood = stats.norm.logpdf(innovations * np.diag(root), scale=scales).sum(axis=1)
        return likelihood + kinks.PRIORS["sd"].log_prob(sds) + kinks.PRIORS["sigma"].log_prob(sigma)

    density = np.array([log_density(sigma) for sigma in sigmas])
    weights = np.exp(density - logsumexp(density)).sum(axis=1)
    mean = weights @ sigmas
    for start in (1.3, 2.0, 2.9):
        found = ha.estimate(model, {"Y": y}, shocks=kinks.shocks, priors=kinks.PRIORS, start={"sigma": start})
        assert found.ok and found.roughness > 0.1 and found.mode["sigma"] == pytest.approx(mean, abs=0.04)
        assert found.standard_errors["sigma"] == pytest.approx(
            np.sqrt(weights @ (sigmas - mean) ** 2), rel=0.1
        )
        assert found.log_marginal_likelihood == pytest.approx(logsumexp(density, b=0.05 * 0.00025), abs=0.2)


@pytest.mark.slow
def test_a_continuous_shock_leaves_no_jumps():
    model = kinks.KeynesianCross(n_a=30, transitory_sd=0.2)
    found = ha.estimate(model, kinks.simulated(model), shocks=kinks.shocks, priors=kinks.PRIORS)
    step = 0.3 * found.standard_errors["sigma"]
    low, top, high = (
        found.log_density({**found.mode, "sigma": found.mode["sigma"] + x * step}) for x in (-1, 0, 1)
    )
    assert found.ok and found.roughness < 1e-3 and abs(high - low) < 0.1 * (top - low)
    curvature = np.linalg.inv(found.covariance.loc[["sigma", "sd"], ["sigma", "sd"]])[0, 0]
    assert (2 * top - low - high) / step**2 == pytest.approx(curvature, rel=0.01)


@pytest.mark.slow
@pytest.mark.optimised
def test_hank_is_recovered_though_two_shocks_can_trade_roles():
    model, truth = hank.HANK(n_a=40, n_z=3), hank.OF_SHOCKS | {"kappa": 0.1, "phi_pi": 1.5, "sigma": 2.0}
    data, priors = hank.simulated(model, 200), hank.priors({name: 1.2 * x for name, x in truth.items()})

    def shocks(p):
        return {name: path[:120] for name, path in hank.shocks(p).items()}

    for start in (1.4, 3.2):
        found = ha.estimate(model, data, shocks=shocks, priors=priors, start={"sigma": start})
        errors = found.parameters["standard_error"]
        assert found.ok and errors["sigma"] < 0.2
        assert (abs(found.parameters["mode"] - pd.Series(truth)) < 3 * errors).all()
        assert found.other_modes["rho_markup"].item() > found.other_modes["rho_Z"].item()
