"""Paths through kinks, from guesses, and in models that do not pin one down."""

import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxha as ha
from tests.economies.small_models import Bonds, Keynesian, StickyWages

RATE_CUT = {"epsilon": -0.0025 * 0.6 ** np.arange(200)}


def slump(periods):
    t = np.arange(100)
    return {"beta": 0.03 * 0.8**t, "epsilon": -1.0 * (t < periods)}


@pytest.mark.slow
def test_pegs_at_the_zero_lower_bound_solve():
    equilibrium = ha.solve(StickyWages())
    paths = {periods: ha.transition(equilibrium, shocks=slump(periods)) for periods in (8, 12, 15)}
    assert paths[12]["Y"][0] == pytest.approx(1.2806, abs=1e-4)
    assert np.all(np.diff([path["Y"][0] for path in paths.values()]) > 0)
    for periods, path in paths.items():
        np.testing.assert_allclose(path["i"][:periods], 0, atol=1e-7)


@pytest.mark.slow
def test_a_path_through_a_kink_has_gradients_and_batches():
    class Floored(Keynesian):
        def path_equations(self, v):
            rate = jnp.where(self.phi * v.pi > -0.01, self.phi * v.pi, -0.01) + self.epsilon - v.lead("pi")
            return {**super().path_equations(v), "euler": v.lead("Y") - rate - v.Y}

    def output(size):
        return ha.transition(ha.solve(Floored()), shocks={"epsilon": size * 0.5 ** np.arange(30)})["Y"][0]

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(output)))(0.03 + jnp.array([-1e-5, 0, 1e-5]))
    assert slopes[1] == pytest.approx(float((values[2] - values[0]) / 2e-5), rel=1e-3)
    # Without the floor, output would be proportional to the shock, with a slope of -1 / (1/2 + 0.1 / 0.505).
    assert slopes[1] < 1.1 * -1 / (0.5 + 0.1 / 0.505)


class Steep(ha.Model):
    """x = log(1 + shock) / 30, where the linear response overflows."""

    push: float = 0.0

    def path_unknowns(self):
        return {"x": 0.0}

    def path_equations(self, v):
        return {"level": jnp.expm1(30 * v.x) - self.push}


def test_a_large_shock_is_walked_up_and_an_impossible_one_says_how_far():
    equilibrium, first = ha.solve(Steep()), np.arange(20) == 0
    assert ha.transition(equilibrium, shocks={"push": 40.0 * first})["x"][0] == pytest.approx(np.log(41) / 30)
    with pytest.raises(ha.SolveError, match=r"path_not_converged.*A path was found for [45]\d% of the shock"):
        ha.transition(equilibrium, shocks={"push": -2.0 * first})


def test_a_guess_starts_the_search_and_chooses_among_paths():
    class TwoRoots(Steep):
        def path_equations(self, v):
            return {"level": v.x * (1 - v.x) - self.push}

    equilibrium, shocks = ha.solve(TwoRoots()), {"push": 0.16 * (np.arange(20) == 0)}
    near = ha.transition(equilibrium, shocks=shocks)
    with pytest.warns(ha.DeterminacyWarning, match="grows out of the steady state.*is another"):
        far = ha.transition(equilibrium, shocks=shocks, guess={"x": [0.79]})
    assert (near["x"][0], far["x"][0]) == pytest.approx((0.2, 0.8))
    assert ha.transition(equilibrium, shocks=shocks, guess=near).evaluations == 1 < near.evaluations
    for guess, message in [({"y": 1}, "unknown variable 'y'"), ({"x": [np.nan]}, "guess for x"), (1, "dict")]:
        with pytest.raises(ValueError, match=message):
            ha.transition(equilibrium, shocks=shocks, guess=guess)


class SetInAdvance(Bonds):
    """The same economy, with the rate i on today's saving paid tomorrow."""

    def household(self):
        return self.savers(lambda z, r, tax: ha.Budget(income=(1 - tax) * z, gross_return=1 + r))

    def unknowns(self):
        return {"i": ha.Unknown(guess=0.0, upper=1 / self.beta - 1)}

    def prices(self, v):
        v.r = v.lag("i")
        v.tax = (1 + v.r) * v.lag("B") - v.B


@pytest.mark.slow
def test_an_unknown_that_is_read_only_with_a_lag_solves_on_a_settled_path():
    def path(size, last=0.0, B=1.0):
        shocks = {"beta": size * rise + last * (np.arange(150) == 149)}
        return ha.transition(ha.solve(SetInAdvance(B=B)), shocks=shocks, tol=1e-10)

    equilibrium, rise = ha.solve(SetInAdvance()), 0.002 * 0.7 ** np.arange(150)
    whole = path(1)
    np.testing.assert_allclose(whole["A"], 1, atol=1e-6)
    assert whole["i"][-1] == equilibrium["i"] and whole.deviation("i")[0] < -1e-3
    general = ha.jacobian(equilibrium, shocks=["beta"], results=["i"], T=150)["i"]["beta"] @ rise
    slope, by_debt = jax.grad(lambda size, B: path(size, B=B)["i"][0], (0, 1))(1e-3, 1.0)
    ends = [path(1e-3, B=1 + h)["i"][0] for h in (1e-5, -1e-5)]
    assert by_debt == pytest.approx(float(ends[0] - ends[1]) / 2e-5, rel=1e-4)
    assert general[0] == pytest.approx(float(slope), rel=1e-3)
    assert general[0] == pytest.approx(float(whole.deviation("i")[0]), rel=0.02)
    with pytest.raises(ha.SolveError, match="i enters no equation in period 149, the last"):
        path(0, last=0.01)


