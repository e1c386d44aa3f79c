import json
from typing import Any

import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.cli.app import run
from jaxha.experiments import optimizers

HANC, HANCGov = ha.models.HANC, ha.models.HANCGov
SMALL = HANCGov(tau=0.15, n_a=30, n_z=3, a_max=60)
TECHNOLOGY = {"free": ["Gamma", "delta"], "targets": {"r": 0.01, "w": 1}}


@pytest.mark.parametrize("method", ["lm", pytest.param("root", marks=pytest.mark.slow)])
def test_technology_of_the_lectures(method):
    fit = ha.calibrate(HANC(Gamma=1, delta=0.1), **TECHNOLOGY, method=method)
    assert fit.ok and fit.status == "hit" and np.all(np.diff(fit.history) < 0)
    assert_allclose([fit.model.Gamma, fit.model.delta], [1.0820248329, 0.1926921723], rtol=1e-7)
    assert fit.equilibrium["r"] == pytest.approx(0.01, rel=1e-8)


@pytest.mark.slow
def test_sensitivity_and_standard_errors_match_the_indirect_method():
    covariance = np.array([[1e-6, 2e-6], [2e-6, 1e-4]])
    fit = ha.calibrate(HANC(Gamma=1, delta=0.1), **TECHNOLOGY, covariance=covariance)

    def technology(r, w):
        model = HANC().with_prices(r=r, w=w)
        return np.array([model.Gamma, model.delta])

    by_r, by_w = (
        technology(0.0100001, 1) - technology(0.0099999, 1),
        technology(0.01, 1.0000001) - technology(0.01, 0.9999999),
    )
    expected = np.stack([by_r, by_w], axis=1) / 2e-7
    assert_allclose(fit.sensitivity, expected, rtol=1e-4, atol=1e-5)
    assert_allclose(
        fit.parameters["standard_error"], np.sqrt(np.diag(expected @ covariance @ expected.T)), rtol=1e-4
    )


@pytest.mark.slow
def test_unreachable_target_gives_the_best_fit_within_bounds():
    with pytest.warns(UserWarning, match="^delta is pressed against its lower bound 0"):
        fit = ha.calibrate(HANC(), free=["Gamma", "delta"], targets={"r": 0.05, "w": 1})
    assert not fit.ok and fit.status == "best_fit" and not fit.targets.loc["r", "hit"]
    assert fit.equilibrium["w"] == pytest.approx(1, abs=1e-3) and fit.model.delta < 1e-6
    assert fit.equilibrium.ok and 0.01 < fit.equilibrium["r"] < 1 / 0.985 - 1
    assert 0 <= fit.model.delta < 0.19 and fit.loss < fit.history[0]


@pytest.mark.slow
def test_three_parameters_are_recovered_from_their_own_moments():
    truth = HANCGov(beta=0.78, sigma=3, sigma_psi=0.25)
    moments = ha.solve(truth)
    targets = {
        "B": moments["B"],
        "gini": moments["gini"],
        "own": (lambda e: e["U"] * e["C"], moments["U"] * moments["C"]),
    }
    fit = ha.calibrate(
        truth, free={"beta": 0.78 * 1.2, "sigma": 3 * 0.8, "sigma_psi": 0.25 * 1.2}, targets=targets
    )
    assert_allclose(fit.parameters["value"], [0.78, 3, 0.25], rtol=1e-6)


def test_unidentified_parameters_are_named_and_weights_set_the_compromise():
    # Only alpha moves the labour share, and nothing moves L.
    def labor_share(equilibrium):
        return equilibrium["w"] / equilibrium["Y"]

    targets = {"first": (labor_share, 0.6), "second": (labor_share, 0.7)}
    arguments = {"free": ["alpha", "Gamma"], "targets": targets}
    with pytest.warns(ha.IdentificationWarning, match="do not identify Gamma:"):
        fit = ha.calibrate(ha.models.Ramsey(), **arguments, covariance={"first": 1e-4, "second": 3e-4})
    assert fit.ok and fit.status == "best_fit" and fit.model.alpha == pytest.approx(1 - 0.625)
    assert_allclose(fit.parameters["standard_error"], [np.sqrt(0.75e-4), np.inf])
    assert_allclose(fit.sensitivity.loc["alpha"], [-0.75, -0.25])
    with pytest.warns(ha.IdentificationWarning):
        fit = ha.calibrate(ha.models.Ramsey(), **arguments, weights={"first": 0.6**2, "second": 4 * 0.7**2})
    assert not fit.ok and fit.status == "best_fit" and fit.model.alpha == pytest.approx(1 - 0.68)


@pytest.mark.slow
def test_bounds_hold_and_unsolvable_steps_are_backed_off():
    # Debt this low needs a tax just above spending; a full step lands where there is no equilibrium.
    fit = ha.calibrate(SMALL, free=["tau"], targets={"B": 0.12})
    assert fit.ok and 0.1 < fit.model.tau < 0.101
    bounded = ha.calibrate(SMALL, free=["tau"], targets={"B": 0.12}, bounds={"tau": (None, 0.16)})
    assert bounded.model.tau == pytest.approx(fit.model.tau)
    with pytest.warns(UserWarning, match="tau is pressed against its upper bound 0.16"):
        held = ha.calibrate(SMALL, free=["tau"], targets={"B": 9}, bounds={"tau": (None, 0.16)})
    assert not held.ok and 0.15999 < held.model.tau <= 0.16
    with pytest.raises(ha.SolveError, match="taxes do not exceed"):
        ha.calibrate(SMALL.replace(tau=0.05), free=["tau"], targets={"B": 1})


