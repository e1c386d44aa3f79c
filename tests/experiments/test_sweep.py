import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.cli.app import run
from jaxha.experiments.checkpoint import Checkpoint
from jaxha.experiments.points import collect
from tests.support import DATA

GOV = ha.models.HANCGov()
PRICES = {0.11: 0.98277000, 0.12: 0.97840022, 0.13: 0.97581525}
GRID = {"sigma_psi": [float(GOV.sigma_psi), 0.1, 0.12], "tau": [0.11, 0.05, 0.12, 0.13]}

# For what does not depend on the economy.
RAMSEY = ha.models.Ramsey()
QUICK_GRID = {"alpha": [0.3, 0.35, 0.4], "beta": [0.9, 0.93, 0.96, 0.99]}


class Counting(ThreadPoolExecutor):
    points = 0

    def submit(self, function, chunk):
        self.points += chunk.points
        return super().submit(function, chunk)


def forget(result, chunk):
    with np.load(chunk) as stored:
        kept = stored["names"] != result
        arrays = {"index": stored["index"], "names": stored["names"][kept], "values": stored["values"][kept]}
    np.savez(chunk, **arrays)


@pytest.fixture(scope="module")
def swept():
    return ha.sweep(GOV, **GRID)


def test_grid_is_labelled_and_a_failed_point_spoils_no_other(swept):
    assert swept["pB"].dims == ("sigma_psi", "tau") and swept["ok"].dtype == bool
    assert_allclose(swept["pB"][0].sel(tau=list(PRICES)), list(PRICES.values()), atol=1e-8)
    assert swept["gini"].sel(sigma_psi=0.12, tau=0.13) == pytest.approx(
        ha.solve(GOV.replace(sigma_psi=0.12, tau=0.13))["gini"]
    )
    assert list(swept["status"][0].values) == ["ok", "no_equilibrium", "ok", "ok"]
    assert np.isnan(swept["B"].sel(tau=0.05)).all() and np.isfinite(swept["top_mass"]).all()


def test_more_points_and_lists_of_points_need_no_new_program(swept, compilations):
    rows = [{"sigma_psi": 0.1, "tau": tau} for tau in (0.11, 0.12, 0.13)] * 5
    for points in (rows, pd.DataFrame(rows)):
        listed = ha.sweep(GOV, points=points)
        assert listed["pB"].dims == ("point",) and listed["tau"][4] == 0.12
        assert_allclose(listed["pB"][-3:], swept["pB"].sel(sigma_psi=0.1, tau=[0.11, 0.12, 0.13]), rtol=0)
    assert not [name for name in compilations if "jaxha" in name]


@pytest.mark.slow
def test_a_long_sweep_has_a_program_of_its_own_that_agrees_with_a_short_one(swept):
    long = ha.sweep(GOV, sigma_psi=[0.1] + [0.11 + k / 100 for k in range(5)], tau=[0.11, 0.12, 0.13])
    assert_allclose(long["pB"][0], swept["pB"].sel(sigma_psi=0.1, tau=[0.11, 0.12, 0.13]), rtol=1e-12)


def test_points_that_crowd_the_grid_warn():
    with pytest.warns(UserWarning, match="identity"), pytest.warns(ha.GridWarning, match="1 of 2 points"):
        ha.sweep(GOV.replace(a_max=12), sigma_psi=[0.1], tau=[0.105, 0.15])


@pytest.mark.slow
def test_settings_and_lists_can_be_swept_too():
    dataset = ha.sweep(GOV, n_a=[50, 300], beta=[(0.96, 0.96), (0.9, 0.95)], results=["pB", "B/C"])
    assert dataset["pB"].sel(n_a=300, beta=0) == pytest.approx(PRICES[0.12], abs=1e-8)
    assert list(dataset["beta_1"]) == [0.96, 0.95] and "gini" not in dataset
    assert 1e-7 < abs(dataset["pB"].sel(n_a=50, beta=0) - PRICES[0.12]) < 1e-3


def test_parameter_that_nothing_reads_is_warned_of():
    idle = type("Idle", (type(RAMSEY),), {"__annotations__": {"rho": float}, "rho": 0.5})
    with pytest.warns(UserWarning, match="^rho has no effect"):
        assert np.ptp(ha.sweep(idle(), rho=[0.5, 0.9])["K"].values) == 0


@pytest.mark.parametrize(
    "damage",
    [lambda chunk: chunk.write_bytes(chunk.read_bytes()[:100]), partial(forget, "K")],
    ids=["cut short", "from before the model had a result"],
)
def test_resuming_solves_only_what_is_missing_or_damaged(damage, tmp_path):
    whole = ha.sweep(RAMSEY, **QUICK_GRID, checkpoint=tmp_path)
    _, last = sorted(tmp_path.glob("chunk-*"))
    damage(last)
    with Counting() as executor:
        resumed = ha.sweep(RAMSEY, **QUICK_GRID, checkpoint=tmp_path, executor=executor)
    xr.testing.assert_identical(resumed, whole)
    assert executor.points == 4 + 1


@pytest.mark.filterwarnings("ignore:an earlier release solved")
@pytest.mark.parametrize("stored", ["checkpoint-1", *(f"format-{k}/checkpoint" for k in (4, 5, 6))])
def test_a_stored_checkpoint_resumes(swept, tmp_path, stored):
    shutil.copytree(DATA / stored, tmp_path / "kept")
    with Counting() as executor:
        resumed = ha.sweep(GOV, **GRID, checkpoint=tmp_path / "kept", executor=executor)
    assert_allclose(resumed["B"], swept["B"], rtol=1e-8)
    assert executor.points == 4 + 1


