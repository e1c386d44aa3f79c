"""Against the script of Auclert, Rognlie and Straub (shade-econ/annual-review), run on these households."""

import pytest
from numpy.testing import assert_allclose

import jaxha as ha


@pytest.mark.slow
def test_the_steady_state_and_the_propensities_to_consume():
    found = ha.solve(ha.models.CanonicalHANK())
    assert_allclose([found[name] for name in ("Y", "Z", "p", "A")], [1, 0.7, 16, 20], rtol=1e-6)
    mpcs = ha.jacobian(found, inputs=["Z"], results=["C"], T=3)["C"]["Z"][:, 0]
    assert_allclose(mpcs, [0.355006, 0.031179, 0.025804], atol=1e-6)
