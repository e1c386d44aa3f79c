import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxha.primitives import inequality


def test_gini_is_half_the_relative_mean_difference():
    rng = np.random.default_rng(0)
    values, mass = np.sort(rng.normal(2, 2, 40)), rng.dirichlet(np.ones(40))
    expected = mass @ np.abs(values[:, None] - values) @ mass / (2 * mass @ values)
    assert inequality.gini(values, mass) == pytest.approx(expected)


def test_exponential_distribution_has_its_closed_forms():
    edges = np.linspace(0, 30, 300_001)
    values, mass = (edges[1:] + edges[:-1]) / 2, -np.diff(np.exp(-edges))
    summary = inequality.summary(values, mass)
    assert_allclose(
        [summary[name] for name in ("gini", "top10_share", "bottom50_share", "wealth_sd", "wealth_p99")],
        [0.5, 0.1 * (1 + np.log(10)), 1 - 0.5 * (1 + np.log(2)), 1, np.log(100)],
        rtol=1e-4,
    )


def test_shares_are_undefined_in_zero_net_supply():
    assert np.isnan(inequality.gini(np.array([-1, 1 + 1e-12]), np.array([0.5, 0.5])))
