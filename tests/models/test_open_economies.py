"""`World` and `SmallOpenEconomy`."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from tests.second_solvers import plain_paths
from tests.support import assert_same, reloaded

DATES = np.array([0, 1, 4, 20])


@pytest.mark.slow
def test_three_countries_respond_as_in_sequence_jacobian(tmp_path):
    steady = ha.solve(ha.models.World())
    assert_allclose([steady["Y"] - steady["T"], steady["A"]], [[1] * 3, [3.386787] * 3], rtol=1e-6)
    path = ha.transition(steady, shocks=steady.model.standard_shock(300), linear=True)
    abroad = [0.07958, 0.07756, 0.07019, 0.03587]
    assert_allclose(
        100 * path.deviation("Y")[DATES].T, [[0.29679, 0.28079, 0.22729, 0.03043], abroad, abroad], atol=1e-5
    )
    assert path.winding_number == 0
    assert_same(reloaded(path, tmp_path), path)
    assert_allclose(ha.decompose(path.block(1), "C")["Z"], path.deviation("C")[:, 1], atol=1e-10)
    for tool in (ha.mpc, ha.grid_error, ha.welfare, ha.plot, lambda _: ha.decompose(path, "C")):
        with pytest.raises(ValueError, match=r"\.block\(0\)"):
            tool(steady)


@pytest.mark.slow
def test_countries_that_differ_against_a_plain_solver():
    trade, betas = np.array([[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0.2, 0.2, 0.6]]), [0.9, 0.92, 0.94]
    model = ha.models.World(trade=trade, beta=betas, B=[0.5, 0.7, 0.6], n_z=3, n_a=40, rho_z=0.8, a_max=40)
    old, new = ha.solve(model), ha.solve(model.replace(B=[0.55, 0.7, 0.6]))
    patience = np.outer(0.7 ** np.arange(150), [0, 0.01, 0])
    path = ha.transition(new, start=old, shocks={"beta": patience})
    z, chances = plain_paths.ar1(0.8, 0.8, 3)
    for k, beta in enumerate(betas):
        fixed = {"sigma": 1, "chances": chances, "R": 1.005, "grid": plain_paths.log_grid(0, 40, 40)}
        periods = [
            {**fixed, "beta": beta + x, "income": Z * z}
            for x, Z in zip(patience[:, k], np.array(path["Z"][:, k]), strict=True)
        ]
        ends = ({**fixed, "beta": beta, "income": float(x["Z"][k]) * z} for x in (new, old))
        assert_allclose(plain_paths.path(periods, *ends), [path["A"][:, k], path["C"][:, k]], rtol=1e-6)
    assert_allclose(path["C"] @ trade, path["Y"], rtol=1e-7)
    assert_allclose(path["T"][0], 1.005 * old.model.B - new.model.B)
    assert path["gini"].shape == (150, 3) and ha.welfare(path.block(0)).ok
    assert_allclose(new.block(2)["gini"], new["gini"][2])

    def output(debt):
        return ha.solve(model.replace(B=model.B + debt * np.eye(3)[0]))["Y"][1]

    assert_allclose(jax.grad(output)(0.0), (output(1e-5) - output(-1e-5)) / 2e-5, rtol=1e-4)


@pytest.mark.slow
def test_patience_is_calibrated_by_country_beside_prices_that_need_no_guess():
    class Calibrated(ha.models.World):
        def unknowns(self):
            return {**super().unknowns(), "beta": ha.Unknown(guess=np.full(3, 0.9), target="wealth")}

        @ha.part
        def calibration(self, v):
            v.worth = (v.lead("Z") + v.lead("worth")) / 1.05
            v.habit = 0.5 * v.lag("habit") + 0.5 * v.C
            return {"wealth": v.A / v.worth - np.array([0.02, 0.03, 0.05])}

    found = ha.solve(Calibrated(B=0.6, n_z=3, n_a=40, rho_z=0.8, a_max=40))
    assert_allclose(
        [found["A"] / found["Z"], found["habit"] / found["C"]], [[0.4, 0.6, 1], [1, 1, 1]], rtol=1e-8
    )
    assert (np.diff(found.model.beta) > 0).all()


def test_trade_must_add_up():
    for changes, message in [
        ({"trade": [[0.5, 0.5], [0.1, 0.9]]}, "columns of trade must sum to 1"),
        ({"trade": [0.5, 0.5]}, "square table"),
        ({"B": [1, 2]}, "one for each country"),
    ]:
        with pytest.raises(ValueError, match=message):
            ha.models.World(**changes)


@pytest.mark.slow
def test_the_open_economy_has_the_neutral_cases_of_its_paper():
    """At two values of the trade elasticity, it responds as a fully insured representative agent does."""
    shock = 0.001 * 0.8 ** np.arange(300)

    def responses(chi, cause, eta=0.5):
        steady = ha.solve(ha.models.SmallOpenEconomy(eta=eta, gamma=chi - 0.6 * eta, n_z=3, n_a=60))
        shocks = {"r_world": 0 * shock, "epsilon": 0 * shock, cause: shock}
        path = ha.transition(steady, shocks=shocks, linear=True)
        return (np.asarray(path.deviation(name))[:40] for name in "YCQ")

    Y, C, Q = responses(1, "r_world")
    assert_allclose([Y, C, Q], [0.4 / 0.6 * Q, 0 * Q, 5 * shock[:40] / 1.01], atol=1e-9)
    Y, C, Q = responses(1.6, "epsilon", eta=1)
    assert_allclose([Y, C], [(0.6 + 0.4 / 0.6 * 1.6) * Q, Q], atol=2e-6)
    # With a low elasticity the loss of real income makes a depreciation contractionary.
    assert next(responses(0.35, "r_world"))[0] < 0.4 / 0.6 * 0.35 * 5 * shock[0] / 1.01
