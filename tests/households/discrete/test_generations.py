"""Households who age, against closed forms, second solvers and Conesa and Krueger (1999)."""

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.stages import Draw, Save
from tests.economies.staged_models import CHANCES, LEVELS, budget, chain, economy, save
from tests.second_solvers import plain_paths

OLG = ha.models.OLG
SMALL = OLG(
    efficiency=[1, 1.5, 1.7, 1.4, 1, 1],
    survival=[0.99, 0.98, 0.95, 0.9, 0.7],
    retirement=24,
    beta=0.8,
    delta=0.5,
    population_growth=0.1,
    a_max=3,
    n_a=40,
)
GRID, PRICES = plain_paths.log_grid(0, 3, 40), ("r", "net_wage", "pension", "transfer")
MEANS = "A", "C", "L", "bequests"
LIFE = {"beta": 1 / 1.04, "sigma_psi": 0, "n_z": 2}


def test_a_small_economy_is_that_of_a_second_solver():
    found = ha.solve(SMALL)
    steps, masses = plain_paths.olg_steady(SMALL, GRID, [float(found[name]) for name in PRICES])
    assert_allclose([found[name] for name in MEANS], plain_paths.olg_means(SMALL, steps, masses), rtol=1e-9)
    assert_allclose(found.by_age["population"], masses.sum((1, 2)))
    assert found["growth"] == pytest.approx(0.1) and found.axes == ("type", "age", "z", "a")


@pytest.mark.slow
def test_a_reform_with_a_baby_bust_is_that_of_a_second_solver(tmp_path):
    reformed, bust = SMALL.replace(replacement=0), -0.05 * (np.arange(60) < 3)
    before, after = ha.solve(SMALL), ha.solve(reformed)
    path = ha.transition(after, start=before, shocks={"population_growth": bust})
    first = plain_paths.olg_steady(SMALL, GRID, [float(before[name]) for name in PRICES])[1]
    prices = np.array([*(path[name] for name in PRICES), 0.1 + bust]).T
    means = plain_paths.olg_path(reformed, GRID, prices, [float(after[name]) for name in PRICES], first)
    assert_allclose([path[name] for name in MEANS], means, rtol=1e-8)
    assert np.abs(path.residuals["goods"]).max() < 1e-8

    ha.save(path, tmp_path / "reform.nc")
    welfare, in_the_end = ha.welfare(ha.load(tmp_path / "reform.nc")), ha.welfare(after, baseline=before)
    gains = np.asarray(welfare.cohorts.consumption_equivalent)
    assert gains[-1] == pytest.approx(float(in_the_end.cohorts.of(0).consumption_equivalent), rel=1e-6)
    assert gains[0] < 0 < gains[-1] and list(welfare.cohorts.born[[0, -1],]) == [-5, 60]
    assert welfare.share_who_gain == pytest.approx(np.sum(first * (welfare.gain.by_state[0] > 0)))
    matplotlib.use("agg")
    assert_allclose(ha.plot(welfare).axes[0].lines[-1].get_ydata(), 100 * gains)
    assert_allclose(after.plot("by_age").axes[0].lines[0].get_ydata(), after.by_age["A"])


