"""All solvers give one account of an economy: the same numbers, the same refusals and the same doubts."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.dynamics.linear import LinearModel
from jaxha.dynamics.system import System
from jaxha.equilibrium.parameters import real_parameters
from jaxha.equilibrium.terms import Kind
from tests.economies.guarded import STATES, Guarded

T = 40


class Web(ha.Model):
    """Lags, leads and steady values, with a list, a parameter that is solved for and a path unknown."""

    weights: list = ha.parameter((0.2, 0.1), ndim=1)
    ahead: float = 0.3
    level: float = 1.0
    slope: float = 0.5
    target: float = 2.0
    scale: float = 1.0

    def unknowns(self):
        return {"x": ha.Unknown(guess=1.0, lower=0), "scale": ha.Unknown(guess=1.0)}

    def path_unknowns(self):
        return {"gap": 0.0}

    def prices(self, v):
        v.y = self.scale * jnp.sqrt(v.x)

    def markets(self, v):
        v.growth = v.x / v.lag("x") + v.lead("level") * v.steady("ahead")
        pull = jnp.sum(self.weights) * v.lag("x") + self.ahead * v.lead("x") + 0.1 * v.gap
        return {"x": self.level + pull - v.x, "y": v.y - self.target}

    def path_equations(self, v):
        return {"gap": self.slope * jnp.log(v.x / v.steady("x")) + 0.5 * v.lead("gap") - v.gap}

    def identities(self, v):
        return {"square": v.y**2 - self.scale**2 * v.x}


class Lenders(ha.Model):
    """Two types of savers with a limit that can move, and a firm. The equations read the list beta."""

    beta: list = ha.parameter((0.92, 0.94), above=0, below=1, ndim=1)
    a_min: float = -0.2
    Gamma: float = 1.0
    delta: float = 0.1

    wealth_name = "K"

    def household(self):
        return ha.Saver(
            beta=self.beta,
            sigma=2,
            chain=ha.income.rouwenhorst(n=3, rho=0.9, unconditional_sd=0.5),
            grid=ha.grids.log_spaced(self.a_min, 150, 30),
            budget=lambda z, r, w: ha.Budget(income=w * z, gross_return=1 + r),
        )

    def unknowns(self):
        return {"K": ha.Unknown(guess=5.0, lower=0)}

    def prices(self, v):
        v.Y = self.Gamma * v.lag("K") ** 0.36
        v.r, v.w = 0.36 * v.Y / v.lag("K") - self.delta, 0.64 * v.Y

    def markets(self, v):
        v.spread = 1 / jnp.mean(self.beta) - 1 - v.r
        return {"assets": v.A - v.K}


def drawn(kind, seed, spread):
    random, model = np.random.default_rng(seed), kind()
    factors = {name: 1 + spread * random.uniform(-1, 1) for name in real_parameters(model)}
    return model.replace(**{name: factor * getattr(model, name) for name, factor in factors.items()}), random


@pytest.mark.filterwarnings("ignore::jaxha.HorizonWarning", "ignore::jaxha.DerivativeWarning")
@pytest.mark.parametrize(
    ("kind", "spread"),
    [(Web, 0.2), pytest.param(Lenders, 0.02, marks=pytest.mark.slow)],
    ids=["Web", "Lenders"],
)
def test_paths_rest_without_a_shock_and_follow_the_jacobian_in_each_parameter(kind, spread):
    for seed in range(4):
        model, random = drawn(kind, seed, spread)
        equilibrium = ha.solve(model)
        names = [name for name in real_parameters(model) if name not in equilibrium.unknowns]
        jacobians, still = ha.jacobian(equilibrium, shocks=names, T=T), dict.fromkeys(names, np.zeros(T))
        rest = ha.transition(equilibrium, shocks=still)
        assert list(rest.residuals) == list(equilibrium.residuals)
        for result in rest:
            assert_allclose(rest[result], equilibrium[result], rtol=1e-7, atol=1e-9)
        for name in names:
            shock = random.normal(size=T) * 0.6 ** np.arange(T)
            up, down = (ha.transition(equilibrium, shocks=still | {name: x * shock}) for x in (1e-6, -1e-6))
            expected = {result: row[name] @ shock for result, row in jacobians.items()}
            peak = max(np.abs(x).max() for x in expected.values())
            assert peak > 1e-3 or name == "slope"
            for result, response in expected.items():
                found = (up[result] - down[result]) / 2e-6
                assert_allclose(found, response, atol=1e-3 * peak + 1e-6, err_msg=f"{result} in {name}")


def test_the_linear_model_its_transpose_and_its_derivative_are_one():
    random, names = np.random.default_rng(0), ("level", "ahead")
    shocks, weights = ({name: random.normal(size=T) for name in x} for x in (names, ("y", "growth")))

    @jax.jit
    @jax.value_and_grad
    def both_ways(slope):
        linear = LinearModel(System(ha.solve(Web(slope=slope)), names, T))
        responses, pulled = linear.responses(weights, shocks), linear.transposed(weights)
        there = sum(responses[name] @ x for name, x in weights.items())
        return there + 1e3 * (there - sum(pulled[name] @ x for name, x in shocks.items()))

    def from_jacobians(slope):
        found = ha.jacobian(ha.solve(Web(slope=slope)), shocks=names, T=T)
        return sum(w @ found[result][name] @ x for result, w in weights.items() for name, x in shocks.items())

    value, slope = both_ways(0.5)
    assert value == pytest.approx(float(from_jacobians(0.5)), abs=1e-8)
    assert slope == pytest.approx(float(from_jacobians(0.5001) - from_jacobians(0.4999)) / 2e-4, rel=1e-5)


def test_each_term_has_a_name_a_kind_and_a_shape():
    terms = ha.solve(Web()).terms
    assert {kind: terms.named(kind) for kind in Kind} == {
        "unknowns": ["x", "scale"],
        "calibrated": [],
        "targets": [],
        "path_unknowns": ["gap"],
        "aggregates": [],
        "defined": ["y", "growth"],
        "markets": ["x", "y"],
        "path_equations": ["gap"],
        "identities": ["square"],
    }
    assert {term.shape for term in terms} == {()}

    class Listed(Web):
        def prices(self, v):
            super().prices(v)
            v.weighted = v.x * self.weights

    assert ha.solve(Listed()).terms.entries(Kind.DEFINED) == ["y", "weighted[0]", "weighted[1]", "growth"]


DATA = {"x": 0.01 * np.cos(np.arange(12.0) ** 2)}
SOLVERS = {
    "solve": ha.solve,
    "transition": lambda model: ha.transition(quietly(model), shocks={"w": 1e-4 * 0.5 ** np.arange(300)}),
    "jacobian": lambda model: ha.jacobian(quietly(model), shocks=["w"], results=["x"]),
    "solve_global": lambda model: ha.solve_global(model, states=STATES, burn=0),
    "second_order": lambda model: ha.second_order(
        quietly(model.replace(spread=0.2)), shocks={"w": 1e-4 * 0.5 ** np.arange(300)}
    ),
    "calibrate": lambda model: ha.calibrate(model, free=["w"], targets={"x": 0.0}),
    "estimate": lambda model: ha.Posterior(
        model,
        DATA,
        shocks=lambda p: {"w": p["sd"] * 0.5 ** np.arange(300)},
        priors={"sd": ha.priors.gamma(mean=0.01, sd=0.005)},
    ),
}


def quietly(model):
    with warnings.catch_warnings(action="ignore"):
        return ha.solve(model, throw=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxha.HorizonWarning")
@pytest.mark.parametrize("solver", SOLVERS)
def test_what_one_solver_refuses_or_doubts_so_do_all(solver):
    solve, random = SOLVERS[solver], np.random.default_rng(0)
    for _ in range(2):
        model = Guarded(root=random.uniform(0.1, 0.7), beta=random.uniform(0.92, 0.95))
        assert getattr(solve(model), "ok", True)
        for changes, status in [
            ({"highest_x": -random.uniform(0.1, 1)}, "inadmissible"),
            ({"lowest_wage": random.uniform(1.1, 2)}, "bad_parameter|check fails"),
            ({"r": random.uniform(0.1, 0.2)}, "too_patient"),
        ]:
            with pytest.raises((ha.SolveError, ValueError), match=status):
                solve(model.replace(**changes))
        with pytest.warns(ha.GridWarning, match="the income chain misses") as caught:
            solve(model.replace(width=random.uniform(0.7, 0.9)))
        assert caught[0].filename == __file__
        if solver not in ("solve", "calibrate"):
            with (
                warnings.catch_warnings(action="error", category=ha.DeterminacyWarning),
                pytest.raises((ha.DeterminacyWarning, ValueError), match="Guarded is explosive"),
            ):
                solve(model.replace(root=random.uniform(1.02, 1.03), push=0))


class Root(ha.Model):
    u: float = 1.0

    def markets(self, v):
        v.root = jnp.sqrt(self.u)
        return {}


def test_an_undefined_result_has_one_status_at_rest_and_along_a_path():
    assert ha.solve(Root(u=-1), throw=False).status == "not_finite"
    with pytest.raises(ha.SolveError, match="not_finite; in period 1"):
        ha.transition(ha.solve(Root()), shocks={"u": np.array([0, -2, 0.0])})
