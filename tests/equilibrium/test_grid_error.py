"""Estimates of the grid's error, against closed forms and very fine grids."""

import json
import warnings

import numpy as np
import pytest

import jaxha as ha
from jaxha.cli.app import run
from tests.economies.small_models import Capital


class LinearRule(ha.Model):
    """a' = 0.8 a + z with z = 0 or 2 at random, so that wealth has mean 5 and variance 1 / (1 - 0.64)."""

    top: float = 12.0

    def household(self):
        return ha.CustomHousehold(
            step=lambda expected, z, a: (1 + 0 * expected, {"A": 0.8 * a + z}),
            guess=lambda z, a: 1.0,
            chain=ha.income.chain(levels=[0, 2], transition=np.full((2, 2), 0.5)),
            grid=ha.grids.uniform(0, self.top, 24),
        )


def assert_estimates(estimate, ideal, names, within):
    for name in names:
        error = float(estimate.equilibrium[name] - ideal[name])
        assert 1 / within < estimate[name] / abs(error) < within, (name, estimate[name], error)


@pytest.mark.slow
def test_both_errors_match_a_closed_form():
    exact = {"A": 5, "wealth_sd": 1 / 0.6}
    coarse = ha.grid_error(LinearRule())
    assert_estimates(coarse, exact, ["wealth_sd"], within=1.15)
    assert coarse.parts["finer a"]["wealth_sd"] > 0 and coarse["A"] < 1e-9
    assert (coarse.advice["wealth_sd"], coarse.advice["A"]) == ("finer a", "")
    with pytest.warns(ha.GridWarning):
        short = ha.grid_error(LinearRule(top=6))
    assert short.ok and short.advice["A"] == "longer a"
    assert short.parts["longer a"]["A"] == pytest.approx(float(short.equilibrium["A"]) - 5, rel=1e-6)
    assert short.to_pandas().loc["A", "error"] == short["A"] and "longer a" in repr(short)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "finer", "names"),
    [
        (ha.models.HANC(n_a=60), {"n_a": 6000}, ["r", "K", "K/Y", "wealth_sd"]),
        (ha.models.ContinuousAiyagari(n_a=200), {"n_a": 40_000}, ["r", "K", "gini", "wealth_sd"]),
    ],
    ids=["discrete", "continuous"],
)
def test_errors_match_a_very_fine_grid(model, finer, names):
    assert_estimates(ha.grid_error(model), ha.solve(model.replace(**finer)), names, within=1.3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_long_tail_is_followed_to_its_end():
    chain = {"z_levels": [1, 2000], "z_transition": [[1 - 1e-5, 1e-5], [0.1, 0.9]]}
    model = ha.models.HANC(beta=0.93, delta=0.06, n_a=200, **chain)
    estimate = ha.grid_error(model)
    assert estimate.ok and estimate.advice["r"] == "longer a"
    assert_estimates(estimate, ha.solve(model.replace(a_max=5e5, n_a=3000)), ["r", "K"], within=1.2)


@pytest.mark.slow
def test_each_of_two_assets_has_its_own_error():
    model = ha.models.TwoAssetKinked(n_a=25, n_b=22)
    with pytest.warns(ha.GridWarning):
        estimate = ha.grid_error(model)
    # The return tapers off towards a_max, so that illiquid wealth depends most on where the grid ends.
    assert (estimate.advice["A"], estimate.advice["B"]) == ("longer a", "finer b")
    with warnings.catch_warnings(action="ignore", category=ha.GridWarning):
        fine = ha.solve(model.replace(n_a=49, n_b=127))
    for name in "AB":
        from_gaps = estimate.parts["finer a"][name] + estimate.parts["finer b"][name]
        assert 1 / 1.6 < from_gaps / (estimate.equilibrium[name] - fine[name]) < 1.6


@pytest.mark.slow
def test_households_at_given_prices_keep_them():
    estimate = ha.grid_error(ha.solve_households(Capital(), r=0.03, w=1))
    assert estimate["r"] == 0 < estimate["A"]


def test_a_model_with_no_grid_has_no_error_and_a_failed_one_no_estimate():
    assert ha.grid_error(ha.models.Ramsey())["K"] == 0
    with pytest.raises(ha.SolveError, match="no_equilibrium"):
        ha.grid_error(ha.solve(ha.models.HANCGov(tau=0.05), throw=False))


@pytest.mark.slow
def test_the_command_line_estimates_them_for_a_users_model(capsys):
    command = ["solve", f"{__file__}:LinearRule", "--grid-error"]
    assert run([*command, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["grid_error"]["errors"]["wealth_sd"] == pytest.approx(
        printed["wealth_sd"] - 1 / 0.6, rel=0.15
    )
    assert run(command) == 0
    assert "finer a" in capsys.readouterr().out.partition("Estimated grid errors")[2]
