import dataclasses

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.cli.app import run
from tests.economies.small_models import Forward


@pytest.fixture(autouse=True)
def _off_screen():
    matplotlib.use("agg")
    yield
    plt.close("all")


def labelled(figure):
    axes = [axis for axis in figure.axes if axis.get_label() != "<colorbar>"]
    assert all(axis.get_xlabel() and axis.has_data() for axis in axes)
    return axes


def test_equilibrium_panels_show_its_numbers(hanc):
    consumption, _, _, _, lorenz, market = labelled(hanc.plot())
    wealth, c = consumption.lines[1].get_data()
    assert_allclose(c, hanc.policies["c"][1, 3, : len(wealth)])
    people, share = lorenz.lines[1].get_data()
    assert 1 - 2 * np.trapezoid(share, people) == pytest.approx(float(hanc["gini"]))
    assert np.interp(0.01, *(data[::-1] for data in market.lines[0].get_data()[::-1])) == pytest.approx(
        2.775, rel=0.02
    )
    with pytest.raises(ValueError, match="did you mean 'lorenz'"):
        hanc.plot("Lorenz")


@pytest.mark.slow
def test_two_asset_distribution():
    equilibrium = ha.solve(ha.models.TwoAssetKinked())
    joint = labelled(equilibrium.plot())[-1]
    assert joint.collections[0].get_array().sum() == pytest.approx(1, abs=1e-4)


def test_responses_and_their_decomposition():
    path = ha.transition(
        ha.solve(ha.models.TANK()), shocks={"epsilon": -0.001 * np.exp(-0.05 * np.arange(300))}, linear=True
    )
    response, causes = labelled(path.plot("Y", decompose="C"))
    assert response.lines[0].get_ydata()[0] == pytest.approx(0.2, rel=1e-3)
    assert [text.get_text() for text in causes.get_legend().get_texts()] == ["Y", "r", "total"]
    assert_allclose(causes.lines[2].get_ydata(), response.lines[0].get_ydata(), atol=1e-6)
    assert labelled(path.plot("epsilon"))[0].lines[0].get_ydata()[0] == pytest.approx(-0.1)
    assert "<table" in path._repr_html_() and path.to_pandas().shape[0] == 300


@pytest.fixture(scope="module")
def swept():
    """A steady state x = u / (1 - ahead), and none where `ahead` is one."""
    return ha.sweep(Forward(), u=np.linspace(0.01, 0.05, 5), ahead=[0.5, 0.6, 0.7, 0.8, 1], results=["x"])


def test_sweeps_mark_failed_points(swept):
    (heat,) = labelled(ha.plot(swept, "x"))
    assert list(heat.lines[0].get_xdata()) == [1] * 5 and heat.get_title() == "x"
    (lines,) = labelled(ha.plot(swept.isel(u=[0, 1]), "x"))
    assert list(lines.lines[-1].get_xdata()) == [1] and lines.get_xlim()[1] > 1


def test_what_xarray_makes_of_a_sweep(swept):
    def drawn(dataset):
        return labelled(ha.plot(dataset))[0]

    heat = drawn(swept.where(swept["u"] > 0.025))
    assert list(heat.lines[0].get_xdata()) == [1] * 3 and heat.collections[0].get_array().count() == 12
    *lines, failed = drawn(swept.where(swept["u"] < 0.025, drop=True)).lines
    assert_allclose([line.get_ydata()[0] for line in lines], [0.02, 0.04])
    assert list(failed.get_xdata()) == [1]
    assert drawn(swept.where(swept["ok"])).lines[0].get_xdata().size == 0
    assert drawn(swept.stack(both=["u", "ahead"])).collections[0].get_array().count() == 20
    for part, first in [
        (swept[["x"]].mean("u"), 0.06),
        (swept["x"][0], 0.02),
        (swept.isel(u=0, ahead=0), 0.02),
    ]:
        assert drawn(part).lines[0].get_ydata()[0] == pytest.approx(first)
    with pytest.raises(ValueError, match="no points left"):
        ha.plot(swept.where(swept["x"] > 9, drop=True))


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("$ debt, % of $ income", r"\$ debt, % of \$ income"),
        ("$5 to $10", r"\$5 to \$10"),
        (r"$\nothing$", r"\$\nothing\$"),
        (r"$\beta$ in %", r"$\beta$ in %"),
    ],
)
def test_dollar_signs_are_money_unless_they_hold_a_formula(name, shown, swept, tmp_path):
    (axis,) = labelled(ha.plot(swept.isel(u=0).rename(x=name), file=tmp_path / "sweep.svg"))
    assert axis.get_title() == shown


def test_dollar_signs_in_a_target(tmp_path):
    name = "$ debt, % of $ income"
    fit = ha.calibrate(ha.models.Ramsey(), free=["beta"], targets={"K/Y": 1.5})
    fit = dataclasses.replace(fit, targets=fit.targets.rename({"K/Y": name}))
    (label,) = ha.plot(fit, file=tmp_path / "fit.png").axes[1].get_yticklabels()
    assert label.get_text().startswith(name.replace("$", r"\$"))


def test_calibration_from_the_command_line(tmp_path):
    command = ["calibrate", "ramsey", "--free", "beta", "--target", "K/Y=1.5", "--plot"]
    assert run([*command, str(tmp_path / "fit.png")]) == 0
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert labelled(plt.gcf())[0].lines[0].get_ydata()[-1] < 1e-15
    assert run([*command, str(tmp_path / "fit.docx")]) == 2
