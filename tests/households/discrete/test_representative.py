"""One or two agents in place of many, against their first-order conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from tests.economies.in_parts import Cross

DECAY = 0.7 ** np.arange(120)


def budget(z, r, w):
    return ha.Budget(income=w * z, gross_return=1 + r)


class Growth(ha.Model):
    Z: float = 3.0

    wealth_name = "K"

    def household(self):
        return ha.Representative(budget=budget, sigma=1, beta=0.9)

    def unknowns(self):
        return {"K": ha.Unknown(guess=0.5, lower=0)}

    def prices(self, v):
        v.Y = self.Z * v.lag("K") ** 0.3
        v.r, v.w = 0.3 * v.Y / v.lag("K") - 1, 0.7 * v.Y

    def markets(self, v):
        return {"assets": v.A - v.K}


def test_with_a_given_beta_wealth_is_solved_for():
    steady = ha.solve(Growth())
    assert_allclose(steady["K"], (0.27 * 3) ** (1 / 0.7), rtol=1e-8)
    # Brock and Mirman (1972), after a shock and after a lasting change.
    path = ha.transition(steady, shocks={"Z": DECAY}, start=ha.solve(Growth(Z=2)))
    assert_allclose(path["K"], 0.27 * path["Y"], rtol=1e-7)
    richer = ha.transition(steady, initial={"K": 2.0}, T=len(DECAY))
    assert_allclose([richer["K"][0], richer["C"][0]], np.array([0.27, 0.73]) * 3 * 2**0.3, rtol=1e-7)
    with pytest.raises(ValueError, match="give it its assets"):
        ha.solve_households(Growth(), r=0.1, w=1)


class TwoAgents(ha.models.HANK):
    def household(self):
        return ha.Representative(like=super().household(), beta=1 / 1.005, spenders=0.2)

    def unknowns(self):
        return {**super().unknowns(), "i": ha.Unknown(guess=0.004)}


@pytest.mark.slow
def test_two_agents_who_choose_their_hours_drop_into_a_hank_model():
    steady = ha.solve(TwoAgents(n_a=5))
    path = ha.transition(steady, shocks={"epsilon": -0.005 * DECAY})
    assert_allclose([steady["r"], steady["A"]], [0.005, 5.6], rtol=1e-7)
    saver, spender, w, r = (np.asarray(path[name]) for name in ("C_savers", "C_spenders", "w", "r"))
    hours = (w * np.array([saver, spender]) ** -2 / steady.model.disutility) ** 0.5
    assert_allclose((saver[1:] / saver[:-1]) ** 2, (1 + r[1:]) / 1.005, rtol=1e-9)
    assert_allclose(spender, w * hours[1] + path["Div"] - path["Tax"], rtol=1e-9)
    assert_allclose(path["L"], [0.8, 0.2] @ hours, rtol=1e-9)
    assert path.identity_error < 1e-7 and path.deviation("Y")[0] > 1e-3


@pytest.mark.slow
def test_a_twin_is_ricardian():
    class Twin(Cross):
        def household(self):
            return ha.Representative(like=super().household(), assets=self.B)

        def path_unknowns(self):
            return {"Y": 1.0}

        def unknowns(self):
            return {}

        @ha.part
        def demand(self, v):
            v.Z = v.Y - v.T
            return {"assets": v.A - v.B}

    path = ha.transition(ha.solve(Twin()), shocks={"B": 0.1 * DECAY})
    assert_allclose([path["Y"], path["A"]], [np.ones(120), 0.5 + 0.1 * DECAY], atol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": budget, "sigma": 1}, "either its assets or its beta"),
        ({"assets": 1}, "either like=, or a budget and sigma"),
        ({"like": budget, "assets": 1}, "like must be an ha.Saver"),
        ({"budget": budget, "sigma": 1, "assets": 1, "spenders": 1}, r"spenders must be in \[0, 1\)"),
        (
            {
                "budget": budget,
                "sigma": 1,
                "assets": 1,
                "labor": ha.Labor(disutility=1, frisch=1, max_hours=1),
            },
            "max_hours",
        ),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ha.Representative(**arguments)


def test_a_return_that_is_not_positive_is_explained():
    model = Growth().with_parts(household=lambda self: ha.Representative(budget=budget, sigma=2, assets=3))
    assert_allclose(ha.solve_households(model, r=0.1, w=1)["C"], 1.3)
    with pytest.raises(ha.SolveError, match="needs a positive steady interest rate"):
        ha.solve_households(model, r=-0.01, w=1)
