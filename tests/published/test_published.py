"""`jaxha validate`. Other tests hold the figures of the sources that are left out here."""

import json

import pytest
from numpy.testing import assert_allclose

from jaxha.cli.app import run


def validated(source, capsys):
    assert run(["validate", source, "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)[source].values()
    assert all(row["gap"] == row["jaxha"] - row["published"] for row in rows)
    return [row["jaxha"] for row in rows], [row["published"] for row in rows]


def test_rank_and_tank(capsys):
    ours, published = validated("rank-and-tank", capsys)
    assert_allclose(ours[::2], published[::2], atol=0.005)
    assert_allclose(ours[1::2], published[1::2], atol=0.52)
    assert run(["validate", "hugget"]) == 2 and "did you mean 'huggett'" in capsys.readouterr().err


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
@pytest.mark.extended
@pytest.mark.parametrize(
    ("source", "rtol", "atol"),
    [
        ("ahn-moll", 0, 1e-6),
        ("perla", 0, 1e-7),
        ("earnings", 0.16, 0),
        ("druedahl", 0, 0.005),
        ("krusell-smith", 0.01, 0.002),
        ("conesa-krueger", 0.015, 0),
        pytest.param("two-asset-hank", 0, 0.0005, marks=pytest.mark.optimised),
    ],
)
def test_other_sources(source, rtol, atol, capsys):
    assert_allclose(*validated(source, capsys), rtol=rtol, atol=atol)
