"""Full disks, closed pipes, Ctrl-C and a damaged cache: one line each, and nothing lost."""

import errno
import io
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.cli import solving
from jaxha.cli.app import run

resource = pytest.importorskip("resource")
RAMSEY = ha.models.Ramsey()
ALPHAS = np.linspace(0.2, 0.4, 70)
SWEEP = ["sweep", "ramsey", "--over", "alpha=0.2:0.4:70"]


@pytest.fixture(scope="module")
def swept():
    return ha.sweep(RAMSEY, alpha=ALPHAS)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Under a limit on file size, Python 3.11 would leave truncated bytecode behind.
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    matplotlib.use("agg")
    yield
    plt.close("all")


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def complaints(err):
    return [line for line in err.splitlines() if not line.startswith(("sweep: ", "Solving "))]


@pytest.mark.parametrize("name", ["old.nc", "old.csv", "old.png", "old.pdf", "old.svg"])
def test_full_disk_names_the_file_and_leaves_the_old_one(swept, name):
    Path(name).write_text("old")
    with files_of_at_most(2000), pytest.raises(OSError, match=f"cannot write {name}: File too") as caught:
        ha.save(swept, name) if name.endswith(("nc", "csv")) else ha.plot(swept, file=name)
    assert caught.value.errno == errno.EFBIG and contents() == {name: b"old"}


def test_sweep_that_cannot_be_saved_is_printed_whole_and_still_drawn(swept, capsys):
    Path("old.nc").write_text("old")
    with files_of_at_most(15_000):
        assert run([*SWEEP, "--out", "old.nc", "--plot", "new.pdf"]) == 1
    out, err = capsys.readouterr()
    assert complaints(err) == [
        "error: cannot write old.nc: File too large. The whole table is printed as CSV"
    ]
    assert_allclose(pd.read_csv(io.StringIO(out[out.index("alpha,") :]))["K"], swept["K"])
    assert contents().keys() == {"old.nc", "new.pdf"} and contents()["old.nc"] == b"old"


def test_two_failed_outputs_share_a_line_and_json_stays_valid(swept, capsys):
    with files_of_at_most(2000):
        assert run([*SWEEP, "--out", "a.csv", "--plot", "a.png", "--json"]) == 1
    out, err = capsys.readouterr()
    (line,) = complaints(err)
    assert "a.csv" in line and "a.png" in line and not contents()
    assert_allclose(json.loads(out)["K"], swept["K"])


def test_disk_that_is_already_full_is_refused_before_the_work(capsys):
    with files_of_at_most(0):
        assert run([*SWEEP, "--out", "a.nc"]) == 1
    assert capsys.readouterr() == ("", "error: cannot write a.nc: File too large\n") and not contents()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("missing/a.nc", "there is no folder"),
        ("folder.nc", "is a folder"),
        ("pipe.nc", "a device or a pipe"),
        ("a" * 300 + ".nc", "name too long"),
    ],
    ids=["missing", "folder", "pipe", "long"],
)
def test_no_place_for_a_file(swept, name, message, capsys):
    Path("folder.nc").mkdir()
    os.mkfifo("pipe.nc")
    assert run([*SWEEP, "--out", name]) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and message in err
    with pytest.raises(ValueError, match=message):
        ha.save(swept, name)


def test_checkpoint_on_a_full_disk_costs_no_result(swept, capsys):
    with files_of_at_most(1000), pytest.warns(UserWarning, match="cannot write kept/chunk-") as caught:
        xr.testing.assert_identical(ha.sweep(RAMSEY, alpha=ALPHAS, checkpoint="kept"), swept)
    assert sum("chunk-" in str(warning.message) for warning in caught) == 1
    assert os.listdir("kept") == ["sweep.json"]

    with files_of_at_most(1000):
        assert run([*SWEEP, "--checkpoint", "kept"]) == 1
    out, err = capsys.readouterr()
    (line,) = complaints(err)
    assert line.startswith("error: cannot write kept/chunk-")
    assert_allclose(pd.read_csv(io.StringIO(out[out.index("alpha,") :]))["K"], swept["K"])


def test_full_checkpoint_folder_is_refused_only_if_work_is_left(swept):
    ha.sweep(RAMSEY, alpha=ALPHAS, checkpoint="kept")
    with files_of_at_most(0):
        xr.testing.assert_identical(ha.sweep(RAMSEY, alpha=ALPHAS, checkpoint="kept"), swept)
        Path("kept/chunk-000000008.npz").unlink()
        with pytest.raises(OSError, match="cannot write kept/chunk-000000008"):
            ha.sweep(RAMSEY, alpha=ALPHAS, checkpoint="kept")


def test_litter_in_a_checkpoint_folder_is_ignored(swept):
    Path("kept/.ipynb_checkpoints").mkdir(parents=True)
    for name in (".DS_Store", "Thumbs.db", "desktop.ini", "._chunk-000000000.npz", "Icon\r"):
        Path("kept", name).write_text("litter")
    for _ in ("start", "resume"):
        xr.testing.assert_identical(ha.sweep(RAMSEY, alpha=ALPHAS, checkpoint="kept"), swept)
    assert Path("kept/.DS_Store").read_text() == "litter"


def raising(error):
    def fail(*arguments, **options):
        raise error

    return fail


def test_ctrl_c_while_writing(monkeypatch, capsys):
    Path("old.nc").write_text("old")
    monkeypatch.setattr(os, "fsync", raising(KeyboardInterrupt))
    assert run(["solve", "ramsey", "--out", "old.nc"]) == 130
    out, err = capsys.readouterr()
    assert complaints(err) == ["error: interrupted while writing old.nc, which is as it was"]
    assert "Stationary equilibrium" in out and contents() == {"old.nc": b"old"}


def test_ctrl_c_in_a_sweep_says_how_to_resume(monkeypatch, capsys):
    monkeypatch.setattr("jaxha.experiments.chunks.solve_chunk", raising(KeyboardInterrupt))
    assert run([*SWEEP, "--checkpoint", "kept"]) == 130
    assert complaints(capsys.readouterr().err) == [
        "error: interrupted; 0 of 70 points were done. Run the same sweep again to resume from kept"
    ]


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("RESOURCE_EXHAUSTED: Out of memory")])
def test_lack_of_memory(error, monkeypatch, capsys):
    monkeypatch.setattr(solving, "solve", raising(error))
    assert run(["solve", "ramsey"]) == 1
    (line,) = complaints(capsys.readouterr().err)
    assert line.startswith("error: out of memory")


def jaxha(*arguments, before="", **options):
    script = f"{before}\nfrom jaxha.cli.app import main; main()"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    env = {**os.environ, "PYTHONPATH": str(Path(ha.__file__).parents[1])}
    return subprocess.run([sys.executable, "-B", "-c", script, *arguments], text=True, env=env, **options)


def test_closed_pipe_costs_no_file():
    reader, writer = os.pipe()
    os.close(reader)
    process = jaxha("solve", "ramsey", "--out", "a.nc", stdout=writer)
    os.close(writer)
    assert process.returncode == 1
    assert complaints(process.stderr) == ["error: cannot write standard output: Broken pipe"]
    assert ha.load("a.nc")["r"] == pytest.approx(0.01)
