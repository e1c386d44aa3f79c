"""Economies at the edges of the usual assumptions, and grids and chains that distort them."""

import warnings

import jax
import numpy as np
import pytest

import jaxha as ha
from tests.economies import users_economies
from tests.second_solvers import users_checks

FIRM = {"beta": 0.96, "sigma": 3, "alpha": 0.36, "delta": 0.08, "Gamma": 1, "a_max": 150}
JOBLESS = ha.models.HANC(**FIRM, z_levels=[0, 1], z_transition=[[0.5, 0.5], [0.05, 0.95]])


def test_zero_income_with_no_borrowing_solves():
    equilibrium = ha.solve(JOBLESS)
    assert equilibrium["r"] == pytest.approx(0.0204437, abs=1e-7)
    # Utility is finite, and near that with a benefit of a thousandth.
    assert equilibrium["U"] == pytest.approx(
        float(ha.solve(JOBLESS.replace(z_levels=[1e-3, 1]))["U"]), rel=0.01
    )


def test_a_chain_that_ends_in_one_state_has_no_risk():
    model = JOBLESS.replace(z_levels=[0.5, 1], z_transition=[[0.9, 0.1], [0, 1]])
    assert ha.solve(model, throw=False).status == ha.Status.NO_RISK


def test_zero_income_has_no_solution_if_savings_shrink_too_fast():
    # beta (1 + r)^(1 - sigma) times the chance of another period without income is one at r = -30.7%.
    solved, impossible = (ha.solve_households(JOBLESS, r=r, w=1, throw=False) for r in (-0.25, -0.32))
    assert solved.ok and impossible.status == ha.Status.LIMIT_TOO_LOOSE
    propensity = 1 - (0.96 * 0.5 * 0.75**-2) ** (1 / 3)
    assert solved.policies["mpc"][0, 0, 0] == pytest.approx(propensity, rel=1e-3)


@pytest.mark.slow
def test_zero_income_has_gradients_paths_and_welfare():
    gradient = jax.grad(lambda model: ha.solve(model)["K"])(JOBLESS)
    base = ha.solve(JOBLESS)
    for name, step, slope in [
        ("beta", 1e-6, gradient.beta),
        ("z_levels", np.array([1e-6, 0]), gradient.z_levels[0]),
    ]:
        moved = ha.solve(JOBLESS.replace(**{name: getattr(JOBLESS, name) + step}))
        assert slope == pytest.approx(float((moved["K"] - base["K"]) / 1e-6), rel=1e-3)
    shocks = {"Gamma": 0.01 * 0.8 ** np.arange(300)}
    path, twin = (
        ha.transition(ha.solve(JOBLESS.replace(z_levels=[low, 1])), shocks=shocks) for low in (0, 1e-4)
    )
    np.testing.assert_allclose(path.deviation("K"), twin.deviation("K"), atol=1e-5)
    gains = [ha.welfare(x).consumption_equivalent.overall for x in (path, twin)]
    assert gains[0] == pytest.approx(float(gains[1]), rel=0.01)


@pytest.mark.slow
def test_zero_income_with_hours_and_with_those_who_never_save():
    chain = {"z_levels": [0, 1], "z_transition": JOBLESS.z_transition, "n_a": 100}
    model = ha.models.Aiyagari(**FIRM, **chain, hours=True)
    assert ha.solve(model)["r"] == pytest.approx(
        float(ha.solve(model.replace(z_levels=[1e-12, 1]))["r"]), abs=1e-5
    )
    assert ha.solve(JOBLESS.replace(spenders=0.3), throw=False).status == ha.Status.LIMIT_TOO_LOOSE


@pytest.mark.slow
def test_zero_income_solves_in_continuous_time():
    model = ha.models.Unemployment(mu=0, a_max=200, grid_power=2)
    equilibrium, near = ha.solve(model), ha.solve(model.replace(mu=1e-3))
    assert equilibrium["K"] == pytest.approx(float(near["K"]), rel=1e-4)
    assert equilibrium["U"] == pytest.approx(float(near["U"]), rel=1e-3)


class RiskyReturns(ha.Model):
    high: float = 0.06

    def household(self):
        return ha.ContinuousSaver(
            rho=0.05,
            sigma=2,
            process=ha.income.poisson(levels=[1, 2], generator=[[-0.1, 0.1], [0.5, -0.5]]),
            grid=ha.grids.power_spaced(0, 2000, 1000, power=3),
            budget=lambda z, a: ha.FlowBudget(income=z + (0.02 + (z - 1) * (self.high - 0.02)) * a),
        )


def test_a_return_may_pass_the_discount_rate_in_a_passing_state():
    assert ha.solve(RiskyReturns())["A"] == pytest.approx(1.1191433, abs=1e-7)
    assert ha.solve(RiskyReturns(high=0.21), throw=False).status == ha.Status.TOO_PATIENT
    with pytest.warns(ha.GridWarning, match="top node"):
        ha.solve(RiskyReturns(high=0.19))


