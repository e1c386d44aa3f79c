"""One word for one idea, and the words of earlier releases still work."""

import dataclasses
import inspect
import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxha as ha
from jaxha.cli.app import run
from jaxha.primitives.spellings import ARGUMENTS
from tests.support import DATA

Twin = ha.models.KMVTwin


def test_no_public_function_has_an_old_spelling_as_its_own():
    things = [getattr(ha, name) for name in ha.__all__]
    methods = {
        ha.AggregateRisk: ("simulate", "autocovariances"),
        ha.GlobalSolution: ("response", "first_order"),
        ha.Transition: ("deviation",),
        ha.Estimate: ("forecast", "impulse_responses", "historical_decomposition", "variance_decomposition"),
    }
    things += [getattr(kind, name) for kind, names in methods.items() for name in names]
    for function in filter(inspect.isfunction, things):
        own = inspect.signature(function).parameters.values()
        assert not {x.name for x in own if x.kind != x.VAR_POSITIONAL} & ARGUMENTS.keys(), function


def test_old_arguments_mean_the_same():
    equilibrium = ha.solve(ha.models.Ramsey())
    old, new = (ha.jacobian(equilibrium, shocks=["Gamma"], **{x: ["K"]}) for x in ("outputs", "results"))
    assert list(old) == list(new) == ["K"]
    with pytest.raises(ValueError, match="outputs is an old spelling of results"):
        ha.jacobian(equilibrium, outputs=["K"], results=["K"])
    risk, key = ha.AggregateRisk(new, {"Gamma": ha.arma(0.01, ar=0.5)}), jax.random.key(0)
    assert_array_equal(risk.simulate(key, periods=5)["K"], risk.simulate(key, T=5)["K"])
    assert_array_equal(risk.autocovariances(outputs=["K"], lags=1), risk.autocovariances(["K"], 1))


@pytest.mark.slow
def test_old_arguments_of_stored_results_and_tools():
    fit, path = (ha.load(DATA / "format-3" / f"{name}.nc") for name in ("estimate", "transition"))
    assert fit.forecast(periods=3, names=["C"]).equals(fit.forecast(3, ["C"]))
    assert fit.variance_decomposition(names=["C"], horizons=[2]).equals(
        fit.variance_decomposition(["C"], T=[2])
    )
    assert fit.historical_decomposition(name="C").equals(fit.historical_decomposition("C"))
    assert fit.impulse_responses(names=["C"]).equals(fit.impulse_responses(["C"]))
    assert_array_equal(path.deviation(name="C"), path.deviation("C"))
    steady, key = path.equilibrium, jax.random.key(0)
    assert_array_equal(ha.mpc(steady, horizon=2), ha.mpc(steady, T=2))
    assert ha.simulate_panel(steady, key, households=3, periods=2, keep=["a"])["a"].shape == (2, 3)


def test_old_parameters_can_be_set_read_and_overridden(tmp_path, capsys):
    class Mine(Twin):
        epsilon: float = 7.0

    class Yours(Mine):
        def __init__(self, epsilon=6.0, **others):
            super().__init__(epsilon=epsilon, **others)

    class Derived(Twin):
        markup: float = 7 / 6

        def __post_init__(self):
            self.epsilon = round(self.markup / (self.markup - 1))

    models = [Twin(epsilon=7), Twin().replace(epsilon=7), dataclasses.replace(Twin(), epsilon=7), Mine()]
    models += [Derived(), Yours(epsilon=7), Yours().replace(epsilon=7), Yours(demand_elasticity=7)]
    assert all(model.epsilon == model.demand_elasticity == 7 for model in models)
    assert "epsilon" not in repr(Yours())
    assert jax.grad(lambda model: model.epsilon**2)(Mine()).epsilon == 14
    with pytest.raises(ValueError, match=r"demand_elasticity must be in \(1"):
        Twin(epsilon=0.5)
    with pytest.raises(ValueError, match="unknown parameter 'demand_elasticity'"):
        ha.models.HANK(demand_elasticity=7)
    (tmp_path / "old.toml").write_text("epsilon = 7")
    assert Twin(**ha.read_parameters(tmp_path / "old.toml", Twin)).demand_elasticity == 7
    assert run(["models", "kmv-twin", "--json"]) == 0 and "epsilon" in json.loads(capsys.readouterr().out)
    assert run(["models", "kmv-twin"]) == 0 and "epsilon" not in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*has no effect", "ignore::jaxha.DeterminacyWarning")
def test_old_parameters_can_be_shocked_swept_and_calibrated():
    class Mine(Twin):
        def markets(self, v):
            v.change = v.epsilon - v.lag("epsilon") + v.steady("epsilon")
            return super().markets(v)

    equilibrium = ha.solve(Mine())
    found = ha.jacobian(equilibrium, shocks=["epsilon"], results=["change"], T=6)["change"]["epsilon"]
    assert_allclose(found, np.eye(6) - np.eye(6, k=-1), atol=1e-12)
    swept = ha.sweep(Mine(), epsilon=[10.0, 11.0], results=["w"])
    assert swept["w"].sel(epsilon=10) == pytest.approx(float(equilibrium["w"]))
    fit = ha.calibrate(Mine(), free=["epsilon"], targets={"w": float(swept["w"][1])})
    assert fit.parameters.loc["epsilon", "value"] == pytest.approx(11)
