import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.dynamics import jacobians
from jaxha.dynamics.fake_news import fake_news
from jaxha.dynamics.households import Households
from jaxha.dynamics.system import System
from tests.economies.small_models import Forward
from tests.second_solvers.peer_dynamics import Peer


def assert_close_to_peak(ours, theirs, tolerance=1e-3):
    assert np.max(np.abs(ours - theirs)) < tolerance * np.max(np.abs(theirs))


@pytest.mark.parametrize(
    ("model", "parameter"),
    [
        (ha.models.HANC(), "sigma_psi"),
        pytest.param(ha.models.ContinuousAiyagari(n_a=60, a_max=3), "rho", marks=pytest.mark.slow),
        # With a low top, some savings are clipped.
        pytest.param(
            ha.models.Aiyagari(hours=True, a_min=-0.5, a_max=12, n_a=40, beta=[0.95, 0.96]),
            "disutility",
            marks=[pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxha.GridWarning")],
        ),
    ],
    ids=["discrete", "continuous", "hours and a short grid"],
)
@pytest.mark.filterwarnings("ignore:the identity 'goods'")
def test_fake_news_equals_the_direct_derivative(model, parameter):
    equilibrium, T = ha.solve(model), 8

    @jax.jit
    def brute_force(equilibrium):
        households = Households(equilibrium, [parameter])
        means = jax.jacfwd(lambda inputs: households.path(inputs, households.state.distribution).means)
        return {name: {**by.prices, **by.shocks} for name, by in means(households.constant(T)).items()}

    fake, direct = ha.jacobian(equilibrium, inputs=["r", "w", parameter], T=T), brute_force(equilibrium)
    assert abs(fake["C"][parameter]).max() > 1e-3
    for output in direct:
        for name in direct[output]:
            assert_allclose(fake[output][name], direct[output][name], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "shock", "size", "inputs", "results"),
    [
        (ha.models.KrusellSmith(), "Gamma", 0.0088, ["r", "w"], ["K", "r", "C"]),
        (ha.models.HANK(), "epsilon", -0.0025, ["r", "w", "Div", "Tax"], ["Y", "pi", "C"]),
    ],
    ids=["Krusell-Smith", "HANK"],
)
def test_jacobians_and_responses_match_the_peer(model, shock, size, inputs, results):
    equilibrium, shocks = ha.solve(model), {shock: size * 0.7 ** np.arange(300)}
    peer = Peer(equilibrium)
    ours = ha.jacobian(equilibrium, inputs=inputs, results=["A", "C"])
    theirs = peer.jacobian(inputs, ["A", "C"], 300, h=1e-6, twosided=True)
    general = ha.jacobian(equilibrium, shocks=[shock], results=results)
    linear, nonlinear = (ha.transition(equilibrium, shocks=shocks, linear=flag) for flag in (True, False))
    their_linear, their_nonlinear = peer.linear(shocks), peer.nonlinear(shocks)
    for name in inputs:
        assert_close_to_peak(ours["A"][name], theirs["A"][name])
        assert_close_to_peak(ours["C"][name], theirs["C"][name])
    for name in results:
        assert_close_to_peak(linear.deviation(name), their_linear[name])
        assert_close_to_peak(nonlinear.deviation(name), their_nonlinear[name])
        assert_close_to_peak(general[name][shock] @ shocks[shock], linear.deviation(name), 1e-7)
    assert ha.determinacy(equilibrium) == (0, "determinate")


@pytest.mark.slow
def test_the_shortcuts_that_steer_a_search_are_close_to_the_exact_equations(hanc):
    @jax.jit
    def compare(equilibrium):
        system, decay = System(equilibrium, ["Gamma"], 200), 0.02 * 0.9 ** jnp.arange(200)
        exact, rough = (fake_news(system.households, 200, accuracy) for accuracy in ("exact", "rough"))

        def error(case):
            x, periods = case[0] * decay, case[1]
            scenario = system.rest._replace(shocks={"Gamma": x})
            shortcut = system.with_linear_tail(rough, x, scenario, periods)
            return jnp.abs(shortcut.gaps - system.evaluate(x, scenario).gaps).max()

        errors = jax.lax.map(error, (jnp.array([1, 0.25, 1]), jnp.array([10, 10, 200])))

        def matrix(linear):
            return jax.jacfwd(lambda x: system.with_linear_households(linear, x, system.rest).gaps)(
                system.zero
            )

        return matrix(rough), matrix(exact), errors

    rough, exact, (full_size, quarter_size, no_tail) = compare(hanc)
    assert_close_to_peak(rough, exact, 1e-6)
    # An error of first order would fall by 4, and one of second order by 16.
    assert full_size / quarter_size > 12 and no_tail < 1e-13


def test_krusell_smith_steady_state():
    equilibrium = ha.solve(ha.models.KrusellSmith())
    assert_allclose([equilibrium[name] for name in "rwYK"], [0.01, 0.89, 1, 3.142857], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("beta", "disutility"), [(0.986, 0.8), (0.975, 0.9), (0.99, 0.7)])
