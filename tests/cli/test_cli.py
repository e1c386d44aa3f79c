import json
import os
import sys

import pytest

import jaxha as ha
from jaxha.cli.app import run
from jaxha.outcomes import doubts
from tests.support import EXAMPLES, python

EXAMPLE = EXAMPLES / "own_model.py"


def test_models_lists_the_catalogue_and_parameters(capsys):
    assert run(["models"]) == 0 and "hanc-gov" in capsys.readouterr().out
    assert run(["models", "hanc-gov", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["tau"]["default"] == 0.12


def test_solve_prints_tables(capsys):
    assert run(["solve", "hanc"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["K", "2.775144"] in rows and ["beta", "0.965", "0.975", "0.985"] in rows


@pytest.mark.slow
def test_solve_as_a_process_prints_json_and_fills_the_cache(tmp_path):
    arguments = "-m", "jaxha", "solve", "hanc-gov", "--set", "tau=0.13", "--json"
    printed = json.loads(python(*arguments, XDG_CACHE_HOME=str(tmp_path)).stdout)
    assert printed["pB"] == pytest.approx(0.97581525, abs=1e-8)
    assert (printed["ok"], printed["status"], printed["parameters"]["tau"]) == (True, "ok", 0.13)
    assert list((tmp_path / "jaxha").glob("*part_households*"))


def test_solve_shows_every_doubt_that_is_not_zero(capsys, monkeypatch):
    monkeypatch.setitem(doubts.DOUBTS, "newest", doubts.Doubt(1, UserWarning, "", ""))
    monkeypatch.setattr(ha.Equilibrium, "doubts", property(lambda self: {**self.measured, "newest": 0.25}))
    assert run(["solve", "ramsey"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["newest", "2.5e-01"] in rows and not any("taste_error" in row for row in rows)


def test_unsolved_economy_exits_1_with_valid_json(capsys):
    assert run(["solve", "hanc-gov", "--set", "tau=0.05", "--json"]) == 1
    out, err = capsys.readouterr()
    assert json.loads(out)["pB"] is None and json.loads(out)["status"] == "no_equilibrium"
    assert "taxes do not exceed spending" in err


def test_grid_warning_goes_to_standard_error(capsys):
    assert run(["solve", "hanc", "--set", "a_max=15", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["top_mass"] > 1e-4 and "raise a_max" in err


@pytest.mark.slow
def test_model_from_a_file(capsys):
    assert run(["solve", f"{EXAMPLE}:BasicIncome", "--set", "tax=0.3", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["transfer"] == pytest.approx(0.3 * printed["w"])


def test_a_file_is_run_as_it_stands_whatever_its_date(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    file = tmp_path / "mine.py"
    for beta in (0.95, 0.96):
        file.write_text(f"import jaxha\nclass Mine(jaxha.models.Ramsey):\n    beta: float = {beta}\n")
        os.utime(file, (1e9, 1e9))
        assert run(["solve", f"{file}:Mine", "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["r"] == pytest.approx(1 / beta - 1)


def test_mistake_in_a_file_names_its_line(tmp_path, capsys):
    source = EXAMPLE.read_text().replace("v.A - v.K}", "v.A - capital}")
    line = source[: source.index("v.A - capital")].count("\n") + 1
    (tmp_path / "mine.py").write_text(source)
    assert run(["solve", f"{tmp_path / 'mine.py'}:BasicIncome"]) == 2
    assert f"line {line}: name 'capital' is not defined" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve hancc", "did you mean 'hanc'"),
        ("solve missing.py:Model", "no Python file"),
        ("solve hanc --sett", "No such option"),
        ("solve hanc --set sigma", "NAME=VALUE"),
        ("solve hanc --set sigma=1 --set sigma=2", "twice"),
        ("solve hanc --set sigma_ps=1", "did you mean 'sigma_psi'"),
        ("solve hanc --set sigma=two", "sigma must be a number, not 'two'"),
        ("solve hanc --set sigma=nan", "sigma must be in"),
        ("solve hanc --set beta=0.9,1.2", "beta must be in (0, 1), not 1.2"),
        ("solve hanc --set rho_z=-1", "rho_z must be in (-1, 1)"),
        ("solve hanc --set sigma_psi=-0.1", "sigma_psi must be in [0, inf)"),
        ("solve hanc --set n_a=1", "n_a must be at least 2"),
        ("solve hanc --set n_a=1e9", "limit of 2,000,000 states"),
        ("solve hanc --set n_z=5000", "n_z must be at most 1,000"),
        ("solve hanc --set z_levels=1,2 --set z_transition=[[.9,.2],[.5,.5]]", "row 1 sums to 1.1"),
    ],
)
def test_bad_input_gives_one_line_and_exit_2(arguments, message, capsys):
    assert run(arguments.split()) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and message in err


@pytest.mark.parametrize("command", ["models", "solve --help", "transition --help", "estimate --help"])
def test_lists_and_help_fit_a_terminal(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert run(command.split()) == 0
    printed = capsys.readouterr().out
    assert "<bool>" not in printed and max(map(len, printed.splitlines())) <= 80


def test_a_path_prints_as_deviations(capsys):
    command = ["transition", "rank", "--shock", "epsilon=-0.001:0", "--linear"]
    assert run([*command, "--json"]) == 0
    levels = json.loads(capsys.readouterr().out)
    assert run([*command, "--deviations"]) == 0
    rows = {row[0]: row[1:3] for row in map(str.split, capsys.readouterr().out.splitlines()) if row}
    steady = levels["steady"]
    assert rows["Y"] == ["percent", f"{100 * (levels['Y'][0] / steady['Y'] - 1):.4f}"]
    assert rows["r"] == ["points", "-0.1000"]


def test_help_does_not_import_jax():
    script = "import sys; from jaxha.cli.app import run; run(['--help']); print('jax' in sys.modules)"
    assert python("-c", script).stdout.endswith("False\n")


@pytest.mark.parametrize(
    ("imports", "environment", "dtype"),
    [
        ("jaxha, jax", {}, "float64"),
        ("jax, jaxha", {}, "float64"),
        ("jaxha, jax", {"JAX_ENABLE_X64": "0"}, "float32"),
    ],
)
def test_import_turns_on_64_bit_floats_unless_told_not_to(imports, environment, dtype):
    script = f"import {imports}; print(jax.numpy.ones(1).dtype)"
    assert python("-c", script, **environment).stdout.strip() == dtype
