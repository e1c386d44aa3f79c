import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from examples.own_model import BasicIncome

HANC = ha.models.HANC


class OneUnknown(BasicIncome):
    """The same economy with the transfer solved by hand, r unbounded, and a guess that cannot be solved."""

    firm = clearing = None

    def unknowns(self):
        return {"r": ha.Unknown(guess=0.06)}

    def prices(self, v):
        v.K = (self.alpha / (v.r + self.delta)) ** (1 / (1 - self.alpha))
        v.Y = v.K**self.alpha
        v.w = (1 - self.alpha) * v.Y
        v.transfer = self.tax * v.w

    def markets(self, v):
        return {"assets": 1e-12 * (v.A - v.K)}


def test_two_unknowns_agree_with_one_whatever_the_units_and_guesses():
    # At alpha = 0.45 the guess for K gives a rate at which wealth is unbounded.
    for alpha in (0.36, 0.45):
        two, one = ha.solve(BasicIncome(alpha=alpha)), ha.solve(OneUnknown(alpha=alpha))
        assert_allclose([two["r"], two["transfer"]], [one["r"], one["transfer"]], rtol=1e-8)
        assert_allclose(list(two.residuals.values()), 0, atol=1e-7)


def test_several_unknowns_fail_by_name():
    assert not ha.solve(BasicIncome(alpha=0.8), throw=False).ok


class Pole(OneUnknown):
    def unknowns(self):
        return {"r": ha.Unknown(guess=0.02, lower=-0.03, upper=0.04)}

    def markets(self, v):
        return {"assets": (1 + v.A) / (v.r - 0.0123)}


def test_a_pole_is_not_an_equilibrium():
    assert ha.solve(Pole(), throw=False).status in (ha.Status.MARKET_NOT_CONVERGED, ha.Status.NOT_FINITE)


@pytest.mark.parametrize(
    ("markets", "message"),
    [
        (lambda self, v: {"assets": v.A - v.k}, "unknown variable 'k'; did you mean 'K'"),
        (lambda self, v: {"assets": v.A - v.K, "labor": v.L - 1}, "as many markets as unknowns"),
        (lambda self, v: v.A - v.K, "must return a dict"),
        (lambda self, v: setattr(v, "A", v.K), "'A' is defined twice"),
    ],
)
def test_mistakes_in_equations_are_named_before_compiling(markets, message, compilations):
    model = type("Mistaken", (OneUnknown,), {"markets": markets})()
    with pytest.raises(ValueError, match=message):
        ha.solve(model)
    assert not compilations


def test_a_result_of_nan_is_not_ok():
    class Logarithm(ha.Model):
        x: float = -1.0

        def prices(self, v):
            v.log_x = jax.numpy.log(self.x)

    assert ha.solve(Logarithm(), throw=False).status == ha.Status.NOT_FINITE
    assert ha.solve(Logarithm(x=1))["log_x"] == 0


def test_parameters_are_leaves_and_sizes_are_static():
    assert len(jax.tree.leaves(BasicIncome())) == 5
    assert jax.tree.structure(BasicIncome(n_a=50)) != jax.tree.structure(BasicIncome())
    changed = HANC().replace(sigma=3)
    assert (changed.sigma, changed.alpha) == (3, 0.36)
    with pytest.raises(TypeError):
        HANC(0.96)


def test_a_subclass_changes_a_default_and_keeps_its_range():
    class Patient(HANC):
        beta: float = 0.99

    assert Patient().beta == 0.99
    with pytest.raises(ValueError, match="beta must be in"):
        Patient(beta=1)
    with pytest.raises(TypeError, match="needs a type"):
        type("Untyped", (HANC,), {"beta": 0.99})


def test_a_model_rebuilt_from_bad_leaves_is_still_refused():
    with pytest.raises(ValueError, match="must be in"):
        ha.solve(jax.tree.map(lambda leaf: 2 * leaf, HANC()))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"betta": 0.9}, "did you mean 'beta'"),
        ({"sigma": "2"}, "sigma must be a number"),
        ({"sigma": True}, "sigma must be a number"),
        ({"sigma": None}, "sigma must be a number"),
        ({"sigma": [1, 2]}, "sigma must be a number"),
        ({"alpha": np.nan}, r"alpha must be in \(0, 1\), not nan"),
        ({"beta": (0.9, 1.0)}, r"beta must be in \(0, 1\), not 1"),
        ({"beta": ()}, "beta must be a number or a list"),
        ({"beta_shares": (0.5, 0.5)}, "one share for each beta"),
        ({"beta_shares": (0.5, 0.5, 0.5)}, "must sum to 1"),
        ({"a_max": np.inf}, "a_max must be in"),
        ({"a_min": 600}, "a_max must be above a_min"),
        ({"n_a": 10.5}, "whole number"),
        ({"z_levels": (1, 2)}, "both z_levels and z_transition"),
        ({"discretization": "Tauchen"}, "did you mean 'tauchen'"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        HANC(**changes)
    with pytest.raises(ValueError, match=message):
        HANC().replace(**changes)
