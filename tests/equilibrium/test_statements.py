"""`ok` covers all that a model states: its unknowns, path equations, identities and grid."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxha as ha
from tests.economies.small_models import Bonds, Capital, Keynesian, Overdraft


class JobFinding(ha.Model):
    f: float = 0.5

    def household(self):
        chain = ha.income.chain(levels=[0.3, 1], transition=[[1 - self.f, self.f], [0.05, 0.95]])
        return ha.Saver(
            beta=0.95,
            sigma=2,
            chain=chain,
            grid=ha.grids.log_spaced(0, 50, 40),
            budget=lambda z: ha.Budget(income=z, gross_return=1.01),
        )

    def unknowns(self):
        return {"f": ha.Unknown(guess=0.4, lower=0, upper=1)}

    def markets(self, v):
        return {"matching": v.f - 0.3 * v.L}


class ClearedByPatience(Bonds):
    """The rate is given, and beta makes households hold the debt."""

    r: float = 0.01

    def unknowns(self):
        return {"beta": ha.Unknown(guess=self.beta)}


@pytest.mark.slow
def test_an_unknown_replaces_its_parameter_in_the_income_chain():
    equilibrium = ha.solve(JobFinding())
    # f = 0.3 (0.3 * 0.05 + f) / (0.05 + f)
    f = max(np.roots([1, -0.25, -0.0045]))
    assert equilibrium["f"] == pytest.approx(f, rel=1e-8) == equilibrium.model.f
    assert equilibrium.distribution[0, 0].sum() == pytest.approx(0.05 / (0.05 + f), rel=1e-8)
    check = ha.self_check(JobFinding())
    assert check.ok and "fake news equals the direct derivative" in check.errors


@pytest.mark.slow
def test_beta_clears_a_market_with_gradients_and_saves(tmp_path):
    model = ClearedByPatience()
    equilibrium = ha.solve(model)
    by_rate = ha.solve(Bonds(beta=equilibrium["beta"]))
    assert by_rate["r"] == pytest.approx(0.01, abs=1e-9)
    slope = jax.grad(lambda r: ha.solve(model.replace(r=r))["beta"])(0.01)
    ends = [ha.solve(model.replace(r=0.01 + h))["beta"] for h in (1e-6, -1e-6)]
    assert slope == pytest.approx(float((ends[0] - ends[1]) / 2e-6), rel=1e-4)
    ha.save(equilibrium, tmp_path / "patience.nc")
    assert ha.load(tmp_path / "patience.nc", model=ClearedByPatience).model.beta == equilibrium["beta"]
    with pytest.raises(ValueError, match="beta is an unknown"):
        ha.transition(equilibrium, shocks={"beta": 1e-3 * 0.5 ** np.arange(50)})
    with pytest.raises(ValueError, match="beta is an unknown"):
        ha.sweep(model, beta=[0.9, 0.95])


@pytest.mark.slow
def test_an_unknown_parameter_moves_the_households_along_a_path():
    equilibrium = ha.solve(ClearedByPatience())
    debt = 0.02 * 0.7 ** np.arange(150)
    path = ha.transition(equilibrium, shocks={"B": debt})
    # Given that path of beta as a shock, the same households clear the market at the same rate.
    twin = ha.transition(
        ha.solve(Bonds(beta=equilibrium["beta"])), shocks={"B": debt, "beta": path.deviation("beta")}
    )
    assert abs(path.deviation("beta")[0]) > 1e-4
    np.testing.assert_allclose(twin["r"][:100], 0.01, atol=1e-7)
    np.testing.assert_allclose(ha.mpc(equilibrium), ha.mpc(twin.equilibrium), atol=1e-7)


@pytest.mark.slow
def test_bounds_follow_the_parameter_that_an_unknown_replaces():
    class Calibrated(ha.models.HANC):
        def unknowns(self):
            return {**super().unknowns(), "beta": ha.Unknown(guess=0.96)}

        def markets(self, v):
            return {**super().markets(v), "rate": v.r - 0.08}

    equilibrium = ha.solve(Calibrated(beta=0.96, n_a=60, n_z=3))
    assert ha.solve(ha.models.HANC(beta=equilibrium["beta"], n_a=60, n_z=3))["r"] == pytest.approx(0.08)
    with pytest.raises(ValueError, match="'beta' is one number, but the parameter that it replaces has 3"):
        ha.solve(Calibrated())


def test_an_equation_that_holds_whatever_the_unknown_is_fails():
    class Target(ha.Model):
        r: float = 0.01

        def unknowns(self):
            return {"r": ha.Unknown(guess=0.02)}

        def markets(self, v):
            return {"rate": v.r - self.r}

    assert ha.solve(Target(), throw=False).status == ha.Status.SINGULAR
    assert not ha.self_check(Target()).ok


class Taxed(Bonds):
    """The households read the tax from the parameter, and a path unknown of that name follows a rule."""

    tax: float = 0.1

    def household(self):
        return self.savers(lambda z, r: ha.Budget(income=(1 - self.tax) * z, gross_return=1 + r))

    def prices(self, v):
        pass

    def path_unknowns(self):
        return {"tax": self.tax}

    def path_equations(self, v):
        return {"rule": self.tax + 0.5 * (self.B - v.steady("B")) - v.tax}

    def identities(self, v):
        return {}


@pytest.mark.slow
def test_a_path_unknown_replaces_its_parameter_in_the_households():
    class Exogenous(Taxed):
        path_unknowns, path_equations = ha.Model.path_unknowns, ha.Model.path_equations

    debt = 0.02 * 0.7 ** np.arange(150)
    with warnings.catch_warnings(action="error", category=UserWarning):
        path = ha.transition(ha.solve(Taxed()), shocks={"B": debt})
    twin = ha.transition(ha.solve(Exogenous()), shocks={"B": debt, "tax": 0.5 * debt})
    np.testing.assert_allclose(path["C"], twin["C"], atol=1e-8)


def test_a_parameter_that_stays_put_beside_its_path_unknown_is_pointed_out():
    class Ambiguous(Keynesian):
        Y: float = 1.0

        def prices(self, v):
            v.taxes = 0.2 * self.Y

    with pytest.warns(UserWarning, match=r"self\.Y stays at the parameter's value; write v\.Y"):
        ha.transition(ha.solve(Ambiguous()), shocks={"epsilon": 0.01 * 0.5 ** np.arange(40)})


class Pegged(Capital):
    level: float = 1.0

    def path_unknowns(self):
        return {"gap": 0.0}

    def path_equations(self, v):
        return {"assets held": v.A - self.level + v.gap}


def test_a_path_equation_must_hold_in_the_steady_state():
    with pytest.raises(ha.SolveError, match=r"not_steady.*path equation 'assets held' is off by"):
        ha.solve(Pegged())
    failed = ha.solve(Pegged(), throw=False)
    assert np.isnan(failed["K"])
    K = 1 + failed.residuals["assets held"]
    assert ha.solve(Pegged(level=K)).ok and ha.solve(Pegged(level=round(float(K), 6))).ok
    assert not ha.solve(Pegged(level=1.001 * K), throw=False).ok
    check = ha.self_check(Pegged())
    assert not check.ok and "assets held" in repr(check)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_broken_identity_warns_in_the_steady_state_in_any_units(unit):
    class Leaky(ha.models.Ramsey):
        leak: float = 0.0

        def identities(self, v):
            return {"sound": v.C + v.I - v.Y, "goods": unit * (v.Y - v.C - v.I - self.leak * v.Y)}

    with warnings.catch_warnings(action="error", category=UserWarning):
        assert ha.solve(Leaky()).identity_error < 1e-12
    with pytest.warns(UserWarning, match="identity 'goods' is off by .* in the steady state"):
        assert ha.solve(Leaky(leak=0.001)).identity_error > 1e-5
        assert not ha.self_check(Leaky(leak=0.001)).ok
    with pytest.warns(UserWarning, match="at 1 of 2 points an identity is off"):
        assert ha.sweep(Leaky(), leak=[0, 0.001])["identity_error"][1] > 1e-5


def test_saving_below_the_grid_fails_by_name():
    with pytest.raises(ha.SolveError, match=r"below_grid.*bottom of the asset grid"):
        ha.solve(Overdraft(limit=-0.5))
    equilibrium = ha.solve(Overdraft())
    easing = np.r_[0, 0, -0.2 * 0.8 ** np.arange(58)]
    with pytest.raises(ha.SolveError, match=r"below_grid; from period 2.*bottom of the asset grid"):
        ha.transition(equilibrium, shocks={"limit": easing})
    assert ha.transition(equilibrium, shocks={"limit": -0.1 * easing}).ok


@pytest.mark.slow
def test_self_check_finds_saving_that_would_leave_the_grid():
    assert ha.self_check(Overdraft(), shocks=["r"]).ok
    for check in [ha.self_check(Overdraft(), shocks=["limit"]), ha.self_check(Overdraft(limit=-0.5))]:
        assert not check.ok and check.errors["saving stays on the grid"] > 0.01


@pytest.mark.slow
def test_illiquid_wealth_that_would_fall_below_its_grid_fails():
    class Fees(ha.models.TwoAssetKinked):
        def household(self):
            def budget(z, a, b):
                return ha.TwoAssetBudget(0.03 * b + z, 0.01 * a - 0.05)

            return self._savers(budget, ha.KinkedCost(chi0=0.03, chi1=1, chi2=2, a_lower=0.1))

    assert ha.solve(Fees(n_a=8, n_b=12), throw=False).status == ha.Status.BELOW_GRID


@pytest.mark.slow
def test_initial_wealth_is_met_though_borrowers_stop_at_the_limit():
    equilibrium = ha.solve(Capital(a_min=-1))
    wanted = 1.5 * equilibrium["K"]
    path = ha.transition(equilibrium, initial={"K": wanted}, T=200)
    assert path["Y"][0] == pytest.approx(float(wanted**0.36), rel=1e-9)
    with pytest.raises(ha.SolveError, match="does not fit on the asset grid"):
        ha.transition(equilibrium, initial={"K": 1000.0}, T=200)


def test_a_bad_argument_of_the_households_is_named():
    class Fickle(Bonds):
        def household(self):
            chain = ha.income.rouwenhorst(n=2, rho=2 * self.beta, unconditional_sd=0.3)
            return ha.Saver(beta=0.9, sigma=1, chain=chain, grid=jnp.arange(9.0), budget=self.budget)

    with pytest.raises(ha.SolveError, match=r"bad_parameter.*rho must be in \(-1, 1\), not 1.9"):
        ha.solve(Fickle())


@pytest.mark.filterwarnings("error")
def test_a_method_of_the_model_may_be_the_budget():
    class Method(Bonds):
        def budget(self, z, r):
            return ha.Budget(income=self.B * z, gross_return=1 + r)

    assert Method().household().inputs == ("r",)
