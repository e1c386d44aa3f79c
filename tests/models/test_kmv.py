import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.published import kmv as kmv_figures
from tests.second_solvers import scipy_two_assets

# The authors' own liquid grid is short of the richest, and their wealth takes centuries to settle.
pytestmark = pytest.mark.filterwarnings("ignore::jaxha.GridWarning", "ignore::jaxha.HorizonWarning")
PRICES = {"ra": 0.014228, "w": 1.8144, "profits": 0.174}
T = 36


def test_grids_are_the_authors():
    household = ha.models.KMV().household()
    assert household.shape == (1, 33, 40, 50) and household.a_grid[9] == pytest.approx(0.11364474)
    debt = [
        -1,
        -0.991056,
        -0.949404,
        -0.860573,
        -0.713783,
        -0.5,
        -0.286217,
        -0.139427,
        -0.050596,
        -0.008944,
        0,
    ]
    assert_allclose(household.b_grid[:11], debt, atol=1e-6)


@pytest.mark.slow
def test_coarse_households_match_the_authors_scheme_in_scipy():
    model = ha.models.CoarseKMV()
    ours = ha.solve_households(model, **PRICES)
    assert_allclose(
        [ours[name] for name in "ABC"], scipy_two_assets.Households(model, **PRICES).solve(), rtol=1e-6
    )
    loss, gain, large = (float(ours.mean(ha.mpc(ours, windfall=x))) for x in (-0.6, 0.03, 0.6))
    assert min(loss, gain) > large and gain == pytest.approx(float(ours["mpc"]), rel=0.01)
    assert ours.mean(ha.mpc(ours, windfall=0.03, T=4)) > 1.5 * gain


@pytest.mark.slow
def test_twin_follows_its_euler_equation_and_is_ricardian():
    twin = ha.solve(ha.models.KMVTwin())
    assert_allclose([twin["K/N"], twin["w"]], [28.165, 1.8144], rtol=1e-4)
    with pytest.warns(ha.DeterminacyWarning):
        path = ha.transition(twin, shocks=kmv_figures.rate_cut(300))
    assert_allclose(np.log(path["C"][0] / twin["C"]), -path.deviation("rb")[1:].sum() / 3, rtol=1e-5)
    assert path.deviation("Y")[0] > 0 and path.deviation("I")[0] > 0
    with pytest.warns(ha.DeterminacyWarning), pytest.warns(UserWarning, match="shock to T has no effect"):
        transfer = ha.transition(twin, shocks={"T": 0.01 * 0.8 ** np.arange(300)})
    assert_allclose(transfer.deviation("C"), 0, atol=1e-8)


@pytest.fixture(scope="module")
def coarse():
    return ha.solve(ha.models.CoarseKMV())


@pytest.mark.slow
@pytest.mark.parametrize("adjusts", ["G", "tau", "debt"])
def test_each_fiscal_rule_balances_the_budget_under_all_shocks(coarse, adjusts):
    steady, decay = (
        dataclasses.replace(coarse, model=coarse.model.replace(adjusts=adjusts)),
        0.8 ** np.arange(T),
    )
    shocks = {"Z": 0.002 * decay, "rho": 0.0005 * decay, "g": 0.002 * decay, "T": 0.002 * decay}
    path = ha.transition(steady, shocks=shocks | kmv_figures.rate_cut(T))
    assert path.evaluations <= 20 and np.abs(path.residuals["goods"]).max() < 1e-6
    planned = {"G": shocks["g"], "T": shocks["T"], "tau": 0, "debt": 0}
    moved = {name for name, plan in planned.items() if np.abs(path.deviation(name) - plan).max() > 1e-6}
    assert moved == {adjusts} | ({"T"} if adjusts == "debt" else set())
    if adjusts == "debt":
        extra = path["adjustment"]
        assert_allclose(extra, np.r_[0, 0, 0, extra[3] * np.exp(-0.02 * np.arange(T - 3) / 3)], atol=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:KMVTwin is indeterminate")
def test_hank_and_its_twin_differ_in_how_policy_works(coarse):
    shocks = kmv_figures.rate_cut(T)
    path, twin = (
        ha.transition(coarse, shocks=shocks),
        ha.transition(ha.solve(ha.models.KMVTwin()), shocks=shocks),
    )
    parts, split = ha.decompose(path, "C", by_wealth=True), ha.discrepancy(path, twin, "C")
    at_zero = int(np.argmin(np.abs(coarse.grids["b"])))
    assert parts["rb"][at_zero] < 0.3 * parts["total"][at_zero] and parts["rb"][-4] > 0.5 * parts["total"][-4]
    assert split.total[0] > 0
    assert_allclose(split.partial_equilibrium + split.general_equilibrium, split.total, atol=1e-12)


@pytest.mark.slow
def test_the_articles_figures_are_read_off_the_coarse_economy(coarse):
    """`jaxha validate kmv` holds the full economy to them. The coarse one responds up to twice as much."""
    steady = {x.name: x for x in kmv_figures.steady_figures(coarse)}
    assert steady["miss in the goods market"].ok and not all(x.ok for x in steady.values())
    assert steady["illiquid assets / annual output"].ours == pytest.approx(
        float(coarse["A"] / coarse["Y"]) / 4
    )

    path = ha.transition(coarse, shocks=kmv_figures.rate_cut(T))
    monetary = list(kmv_figures.table_8(path, "T"))
    assert monetary[0].ok and all(1 < x.ours / x.published < 2 for x in monetary[1:4])
    assert path.evaluations <= 20 and np.abs(path.deviation("B")).max() < 1e-7
