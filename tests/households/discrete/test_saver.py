import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sequence_jacobian.hetblocks.hh_sim import hh

import jaxha as ha
from jaxha.households.discrete import fixed_points
from jaxha.households.discrete.period import Plan
from jaxha.households.stages.moves import Chain, Lottery
from jaxha.households.stages.stage import Done
from jaxha.numerics import markov
from jaxha.numerics.interpolation import locate
from tests.second_solvers import plain

HANC, HANCGov = ha.models.HANC, ha.models.HANCGov


def test_two_by_two_histogram_worked_by_hand():
    saving = jnp.array([[0.0, 0.0], [0.5, 1.0]])
    node, weight = locate(jnp.array([0.0, 1.0]), saving)
    motion = Plan((Done(Lottery((node,), (weight,), (1,))), Done(Chain(jnp.full((2, 2), 0.5), 0))), None)
    # Everyone starts poor and without assets; the first draw of income splits them evenly.
    first = jnp.array([[1 / 2, 0], [1 / 2, 0]])
    second = motion.push(first)
    assert_allclose(second, [[3 / 8, 1 / 8], [3 / 8, 1 / 8]])
    assert_allclose(motion.push(second), [[11 / 32, 5 / 32], [11 / 32, 5 / 32]])
    operator = fixed_points.motion(motion, HANC(n_z=2, n_a=2).household().space({}))
    limit, _ = jax.jit(
        lambda: markov.stationary_distribution(operator, first, jnp.array([0.0, 1.0]), 1e-12)
    )()
    assert_allclose(limit, [[1 / 3, 1 / 6], [1 / 3, 1 / 6]])


@pytest.mark.parametrize(("risk", "assets"), [(1, 2.77514417), (1.5, 7.38874170), (2, 13.68239742)])
def test_hanc_assets_at_given_prices(risk, assets):
    model = HANC(sigma_psi=risk * HANC().sigma_psi)
    assert ha.solve_households(model, r=0.01, w=1)["A"] == pytest.approx(assets, rel=1e-8)


def test_a_search_that_fails_from_its_start_is_repeated_from_the_guess():
    good = ha.solve_households(HANC(), r=0.01, w=1)
    hopeless = good.state._replace(continuation=-good.state.continuation)
    found = jax.jit(lambda: HANC().household().stationary(good.prices, hopeless, jnp.array(1e-10)))()
    assert found.status == 0
    assert_allclose(found.state.continuation, good.state.continuation, rtol=1e-8)


def test_hanc_gov_at_given_prices_takes_a_missing_input_from_the_model():
    households = ha.solve_households(HANCGov(), pB=0.975, tau=0.12)
    assert_allclose([households["A"], households["C"]], [1.38686920, 0.91467173], rtol=1e-8)
    assert ha.solve_households(HANCGov(), pB=0.975)["A"] == households["A"]


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")  # In the peer's unused first guess.
@pytest.mark.parametrize(("sigma", "a_min"), [(1.0, 0.0), (3.7, -1.5)])
def test_policy_and_distribution_match_the_peer(sigma, a_min):
    model = HANC(sigma=sigma, a_min=a_min)
    ours = ha.solve_households(model, r=0.005, w=1.1)
    z, _, transition = plain.rouwenhorst(model)
    inputs = {"a_grid": plain.asset_grid(model), "y": 1.1 * z, "Pi": transition, "eis": 1 / sigma}
    start = np.broadcast_to((1 + 0.1 * (inputs["a_grid"] - a_min)) ** -sigma, (7, 300)).copy()
    theirs = hh.steady_state(
        {**inputs, "r": 0.005, "beta": 0.985, "Va": start}, backward_tol=1e-12, forward_tol=1e-14
    ).internals["hh"]
    assert_allclose(ours.policies["c"][2], theirs["c"], rtol=1e-9)
    assert_allclose(3 * ours.distribution[2], theirs["D"], atol=1e-9)


def test_zero_interest_does_not_find_a_false_solution_of_the_euler_equation():
    expected = plain.aggregates(HANC(), wage=1.0)[0]
    assert ha.solve_households(HANC(), r=0, w=1)["A"] == pytest.approx(expected, rel=1e-8)


