import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jaxha as ha
from examples.own_model import BasicIncome
from jaxha.numerics import krylov

HANC, HANCGov = ha.models.HANC, ha.models.HANCGov


def central_differences(function, x, step=1e-6):
    moves = step * np.eye(x.size)
    return np.stack([(function(x + move) - function(x - move)) / (2 * step) for move in moves], axis=-1)


def all_results(model, solve=ha.solve):
    """Every result as a function of every parameter, and the point at which to look."""
    x, rebuild = ravel_pytree(model)
    return lambda x: jnp.stack(list(solve(rebuild(x)).results.values())), x


@pytest.mark.parametrize(
    ("model", "differentiate"),
    [
        (HANC(a_min=-0.5), jax.jacrev),
        pytest.param(HANCGov(), jax.jacfwd, marks=pytest.mark.slow),
        (ha.models.ContinuousAiyagari(n_a=200, a_max=5, a_min=-0.1, sigma=2, hours=True), jax.jacrev),
        pytest.param(
            ha.models.ContinuousBewley(n_a=60, income="diffusion", n_z=5, grid_power=2),
            jax.jacfwd,
            # XLA's older code generator, unoptimised, turns this one program's derivative into NaN.
            marks=[pytest.mark.slow, pytest.mark.optimised],
        ),
        pytest.param(
            HANC(beta=0.97, discretization="tauchen", sigma_xi=0.1, n_xi=2, n_a=60),
            jax.jacrev,
            marks=pytest.mark.slow,
        ),
        pytest.param(BasicIncome(), jax.jacrev, marks=pytest.mark.slow),
    ],
    ids=[
        "reverse",
        "forward",
        "continuous with hours",
        "diffusion",
        "tauchen and transitory",
        "two unknowns",
    ],
)
def test_every_result_and_parameter_agrees_with_central_differences(model, differentiate):
    results, x = all_results(model)
    assert_allclose(
        jax.jit(differentiate(results))(x), central_differences(results, x, 3e-7), rtol=1e-4, atol=2e-5
    )


@pytest.mark.slow
def test_households_gradient_in_prices_shares_and_an_own_chain():
    def results(x):
        r, w, share, stay, low = x
        chain = {"z_levels": [low, 1.0], "z_transition": [[stay, 1 - stay], [0.1, 0.9]]}
        model = HANC(beta=(0.95, 0.97), beta_shares=[share, 1 - share], n_a=60, **chain)
        households = ha.solve_households(model, r=r, w=w)
        return jnp.stack([households[name] for name in ("A", "U", "gini", "mpc")])

    x = np.array([0.01, 1.2, 0.3, 0.6, 0.4])
    assert_allclose(jax.jit(jax.jacrev(results))(x), central_differences(results, x), rtol=1e-4, atol=1e-7)


def test_gradients_are_continuous_through_log_utility_and_nan_in_a_failed_lane():
    def price_and_policy(sigma):
        equilibrium = ha.solve(HANCGov(sigma=sigma))
        return equilibrium["pB"] + equilibrium.policies["c"].mean()

    sigmas = jnp.array([1 - 1e-8, 1, 1 + 1e-8, -1])
    values, slopes = jax.vmap(jax.value_and_grad(price_and_policy))(sigmas)
    assert_allclose(values[:3], price_and_policy(1), rtol=1e-8)
    assert_allclose(slopes[:3], (price_and_policy(1 + 1e-6) - price_and_policy(1 - 1e-6)) / 2e-6, rtol=1e-4)
    assert np.isnan(values[3]) and np.isnan(slopes[3])


@pytest.mark.slow
def test_second_derivatives_are_right_too():
    slope = jax.jit(jax.grad(lambda tau: ha.solve(HANCGov(tau=tau, n_a=60))["U"]))
    assert_allclose(jax.jit(jax.grad(slope))(0.12), (slope(0.120001) - slope(0.119999)) / 2e-6, rtol=1e-4)


@pytest.mark.slow
def test_gradient_where_wealth_mixes_very_slowly():
    def capital(sd):
        return ha.solve(HANC(beta=0.99, sigma=1, rho_z=0, sigma_psi=sd))["wealth_sd"]

    assert_allclose(jax.jit(jax.grad(capital))(0.05), (capital(0.05001) - capital(0.04999)) / 2e-5, rtol=1e-4)


@pytest.mark.parametrize("admitted_error", [1.0, 0.0], ids=["admitted", "concealed"])
def test_a_failed_linear_solve_gives_nan(monkeypatch, admitted_error):
    monkeypatch.setattr(krylov, "solve_gcr", lambda system, b, **_: (b, admitted_error))
    # A class of its own, so that the broken program is not cached for other tests.
    model = type("Broken", (HANCGov,), {})(n_a=20)
    assets, slope = jax.jvp(lambda pB: ha.solve_households(model, pB=pB)["A"], (0.975,), (1.0,))
    assert assets > 0 and np.isnan(slope)
