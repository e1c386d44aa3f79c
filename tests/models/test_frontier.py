"""The two-asset HANK and the participation model, against figures computed with sequence-jacobian 1.0.0."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha

Participation, TwoAssetHANK = ha.models.Participation, ha.models.TwoAssetHANK
RATE_CUT = {"rstar": -0.0025 * 0.6 ** np.arange(300)}


def entries(jacobian, *places):
    return [jacobian[place] for place in places]


def test_participation():
    found = ha.solve(Participation())
    assert_allclose([found[name] for name in "ACL"], [2.999839, 0.866409, 0.848089], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "figures"),
    [
        ({"search": True}, [4.361843, 0.812275, 0.770902, 0.93990, -0.02710, -0.01073, -0.24853]),
        *(
            pytest.param(*case, marks=pytest.mark.extended)
            for case in [
                ({}, [2.999839, 0.866409, 0.848089, 2.80696, -0.71667, -0.70549, -0.31363]),
                ({"n_a": 1000}, [3.002018, 0.866598, 0.848178, 2.79986, -0.71770, -0.70558, -0.31316]),
                ({"taste_scale": 0.1}, [2.548542, 0.840572, 0.836461, 1.06767, -0.15811, -0.13414, -0.29857]),
            ]
        ),
    ],
)
def test_participation_and_its_jacobians(changes, figures):
    found = ha.solve(Participation(**changes))
    J = ha.jacobian(found, inputs=["w", "r"], outputs=["L", "C"], T=5)
    ours = [
        *(found[name] for name in "ACL"),
        *entries(J["L"]["w"], (0, 0), (1, 0), (0, 1)),
        J["C"]["r"][0, 1],
    ]
    assert_allclose(ours, figures, rtol=2e-3)


@pytest.fixture(scope="module")
def two_assets():
    return ha.solve(TwoAssetHANK())


@pytest.mark.slow
@pytest.mark.optimised
def test_two_asset_steady_state_and_jacobians(two_assets):
    names = "r", "Y", "A", "B", "C", "adjustment_costs", "constrained_share"
    assert_allclose(
        [two_assets[name] for name in names],
        [0.0125, 1, 12.96, 1.04, 0.5820937, 0.0127063, 0.511629],
        rtol=1e-5,
    )
    other = ha.solve_households(TwoAssetHANK(beta=0.976, chi1=6.5), ra=0.0125, rb=0.0075, earnings=0.425)
    assert_allclose([other["A"], other["B"]], [12.526539, 1.084086], rtol=1e-5)
    J = ha.jacobian(two_assets, outputs=["C", "B"], T=11)
    ours = [entries(x, (0, 0), (1, 0), (0, 1), (10, 10)) for x in (J["C"]["rb"], J["C"]["ra"], J["B"]["rb"])]
    theirs = [
        [0.026114, 0.025552, -0.119273, 0.080175],
        [0.25261, 0.24466, 0.11439, 0.19958],
        [0.994251, 0.956840, 0.874512, 5.70075],
    ]
    assert_allclose(ours, theirs, rtol=5e-5)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore::jaxha.HorizonWarning")
def test_two_asset_responses(two_assets):
    path = ha.transition(two_assets, shocks=RATE_CUT)
    assert_allclose([100 * path.deviation(name)[0] for name in "YC"], [0.50597, 0.17074], atol=1e-5)
    assert np.abs(path.residuals["goods"]).max() < 1e-8
    G = ha.jacobian(two_assets, shocks=["rstar"], outputs=["Y", "C"])
    linear = [100 * (G[name]["rstar"] @ RATE_CUT["rstar"])[np.array([0, 1, 2, 4, 8, 20])] for name in "YC"]
    theirs = [
        [0.48920, 0.29048, 0.16762, 0.04667, -0.01284, -0.01487],
        [0.17192, 0.12176, 0.07684, 0.03151, 0.00639, -0.00127],
    ]
    assert_allclose(linear, theirs, atol=2e-5)


@pytest.mark.slow
@pytest.mark.extended
def test_two_asset_model_passes_its_self_check_and_starts_from_another_grid():
    model = TwoAssetHANK(n_a=30, n_b=20)
    check = ha.self_check(model, shocks=["rstar", "G", "Z", "chi1"], T=15)
    assert check.ok, check
    start = ha.solve(model.replace(n_a=40, b_max=60, Bg=2.9))
    path = ha.transition(ha.solve(model), start=start, T=500)
    assert np.abs(path.residuals["goods"]).max() < 1e-7
