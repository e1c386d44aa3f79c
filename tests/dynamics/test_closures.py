"""Holding a variable and freeing an instrument, against recursions by hand."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from tests.economies.in_parts import DECAY, Cross, NewKeynesian, T
from tests.support import reloaded


@pytest.fixture(scope="module")
def steady():
    return ha.solve(NewKeynesian())


def after_a_peg(rates):
    """x and pi, from the steady state at the end of the peg backwards."""
    x, pi = np.zeros((2, T + 1))
    for t in reversed(range(len(rates))):
        x[t] = x[t + 1] - rates[t] + pi[t + 1]
        pi[t] = 0.1 * x[t] + 0.99 * pi[t + 1]
    return x[:T], pi[:T]


@pytest.mark.parametrize("linear", [True, False])
def test_a_rate_is_pegged_for_some_periods(steady, linear, tmp_path):
    for rates in ([0, 0, 0, -0.01], [0.002] * 7):
        path = ha.transition(steady, hold={"i": rates}, free="epsilon", T=T, linear=linear)
        assert_allclose([path["x"], path["pi"]], after_a_peg(rates), atol=1e-10)
        assert_allclose(path["epsilon"], path["i"] - 1.5 * path["pi"], atol=1e-10)
        assert path.winding_number == 0
    assert_allclose(reloaded(path, tmp_path, model=NewKeynesian).deviation("epsilon"), path.shocks["epsilon"])
    assert len(path.plot("x", "epsilon").axes) == 2


def test_inflation_is_held_for_good_beside_a_shock_to_the_instrument(steady):
    def output(size):
        shocks = {"cost": size * DECAY, "epsilon": DECAY}
        return ha.transition(steady, shocks=shocks, hold={"pi": 0}, free=["epsilon"], linear=True)["x"]

    assert_allclose(output(0.01), -0.1 * DECAY, atol=1e-12)
    assert_allclose(jax.grad(lambda size: output(size)[1])(0.01), -5)


def test_a_peg_for_good_is_indeterminate(steady):
    with pytest.warns(ha.DeterminacyWarning, match="indeterminate"):
        ha.transition(steady, hold={"i": 0}, free="epsilon", T=T, linear=True)


class Stock(ha.Model):
    inflow: float = 1.0
    unrelated: float = 1.0

    @ha.part
    def law(self, v):
        v.K = 0.5 * v.lag("K") + v.lag("inflow")
        v.other = 2 * v.unrelated


def test_a_singular_closure_is_named(compilations):
    steady = ha.solve(Stock())
    compilations.clear()
    with pytest.raises(ValueError, match=r"unrelated appears in no equation.*'hold K' can determine only K"):
        ha.transition(steady, hold={"K": 2.5}, free="unrelated", T=T)
    assert not [name for name in compilations if "jaxha" in name]
    with pytest.raises(ha.SolveError, match=r"inflow is not determined in period \d, .*in period 0"):
        ha.transition(steady, hold={"K": [2.5] * 3}, free="inflow", T=T, linear=True)


@pytest.mark.parametrize(
    ("hold", "free", "message"),
    [
        ({"i": 0}, None, "hold has i and free has none"),
        ({"i": 0, "x": 0}, ["cost", "cost"], "a parameter of its own"),
        ({"ii": 0}, "epsilon", "unknown variable 'ii'; did you mean 'i'"),
        ({"phi": 0}, "epsilon", "for a parameter use shocks"),
        ({"i": 0}, "x", "unknown parameter 'x'"),
        ({"i": np.zeros(T + 1)}, "epsilon", "at most 40 values"),
        ({"i": [np.nan]}, "epsilon", "no period with a value"),
        ({"i": [np.inf]}, "epsilon", "infinite"),
        (["i"], "epsilon", "hold must be a dict"),
    ],
)
def test_a_bad_closure_is_refused(steady, hold, free, message):
    with pytest.raises(ValueError, match=message):
        ha.transition(steady, hold=hold, free=free, T=T)


@pytest.mark.slow
def test_an_instrument_reaches_the_households_and_their_jacobians_are_reused(monkeypatch):
    steady, debt = ha.solve(Cross()), {"B": 0.02 * DECAY}
    path = ha.transition(steady, shocks=debt, hold={"Y": np.ones(5)}, free="beta")
    assert_allclose(path["Y"][:5], 1, atol=1e-8)
    assert path.deviation("beta")[0] > 1e-3 and not path.shocks["beta"][5:].any()
    assert_allclose(ha.transition(steady, shocks=path.shocks)["C"], path["C"], rtol=1e-7)
    assert ha.welfare(path, value_of_life=0).ok

    usual = ha.transition(steady, shocks=debt, linear=True)
    monkeypatch.setattr("jaxha.dynamics.linear_path._jacobians", None)
    by_hold = ha.transition(steady, hold={"T": usual["T"][:30]}, free="B", linear=True, T=T)
    ruled = steady.with_parts(
        rule=lambda v, cut=0.0: {"tax": v.T - v.steady("T") - cut - 0.51 * (v.lag("B") - 0.5)}, free="B"
    )
    by_rule = ha.transition(ruled, shocks={"cut": -0.02 * np.eye(T)[0]}, linear=True)
    for other in (by_hold, by_rule):
        assert_allclose([other["Y"], other["gini"]], [usual["Y"], usual["gini"]], atol=1e-9)
