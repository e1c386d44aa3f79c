import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha

Kinked, Fixed = ha.models.TwoAssetKinked, ha.models.TwoAssetFixed


def arrays(equilibrium, *names):
    grids = equilibrium.grids
    states = np.asarray(grids["z"])[:, None, None], np.asarray(grids["a"])[:, None], np.asarray(grids["b"])
    return *states, *(np.asarray(equilibrium.policies[name][0]) for name in names)


def upwind(value, grid, axis, drift):
    """drift times the slope of the value on the side that it points to."""
    slope = np.moveaxis(np.diff(np.moveaxis(value, axis, -1)) / np.diff(grid.ravel()), -1, axis)
    above, below = (
        np.pad(slope, [side if k == axis else (0, 0) for k in range(3)]) for side in [(0, 1), (1, 0)]
    )
    return np.where(drift > 0, above, below) * drift


@pytest.mark.slow
def test_kinked_cost_meets_its_optimality_conditions_and_budget():
    equilibrium = ha.solve(Kinked())
    z, a, b, c, s, d, value = arrays(equilibrium, "c", "s", "d", "value")
    size = np.maximum(a, 1e-5)
    cost, earnings = 0.03 * np.abs(d) + d**2 / size, 0.05 * a * (1 - (a / 93.1) ** 9) + 0.4 * z
    assert_allclose(s, np.where(b < 0, 0.12, 0.03) * b + 3.6 * z - c, atol=1e-12)
    assert_allclose(upwind(value, b, 2, s), s / c**2, atol=1e-10)
    by_a, by_b = upwind(value, a, 1, d), upwind(value, b, 2, -d - cost)
    moves = np.abs(d) > 1e-4
    assert_allclose(
        (by_a * (-d - cost))[moves] / (by_b * d)[moves],
        (1 + 0.03 * np.sign(d) + 2 * d / size)[moves],
        rtol=1e-8,
    )
    assert (d > 0).any() and (d < 0).any() and (d[:, 1:-1, 1:-1] == 0).any()
    change = upwind(value, b, 2, s) + by_a + by_b + upwind(value, a, 1, earnings) + (value[::-1] - value) / 3
    assert_allclose(0.06 * value, -1 / c + change, atol=1e-10)
    assert_allclose([equilibrium.mean(earnings + d), equilibrium.mean(s - d - cost)], 0, atol=1e-8)


@pytest.mark.slow
def test_fixed_cost_meets_its_complementarity_conditions_and_adjusters_jump():
    with pytest.warns(ha.GridWarning):
        equilibrium = ha.solve(Fixed(n_a=30, n_b=35))
    _, a, b, c, s, adjusts, value = arrays(equilibrium, "c", "s", "adjusts", "value")
    earnings = 0.0386 * a * (1 - (a / 19.98) ** 14)
    waiting = (
        0.037 * value
        + 1 / c
        - upwind(value, b, 2, s)
        - upwind(value, a, 1, earnings)
        - (value[::-1] - value) / 15
    )

    def best(row, wealth):
        by_a = [np.interp(wealth - level, b, row[i]) for i, level in enumerate(a.ravel()) if level <= wealth]
        by_b = [
            np.interp(wealth - level, a.ravel(), row[:, j]) for j, level in enumerate(b) if level <= wealth
        ]
        return max(by_a + by_b, default=-np.inf)

    adjusting = value - np.array([np.vectorize(best, excluded={0})(row, a + b - 0.1) for row in value])
    assert_allclose(np.minimum(waiting, adjusting), 0, atol=1e-8)
    assert_allclose(adjusting[adjusts == 1], 0, atol=1e-8)
    assert 0 < adjusts.mean() < 1 and equilibrium.mean(adjusts) < 1e-8
    assert_allclose(equilibrium["adjustment_costs"], equilibrium.mean(s + earnings), rtol=1e-3)


