import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha

EXAMPLES = Path(__file__).parents[1] / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def test_every_example_has_a_test():
    assert {f"test_{path.stem}" for path in EXAMPLES.glob("*.py")} <= set(globals())


def test_own_model():
    equilibrium = example("own_model")["equilibrium"]
    assert equilibrium["transfer"] == pytest.approx(0.4 * equilibrium["w"])


def test_calibrate_by_gradient_descent():
    fit = example("calibrate_by_gradient_descent")["fit"]
    again = ha.solve(fit.model)
    assert fit.ok
    assert_allclose([again["K/Y"], again["gini"]], [1.75, 0.78], rtol=1e-3)


def test_sweep_with_vmap():
    rates = example("sweep_with_vmap")["rates"]
    assert rates[1, 2] == pytest.approx(ha.solve(ha.models.HANCGov(sigma_psi=0.1, tau=0.13))["r"])
    assert (np.diff(rates, axis=0) < 0).all() and (np.diff(rates, axis=1) > 0).all()


def test_optimal_tax():
    found = example("optimal_tax")
    assert found["tau"] == pytest.approx(0.12924, abs=5e-6)
    assert found["welfare"] == pytest.approx(-1.20651229, abs=1e-8)
