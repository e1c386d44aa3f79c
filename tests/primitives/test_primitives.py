import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm
from sequence_jacobian import grids as peer

import jaxha as ha
from jaxha.primitives.utility import crra


def log_moments(chain):
    mass, log_z = np.asarray(chain.stationary), np.log(chain.levels)
    centred = log_z - mass @ log_z
    variance = mass @ centred**2
    return np.sqrt(variance), (mass * centred) @ np.asarray(chain.transition) @ centred / variance


def test_grids_follow_their_formulas_and_hit_their_ends():
    assert_allclose(ha.grids.uniform(-1, 3, 5), [-1, 0, 1, 2, 3])
    assert_allclose(ha.grids.power_spaced(1, 17, 5, power=2), [1, 2, 5, 10, 17])
    grid = ha.grids.log_spaced(-0.3, 500, 300)
    assert_allclose(grid, -0.3 + np.geomspace(0.25, 500.55, 300) - 0.25, atol=1e-12)
    assert (grid[0], grid[-1]) == (-0.3, 500)
    assert np.isfinite(jax.grad(lambda power: ha.grids.power_spaced(0, 1, 5, power=power).sum())(2.0))


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(n=st.sampled_from([2, 7, 25]), rho=st.floats(-0.9, 0.99), sd=st.floats(0.05, 1))
def test_rouwenhorst_has_the_moments_asked_for(n, rho, sd):
    chain = jitted_rouwenhorst(n, rho, sd * np.sqrt(1 - rho**2))
    assert_allclose(log_moments(chain), [sd, rho], atol=1e-10)
    assert_allclose(chain.stationary @ chain.transition, chain.stationary, atol=1e-14)
    assert chain.stationary @ chain.levels == pytest.approx(1)


jitted_rouwenhorst = jax.jit(
    lambda n, rho, sd: ha.income.rouwenhorst(n=n, rho=rho, innovation_sd=sd), static_argnums=0
)


def test_rouwenhorst_matches_the_peer():
    chain = ha.income.rouwenhorst(n=7, rho=0.95, unconditional_sd=0.3)
    levels, _, transition = peer.markov_rouwenhorst(0.95, 0.3, 7)
    assert_allclose(chain.levels, levels, rtol=1e-8)
    assert_allclose(chain.transition, transition, rtol=1e-12)


def test_tauchen_has_normal_cell_probabilities_and_approaches_the_moments():
    chain = ha.income.tauchen(n=3, rho=0.6, innovation_sd=0.4, width=2)
    below = norm.cdf((np.array([-0.5, 0.5]) - 0.6 * np.array([[-1], [0], [1]])) / 0.4)
    assert_allclose(chain.transition, np.diff(below, prepend=0, append=1), atol=1e-14)
    assert_allclose(np.diff(np.log(chain.levels)), [1, 1])
    fine = ha.income.tauchen(n=101, rho=0.9, unconditional_sd=0.2, width=5)
    assert_allclose(log_moments(fine), [0.2, 0.9], rtol=3e-3)
    assert fine.stationary @ fine.levels == pytest.approx(1)


def test_transitory_shocks_add_their_variance_to_a_product():
    shock = ha.income.gauss_hermite(n=5, sd=0.2)
    assert_allclose(log_moments(shock), [0.2, 0], atol=1e-12)
    both = ha.income.product(ha.income.rouwenhorst(n=7, rho=0.9, unconditional_sd=0.3), shock)
    assert_allclose(log_moments(both), [np.sqrt(0.13), 0.9 * 0.09 / 0.13])
    assert both.stationary @ both.levels == pytest.approx(1)


@pytest.mark.parametrize(
    ("transition", "expected"),
    [
        ([[0.925, 0.075], [0.5, 0.5]], [0.5 / 0.575, 0.075 / 0.575]),
        ([[0, 1], [1, 0]], [0.5, 0.5]),
        ([[0.5, 0.5], [0, 1]], [0, 1]),
        ([[1, 1e-20], [3e-20, 1]], [0.75, 0.25]),
    ],
    ids=["Huggett's", "periodic", "transient", "nearly split"],
)
def test_ergodic_distribution(transition, expected):
    assert_allclose(ha.income.ergodic(transition), expected, atol=1e-14)
    assert_allclose(ha.income.chain(levels=[1, 0.1], transition=transition).stationary, expected, atol=1e-14)


@pytest.mark.parametrize("method", [ha.income.rouwenhorst, ha.income.tauchen])
def test_income_can_be_traced_and_a_bad_lane_is_nan(method):
    spread = jax.jit(jax.vmap(lambda sd: jnp.diff(jnp.log(method(n=3, rho=0.8, innovation_sd=sd).levels))[0]))
    small, large, negative = spread(jnp.array([0.1, 0.2, -0.1]))
    assert large == pytest.approx(2 * small) and np.isnan(negative)
    with pytest.raises(TypeError):
        method(7, 0.9, 0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ha.income.rouwenhorst(n=7, rho=0.9), "exactly one of"),
        (lambda: ha.income.tauchen(n=7, rho=0.9, innovation_sd=1, unconditional_sd=1), "exactly one of"),
        (lambda: ha.income.rouwenhorst(n=7, rho=1, innovation_sd=0.1), r"rho must be in \(-1, 1\)"),
        (lambda: ha.income.gauss_hermite(n=5, sd=-1), "sd must be in"),
        (lambda: ha.income.chain(levels=[1, 2], transition=[[0.9, 0.2], [0.5, 0.5]]), "row 1 sums to 1.1"),
        (lambda: ha.income.chain(levels=[1, 2], transition=[[1.1, -0.1], [0.5, 0.5]]), "each entry"),
        (lambda: ha.income.chain(levels=[1, 2, 3], transition=np.full((2, 2), 0.5)), "3 states"),
        (lambda: ha.income.ergodic(np.eye(2)), "no unique stationary"),
        (lambda: ha.grids.uniform(0, 1, 1), "at least 2"),
        (lambda: ha.grids.log_spaced(1, 1, 5), "upper end"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_utility_is_log_at_one_with_finite_gradients_around_it():
    assert crra(2.0, 1.0) == pytest.approx(np.log(2)) and crra(2.0, 2.0) == pytest.approx(-0.5)
    by_c, by_sigma = jax.vmap(jax.grad(crra, (0, 1)), (None, 0))(2.0, jnp.array([1 - 1e-8, 1, 1 + 1e-8]))
    assert_allclose(by_c, 0.5, rtol=1e-7)
    assert np.isfinite(by_sigma).all()
