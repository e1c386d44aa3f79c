"""The manual's table of tools by kinds of household. tests/cycles has the other kinds' global solutions."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from tests.economies import kinds
from tests.economies.kinds import CONTINUOUS, DISCRETE, WITH_AN_EULER_EQUATION

pytestmark = pytest.mark.slow
every_kind = pytest.mark.parametrize("kind", [*DISCRETE, *CONTINUOUS])


@functools.cache
def solved(kind, times_the_nodes=1):
    return ha.solve(kind(n_a=times_the_nodes * (kind().n_a - 1) + 1))


def finer(kind):
    return solved(kind, {kinds.TwoAssets: 4, kinds.ContinuousTwoAssets: 2}.get(kind, 16))


@pytest.mark.parametrize("kind", [*DISCRETE, kinds.Deciders])
def test_mpcs_are_the_response_to_a_payment(kind):
    equilibrium = solved(kind)
    response = ha.jacobian(equilibrium, inputs=["windfall"], results=["C"], T=3)["C"]["windfall"]
    now, of_news = (float(equilibrium.mean(ha.mpc(equilibrium, delay=delay))) for delay in (0, 2))
    assert_allclose([now, of_news], response[0, ::2], rtol=1e-7)

    # The result is out of what the next node would bring. The return in a general step is not known.
    gap = np.diff(equilibrium.grids[equilibrium.assets[0]])[3] * (
        1 if kind in (kinds.OwnStep, kinds.Deciders) else 1.02
    )
    assert_allclose(equilibrium.policies["mpc"][..., 3], ha.mpc(equilibrium, windfall=gap)[..., 3], rtol=1e-8)

    # The coefficient of a small surprise is in the responses of those who were there to get it.
    within_two = float(equilibrium.mean(ha.mpc(equilibrium, T=2)))
    found = ha.rebate_coefficients(equilibrium, rebate=1e-7)["surprise_for_all"]
    assert found == pytest.approx(2 * now - within_two / 2, rel=1e-4)


@pytest.mark.parametrize("kind", CONTINUOUS)
def test_mpcs_in_continuous_time_over_a_moment_are_the_slope_of_consumption(kind):
    equilibrium, moment = solved(kind), 1e-5
    slope = np.diff(equilibrium.policies["c"]) / np.diff(equilibrium.grids[equilibrium.assets[0]])
    assert_allclose(ha.mpc(equilibrium, T=moment)[..., :-1] / moment, slope, rtol=1e-2, atol=1e-3)
    assert "euler_error" not in equilibrium
    with pytest.raises(ValueError, match="needs discrete time"):
        ha.rebate_coefficients(equilibrium, rebate=0.1)


@pytest.mark.parametrize("kind", WITH_AN_EULER_EQUATION)
def test_euler_errors_vanish_on_a_fine_grid(kind):
    coarse, fine = solved(kind), finer(kind)
    assert 0 < fine["euler_error"] < coarse["euler_error"] / 4 < 0.005
    assert coarse.mean(coarse.policies["euler_error"]) == pytest.approx(float(coarse["euler_error"]))


@pytest.mark.parametrize("kind", [kinds.Choosers, kinds.RecursiveAges])
def test_the_diagnostics_spoil_no_other_derivative(kind):
    def results(sigma):
        equilibrium = ha.solve(kind(sigma=sigma))
        return jnp.stack([equilibrium[name] for name in ("A", "mpc", "euler_error")])

    step = 1e-7
    differences = (results(1.5 + step) - results(1.5 - step)) / (2 * step)
    assert_allclose(jax.jacrev(results)(1.5), differences, rtol=1e-3)


def test_a_step_of_ones_own_has_no_known_euler_equation():
    assert "euler_error" not in solved(kinds.OwnStep)


@pytest.mark.parametrize("kind", [*DISCRETE, kinds.Deciders, *CONTINUOUS])
def test_a_tenth_more_of_everything_is_worth_a_tenth_of_consumption(kind):
    found = ha.welfare(ha.solve(kind(scale=1.1)), baseline=solved(kind))
    # A general decision reads its value off a curve, and what consumption adds to that off straight lines.
    assert found.consumption_equivalent.overall == pytest.approx(
        0.1, rel=2e-3 if kind is kinds.Deciders else 1e-4
    )


@pytest.mark.parametrize("kind", [*DISCRETE, kinds.Deciders, *CONTINUOUS])
def test_a_panel_keeps_the_mean_of_consumption(kind):
    panel = ha.simulate_panel(
        solved(kind), jax.random.key(0), households=20_000, T=30, results=["c"], every=29
    )
    last = np.asarray(panel["c"][-1])
    assert last.mean() == pytest.approx(float(solved(kind)["C"]), abs=4 * last.std() / np.sqrt(last.size))


@pytest.mark.parametrize("kind", [kinds.Mortals, kinds.TwoAssets, kinds.OwnStep])
def test_a_global_solution_with_little_risk_is_that_of_first_order(kind):
    class Cycling(kind):
        def business_cycle(self):
            return ha.BusinessCycle(
                transition=[[0.7, 0.3], [0.3, 0.7]], parameters={"windfall": [-1e-4, 1e-4]}
            )

    found = ha.solve_global(Cycling(), T=200)
    assert_allclose(
        np.diff(found["C"]), np.diff(found.first_order(T=150)["C"]), atol=0.03 * np.ptp(found["C"])
    )


@every_kind
def test_inequality_is_that_of_the_distribution(kind):
    equilibrium = solved(kind)
    asset, has_two = equilibrium.assets[0], len(equilibrium.assets) == 2
    # The distribution is that of the first decision, before which no stage here moves wealth.
    wealth = np.asarray(equilibrium.grids[asset])
    mass = np.asarray(equilibrium.distribution).reshape(-1, len(wealth)).sum(axis=0)
    gini = mass @ np.abs(wealth[:, None] - wealth) @ mass / (2 * mass @ wealth)
    assert equilibrium["liquid_gini" if has_two else "gini"] == pytest.approx(gini, rel=1e-9)


@every_kind
def test_the_grid_error_is_about_the_gap_to_a_fine_grid(kind):
    estimate, gap = ha.grid_error(solved(kind)), abs(solved(kind)["C"] - finer(kind)["C"])
    assert not estimate.failures
    assert gap / 2 < estimate["C"] < 4 * gap


@every_kind
def test_the_self_check_passes(kind):
    found = ha.self_check(kind(), T=6)
    assert found.ok, found
    assert ("no other choice on the grid does better" in found.errors) == (kind is not kinds.OwnStep)