@pytest.mark.slow
def test_optax_optimiser_on_households():
    debt = ha.solve(SMALL.replace(tau=0.13))["B"]
    fit = ha.calibrate(SMALL, free=["tau"], targets={"B": debt}, optimizer=optax.adam(0.02))
    assert fit.ok and fit.model.tau == pytest.approx(0.13, abs=1e-5)


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.lookahead(optax.adam(0.05), sync_period=5, slow_step_size=0.5),
        optax.chain(optax.clip(1), optax.lookahead(optax.sgd(1.0), 3, 0.5)),
        optax.polyak_sgd(1000.0),
        optax.chain(optax.adam(0.05), optax.contrib.reduce_on_plateau(patience=200)),
        pytest.param(optax.lbfgs(), marks=pytest.mark.slow),
    ],
    ids=["lookahead", "chained", "polyak", "plateau", "lbfgs"],
)
def test_optimisers_that_need_more_than_the_gradient(optimizer):
    fit = ha.calibrate(ha.models.Ramsey(), free=["beta"], targets={"K/Y": 1.5}, optimizer=optimizer)
    assert fit.ok and fit.model.beta == pytest.approx(1 / (1 + 0.36 / 1.5 - fit.model.delta), rel=1e-4)


def test_optimiser_that_needs_what_is_not_given_is_refused_by_name(compilations):
    def with_curvature():
        def update(updates, state, params=None, *, hessian, **others):
            return updates, state

        return optax.GradientTransformationExtraArgs(lambda params: optax.EmptyState(), update)

    with pytest.raises(ValueError, match=r"optimizer .*with_curvature.* cannot be used.*'hessian'"):
        ha.calibrate(HANC(), **TECHNOLOGY, optimizer=with_curvature())
    with pytest.raises(ValueError, match=r"optimizer lookahead.* cannot be used.*'value'"):
        ha.calibrate(HANC(), **TECHNOLOGY, optimizer=optax.lookahead(optax.polyak_sgd(), 5, 0.5))
    assert not [name for name in compilations if "jaxha" in name]


def test_shares_keep_their_sum():
    class Mixture(ha.Model):
        shares: Any = ha.parameter((0.5, 0.5), above=0, ndim=1, sums_to_one=True)

        def prices(self, v):
            v.mean = self.shares @ np.array([1.0, 6.0])

    assert_allclose(
        ha.calibrate(Mixture(), free=["shares"], targets={"mean": 5}).model.shares, [0.2, 0.8], 1e-6
    )


@pytest.mark.parametrize("search", [optimizers.levenberg_marquardt, optimizers.newton])
def test_a_wall_is_not_reported_as_a_minimum(search):
    def evaluate(t, last=None):
        return optimizers.Point(t, t - 3, np.eye(1), None) if t[0] < 1.5 else None

    steps, points = search(evaluate, evaluate(np.zeros(1))), []
    with pytest.raises(StopIteration) as end:
        while len(points) < 500:
            points.append(next(steps))
    assert not end.value.value and points[-1].t[0] == pytest.approx(1.5, abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"free": ["Gama"]}, "did you mean 'Gamma'"),
        ({"free": ["n_a"]}, "not a real parameter"),
        ({"free": ["sigma_xi"]}, "unset"),
        ({"free": 0.9}, "free must be a list of names"),
        ({"free": [["Gamma"]]}, "each of free must be a name"),
        ({"bounds": (0, 1)}, "bounds must be a dict"),
        ({"method": ["lm"]}, "unknown method"),
        ({"free": []}, "at least one"),
        ({"targets": {"ginni": 0.5}}, "did you mean 'gini'"),
        ({"targets": {"r": np.nan}}, "target r must be"),
        ({"bounds": {"delta": (0.3, 0.4)}}, "within its bounds"),
        ({"bounds": {"alpha": (0.3, 0.4)}}, "unknown free parameter"),
        ({"weights": {"r": -1}}, "diagonal of weights"),
        ({"covariance": [[1, 2], [2, 1]]}, "positive definite"),
        ({"covariance": {"r": 1}}, "covariance of w"),
        ({"method": "root", "free": ["Gamma"]}, "as many targets"),
        ({"optimizer": "adam"}, "optax optimiser"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ha.calibrate(HANC(), **{**TECHNOLOGY, **arguments})


def test_command_line(capsys):
    command = [
        "calibrate",
        "hanc",
        "--free",
        "Gamma,delta",
        "--target",
        "w=1",
        "--set",
        "delta=0.1",
        "--json",
    ]
    assert run([*command, "--target", "r=0.01"]) == 0
    assert json.loads(capsys.readouterr().out)["free"]["delta"]["value"] == pytest.approx(0.1926921723)
    assert run([*command[:-1], "--target", "r=0.05", "--max-steps", "3"]) == 1
    assert "not hit (max_steps): w, r" in capsys.readouterr().err
