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


@pytest.mark.slow
def test_own_household():
    found = example("own_household")
    assert found["check"].ok and len(found["check"].errors) == 5
    assert found["slope"] == pytest.approx(float(found["taxes"]["K"].diff("tax")[0]) / 2e-5, rel=1e-4)
    assert found["path"].deviation("K").min() < 0 and np.abs(found["path"].residuals["goods"]).max() < 1e-7
    # Without the taste for wealth and the tax, it is the library's household.
    plain = ha.solve(found["model"].replace(chi=0, tax=0))
    sizes = {"n_z": 3, "n_a": 80, "a_max": 100, "rho_z": 0.9, "sigma_psi": 0.5 * np.sqrt(0.19)}
    assert_allclose(
        plain["K"], ha.solve(ha.models.HANC(beta=0.92, sigma=1, Gamma=1, delta=0.08, **sizes))["K"], 1e-8
    )


def test_rank_and_tank():
    elasticities, shares = np.array(list(example("rank_and_tank")["table"].values())).T
    assert_allclose(elasticities, [-2.00, -2.00, -2.00, -2.43], atol=0.005)
    assert_allclose(shares, [99, 98, 69, 57], atol=0.52)
