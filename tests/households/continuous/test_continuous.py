import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, null_space

import jaxha as ha
from jaxha.households.continuous import feynman_kac
from jaxha.households.continuous.consumption import Flows, upwind_choice
from jaxha.households.continuous.generator import Generator
from jaxha.numerics import markov
from tests.economies import random_economies
from tests.second_solvers import scipy_continuous

Aiyagari, Huggett = ha.models.ContinuousAiyagari, ha.models.ContinuousHuggett


def dense(generator):
    shape = generator.down.shape
    return np.asarray(
        jax.jacfwd(lambda x: generator.expect(x.reshape(shape)).ravel())(jnp.zeros(np.prod(shape)))
    )


def generator_of(households):
    household = households.model.household()
    return household.problem(households.prices).improve(households.state.continuation[0])[1]


@pytest.mark.parametrize(
    ("r", "w", "assets"), [(0.02, 1, 0.692746), (0.02, 0.9, 0.623237), (0.03, 0.9, 1.129833)]
)
def test_assets_published_by_ahn_and_moll(r, w, assets):
    assert ha.solve_households(Aiyagari(), r=r, w=w)["A"] == pytest.approx(assets, abs=1e-6)


@pytest.mark.parametrize(("model", "r"), [(Aiyagari(), 0.0460598004), (Huggett(), 0.03393483)])
@pytest.mark.optimised
def test_equilibrium_interest_rates(model, r):
    equilibrium = ha.solve(model)
    assert equilibrium["r"] == pytest.approx(r, abs=1e-8)
    assert_allclose(list(equilibrium.residuals.values()), 0, atol=1e-9)


def test_tight_borrowing_limit_gives_a_negative_rate():
    equilibrium = ha.solve(Huggett(a_min=-0.03))
    assert equilibrium["r"] < -0.1 and random_economies.continuous_error_of(equilibrium) < 1e-7


@pytest.mark.slow
def test_diffusion_income_matches_scipy_and_has_the_ornstein_uhlenbeck_marginal():
    model = random_economies.DIFFUSION
    assert ha.solve(model)["r"] == pytest.approx(
        scipy_continuous.equilibrium_rate(model, (0.04, 0.0495)), abs=1e-9
    )
    z = np.linspace(0.5, 1.5, 150)
    process = ha.income.diffusion(levels=z, drift=0.3 * (1 - z), volatility=0.1)
    assert process.stationary @ (z - 1) ** 2 == pytest.approx(0.1**2 / 0.6, rel=0.05)


def test_income_marginal_value_function_and_rich_households_mpc():
    model = Aiyagari(rates=(0.3, 0.1), sigma=2, a_max=20_000, grid_power=3)
    households = ha.solve_households(model, r=0.02, w=1)
    assert_allclose(households.distribution.sum((0, 2)), [0.25, 0.75])
    growth, propensity = (0.02 - 0.05) / 2, (0.05 - 0.02) / 2 + 0.02
    assert_allclose(households.policies["mpc"][0, :, 800], propensity * np.expm1(growth) / growth, rtol=5e-3)
    assert households.mean(0.05 * households.policies["value"]) == pytest.approx(households["U"])


@pytest.mark.slow
def test_unemployment_and_its_balanced_budget_tax():
    equilibrium = ha.solve(ha.models.Unemployment())
    assert_allclose([equilibrium["u"], equilibrium["tau"]], [0.05 / 0.85, 0.5 * 0.05 / 0.8])
    assert_allclose(list(equilibrium.residuals.values()), 0, atol=1e-8)
    assert 0 < 1 - 1.05**-0.25 - equilibrium["r"] < 1e-3