@pytest.mark.slow
def test_without_illiquid_saving_it_is_the_one_asset_household():
    two = ha.solve(Kinked(ra=0, automatic=0, borrowing_rate=0.03, chi0=10))
    one = ha.models.ContinuousAiyagari(rho=0.06, sigma=2, z=(0.8, 1.3), rates=1 / 3, a_min=-2, n_a=100)
    one = ha.solve_households(one, r=0.03, w=4)
    assert_allclose(two.policies["c"][0, :, 0], one.policies["c"][0], rtol=1e-9)
    assert_allclose([two["A"], two["B"], two["mpc"]], [0, one["A"], one["mpc"]], rtol=1e-7, atol=1e-9)


@pytest.mark.filterwarnings("ignore::jaxha.GridWarning")
@pytest.mark.slow
def test_mass_on_each_top_edge_is_reported():
    masses = []
    for a_max in (10, 20, 40):
        equilibrium = ha.solve(Kinked(a_max=a_max, b_max=1))
        masses.append([equilibrium["illiquid_top_mass"], equilibrium["liquid_top_mass"]])
        assert_allclose(
            masses[-1], [equilibrium.distribution[..., -1, :].sum(), equilibrium.distribution[..., -1].sum()]
        )
        assert equilibrium.top_mass == pytest.approx(float(max(masses[-1])), rel=1e-12)
    assert masses[0][0] > masses[1][0] > masses[2][0] and masses[0][1] > 1e-4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the illiquid grid is too coarse")
def test_gradients_agree_with_central_differences_and_are_nan_under_a_fixed_cost():
    def results(x):
        equilibrium = ha.solve(Kinked(rho=x[0], chi1=x[1], n_a=20, n_b=30))
        return jax.numpy.stack(
            [equilibrium[name] for name in ("A", "B", "mpc", "wealthy_htm_share", "liquid_gini")]
        )

    x, moves = np.array([0.06, 1.0]), 1e-6 * np.eye(2)
    differences = np.stack([results(x + move) - results(x - move) for move in moves], axis=1) / 2e-6
    assert_allclose(jax.jit(jax.jacrev(results))(x), differences, rtol=1e-4, atol=1e-5)
    assert np.isnan(jax.grad(lambda kappa: ha.solve(Fixed(kappa=kappa, n_a=8, n_b=8))["A"])(0.1))


def test_jump_drift_grid_has_the_right_expected_decay():
    part = ha.income.JumpDrift(arrival=0.00656, decay=0.00939, sd=1.5259)
    process = part.discretize(n=11, width=5.698003, curvature=0.641192)
    assert_allclose(process.generator @ process.levels, -(0.00656 + 0.00939) * process.levels, atol=1e-15)
    assert process.levels[-1] == 5.698003 / 2


def test_simulated_earnings_have_the_published_moments():
    parts = [
        ha.income.JumpDrift(arrival=0.07987, decay=0.7616, sd=1.7352),
        ha.income.JumpDrift(arrival=0.00656, decay=0.00939, sd=1.5259),
    ]
    earnings = jax.jit(lambda key: ha.income.simulate_earnings(key, parts, workers=20_000, years=7))(
        jax.random.key(0)
    )
    moments = np.array(list(ha.income.earnings_moments(earnings).values()))
    published = np.array([0.70, 0.23, 0.46, 16.5, 12.1, 0.56, 0.67, 0.85])
    assert_allclose(np.delete(moments, 1), np.delete(published, 1), rtol=0.08)
    # Exact simulation gives 0.20 here; see docs/validation.md.
    assert_allclose(moments[1], published[1], rtol=0.16)


def test_small_jumps_have_the_closed_form_variance_of_a_time_average():
    arrival, decay, sd = 0.3, 0.2, 0.01
    part = ha.income.JumpDrift(arrival=arrival, decay=decay, sd=sd)
    earnings = jax.jit(lambda key: ha.income.simulate_earnings(key, [part], workers=20_000, years=3))(
        jax.random.key(0)
    )
    x = 4 * (arrival + decay)
    assert_allclose(
        earnings.var(), sd**2 * arrival / (arrival + 2 * decay) * 2 * (x - 1 + np.exp(-x)) / x**2, rtol=0.02
    )