@pytest.mark.slow
def test_wealth_on_the_top_node_warns_though_few_households_are_there():
    odds = np.array(
        [
            [96.24, 1.14, 0.39, 0.0012],
            [3.07, 94.33, 0.37, 0],
            [1.5, 0.43, 95.82, 0.004],
            [10.66, 0.49, 6.11, 80.51],
        ]
    )
    chain = {"z_levels": [1, 3.15, 9.78, 5305], "z_transition": odds / odds.sum(axis=1, keepdims=True)}
    model = ha.models.HANC(beta=0.924, sigma=1.5, alpha=0.376, delta=0.059, Gamma=1, n_a=500, **chain)
    with pytest.warns(UserWarning, match="'goods'"), pytest.warns(ha.GridWarning, match="of all wealth"):
        assert ha.solve(model).top_mass < 1e-4
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert ha.solve(model.replace(a_max=5e5))["r"] == pytest.approx(0.03763, abs=1e-5)


@pytest.mark.slow
def test_a_coarse_illiquid_grid_warns_and_a_long_one_solves():
    assert ha.solve(ha.models.TwoAssetKinked(n_b=30))["A"] == pytest.approx(28.37, abs=0.01)
    for a_max, wealth in [(140, 39.3332), (280, 75.4185), (370, 132.4), (560, 294.6015)]:
        with pytest.warns(ha.GridWarning, match="illiquid grid is too coarse"):
            equilibrium = ha.solve(ha.models.TwoAssetKinked(n_b=30, a_max=a_max))
        assert equilibrium["A"] == pytest.approx(wealth, rel=1e-3 if a_max == 370 else 1e-6)
    with pytest.warns(ha.GridWarning, match="too coarse"), pytest.warns(ha.GridWarning, match="taper"):
        assert ha.solve(ha.models.TwoAssetKinked(n_b=30, ra=0.055)).taper_error > 0.5


@pytest.mark.slow
def test_a_chain_that_misses_its_process_warns():
    with pytest.warns(ha.GridWarning, match="misses the persistence"):
        assert ha.solve(ha.models.Aiyagari(rho_z=0.99, sigma_psi=0.0564)).chain_error > 0.98
    with pytest.raises(ha.SolveError, match=r"misses the persistence.*Rouwenhorst"):
        ha.solve(ha.models.Aiyagari(rho_z=0.999, sigma_psi=0.0179))
    exact = ha.solve(ha.models.Aiyagari(rho_z=0.99, sigma_psi=0.0564, discretization="rouwenhorst"))
    assert exact["r"] == pytest.approx(0.0345, abs=1e-4)


@pytest.mark.parametrize(
    ("build", "misses"),
    [
        (lambda: ha.income.tauchen(n=7, rho=0.9, unconditional_sd=0.2), False),
        (lambda: ha.income.tauchen(n=7, rho=0.99, unconditional_sd=0), False),
        (lambda: ha.income.tauchen(n=51, rho=0.99, unconditional_sd=0.2), False),
        (lambda: ha.income.tauchen(n=7, rho=-0.99, unconditional_sd=0.2), True),
        (lambda: ha.income.tauchen(n=25, rho=0.5, unconditional_sd=0.2, width=1), True),
        (lambda: diffusion(40), False),
        (lambda: diffusion(5), True),
        (lambda: ha.income.JumpDrift(arrival=0.1, decay=0.5, sd=1).discretize(n=21, width=6), False),
        (lambda: ha.income.JumpDrift(arrival=0.1, decay=0.5, sd=1).discretize(n=21, width=1), True),
    ],
)
def test_each_discretisation_is_judged(build, misses):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        build()
    assert [w.category for w in caught] == [ha.GridWarning] * misses


def diffusion(n):
    z = np.linspace(0.5, 1.5, n)
    return ha.income.diffusion(levels=z, drift=0.3 * (1 - z), volatility=0.1)


def test_zero_income_in_old_age_gives_flat_consumption():
    model = ha.models.HANC(beta=1 / 1.04, sigma_psi=0, n_z=2, a_max=50)
    life = ha.solve_life_cycle(model, profile=1.0 * (np.arange(60) < 40), r=0.04, w=1)
    np.testing.assert_allclose(life.by_age["C"], (1 - 1.04**-40) / (1 - 1.04**-60), rtol=1e-4)


@pytest.mark.slow
def test_debtors_steer_clear_of_states_that_a_foreseen_rate_makes_insolvent():
    model = users_economies.OwnChain(has_capital=False, a_min=-6, beta=0.97)
    equilibrium, T = ha.solve(model), 150

    def slump(period):
        shocks = {"Gamma": -0.1 * (np.arange(T) == period), "beta": np.zeros(T)}
        return ha.transition(equilibrium, shocks=shocks)

    path = slump(5)
    rate = path["r"][5]
    assert 0.9 * 0.5 - 6 * rate / (1 + rate) < 0 and users_checks.path_error(path) < 1e-6
    with pytest.raises(ha.SolveError, match=r"nothing is left to consume.* in period 0"):
        slump(0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_random_economies_of_users_agree_with_second_solvers():
    rng = np.random.default_rng(0)
    for _ in range(15):
        equilibrium = ha.solve(users_economies.draw_discrete(rng, 3, 60, hours=True, has_capital=True))
        assert users_checks.discrete_error(equilibrium) < 1e-6, equilibrium.model
        equilibrium = ha.solve(users_economies.draw_two_assets(rng, 2, 12, 12))
        assert users_checks.two_asset_error(equilibrium) < 1e-6, equilibrium.model