@pytest.mark.slow
def test_ramsey_rests_at_the_modified_golden_rule_on_the_linear_saddle_path():
    # With sigma = alpha, c = ((rho + delta) / alpha - delta) k exactly.
    for sigma in (2, 0.3):
        equilibrium = ha.solve(ha.models.ContinuousRamsey(sigma=sigma))
        assert equilibrium["K"] == pytest.approx((0.3 / 0.1) ** (1 / 0.7), rel=3e-4)
    assert_allclose(
        equilibrium.policies["c"][0, 0, 500:], (0.1 / 0.3 - 0.05) * equilibrium.grids["a"][500:], 2e-3
    )


@pytest.mark.slow
def test_bonds_given_debt_or_spending_are_the_same_economy():
    debt_given = ha.solve(ha.models.ContinuousBewley())
    spending_given = ha.solve(ha.models.ContinuousBewleySpending(G=debt_given["G"]))
    assert_allclose([spending_given["B"], spending_given["r"]], [1.5, debt_given["r"]], rtol=1e-8)
    assert debt_given["G"] == pytest.approx(0.2 * 1.5 - 1.5 * debt_given["r"])
    assert abs(debt_given.residuals["goods"]) < 1e-9
    with pytest.raises(ha.SolveError, match="spending would be negative"):
        ha.solve(ha.models.ContinuousBewley(tau=0.01, B=4))


@pytest.mark.slow
def test_price_level_is_money_over_real_balances():
    model = ha.models.ContinuousMoney(M=3)
    equilibrium = ha.solve(model)
    assert equilibrium["P"] == pytest.approx(
        3 / scipy_continuous.Households(model).assets(-0.02, 1), rel=1e-7
    )
    assert equilibrium["pi"] == 0.02 and abs(equilibrium.residuals["goods"]) < 1e-9
    for mu, reason in [(5, "hold no money"), (-0.06, "deflation")]:
        with pytest.raises(ha.SolveError, match=reason):
            ha.solve(model.replace(mu=mu))


@pytest.mark.slow
def test_hours_meet_their_first_order_condition_everywhere_and_both_markets_clear():
    equilibrium = ha.solve(Aiyagari(hours=True, sigma=2, frisch=0.5, disutility=30, a_min=-0.5))
    c, h, s = (equilibrium.policies[name][0] for name in "chs")
    wage = equilibrium["w"] * equilibrium.grids["z"][:, None]
    assert_allclose(30 * h**2, wage / c**2, rtol=1e-10)
    assert_allclose(s, equilibrium["r"] * equilibrium.grids["a"] + wage * h - c, atol=1e-12)
    assert s[0, 0] == 0 and equilibrium["constrained_share"] > 0
    assert equilibrium["r"] == pytest.approx(0.033 * (equilibrium["A"] / equilibrium["L"]) ** -0.67 - 0.05)


SMALL = Aiyagari(n_a=40, a_max=10, grid_power=2)


@pytest.mark.slow
def test_generator_is_a_generator_and_moves_mass_by_its_transpose():
    households = ha.solve_households(SMALL, r=0.03, w=1)
    generator = generator_of(households)
    matrix = dense(generator)
    assert_allclose(matrix.sum(axis=1), 0, atol=1e-12)
    assert (matrix - np.diag(np.diag(matrix))).min() == 0
    assert_allclose(matrix @ np.tile(households.grids["a"], 2), households.policies["s"].ravel(), atol=1e-12)
    stationary = null_space(matrix.T)[:, 0]
    assert_allclose(households.distribution.ravel(), stationary / stationary.sum(), atol=1e-11)

    start = np.random.default_rng(0).dirichlet(np.ones(80))
    household = SMALL.household().with_step(jnp.array(0.5))
    moved = household.forward(
        start.reshape(1, 2, 40), household.optimality(households.state[0], households.prices)[1]
    )
    assert_allclose(moved.ravel(), np.linalg.solve(np.eye(80) - 0.5 * matrix.T, start), rtol=1e-10)