def test_results_that_an_earlier_release_lacked_are_nan_at_its_points(swept, tmp_path):
    shutil.copytree(DATA / "checkpoint-1", tmp_path / "kept")
    forget("gini", tmp_path / "kept" / "chunk-000000000.npz")
    with Counting() as executor, pytest.warns(UserWarning, match="8 of the points .* NaN for .*gini"):
        resumed = ha.sweep(GOV, **GRID, checkpoint=tmp_path / "kept", executor=executor)
    assert executor.points == 4 + 1 and list(resumed) == list(swept)
    assert np.isnan(resumed["gini"][:2]).all()
    assert_allclose(resumed["gini"][2], swept["gini"][2])
    assert set(ha.solve(GOV).doubts) < set(resumed)


def test_checkpoint_of_another_sweep_is_refused_and_left_alone(tmp_path):
    kept = tmp_path / "kept"
    ha.sweep(RAMSEY, **QUICK_GRID, checkpoint=kept)
    before = {path: path.read_bytes() for path in kept.iterdir()}
    with pytest.raises(ValueError, match=r"different sweep \(another value of delta\)"):
        ha.sweep(RAMSEY.replace(delta=0.1), **QUICK_GRID, checkpoint=kept)
    with pytest.raises(ValueError, match=r"different sweep \(other points\)"):
        ha.sweep(RAMSEY, **{**QUICK_GRID, "beta": [0.9]}, checkpoint=kept)
    with jax.enable_x64(False), pytest.raises(ValueError, match=r"different sweep \(other precision\)"):
        Checkpoint(kept, RAMSEY, collect(RAMSEY, QUICK_GRID, None), (), 1e-10)
    with pytest.raises(ValueError, match="not a sweep's checkpoint"):
        ha.sweep(RAMSEY, **QUICK_GRID, checkpoint=tmp_path)
    assert before == {path: path.read_bytes() for path in kept.iterdir()}


def test_checkpoint_is_refused_after_the_equations_change(tmp_path):
    class Ramsey(ha.models.Ramsey):
        """It agrees with its namesake at the first point."""

        def markets(self, v):
            return {"euler": super().markets(v)["euler"] + (self.alpha - 0.3) / 100}

    ha.sweep(RAMSEY, **QUICK_GRID, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="the model now gives another"):
        ha.sweep(Ramsey(), **QUICK_GRID, checkpoint=tmp_path)


@pytest.mark.slow
def test_killed_sweep_resumes_to_the_same_result(tmp_path):
    alphas, over = np.linspace(0.2, 0.4, 4000), ["--over", "alpha=0.2:0.4:4000"]
    command = [sys.executable, "-m", "jaxha", "sweep", "ramsey", *over, "--checkpoint", tmp_path]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not list(tmp_path.glob("chunk-*")):
            time.sleep(0.01)
        process.kill()
    assert 0 < len(list(tmp_path.glob("chunk-*"))) < 500
    resumed = ha.sweep(RAMSEY, alpha=alphas, checkpoint=tmp_path)
    xr.testing.assert_allclose(resumed, ha.sweep(RAMSEY, alpha=alphas), 1e-8, 1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give either"),
        ({"taus": [0.1]}, "did you mean 'tau'"),
        ({"tau": 0.1}, "list of values"),
        ({"points": 5}, "points must be a list of dicts"),
        ({"tau": [0.12], "results": None}, "results must be a list of names"),
        ({"tau": [0.12], "results": [len]}, "each of results must be a name, not a function"),
        ({"tau": [0.12], "checkpoint": True}, "checkpoint must be the path of a folder"),
        ({"tau": [0.12], "progress": "no"}, "progress must be True or False"),
        ({"tau": []}, "at least one value"),
        ({"beta": [0.9, 1.2]}, "beta must be in"),
        ({"tau": [0.12], "results": ["PB"]}, "did you mean 'pB'"),
        ({"points": [{"tau": 0.1}, {"G": 0.1}]}, "same parameters"),
        ({"points": {"tau": [0.1], "G": [0.1, 0.2]}}, "same number of values"),
        ({name: np.linspace(0.1, 0.2, 300) for name in ("tau", "G", "sigma")}, "past the limit"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ha.sweep(GOV, **arguments)


def test_command_line_writes_csv_and_netcdf(swept, tmp_path, capsys):
    command = ["sweep", "hanc-gov", "--over", "sigma_psi=0.1,0.12", "--over"]
    assert run([*command, "tau=0.11:0.13:3", "--out", str(tmp_path / "a.csv")]) == 0
    assert "6 of 6 points solved" in capsys.readouterr().out
    assert_allclose(pd.read_csv(tmp_path / "a.csv")["B"], swept["B"][1:, [0, 2, 3]].values.ravel())

    assert run([*command, "tau=0.05,0.11", "--out", str(tmp_path / "a.nc"), "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["ok"] == [[False, True], [False, True]]
    with xr.open_dataset(tmp_path / "a.nc") as stored:
        # A command compiles in haste at first, which changes the rounding.
        xr.testing.assert_allclose(stored, swept.sel(sigma_psi=[0.1, 0.12], tau=[0.05, 0.11]), 1e-9, 1e-11)

    (tmp_path / "points.csv").write_text("sigma_psi;tau\n0,1;0,11\n")
    assert run(["sweep", "hanc-gov", "--points", str(tmp_path / "points.csv"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["B"] == pytest.approx([float(swept["B"][1, 0])], rel=1e-9)
    assert run([*command, "tau=0.11", "--out", str(tmp_path / "missing" / "a.csv")]) == 2