def test_hank_calibrates_to_its_defaults(beta, disutility):
    model = ha.models.HANK()
    fit = ha.calibrate(model, free={"beta": beta, "disutility": disutility}, targets={"r": 0.005, "L": 1})
    assert fit.ok
    assert_allclose(fit.parameters["value"], [model.beta, model.disutility], rtol=1e-8)


def test_forward_looking_equation_and_ratios_of_tiny_numbers_have_exact_jacobians():
    found = ha.jacobian(ha.solve(Forward(u=0.01)), shocks=["u"], T=6)
    lead = np.arange(6) - np.arange(6)[:, None]
    expected = np.where(lead >= 0, 0.9**lead, 0)
    assert_allclose(found["x"]["u"], expected, atol=1e-14)
    assert_allclose(found["ratio"]["u"], 3 * np.diff(expected, axis=0, prepend=0), atol=1e-13)


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({}, "determinate"),
        ({"ahead": 1.2}, "indeterminate"),
        ({"ahead": 0, "behind": 1.2}, "no bounded solution"),
    ],
)
def test_determinacy_of_a_scalar_equation(changes, verdict):
    assert ha.determinacy(ha.solve(Forward(u=0.01, **changes)), T=20).verdict == verdict


def test_a_pegged_real_rate_is_too_near_a_unit_root_to_call():
    assert ha.determinacy(ha.solve(ha.models.RANK())).verdict == "unclear"


@pytest.fixture(scope="module")
def forward_jacobians():
    return ha.jacobian(ha.solve(Forward(u=0.01)), shocks=["u"], T=200)


def risk(jacobians, sd=0.1, rho=0.6):
    """x is then an AR(1) with persistence rho and innovations of sd / (1 - 0.9 rho)."""
    return ha.AggregateRisk(jacobians, {"u": sd * rho ** jnp.arange(200)})


def test_autocovariances_and_simulation_of_an_ar1(forward_jacobians):
    variance = (0.1 / 0.46) ** 2 / (1 - 0.36)
    covariances = risk(forward_jacobians).autocovariances(["x", "ratio"], 3)
    assert_allclose(covariances[:, 0, 0], variance * 0.6 ** np.arange(4))
    assert_allclose(
        [covariances[1, 1, 0], covariances[1, 0, 1]], 3 * variance * np.array([0.6 - 1, 0.6 - 0.36])
    )
    series = risk(forward_jacobians).simulate(jax.random.key(0), 100_000)
    assert_allclose(np.cov(series["x"][1:], series["x"][:-1])[0], [variance, 0.6 * variance], rtol=0.03)
    assert_allclose(series["ratio"][1:], 3 * np.diff(series["x"]), atol=1e-12)


@pytest.mark.slow
def test_likelihood_and_its_gradient_match_the_ar1_formula(forward_jacobians, tmp_path):
    x = np.random.default_rng(0).normal(0, 0.3, 40)

    def exact(sd, rho):
        innovation, density = sd / (1 - 0.9 * rho), jax.scipy.stats.norm.logpdf
        return (
            density(x[0], 0, innovation / jnp.sqrt(1 - rho**2))
            + density(x[1:], rho * x[:-1], innovation).sum()
        )

    ours = jax.jit(
        jax.value_and_grad(lambda sd, rho: risk(forward_jacobians, sd, rho).log_likelihood({"x": x}), (0, 1))
    )
    assert_allclose(
        jax.tree.leaves(ours(0.1, 0.6)), jax.tree.leaves(jax.value_and_grad(exact, (0, 1))(0.1, 0.6))
    )
    (tmp_path / "data.csv").write_text(
        "date,X\n" + "".join(f"{1980 + k}Q1,{float(value)!r}\n" for k, value in enumerate(x))
    )
    assert_allclose(risk(forward_jacobians).log_likelihood(tmp_path / "data.csv"), exact(0.1, 0.6))
    with pytest.raises(ValueError, match="more series than shocks"):
        risk(forward_jacobians).log_likelihood({"x": x, "ratio": x})
    assert np.isfinite(
        risk(forward_jacobians).log_likelihood({"x": x, "ratio": x}, measurement_sd={"ratio": 1})
    )


@pytest.mark.slow
def test_sampled_jacobians_are_as_good_as_exact_or_give_way_to_them():
    """With income in a cycle of 97 periods, households respond to news in steps, which no sample fits."""
    cycle = 0.999 * np.roll(np.eye(97), 1, axis=1) + 0.001 / 97
    smooth = ha.models.HANC(
        beta=0.96, n_a=12, z_levels=np.linspace(0.5, 2, 97), z_transition=np.eye(97) * 0.9 + 0.1 / 97
    )
    for model, is_sampled in [(smooth, True), (smooth.replace(z_transition=cycle), False)]:
        households = ha.solve_households(model, r=0.02, w=1)
        options = {"inputs": ("w",), "parameters": (), "wanted": ("A",), "T": 200}
        exact = jacobians._households(households, accuracy="exact", **options)[0]["A"]["w"]
        assert jacobians._households(households, accuracy="close", **options)[1] == is_sampled
        found = ha.jacobian(households, inputs=["w"], results=["A"], T=200)["A"]["w"]
        assert_allclose(found, exact, atol=1e-10 * np.abs(exact).max())