@pytest.mark.slow
def test_feynman_kac_matches_the_matrix_exponential():
    households = ha.solve_households(SMALL, r=0.03, w=1)
    generator, c, grid = generator_of(households), households.policies["c"][0], households.grids["a"]
    augmented = np.block([[dense(generator), np.reshape(c, (-1, 1))], [np.zeros((1, 81))]])
    exact = expm(2 * augmented)[:-1, -1].reshape(2, 40)
    assert_allclose(feynman_kac.accumulate(generator.resolvent, c, 2.0, 64), exact, rtol=1e-6)
    gain = np.array([np.interp(grid[:30] + 0.3, grid, row) - row[:30] for row in exact]) / 0.3
    assert_allclose(ha.mpc(households, T=2, windfall=0.3)[0, :, :30], gain, atol=1e-5)
    assert_allclose(ha.mpc(households, T=2)[0, :, :-1], np.diff(exact) / np.diff(grid), atol=1e-4)
    assert_allclose(ha.mpc(households, windfall=-0.3)[0, :, 0], 1)


@pytest.mark.slow
def test_mpc_takes_any_length_of_time_in_a_model_without_dt():
    class Timeless(ha.Model):
        def household(self):
            return SMALL.household()

    own, catalogue = (ha.solve_households(model, r=0.03, w=1) for model in (Timeless(), SMALL))
    assert_allclose(ha.mpc(own, T=0.25), ha.mpc(catalogue, T=0.25))


def test_stationary_distribution_when_the_first_and_last_nodes_are_transient():
    up, down = np.array([[1.0, 0, 0, 0], [1, 2, 0, 0]]), np.array([[0.0, 0, 1, 1], [0, 0, 0, 1]])
    generator = Generator(jnp.array(down), jnp.array(up), jnp.array([[-1.0, 1], [1, -1]]))
    found, _ = jax.jit(markov.stationary_distribution)(generator, jnp.full((2, 4), 1 / 8), 0.0, 1e-12)
    exact = null_space(dense(generator).T).reshape(2, 4)
    assert_allclose(found, exact / exact.sum(), atol=1e-12)
    assert_allclose(found[:, [0, 3]], 0, atol=1e-14)


@pytest.mark.parametrize(
    ("slopes", "consumption"), [((0.8, 4.0), 0.25), ((0.1, 1.2), 10.0), ((2.0, 0.5), 1.0)]
)
def test_higher_hamiltonian_wins_at_a_convex_point_and_a_concave_kink_stays_put(slopes, consumption):
    flows = Flows(jnp.array(1.0), None, jnp.ones((1, 3)), jnp.zeros((1, 3)), jnp.arange(3.0))
    choice = upwind_choice(flows, flows.at_rest(), jnp.cumsum(jnp.array([[0, *slopes]]), axis=1))
    assert choice.consumption[0, 1] == pytest.approx(consumption)


@pytest.mark.parametrize(
    "scheme", [{"updating": "explicit"}, {"updating": "explicit", "step_size": 50}, {"step_size": 10}]
)
def test_explicit_and_damped_updating_reach_the_same_solution(scheme):
    expected = ha.solve_households(SMALL, r=0.03, w=1)["A"]
    assert ha.solve_households(SMALL.replace(**scheme), r=0.03, w=1)["A"] == pytest.approx(
        float(expected), rel=1e-8
    )


class Jittered(Aiyagari):
    def household(self):
        plain = super().household()
        noise = np.r_[0, np.random.default_rng(0).uniform(-1e-6, 1e-6, self.n_a - 1)]
        arguments = {"rho": self.rho, "sigma": self.sigma, "process": plain.process, "budget": plain.budget}
        return ha.ContinuousSaver(grid=plain.grid + noise, **arguments)


@pytest.mark.slow
def test_jittered_grid_barely_moves_the_value():
    plain, jittered = (ha.solve_households(model(), r=0.02, w=1) for model in (Aiyagari, Jittered))
    assert_allclose(jittered.policies["value"], plain.policies["value"], atol=3e-6)


