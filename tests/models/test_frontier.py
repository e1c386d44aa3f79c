"""The two-asset HANK and the participation model, against figures computed with sequence-jacobian 1.0.0."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.published import computed

pytestmark = pytest.mark.slow


def test_participation_and_its_jacobians():
    found = ha.solve(ha.models.Participation())
    assert_allclose([found[name] for name in "ACL"], [2.999839, 0.866409, 0.848089], atol=1e-6)
    figures = list(computed.participation(["default", "more taste", "search"]))
    assert len(figures) == 21 and [x for x in figures if not x.ok] == []


def test_two_asset_steady_state_and_jacobians():
    figures = list(computed.two_asset_households())
    assert len(figures) == 21 and [x for x in figures if not x.ok] == []


def test_two_asset_model_passes_its_self_check_and_starts_from_another_grid():
    model = ha.models.TwoAssetHANK(n_a=30, n_b=20)
    check = ha.self_check(model, shocks=["rstar", "G", "Z", "chi1"], T=15)
    assert check.ok, check
    start = ha.solve(model.replace(a_max=1.1 * model.a_max, b_max=60, Bg=2.9))
    with pytest.warns(ha.HorizonWarning):
        path = ha.transition(ha.solve(model), start=start, T=100)
    assert np.abs(path.residuals["goods"]).max() < 1e-7
