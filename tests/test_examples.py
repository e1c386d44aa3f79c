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


@pytest.mark.slow
def test_calibrate_by_gradient_descent():
    fit = example("calibrate_by_gradient_descent")["fit"]
    again = ha.solve(fit.model)
    assert fit.ok
    assert_allclose([again["K/Y"], again["gini"]], [1.75, 0.78], rtol=1e-3)


@pytest.mark.slow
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
    assert found["check"].ok and len(found["check"].errors) == 7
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


@pytest.mark.slow
def test_classic_tables():
    found = example("classic_tables")
    # Computed with sequence-jacobian 1.0.0 on the same grids.
    aiyagari = [
        [4.1447, 4.0872, 4.0127],
        [4.1269, 4.0227, 3.8894],
        [4.0868, 3.8775, 3.6161],
        [3.9532, 3.3720, 2.6751],
        [4.0594, 3.7842, 3.4502],
        [3.9756, 3.4922, 2.9369],
        [3.8033, 2.9153, 1.9977],
        [3.3964, 1.5144, -0.0861],
    ]
    assert_allclose(found["rates"], aiyagari, atol=1e-4)
    huggett = [[1.01278, 0.99800, 0.99503, 0.99411], [1.04593, 1.00743, 0.99868, 0.99584]]
    assert_allclose(found["prices"], huggett, atol=1e-5)


def test_wealthy_hand_to_mouth():
    found = example("wealthy_hand_to_mouth")
    assert_allclose(
        [found["c2"] / found["c1"], found["mpc"], found["c1"]], [1.2, 1, (0.6 + 1 + 0.7 / 1.2) / 2]
    )


@pytest.mark.slow
def test_estimate_earnings():
    found = example("estimate_earnings")
    ours, published = (
        np.sum((found["moments"](found[x]) / found["DATA"] - 1) ** 2) for x in ("estimates", "PUBLISHED")
    )
    assert ours < published and ours < 0.02
    assert_allclose(found["estimates"][[0, 2, 3, 5]], found["PUBLISHED"][[0, 2, 3, 5]], rtol=0.5)


@pytest.mark.slow
@pytest.mark.optimised
def test_recalibrate_kmv():
    fit = example("recalibrate_kmv")["fit"]
    assert fit.ok and fit.equilibrium["A/Y"] == pytest.approx(11.68, rel=1e-4)
