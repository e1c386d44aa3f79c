import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from tests.economies import random_economies

HANC, HANCGov = ha.models.HANC, ha.models.HANCGov


@pytest.mark.parametrize(
    ("risk", "r", "K"), [(1, 0.01, 2.77514417), (1.5, 0.001246626, 2.97332397), (2, -0.011111191, 3.29549676)]
)
@pytest.mark.optimised
def test_hanc_equilibria(risk, r, K):
    equilibrium = ha.solve(HANC(sigma_psi=risk * HANC().sigma_psi))
    assert equilibrium["r"] == pytest.approx(r, abs=1e-9)
    assert equilibrium["K"] == pytest.approx(K, rel=1e-8)
    assert list(equilibrium.residuals) == ["assets", "labor", "goods"]
    assert_allclose(list(equilibrium.residuals.values()), 0, atol=1e-8)


@pytest.mark.parametrize(
    ("tau", "pB", "B", "U"),
    [
        (0.11, 0.98277000, 0.58038298, -1.20784652),
        (0.12, 0.97840022, 0.92593537, -1.20675420),
        (0.13, 0.97581525, 1.24045124, -1.20651370),
        (0.14, 0.97399740, 1.53830776, -1.20675613),
        (0.15, 0.97260890, 1.82541064, -1.20732825),
    ],
)
def test_hanc_gov_equilibria(tau, pB, B, U):
    equilibrium = ha.solve(HANCGov(tau=tau))
    assert_allclose([equilibrium[name] for name in ("pB", "B", "U")], [pB, B, U], rtol=0, atol=1e-8)
    assert equilibrium["r"] == pytest.approx(1 / pB - 1, abs=1e-8)
    assert abs(equilibrium.residuals["goods"]) < 1e-9


def test_hanc_statistics_published_with_gemodeltools(hanc):
    assert_allclose([hanc["K/Y"], hanc["mpc"], hanc["wealth_sd"]], [1.776, 0.269, 4.898], atol=5e-4)
    assert_allclose(hanc.wealth_percentile([25, 50, 95, 99]), [0.001, 0.616, 12.911, 23.004], atol=5e-4)
    assert hanc["wealth_p95"] == pytest.approx(hanc.wealth_percentile(95))
    assert hanc["top10_share"] == pytest.approx(hanc.top_share(10))
    assert hanc["constrained_share"] == pytest.approx(hanc.distribution[..., 0].sum())
    assert hanc.by_type["share"] @ hanc.by_type["A"] == pytest.approx(hanc["A"])


def test_indirect_method_recovers_the_lectures_technology():
    model = HANC(Gamma=1, delta=0.1).with_prices(r=0.01, w=1)
    assert_allclose([model.Gamma, model.delta], [1.0820248329, 0.1926921723], rtol=1e-8)
    other = ha.solve(HANC().with_prices(r=0.004, w=1.3))
    assert_allclose([other["r"], other["w"]], [0.004, 1.3], rtol=1e-8)


@pytest.mark.slow
def test_ability_transitory_shocks_and_tauchen_keep_walras_law():
    model = HANC(beta=0.97, phi=(0.5, 1, 2), sigma_xi=0.1, n_xi=3, discretization="tauchen", n_z=5, n_a=80)
    with pytest.warns(ha.GridWarning, match="the income chain misses"):
        equilibrium = ha.solve(model)
    assert equilibrium.distribution.shape == (3, 15, 80)
    assert equilibrium["L"] == pytest.approx(3.5 / 3)
    assert_allclose(list(equilibrium.residuals.values()), 0, atol=1e-8)


def test_twenty_values_of_a_parameter_compile_once(hanc, compilations):
    rates = [float(ha.solve(HANC(sigma=sigma))["r"]) for sigma in [2, *np.linspace(2.1, 3, 19)]]
    assert np.all(np.diff(rates) < 0)
    assert not [name for name in compilations if "jaxha" in name]


def test_a_failed_lane_leaves_the_others_right():
    batch = jax.jit(jax.vmap(lambda tau: ha.solve(HANCGov(tau=tau))))(
        jnp.array([0.11, 0.05, 1.5, jnp.nan, 0.15])
    )
    status = ha.Status
    assert list(batch.status) == [0, status.NO_EQUILIBRIUM, status.BAD_PARAMETER, status.BAD_PARAMETER, 0]
    assert list(batch.ok) == [True, False, False, False, True]
    assert_allclose(batch["pB"], [0.98277000, np.nan, np.nan, np.nan, 0.97260890], atol=1e-8)


def test_tax_at_or_below_spending():
    assert ha.solve(HANCGov(tau=0.1))["pB"] == pytest.approx(1, abs=1e-12)
    deficit = ha.solve(HANCGov(tau=0.08, sigma_psi=0.25))
    assert deficit["r"] < 0 and random_economies.error_of(deficit) < 1e-7
    # The equilibrium with more debt is the one where a larger deficit lowers it.
    assert ha.solve(HANCGov(tau=0.079, sigma_psi=0.25))["B"] < deficit["B"]
    with pytest.raises(ha.SolveError, match=r"market stage.*taxes do not exceed spending"):
        ha.solve(HANCGov(tau=0.05))


@pytest.mark.parametrize("model", [HANC, HANCGov])
@pytest.mark.slow
def test_no_risk_is_explained_and_a_little_risk_approaches_its_limit(model):
    with pytest.raises(ha.SolveError, match="income has no risk"):
        ha.solve(model(sigma_psi=0))
    nearly = ha.solve(model(sigma_psi=0.003))
    assert 0 < 1 / np.max(model().beta) - 1 - nearly["r"] < 1e-4


@pytest.mark.slow
def test_borrowing_beyond_the_natural_limit_is_named():
    assert ha.solve(HANC(a_min=-200), throw=False).status == ha.Status.LIMIT_TOO_LOOSE


def test_grid_too_short_for_the_capital_stock_is_not_reported_as_solved():
    assert ha.solve(HANC(a_max=1.0), throw=False).status == ha.Status.NO_EQUILIBRIUM


def test_start_changes_nothing_but_the_time():
    model = HANCGov(tau=0.13)
    for start in (ha.solve(HANCGov(beta=0.93)), ha.solve(HANCGov(tau=0.05), throw=False)):
        assert ha.solve(model, start=start)["B"] == pytest.approx(1.24045124, rel=1e-8)
    with pytest.raises(ValueError, match="same types and grid sizes"):
        ha.solve(HANC(), start=start)


@pytest.mark.parametrize(("model", "n_z", "n_a"), [(HANC, 2, 50), (HANCGov, 7, 300), (HANC, 11, 120)])
def test_random_economies_agree_with_plain_iteration(model, n_z, n_a):
    rng = np.random.default_rng(n_a)
    for _ in range(8):
        with warnings.catch_warnings(action="ignore", category=ha.GridWarning):
            equilibrium = ha.solve(random_economies.draw(rng, model, n_z, n_a))
        assert random_economies.error_of(equilibrium) < 1e-7, equilibrium.model
