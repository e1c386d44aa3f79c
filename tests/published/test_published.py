"""`jaxha validate`. Its longest replications are left to the command itself."""

import json

import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.cli.app import run
from jaxha.published.figure import Known, figure
from jaxha.published.sources import SOURCES
from tests.economies.small_models import Forward


def validated(source, capsys):
    assert run(["validate", source, "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)[source].values()
    assert rows and all(row["gap"] == row["jaxha"] - row["published"] for row in rows)
    assert all(row["ok"] and abs(row["gap"]) <= row["tolerance"] for row in rows)
    return [row["jaxha"] for row in rows], [row["published"] for row in rows]


def test_rank_and_tank(capsys):
    ours, published = validated("rank-and-tank", capsys)
    assert_allclose(ours[::2], published[::2], atol=0.005)
    assert_allclose(ours[1::2], published[1::2], atol=0.52)
    assert run(["validate", "hugget"]) == 2 and "did you mean 'huggett'" in capsys.readouterr().err


def test_a_wrong_number_fails(capsys, monkeypatch):
    solve = ha.solve_stopping
    monkeypatch.setattr(ha, "solve_stopping", lambda **given: solve(**{**given, "rho": 0.0500001}))
    assert run(["validate", "perla"]) == 1
    printed = capsys.readouterr()
    assert "FAILS" in printed.out and "error: perla: value at point 500 is 12.44" in printed.err


def test_only_a_known_gap_may_exceed_rounding(capsys, monkeypatch):
    known = Known(0.1, "Their grid is coarse.")
    assert (
        figure("x", 2.504, "2.50").ok and figure("x", 2.54, "2.5").ok and figure("x", 2.59, "2.50", known).ok
    )
    for ours, gap in [(2.506, None), (2.39, known), (float("nan"), known)]:
        assert not figure("x", ours, "2.50", gap).ok

    def failing():
        yield figure("first", 2.59, "2.50", known)
        ha.solve(Forward(u=1.0, ahead=1.0))

    monkeypatch.setitem(SOURCES, "failing", failing)
    assert run(["validate", "failing", "perla"]) == 1
    printed = capsys.readouterr()
    assert "ok [1]" in printed.out and "[1] Their grid is coarse." in printed.out and "perla:" in printed.out
    assert "error: failing: " in printed.err


@pytest.mark.slow
def test_classic_tables(capsys):
    # Computed with sequence-jacobian 1.0.0 on the same grids.
    aiyagari = [
        *(4.1447, 4.0872, 4.0127, 4.1269, 4.0227, 3.8894, 4.0868, 3.8775, 3.6161, 3.9532, 3.3720, 2.6751),
        *(4.0594, 3.7842, 3.4502, 3.9756, 3.4922, 2.9369, 3.8033, 2.9153, 1.9977, 3.3964, 1.5144, -0.0861),
    ]
    assert_allclose(validated("aiyagari", capsys)[0], aiyagari, atol=1e-4)
    huggett = [1.01278, 0.99800, 0.99503, 0.99411, 1.04593, 1.00743, 0.99868, 0.99584]
    assert_allclose(validated("huggett", capsys)[0], huggett, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["ahn-moll", "earnings", "druedahl", "conesa-krueger"])
def test_other_sources(source, capsys):
    validated(source, capsys)
