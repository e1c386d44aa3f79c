import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.cli.app import run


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
@pytest.mark.extended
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


@pytest.mark.slow
def test_sweeps_mark_failed_points():
    swept = ha.sweep(
        ha.models.HANCGov(), sigma_psi=np.linspace(0.08, 0.1, 5), tau=[0.05, 0.11, 0.12, 0.13, 0.14]
    )
    (heat,) = labelled(ha.plot(swept, "r"))
    assert list(heat.lines[0].get_xdata()) == [0.05] * 5 and heat.get_title() == "r"
    (lines,) = labelled(ha.plot(swept.isel(sigma_psi=[0, 1]), "r"))
    assert list(lines.lines[-1].get_xdata()) == [0.05] and lines.get_xlim()[0] < 0.05


def test_calibration_from_the_command_line(tmp_path):
    command = ["calibrate", "ramsey", "--free", "beta", "--target", "K/Y=1.5", "--plot"]
    assert run([*command, str(tmp_path / "fit.png")]) == 0
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert labelled(plt.gcf())[0].lines[0].get_ydata()[-1] < 1e-15
    assert run([*command, str(tmp_path / "fit.docx")]) == 2
