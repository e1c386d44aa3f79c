import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import primitives
from jax.flatten_util import ravel_pytree
from jax.interpreters import ad
from numpy.testing import assert_allclose

import jaxha as ha
from examples.own_model import BasicIncome
from jaxha.numerics import extrema, krylov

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
        pytest.param(
            ha.models.ContinuousAiyagari(n_a=200, a_max=5, a_min=-0.1, sigma=2, hours=True),
            jax.jacrev,
            marks=pytest.mark.slow,
        ),
        pytest.param(
            ha.models.ContinuousBewley(n_a=60, income="diffusion", n_z=5, grid_power=2),
            jax.jacfwd,
            marks=pytest.mark.slow,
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
@pytest.mark.filterwarnings("ignore:the income chain misses", "ignore:.* has no effect")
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
def test_second_derivatives_are_those_of_the_grid():
    slope = jax.jit(jax.grad(lambda tau: ha.solve(HANCGov(tau=tau, n_a=60))["U"]))
    with pytest.warns(ha.DerivativeWarning, match="second derivative"):
        bend = jax.jit(jax.grad(slope))(0.12)
    assert_allclose(bend, (slope(0.120001) - slope(0.119999)) / 2e-6, rtol=1e-4)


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


def test_extrema_match_numpy_and_share_the_derivative_at_a_tie():
    x, y = np.array([1, 2, 3, np.inf, -np.inf, np.nan]), np.array([2, 2, 2, np.inf, 0, 0])
    assert_allclose(extrema.larger(x, y), np.maximum(x, y))
    assert_allclose(extrema.smaller(x, y), np.minimum(x, y))
    assert_allclose(jax.grad(lambda x: extrema.larger(x, 2).sum())(x[:3]), [0, 0.5, 1])
    assert (extrema.largest(x[:3]), extrema.smallest(x[:3])) == (3, 1) and np.isnan(extrema.largest(x))


@pytest.fixture
def differentiates_a_maximum(monkeypatch):
    """Whether a function's derivative goes through JAX's own rule for a maximum or minimum."""

    def marked(rule):
        def jvp(primals, tangents, **options):
            value, tangent = rule(primals, tangents, **options)
            return value, tangent * jnp.cbrt(value)

        return jvp

    for primitive in (primitives.max_p, primitives.min_p, primitives.reduce_max_p, primitives.reduce_min_p):
        monkeypatch.setitem(ad.primitive_jvps, primitive, marked(ad.primitive_jvps[primitive]))
    jax.clear_caches()
    yield lambda function, x: "cbrt" in jax.jit(lambda x: jax.jvp(function, (x,), (x,))[1]).lower(x).as_text()
    jax.clear_caches()


@pytest.mark.slow
def test_no_derivative_rests_on_finding_a_maximum_again(differentiates_a_maximum):
    """See `extrema`: the fault comes and goes with the compiler's rounding, so look for its cause."""
    assert differentiates_a_maximum(lambda x: jnp.max(x), np.ones(2))
    assert differentiates_a_maximum(lambda x: jnp.minimum(x, 0), np.ones(2))

    def stationary(model):
        equilibrium = ha.solve(model)
        return equilibrium.results, equilibrium.policies, equilibrium.top_mass

    def along_a_path(model):
        path = ha.transition(ha.solve(model), shocks={"Z" if hasattr(model, "Z") else "Gamma": np.ones(4)})
        return path.results, path.top_mass, ha.welfare(path).gain.overall

    for function, model in [
        (stationary, HANC(n_a=9, natural_limit=True, max_debt=1, beta_switching=0.1)),
        (stationary, ha.models.ContinuousBewley(n_a=9, income="diffusion", n_z=3)),
        (along_a_path, ha.models.HANK(n_a=9)),
        (along_a_path, ha.models.ContinuousAiyagari(n_a=9, hours=True)),
        (stationary, ha.models.CoarseKMV()),
        (lambda m: ha.solve_life_cycle(m, profile=[1, 1], r=0.01, w=1)[:9], HANC(n_a=9, a_min=-1)),
    ]:
        assert not differentiates_a_maximum(function, model), model