def test_types_are_the_product_of_patience_and_ability_with_their_shares():
    model = HANC(beta=(0.96, 0.98), beta_shares=(0.25, 0.75), phi=(0.5, 2.0), phi_shares=(0.6, 0.4))
    households = ha.solve_households(model, r=0.01, w=1)
    alone = [
        plain.aggregates(HANC(beta=b), wage=p, gross_return=1.01)[0] for b in (0.96, 0.98) for p in (0.5, 2)
    ]
    assert_allclose(households.by_type["A"], alone, rtol=1e-8)
    assert households["A"] == pytest.approx(np.dot([0.15, 0.1, 0.45, 0.3], alone), rel=1e-8)
    assert households["L"] == pytest.approx(1.1)


def test_own_chain_is_scaled_to_mean_one():
    z, _, transition = plain.rouwenhorst(HANC())
    own = HANC(z_levels=5 * z, z_transition=transition)
    assert ha.solve_households(own, r=0.01, w=1)["A"] == pytest.approx(2.77514417, rel=1e-8)


def test_short_grid_warns_and_keeps_a_proper_distribution():
    model = HANC(beta=(0.9819527881,) * 3, sigma=1, rho_z=0.966, sigma_psi=0.5 * np.sqrt(1 - 0.966**2))
    with pytest.warns(ha.GridWarning, match="raise a_max"):
        short = ha.solve_households(model.replace(a_max=20), r=0.01, w=0.89)
    assert short.top_mass > 1e-4 and short.distribution.min() >= 0
    assert short.distribution.sum() == pytest.approx(1, abs=1e-13)
    assert ha.solve_households(model.replace(a_max=200), r=0.01, w=0.89).top_mass < 1e-8


def test_without_risk_impatient_households_hold_nothing():
    households = ha.solve_households(HANC(sigma_psi=0), r=0.01, w=1)
    assert (households["A"], households["C"], households["constrained_share"]) == pytest.approx((0, 1, 1))


@pytest.mark.parametrize(
    ("changes", "r", "status", "stage"),
    [
        ({"a_min": -60}, 0.01, ha.Status.LIMIT_TOO_LOOSE, "policy"),
        ({}, 0.02, ha.Status.TOO_PATIENT, "distribution"),
        ({}, -1.5, ha.Status.BAD_PARAMETER, "parameters"),
    ],
)
def test_impossible_prices_fail_by_name(changes, r, status, stage):
    with pytest.raises(ha.SolveError, match=f"{stage} stage.*residual") as raised:
        ha.solve_households(HANC(**changes), r=r, w=1)
    assert (raised.value.status, raised.value.stage) == (status, stage)
    quiet = ha.solve_households(HANC(**changes), r=r, w=1, throw=False)
    assert not quiet.ok and quiet.status == status and np.isnan(quiet["A"])


def test_euler_errors_are_small_and_fall_with_the_grid():
    fine = ha.solve_households(HANC(), r=0.01, w=1)
    coarse = ha.solve_households(HANC(n_a=30), r=0.01, w=1)
    assert 0 < 10 * fine["euler_error"] < coarse["euler_error"] < 0.02

    grid, c = np.asarray(fine.grids["a"]), np.asarray(fine.policies["c"][2])
    wealth = (grid[100] + grid[101]) / 2
    today = np.interp(wealth, grid, c[3])
    tomorrow = np.array([np.interp(1.01 * wealth + fine.grids["z"][3] - today, grid, row) for row in c])
    implied = (0.985 * 1.01 * plain.rouwenhorst(HANC())[2][3] @ tomorrow**-2) ** -0.5
    assert fine.policies["euler_error"][2, 3, 100] == pytest.approx(abs(implied / today - 1), abs=1e-12)


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({"r": 0.01}, "need a value for w"),
        ({"R": 0.01, "w": 1}, "did you mean 'r'"),
        ({"r": np.nan}, "r must be"),
    ],
)
def test_bad_prices_are_named(prices, message):
    with pytest.raises(ValueError, match=message):
        ha.solve_households(HANC(), **prices)
