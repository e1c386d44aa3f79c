"""Priors: their supports, their tails, and the NumPyro that they need."""

import sys
import tomllib
import warnings

import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import constraints, transforms
from scipy import stats

import jaxha as ha
from jaxha.estimation.space import LEVELS, parameter_space
from jaxha.estimation.supports import checked_prior
from tests.economies.linear_models import Linear, T, simulated
from tests.support import ROOT, python

FLAT = dist.ImproperUniform(constraints.interval(0.1, 0.5), (), ())
EVEN = dist.Categorical(np.array([0.5, 0.5]))


def affine(base, shift, scale):
    return dist.TransformedDistribution(base, transforms.AffineTransform(shift, scale))


def test_every_kind_of_prior_has_its_true_support():
    exp = transforms.ExpTransform()
    for prior, ends in [
        (FLAT, (0.1, 0.5)),
        (dist.ImproperUniform(constraints.less_than(2.0), (), ()), (-np.inf, 2)),
        (affine(dist.Uniform(), 0.1, 0.4), (0.1, 0.5)),
        (affine(dist.Beta(2.0, 2.0), 0.5, -0.4), (0.1, 0.5)),
        (affine(affine(FLAT, 0.0, 2.0), 1.0, 1.0).mask(True), (1.2, 2)),
        (affine(dist.Gamma(2.0), 1.0, -1.0), (-np.inf, 1)),
        (affine(dist.LogNormal(), 1.0, 1.0), (1, np.inf)),
        (dist.TransformedDistribution(dist.Uniform(), exp), (1, np.e)),
        (dist.TransformedDistribution(dist.Normal(), transforms.SigmoidTransform()), (0, 1)),
        (dist.TruncatedNormal(0.0, 1.0, low=0.1, high=0.5), (0.1, 0.5)),
        (dist.InverseGamma(3.0), (0, np.inf)),
        (dist.FoldedDistribution(dist.Uniform(-0.5, 0.2)), (0, 0.5)),
        (dist.MixtureGeneral(EVEN, [dist.Uniform(0.1, 0.3), dist.Uniform(0.2, 0.5)]), (0.1, 0.5)),
        (dist.MixtureSameFamily(EVEN, dist.Gamma(np.array([2.0, 9.0]))), (0, np.inf)),
    ]:
        support = checked_prior("x", prior)[1]
        assert_allclose([support.lower, support.upper], ends, atol=1e-12)


def test_quantiles_within_a_hidden_support():
    mixture = dist.MixtureGeneral(EVEN, [dist.Uniform(0.1, 0.2), dist.Uniform(0.2, 0.5)])
    space = parameter_space({"x": affine(dist.Beta(2.0, 3.0), 0.1, 0.4), "y": mixture}, Linear(), {})
    found = [axis.value(t) for axis, t in zip(space.axes, space.quantiles, strict=True)]
    exact = stats.beta(2, 3, 0.1, 0.4).ppf(LEVELS), np.interp(LEVELS, [0, 0.5, 1], [0.1, 0.2, 0.5])
    assert_allclose(found, exact, atol=2e-3)
    with pytest.raises(ValueError, match="the start of x"):
        parameter_space({"x": FLAT}, Linear(), {"x": 0.75})


def estimated(data, sd, rho, **options):
    return ha.estimate(
        Linear(a=0),
        {"x": data},
        shocks=lambda p: {"u": p["sd"] * p["rho"] ** np.arange(T)},
        priors={"sd": sd, "rho": rho},
        **options,
    )


@pytest.mark.slow
def test_the_mode_stays_inside_the_prior():
    persistent, sd = simulated(60)["x"], dist.Gamma(2.0, 5.0)
    for prior in (FLAT, affine(dist.Uniform(), 0.1, 0.4)):
        with pytest.warns(UserWarning, match="rho is pressed against its upper bound"):
            assert estimated(persistent, sd, prior, start={"rho": 0.3}).mode["rho"] == pytest.approx(0.5)
    passing = persistent[1:] - 0.8 * persistent[:-1]
    flat, uniform = (estimated(passing, sd, prior) for prior in (FLAT, dist.Uniform(0.1, 0.5)))
    assert flat.log_marginal_likelihood == pytest.approx(uniform.log_marginal_likelihood, abs=1e-4)


@pytest.mark.slow
def test_a_series_in_percent_under_a_prior_in_fractions():
    percent = np.random.default_rng(0).normal(scale=0.9, size=60)
    priors = ha.priors.inverse_gamma(mean=0.01, sd=0.01), ha.priors.beta(mean=0.5, sd=0.2)
    with pytest.warns(UserWarning, match=r"far in the prior's tail: sd is 0\.[78].*units") as caught:
        estimated(percent, *priors)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert estimated(percent, *priors, series={"x": ha.Observed(scale=100)}).ok


def test_only_what_is_both_rare_and_far_is_in_a_tail():
    priors = {"sd": ha.priors.inverse_gamma(mean=0.1, sd=2), "rho": ha.priors.beta(mean=0.5, sd=0.2)}
    space = parameter_space(priors, Linear(), {})
    for values, far in [([0.5, 0.995], []), ([9.0, 0.002], ["sd"]), ([0.005, 0.5], ["sd"])]:
        t = np.array([axis.position(x) for axis, x in zip(space.axes, values, strict=True)])
        assert list(space.far_out(t)) == far


def test_a_numpyro_that_fails_to_import_is_not_called_missing(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "numpyro", None)
    with pytest.raises(ImportError, match=r"pip install .jaxha\[estimation\]"):
        ha.priors.normal(mean=0, sd=1)
    (tmp_path / "numpyro.py").write_text("from jax import dropped_name")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "numpyro")
    with pytest.raises(ImportError, match=r"installed, but fails to import beside JAX .*dropped_name"):
        ha.priors.normal(mean=0, sd=1)


def test_the_lowest_versions_cover_the_extras_that_users_install():
    pins = dict(
        line.partition(";")[0].split("==") for line in python(ROOT / ".ci/lowest.py").stdout.splitlines()
    )
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert extras["estimation"] == [f"numpyro>={pins['numpyro']}"]
    assert extras["cluster"] == [f"dask[distributed]>={pins['dask']}"]
    assert extras["cuda12"] == [f"jax[cuda12]>={pins['jax']}"]
