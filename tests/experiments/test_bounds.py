"""Calibrations that end at a bound. In Ramsey, K/Y = alpha / (1/beta - 1 + delta), which is below 1.87."""

import json
import warnings
from typing import Any

import numpy as np
import optax
import pytest

import jaxha as ha
from jaxha.cli.app import run
from tests.support import DATA

RAMSEY = ha.models.Ramsey()
SEARCHES = {
    "lm": {},
    "root": {"method": "root"},
    "adam": {"optimizer": optax.adam(0.05)},
    "lbfgs": {"optimizer": optax.lbfgs()},
}


def calibrated(model=RAMSEY, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        fit = ha.calibrate(model, **{"free": ["beta"], "targets": {"K/Y": 2}, **arguments})
    return fit, [str(warning.message).partition(":")[0] for warning in caught]


@pytest.mark.parametrize(
    "search", [pytest.param(name, marks=[pytest.mark.slow] * (name == "lbfgs")) for name in SEARCHES]
)
@pytest.mark.parametrize(
    ("arguments", "bound"),
    [
        ({}, "upper bound 1"),
        ({"bounds": {"beta": (None, 0.995)}}, "upper bound 0.995"),
        ({"bounds": {"beta": (0.98, None)}, "targets": {"K/Y": 1}}, "lower bound 0.98"),
    ],
    ids=["range", "upper", "lower"],
)
def test_every_search_names_the_bound(search, arguments, bound):
    fit, said = calibrated(**arguments, **SEARCHES[search])
    assert said == [f"beta is pressed against its {bound}"] and fit.pressed == ("beta",) and not fit.ok
    assert "beta pressed against a bound" in repr(fit) and repr(float(fit.model.beta)) in repr(fit)


@pytest.mark.parametrize(
    "arguments",
    [
        {"max_steps": 0},
        {"max_steps": 1},
        {"targets": {"K/Y": 0.36 / (1e-5 + RAMSEY.delta)}},
        {"free": {"beta": 0.9999999}, "targets": {"K/Y": 1.5}, "max_steps": 1},
    ],
    ids=["not started", "on its way", "hit near the bound", "leaving the bound"],
)
def test_no_false_alarm(arguments):
    fit, said = calibrated(**arguments)
    assert not said and not fit.pressed and "pressed" not in repr(fit)


def test_others_are_estimated_with_the_pressed_parameter_held(tmp_path):
    arguments = {"free": ["beta", "Gamma", "sigma"], "targets": {"K/Y": 2, "Y": 1}}
    fit, said = calibrated(**arguments, covariance={"K/Y": 0.01, "Y": 0.01})
    assert said == ["beta is pressed against its upper bound 1", "the targets do not identify sigma"]
    # Gamma = Y^(1 - alpha) (K/Y)^-alpha
    slope = 0.64 * (0.36 / RAMSEY.delta) ** -0.36
    np.testing.assert_allclose(fit.parameters["standard_error"], [np.nan, 0.1 * slope, np.inf], rtol=1e-6)
    ha.save(fit, tmp_path / "fit.nc")
    loaded = ha.load(tmp_path / "fit.nc")
    assert loaded.pressed == ("beta",) and repr(loaded) == repr(fit)
    assert not ha.load(DATA / "format-1" / "calibration.nc").pressed


def test_function_that_takes_a_parameter_to_the_end_of_its_range():
    _, said = calibrated(lambda rho: RAMSEY.replace(beta=1 / (1 + rho)), free={"rho": 0.01})
    assert said == ["beta is pressed against its upper bound 1"]


def test_command_line(capsys):
    command = ["calibrate", "ramsey", "--free", "beta", "--target", "K/Y=2"]
    assert run(command) == 1
    out, err = capsys.readouterr()
    assert "beta is pressed against its upper bound 1" in err and " 0.99999999" in out
    assert run([*command, "--bound", "beta=:0.995", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["pressed"] == ["beta"]


def test_each_entry_of_a_list_is_pressed():
    class Types(ha.Model):
        beta: Any = ha.parameter((0.96, 0.97, 0.98), above=0, below=1, ndim=1)

        def prices(self, v):
            v.K, v.Y = (0.36 / (1 / self.beta - 0.8)).mean(), 1.0

    fit, said = calibrated(Types())
    assert said == ["beta[0], beta[1], beta[2] are pressed against their upper bound 1"]
    assert fit.parameters["identified"].all()
