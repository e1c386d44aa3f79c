"""Each argument of a public function refuses a value of the wrong kind with a ValueError of ours."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxha as ha
from tests.economies.small_models import Forward
from tests.support import DATA

RAMSEY, SAVERS, PRICES = ha.models.Ramsey(), ha.models.HANC(n_a=20, n_z=2), {"r": 0.01, "w": 1.0}
SHOCKS, COIN, NODES = {"Gamma": 0.01 * 0.5 ** np.arange(20)}, [[0.5, 0.5]] * 2, np.linspace(0.1, 2, 20)
JUMPS = {"levels": [1, 2], "generator": [[-1, 1], [1, -1]]}


def declarations():
    yield ha.parameter, {"default": 1.0}
    yield ha.setting, {"default": 1}
    yield ha.Unknown, {"guess": 1.0}
    yield ha.Observed, {}
    yield ha.BusinessCycle, {"transition": COIN, "parameters": {"Z": [1, 2]}}
    yield ha.SaverAndSpender, {"rho": 0.01, "sigma": 1, "spenders": 0.1, "bonds": 0}
    yield ha.Labor, {"disutility": 1, "frisch": 1}
    yield ha.KinkedCost, {"chi0": 0.1, "chi1": 1, "chi2": 2, "a_lower": 0.1}
    yield ha.renamed, {"household": SAVERS.household(), "r": "i"}
    yield ha.arma, {"sd": 0.1}
    yield ha.priors.beta, {"mean": 0.5, "sd": 0.1}
    yield ha.grids.log_spaced, {"lower": 0, "upper": 1, "n": 3}
    yield ha.income.tauchen, {"n": 2, "rho": 0.5, "innovation_sd": 0.1}
    yield ha.income.chain, {"levels": [1, 2], "transition": COIN}
    yield ha.income.poisson, JUMPS
    yield ha.income.combine, {"parts": [ha.income.poisson(**JUMPS)]}
    yield ha.income.earnings_moments, {"log_earnings": np.ones((9, 9))}
    part = ha.income.JumpDrift(arrival=0.1, decay=0.5, sd=1)
    yield ha.income.simulate_earnings, {"key": jax.random.key(0), "parts": [part], "workers": 3, "years": 2}


def solvers():
    yield ha.solve, {"model": RAMSEY}
    yield ha.solve_households, {"model": SAVERS, **PRICES}
    yield ha.grid_error, {"economy": SAVERS}
    yield ha.self_check, {"model": RAMSEY}
    yield ha.sweep, {"model": RAMSEY, "beta": [0.9]}
    yield ha.calibrate, {"model": RAMSEY, "free": ["beta"], "targets": {"K/Y": 1.5}}
    yield ha.solve_global, {"model": ha.models.KrusellSmithGlobal(), "T": 300}
    yield ha.solve_policy, {"households": SAVERS, **PRICES}
    yield ha.policy_value, {"households": SAVERS, "assets": np.zeros((3, 2, 20)), **PRICES}
    yield ha.solve_life_cycle, {"households": SAVERS, "profile": [1, 1, 1], **PRICES}
    yield ha.natural_limit, {"households": SAVERS, **PRICES}
    yield ha.asset_curves, {"model": SAVERS}
    flows = {"payoff": NODES, "stop_value": 1, "rho": 0.05}
    yield ha.solve_stopping, {"grid": NODES, "drift": 0, "volatility": 0.1, **flows}
    yield ha.read_parameters, {"path": "parameters.toml", "model": RAMSEY}


def uses_of_results():
    path = ha.load(DATA / "format-3" / "transition.nc")
    steady, ramsey = path.equilibrium, ha.solve(RAMSEY)
    yield ha.transition, {"equilibrium": ramsey, "shocks": SHOCKS}
    yield ha.jacobian, {"equilibrium": ramsey, "T": 20}
    yield ha.determinacy, {"equilibrium": ramsey}
    yield ha.bkm, {"equilibrium": ramsey, "shocks": SHOCKS}
    yield ha.decompose, {"path": path, "result": "C"}
    yield ha.discrepancy, {"path": path, "twin": path, "result": "C"}
    yield ha.welfare, {"outcome": path}
    yield ha.mpc, {"equilibrium": steady}
    yield ha.rebate_coefficients, {"equilibrium": steady, "rebate": 0.1}
    yield ha.simulate_panel, {"equilibrium": steady, "key": jax.random.key(0), "households": 3, "T": 3}
    yield ha.save, {"result": path, "path": "path.nc"}
    yield ha.load, {"path": "path.nc"}
    yield ha.plot, {"result": path}
    for method in (steady.mean, steady.block, steady.top_share, path.deviation, path.block):
        yield method, {}


def estimation():
    jacobians = {"Y": {"Gamma": np.eye(20)}}
    risk, data = ha.AggregateRisk(jacobians, SHOCKS), {"Y": np.zeros(5)}
    yield ha.AggregateRisk, {"jacobians": jacobians, "shocks": SHOCKS}
    yield risk.simulate, {"key": jax.random.key(0), "T": 5}
    yield risk.autocovariances, {"results": ["Y"], "lags": 2}
    yield risk.log_likelihood, {"data": data}
    priors = {"alpha": ha.priors.beta(mean=0.3, sd=0.05)}
    yield ha.estimate, {"model": RAMSEY, "data": data, "shocks": SHOCKS, "priors": priors}
    fit = ha.load(DATA / "format-3" / "estimate.nc")
    for method in (fit.forecast, fit.historical_decomposition, fit.variance_decomposition, fit.sample):
        yield method, {}


@pytest.mark.parametrize(
    "calls",
    [
        declarations,
        *(pytest.param(x, marks=pytest.mark.slow) for x in (solvers, uses_of_results, estimation)),
    ],
)
def test_every_argument_refuses_what_is_of_no_use(calls):
    escaped = {}
    for function, valid in calls():
        named = inspect.signature(function).parameters
        for name in valid.keys() | {x for x in named if "*" not in str(named[x]).partition(":")[0]}:
            # A parameter's default is checked when its model is made.
            if (function, name) == (ha.parameter, "default"):
                continue
            arguments = valid | {name: object()}
            first = [arguments.pop(x) for x in named if named[x].kind == named[x].POSITIONAL_ONLY]
            try:
                outcome = function(*first, **arguments)
            except ValueError:
                continue
            except Exception as error:
                outcome = error
            escaped[function.__name__, name] = repr(outcome)[:100]
    assert not escaped


@pytest.mark.slow
def test_a_flag_is_no_word():
    with pytest.raises(ValueError, match="throw must be True or False, not 'no'"):
        ha.solve(Forward(), throw="no")
    for off in (0, None, np.False_, jnp.array(False)):
        assert not ha.solve(ha.models.HANCGov(tau=0.05), throw=off).ok


@pytest.mark.parametrize(
    ("method", "result", "message"),
    [
        ("unknowns", ["x"], "what Edited.unknowns returns must be a dict"),
        ("unknowns", {"x": 0.0}, "the unknown x must be an ha.Unknown"),
        ("path_unknowns", ["y"], "what Edited.path_unknowns returns must be a dict"),
        ("path_unknowns", {"y": ha.Unknown(guess=0)}, "steady value of the path unknown y must be a number"),
    ],
)
def test_a_model_that_declares_the_wrong_kind_is_told(method, result, message):
    with pytest.raises(ValueError, match=message):
        ha.solve(type("Edited", (Forward,), {method: lambda self: result})())
