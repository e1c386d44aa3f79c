"""Every result is of one kind, and a new one needs nothing outside its own file."""

import copy
import json
import pickle

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxha as ha
from jaxha.cli.files import Files
from jaxha.cli.output import report
from jaxha.equilibrium.result import Results
from jaxha.outcomes.doubts import DOUBTS, Doubt
from jaxha.outcomes.result import Place, places
from tests.support import DATA, assert_same, reloaded

SAVED = "equilibrium", "transition", "calibration", "estimate", "global"
NODES = np.linspace(0.1, 2, 20)
OTHERS = {
    "stopping": lambda: ha.solve_stopping(
        grid=NODES, drift=0, volatility=0.1, payoff=NODES, stop_value=1, rho=0.05
    ),
    "self-check": lambda: ha.self_check(ha.models.Ramsey()),
    "grid error": lambda: ha.grid_error(ha.models.Ramsey()),
    "determinacy": lambda: ha.determinacy(ha.solve(ha.models.Ramsey()), T=40),
    "welfare": lambda: ha.welfare(ha.solve(ha.models.HANC())),
    "policy": lambda: ha.solve_policy(ha.models.HANC(n_a=20, n_z=2), r=0.01, w=1.0),
    "life cycle": lambda: ha.solve_life_cycle(
        ha.models.HANC(n_a=20, n_z=2), profile=[1, 1, 1], r=0.01, w=1.0
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*SAVED, *OTHERS])
def test_each_has_a_status_doubts_and_a_table(kind):
    result = OTHERS[kind]() if kind in OTHERS else ha.load(DATA / "format-5" / f"{kind}.nc")
    status = result.status
    assert result.ok and status == "ok" and status == ha.Status.OK and ha.Status.OK == status == 0
    assert status != "stalled" and status != ha.Status.SINGULAR and not status != "ok"  # noqa: SIM202
    assert (status.reason, int(status)) == ("solved", 0) and status == str(status)
    assert len(result.to_pandas()) > 0 and str(status) in repr(result) and "<table" in result._repr_html_()
    steady = getattr(result, "equilibrium", result)
    assert steady.doubts.keys() <= result.doubts.keys() <= DOUBTS.keys()
    assert all(getattr(result, name) == x >= steady.doubts.get(name, -1) for name, x in result.doubts.items())


@pytest.mark.slow
@pytest.mark.parametrize("kind", SAVED)
def test_an_older_file_is_saved_anew_whole_and_without_the_search(kind, tmp_path):
    old = ha.load(DATA / "format-5" / f"{kind}.nc")
    new = reloaded(old, tmp_path)
    assert repr(new) == repr(old) and new.to_pandas().equals(old.to_pandas())
    assert_same(new.steady if kind == "equilibrium" else new.equilibrium, getattr(old, "equilibrium", old))
    with (
        xr.open_dataset(tmp_path / "result.nc") as now,
        xr.open_dataset(DATA / "format-5" / f"{kind}.nc") as then,
    ):
        assert not any(name.startswith("search") for name in now.variables)
        for name in then.data_vars.keys() & now.data_vars.keys():
            np.testing.assert_array_equal(now[name], then[name])
        assert {"ok", "K", "policy_c", "residual_assets", "law_K", "loss", "response_Y"} & set(then) <= set(
            now
        )


def test_the_status_of_a_fit_is_still_its_word():
    fit = ha.calibrate(ha.models.Ramsey(), free=["beta"], targets={"K/Y": 1.5})
    for status in (fit.status, copy.deepcopy(fit.status), pickle.loads(pickle.dumps(fit.status))):
        assert status == "hit" and status == "ok" and status in {"hit"} and json.dumps(status) == '"hit"'
    short = ha.calibrate(ha.models.Ramsey(), free=["beta"], targets={"K/Y": 1.5}, max_steps=0)
    assert short.status == "max_steps" == ha.Status.MAX_STEPS == short.status != "ok"
    assert short.status != fit.status and "max_steps" in short.status.reason
    assert {0: "by number"}[fit.equilibrium.status] and fit.equilibrium.status != "hit"


def test_a_small_record_is_still_a_tuple_under_jit():
    flows = {"grid": NODES, "drift": 0, "volatility": 0.1, "payoff": NODES, "stop_value": 1}
    _, _, ok = found = jax.jit(jax.vmap(lambda rho: ha.solve_stopping(**flows, rho=rho)))(
        jnp.array([0.05, -1])
    )
    assert ok.tolist() == [True, False] and found.status.tolist() == [0, ha.Status.POLICY_NOT_CONVERGED]


def test_jacobians_say_which_lanes_failed():
    def jacobians(beta):
        return ha.jacobian(ha.solve(ha.models.Ramsey(beta=beta)), shocks=["Gamma"], results=["Y"], T=40)

    batch = jax.vmap(jacobians)(jnp.array([0.96, -1]))
    assert batch.ok.tolist() == [True, False] and batch.status.tolist() == [0, ha.Status.NOT_FINITE]
    first = jax.tree.map(lambda x: x[0], batch)
    assert first.status == "ok" and first.doubts == {"winding_number": 0}
    assert first.to_pandas().loc["Y", "Gamma"] == first["Y"]["Gamma"][0, 0] > 0


def test_a_verdict_has_no_picture():
    with pytest.raises(ValueError, match="no numbers to plot"):
        OTHERS["determinacy"]().plot()


class Guess(Results):
    kind = "guess"

    equilibrium: ha.Equilibrium
    model: ha.Model

    def to_pandas(self):
        return pd.DataFrame(self.results)

    def stored(self):
        return super().stored() | places("equilibrium", "model", "residuals") | {"results": Place("", ["t"])}


def test_a_new_result_with_a_new_doubt_warns_prints_saves_and_plots(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(DOUBTS, "daring", Doubt(1, ha.GridWarning, "it dares {value:g}", ""))
    monkeypatch.setattr(ha, "Guess", Guess, raising=False)
    matplotlib.use("agg")
    steady = ha.solve(ha.models.Ramsey())
    outcome = {"ok": steady.ok, "status_code": steady.status_code, "error": steady.error}
    ordered = type(steady.results)
    measured, results = {"daring": jnp.array(2.0)}, ordered(K=jnp.arange(3.0))
    guess = Guess(results, steady.residuals, measured, **outcome, equilibrium=steady, model=steady.model)
    with pytest.warns(ha.GridWarning, match="it dares 2"):
        guess.ended()
    assert_same(reloaded(guess, tmp_path), guess)
    report(guess, Files(None, tmp_path / "guess.png", True))
    assert json.loads(capsys.readouterr().out)["daring"] == 2 and (tmp_path / "guess.png").exists()
    with pytest.warns(UserWarning, match="decompose has no effect"):
        guess.plot(decompose="C")