@pytest.mark.slow
def test_jacobians_by_age_equal_direct_derivatives_and_gradients_equal_differences():
    check = ha.self_check(SMALL, shocks=["population_growth", "Gamma", "replacement", "beta"], T=12)
    assert check.ok and "fake news equals the direct derivative" in check.errors, check

    def results(x):
        found = ha.solve(SMALL.replace(population_growth=x[0], survival=SMALL.survival * x[1], sigma=x[2]))
        return jnp.array([found["r"], found.by_age["C"][3]])

    x = np.array([0.1, 0.99, 2])
    differences = [(results(x + h) - results(x - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert_allclose(jax.jacrev(results)(x).T, differences, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
def test_types_bequests_limits_and_inheritances_have_right_jacobians():
    def household(model):
        return ha.Generations(
            stages=[Draw("z"), save(model, beta=lambda patience, haste: patience * haste)],
            ages=5,
            states={"z": chain()},
            assets={"a": ha.grids.log_spaced(-0.3, 20, 30)},
            profiles={"haste": [0.9, 1, 1, 1, 1]},
            survival=lambda age, frailty: 1 - frailty * age * model.danger,
            bequest=lambda a: -0.5 / (1 + a),
            newborn={"a": lambda w: 0.3 * w},
            limits={"a": [-0.3, -0.2, -0.1, 0, 0]},
            types={"patience": [0.9, 1], "frailty": [0.1, 0.02]},
            type_names=["frail", "hale"],
        )

    check = ha.self_check(economy(household, danger=1.0), shocks=["danger", "w"], T=9)
    assert check.ok and "fake news equals the direct derivative" in check.errors, check


@pytest.mark.slow
@pytest.mark.optimised
def test_the_six_steady_states_of_conesa_and_krueger():
    chains = [
        ([1, 1], [[0.5, 0.5], [0.5, 0.5]]),
        ([0.73, 1.27], [[0.82, 0.18], [0.18, 0.82]]),
        ([0.5, 3], [[0.9811, 0.0189], [0.0739, 0.9261]]),
    ]
    # Computed by a separate solver on 1,000 nodes. The article has 6.0, 4.9, 5.5, 4.3, 3.4 and 2.0.
    rates, gains = [(6.0062, 4.8462), (5.5113, 4.2475), (3.3765, 2.0093)], [12.70, 12.76, 11.36]
    for (levels, transition), expected, gain in zip(chains, rates, gains, strict=True):
        pension, none = (
            ha.solve(OLG(z_levels=levels, z_transition=transition, replacement=b)) for b in (0.5, 0)
        )
        assert_allclose([100 * pension["r"], 100 * none["r"]], expected, atol=0.001)
        assert 100 * ha.welfare(none, baseline=pension).cohorts.of(0).consumption_equivalent == pytest.approx(
            gain, abs=0.01
        )


@pytest.mark.slow
def test_a_life_with_risk_and_a_bequest_motive_meets_value_function_iteration():
    profile, survival, grid = (
        np.array([0.6, 1, 1.3, 1.2, 0.4]),
        [1, 0.99, 0.95, 0.8, 0],
        plain_paths.log_grid(0, 15, 200),
    )

    def household(model):
        return ha.Generations(
            stages=[save(model, budget=lambda z, level, r: budget(z, r, level)), Draw("z")],
            ages=5,
            states={"z": chain()},
            assets={"a": grid},
            profiles={"level": profile},
            survival=survival[:-1],
            bequest=lambda a: -0.7 / (0.2 + a),
        )

    found, later = ha.solve(economy(household)), np.zeros((3, 200))
    values = ha.welfare(found).value.by_state[0]
    for age in reversed(range(5)):
        cash = 1.02 * grid + profile[age] * LEVELS[:, None]
        ahead = 0.94 * (survival[age] * CHANCES @ later - (1 - survival[age]) * 0.7 / (0.2 + grid))
        later, saving = plain_paths.best_on_a_fine_grid(
            lambda a, cash=cash: -1 / np.maximum(cash[..., None] - a, 0),
            ahead,
            grid,
            plain_paths.log_grid(0, 15, 4000),
        )
        assert_allclose(values[age, :, :180], later[:, :180], rtol=1e-4)
        assert_allclose(found.policies["a"][0, age, :, :180], saving[:, :180], rtol=0.02, atol=0.005)


@pytest.mark.slow
def test_life_cycles_with_hours_pensions_and_the_natural_limit():
    def consumption(model, profile, **options):
        return ha.solve_life_cycle(model, profile=profile, **{"r": 0.04, "w": 1, **options})

    worker = ha.models.Aiyagari(**LIFE, hours=True, a_min=-40, a_max=50, n_a=300)
    coarse, fine = (
        consumption(worker.replace(n_a=n), np.linspace(0.5, 2, 60)).by_age["C"] for n in (300, 3000)
    )
    # On a coarse grid the lottery spreads a cohort out, which raises its mean consumption with age.
    assert_allclose(coarse, 1.03270, atol=3e-3)
    assert_allclose([coarse[0], *fine], 1.03270, atol=1e-4)
    life = consumption(worker.replace(a_min=0), np.r_[np.ones(40), np.full(20, 0.4)], retirement=40)
    assert_allclose(life.by_age["C"], 0.973398, atol=1e-4)
    assert not life.by_age["H"][40:].any() and not life.by_age["L"][40:].any()
    borrower, profile = (
        ha.models.HANC(**LIFE, natural_limit=True, a_max=300),
        5 * np.r_[np.linspace(0.5, 2, 40), np.full(20, 0.8)],
    )
    assert_allclose(consumption(borrower, profile, retirement=40).by_age["C"], 5.12329, atol=1e-5)
    assert consumption(borrower, profile, retirement=40, r=0).by_age["C"].sum() == pytest.approx(
        profile.sum()
    )


@pytest.mark.slow
def test_the_last_age_spends_all_however_averse_to_risk():
    found = ha.solve(lives(assets={"a": np.linspace(0, 1000, 30)}).replace(sigma=30), throw=False)
    assert np.abs(found.policies["a"][0, -1]).max() == 0


def lives(**changes):
    def household(model):
        arguments = {"stages": [save(model), Draw("z")], "ages": 4, "states": {"z": chain()}}
        return ha.Generations(**{**arguments, "assets": {"a": ha.grids.log_spaced(-1, 20, 30)}, **changes})

    return economy(household)


@pytest.mark.parametrize(
    ("solve", "message"),
    [
        (lambda: ha.solve(lives(profiles={"x": [1, 2, 3, 4], "y": [1, 2]})), "x has 4, y has 2"),
        (lambda: ha.solve(lives(profiles={"x": [1, 2, 3]})), "4 ages, but the profile x has 3"),
        (lambda: ha.solve(lives(survival=[1, 1.2, 1])), r"survival must be in \[0, 1\], not 1.2"),
        (lambda: ha.solve(lives(survival=[1, 1])), "each of the first 3 ages"),
        (lambda: ha.solve(lives(newborn={"b": 1})), "unknown state or asset 'b'"),
        (lambda: ha.solve(lives(stages=[Draw("z", risk_aversion=5)])), "needs a stage with beta and sigma"),
        (lambda: OLG(retirement=90), "retirement at 90 is past the last age, 85"),
        (lambda: OLG(survival=[0.9, 0.9]), "survival needs 65 entries"),
        (lambda: ha.solve_life_cycle(ha.models.HANC(), profile=[1, 1], retirement=3), "past the last age"),
    ],
)
def test_bad_input_is_named(solve, message):
    with pytest.raises(ValueError, match=message):
        solve()


@pytest.mark.slow
def test_a_debt_that_cannot_be_repaid_is_named():
    stages = [Save("a", beta=0.9, sigma=2, budget=lambda z: ha.Budget(income=0.05 * z)), Draw("z")]
    with pytest.raises(
        ha.SolveError, match=r"no_feasible_choice.*At age \d those with .* cannot repay their debt"
    ):
        ha.solve(lives(stages=stages, newborn={"a": -0.9}))
