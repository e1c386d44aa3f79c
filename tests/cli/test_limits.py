"""What can be known to fail is refused before any work."""

import shlex

import numpy as np
import pytest

import jaxha as ha
from jaxha.cli.app import run
from jaxha.dynamics.limits import check_limits, check_path_limits
from jaxha.experiments.points import MAX_POINTS, collect
from tests.support import DATA

FORMAT_1 = shlex.quote(str(DATA / "format-1"))
THREE_AXES = "sweep ramsey --over alpha=0.3,0.4 --over beta=0.9,0.95 --over sigma="


class ManyUnknowns(ha.Model):
    def unknowns(self):
        return {f"x{k}": ha.Unknown(1.0) for k in range(4)}

    def path_unknowns(self):
        return {"y": 0.0}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("transition kmv -T 5000", "times T must be at most"),
        ("transition hanc -T 5000 --set n_a=5000 --shocks unread.csv", "states times T"),
        ("transition ramsey --shock Gama=0.1:0.9", "did you mean 'Gamma'"),
        ("transition ramsey --shock alpha=0.7:0.9", "outside (0, 1) in period 0"),
        ("transition ramsey --shocks missing.csv", "cannot read missing.csv"),
        ("transition ramsey --initial k=2", "did you mean 'K'"),
        ("transition ramsey --initial K=nan", "the initial K must be"),
        ("transition hanc --from n_z=5", "same types, income states and assets"),
        (f"transition ramsey --start {FORMAT_1}/sweep.nc", "must be the result of ha.solve"),
        ("sweep ramsey --over alpha=0.1:0.5:5000 --over beta=0.9:0.95:4000", "20,000,000 points is past"),
        ("sweep ramsey --over alpha=0.1:0.5:1e12", "past the limit"),
        (f"{THREE_AXES}1,2 --plot a.png", "room for two dimensions, not alpha, beta, sigma"),
        ("sweep ramsey --over alpha=0.3,0.4 --result k --checkpoint kept", "did you mean 'K'"),
        ("calibrate ramsey --free beta --target k/Y=1.5", "did you mean 'K'"),
        ("solve ramsey --plot a.png", "no distribution to plot"),
        ("solve hanc --plot a.jpeg", "--plot must end in"),
    ],
    ids=lambda text: text[:40],
)
def test_command_is_refused_with_no_solve(arguments, message, compilations, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(shlex.split(arguments)) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and message in err
    assert not [name for name in compilations if "program" in name] and not list(tmp_path.iterdir())


def test_axis_of_one_value_leaves_room_for_a_picture(tmp_path):
    assert run([*f"{THREE_AXES}2 --plot".split(), str(tmp_path / "a.png")]) == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_limits_of_dynamics_offer_a_horizon_that_fits():
    check_path_limits(ManyUnknowns(), 5000)
    with pytest.raises(ValueError, match=r"66,000 states there is room for 3,030 periods"):
        check_limits(ha.models.KMV(), 3031)


@pytest.mark.parametrize(
    "arguments",
    [{"alpha": range(10**12)}, {"points": range(10**12)}, {"points": {"alpha": range(10**12)}}],
    ids=["axis", "rows", "columns"],
)
def test_points_are_counted_before_they_are_listed(arguments):
    with pytest.raises(ValueError, match="1,000,000,000,000 points is past the limit"):
        ha.sweep(ha.models.Ramsey(), **arguments)


def test_longest_axis_is_accepted_and_checked_to_its_end():
    alphas = np.full(MAX_POINTS, 0.3)
    assert collect(ha.models.Ramsey(), {"alpha": alphas}, None).count == MAX_POINTS
    alphas[-1] = 1.5
    with pytest.raises(ValueError, match=r"alpha must be in \(0, 1\), not 1.5"):
        ha.sweep(ha.models.Ramsey(), alpha=alphas)


def test_picture_format_is_checked_before_drawing(hanc, compilations, tmp_path):
    with pytest.raises(ValueError, match=r"a\.docx: unknown picture format"):
        ha.plot(hanc, file=tmp_path / "a.docx")
    assert not compilations