class Forgotten(Keynesian):
    def path_unknowns(self):
        return {"Y": 1.0, "pi": 0.0, "bonus": 0.0}

    def path_equations(self, v):
        return {**super().path_equations(v), "pay": jnp.where(v.t == 3, 0, v.bonus)}


@pytest.mark.slow
def test_a_singular_system_names_its_unknown_and_period():
    equilibrium, message = ha.solve(Forgotten()), "bonus is not determined in period 3.*'pay'"
    with pytest.raises(ha.SolveError, match=message):
        ha.transition(equilibrium, shocks=RATE_CUT)
    with pytest.raises(ha.SolveError, match=message):
        ha.jacobian(equilibrium, shocks=["epsilon"], T=200)
    assert ha.determinacy(equilibrium, T=100).verdict == "singular"
    check = ha.self_check(Forgotten())
    assert not check.ok and "bonus is not determined in period 3" in repr(check)


@pytest.mark.slow
def test_walras_law_in_place_of_a_policy_rule_is_singular():
    class NoRule(StickyWages):
        def path_equations(self, v):
            return {"goods": v.Y - v.C - 0.2, "phillips": super().path_equations(v)["phillips"]}

    assert not ha.self_check(NoRule()).ok
    path = ha.transition(ha.solve(NoRule()), shocks={"beta": 0.001 * 0.8 ** np.arange(200)}, throw=False)
    assert path.status == ha.Status.SINGULAR


@pytest.mark.parametrize(("phi", "phi_y"), [(1.5, 0), (1.05, 0), (0.95, 1), (0.95, 0), (0.8, 1), (0.5, 0)])
def test_paths_and_jacobians_follow_the_taylor_principle(phi, phi_y):
    equilibrium = ha.solve(Keynesian(phi=phi, phi_y=phi_y))
    turns = 0 if 0.1 * (phi - 1) + 0.01 * phi_y > 0 else -1
    shocks = {"epsilon": RATE_CUT["epsilon"][:60]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        path = ha.transition(equilibrium, shocks=shocks)
        jacobians = ha.jacobian(equilibrium, shocks=["epsilon"], T=60)
    assert path.winding_number == jacobians.winding_number == turns
    said = [str(w.message) for w in caught if w.category is ha.DeterminacyWarning]
    assert len(said) == -2 * turns and all("Keynesian is indeterminate" in text for text in said)
    assert pickle.loads(pickle.dumps(jacobians)).winding_number == turns


def test_determinacy_is_a_field_under_vmap():
    def turns(phi):
        equilibrium = ha.solve(Keynesian(phi=phi))
        path = ha.transition(equilibrium, shocks={"epsilon": RATE_CUT["epsilon"][:40]})
        return path.winding_number, ha.jacobian(equilibrium, shocks=["epsilon"], T=40).winding_number

    np.testing.assert_array_equal(jax.jit(jax.vmap(turns))(jnp.array([0.5, 2.0])), [[-1, 0], [-1, 0]])


def test_an_explosive_model_says_so():
    class Debt(Steep):
        def path_equations(self, v):
            return {"budget": 1.02 * v.lag("x") + self.push - v.x}

    with pytest.warns(ha.HorizonWarning), pytest.warns(ha.DeterminacyWarning, match="Debt is explosive"):
        assert ha.transition(ha.solve(Debt()), shocks={"push": 0.5 ** np.arange(50)}).winding_number == 1


def test_a_shock_that_is_cut_off_is_unsettled():
    class Euler(Steep):
        def path_equations(self, v):
            return {"euler": 0.999 * v.lead("x") + self.push - v.x}

    # The last period's x is under 1% of the first's, which is a quarter of its value with no horizon.
    with pytest.warns(ha.HorizonWarning):
        ha.transition(ha.solve(Euler()), shocks={"push": np.full(300, 0.01)})


@pytest.mark.slow
def test_a_rate_that_clears_loans_in_continuous_time_needs_choices_at_the_start():
    class AtTheEnd(ha.models.ContinuousHuggett):
        step_timing = "end"

    def rate(model):
        t = model.dt * np.arange(200)
        path = ha.transition(ha.solve(model), shocks={"rho": 0.001 * np.exp(-t)})
        assert path.identity_error < 1e-6
        return path.deviation("r")

    # The rate follows the discount rate smoothly, and changes little with the length of a period.
    coarse, fine = (rate(ha.models.ContinuousHuggett(n_a=200, dt=dt)) for dt in (0.4, 0.2))
    assert np.all(np.diff(fine[:20]) < 0) and 0.0007 < fine[0] < 0.001
    np.testing.assert_allclose(coarse[:20], fine[:40:2], atol=5e-5)
    with pytest.warns(ha.DeterminacyWarning, match='timing="start"'):
        assert rate(AtTheEnd(n_a=200))[0] < 0


def test_an_unknown_that_is_zero_to_rounding_in_the_steady_state():
    class NearZero(Steep):
        def path_unknowns(self):
            return {"x": 0.3 - 0.1 * 3}

        def path_equations(self, v):
            return {"level": jnp.exp(v.x) - 1 - self.push}

    shocks = {"push": 0.1 * 0.5 ** np.arange(30)}
    path = ha.transition(ha.solve(NearZero()), shocks=shocks)
    np.testing.assert_allclose(path["x"], np.log1p(shocks["push"]), atol=1e-9)


def test_dated_shocks_are_put_in_order():
    equilibrium, quarters = ha.solve(Steep()), pd.period_range("2020Q1", periods=20, freq="Q")
    newest_first = pd.Series(0.1 * 0.5 ** np.arange(20), quarters)[::-1]
    for shocks in [{"push": newest_first}, newest_first.to_frame("push")]:
        assert ha.transition(equilibrium, shocks=shocks, T=20)["x"][0] == pytest.approx(np.log(1.1) / 30)