@pytest.mark.slow
def test_error_falls_at_first_order_and_stretched_grids_agree():
    def assets(a_max, **changes):
        return float(ha.solve_households(Aiyagari(a_max=a_max, **changes), r=0.02, w=1)["A"])

    # The error wobbles with where the target wealth falls between nodes, so look over a wide range.
    limit = assets(6, n_a=64_000)
    errors = [abs(assets(a_max) - limit) for a_max in (96, 48, 24, 12, 6)]
    assert 0.85 < -np.polyfit(np.arange(5), np.log2(errors), 1)[0] < 1.4
    assert assets(6, grid_power=2) == pytest.approx(limit, rel=3e-3)


@pytest.mark.slow
def test_discrete_time_approaches_continuous_time():
    limit = (
        2 * ha.solve_households(Aiyagari(a_max=6), r=0.02, w=1)["A"]
        - ha.solve_households(Aiyagari(a_max=12), r=0.02, w=1)["A"]
    )

    def gap(dt):
        transition = expm(dt * np.array([[-0.11, 0.11], [0.11, -0.11]]))
        model = ha.models.HANC(
            beta=np.exp(-0.05 * dt), sigma=1, z_levels=(1, 2), z_transition=transition, a_max=6, n_a=3000
        )
        return abs(ha.solve_households(model, r=np.expm1(0.02 * dt), w=1.5 * dt)["A"] - limit)

    assert gap(1) > 2 * gap(0.25) and gap(0.25) > 2 * gap(0.05) and gap(0.05) < 0.005


@pytest.mark.parametrize(("model", "n_z", "n_a"), [(Aiyagari, 3, 400), (Huggett, 7, 200)])
def test_random_economies_agree_with_scipy(model, n_z, n_a):
    rng = np.random.default_rng(n_a)
    for _ in range(10):
        with warnings.catch_warnings(action="ignore", category=ha.GridWarning):
            equilibrium = ha.solve(random_economies.draw_continuous(rng, model, n_z, n_a))
        assert random_economies.continuous_error_of(equilibrium) < 1e-6, equilibrium.model


@pytest.mark.slow
def test_sweep_and_calibration_need_nothing_new():
    rates = ha.sweep(Huggett(), a_min=[-0.15, -0.1])["r"]
    assert rates[0] == pytest.approx(0.03393483, abs=1e-8)
    fit = ha.calibrate(Huggett(), free=["a_min"], targets={"r": float(rates[1])})
    assert fit.ok and fit.model.a_min == pytest.approx(-0.1)


def test_impossible_prices_fail_by_name():
    for r in (0.05, 0.06):
        with pytest.raises(ha.SolveError, match=r"distribution stage.*r >= rho"):
            ha.solve_households(Aiyagari(), r=r, w=1)
    with pytest.raises(ha.SolveError, match="nothing to consume at the borrowing limit"):
        ha.solve_households(Aiyagari(a_min=-60), r=0.02, w=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Aiyagari(generator=[[0.1, -0.1], [0.1, -0.1]]), "off the diagonal of generator"),
        (lambda: Aiyagari(generator=[[-0.1, 0.2], [0.1, -0.1]]), "row 1 sums to 0.1"),
        (lambda: Aiyagari(generator=np.zeros((2, 2))), "no unique stationary"),
        (lambda: Aiyagari(z=(1, 2, 3)), "one for each level"),
        (lambda: Aiyagari(rates=(0.1, -0.1)), "rates must be in"),
        (lambda: Aiyagari(a_max=-1), "a_max must be above"),
        (lambda: ha.income.diffusion(levels=[1, 3, 2], drift=0, volatility=1), "levels must increase"),
        (
            lambda: ha.ContinuousSaver(
                rho=1,
                sigma=1,
                process=Aiyagari().household().process,
                grid=[0, 0, 1],
                budget=lambda z, a: (z, 0),
            ),
            "grid must increase",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
