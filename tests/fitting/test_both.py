"""`calibrate` and `estimate` take the same models and the same targets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import jaxha as ha


class Line(ha.Model):
    p: float = 1.0
    u: float = 0.0

    def markets(self, v):
        v.y, v.z = 2 * self.p + self.u, 3 * self.p
        return {}


PRIORS = {"p": ha.priors.normal(mean=1, sd=5)}
SHOCKS = {"u": np.eye(8)[0]}
# Weighted least squares of (2.2, 2.7) on (2, 3), with standard errors of 0.1 and 0.2.
BEST, ERROR = (440 + 202.5) / 625, 0.04
MODELS = {
    "a model": Line(),
    "named arguments": lambda p, u=0.0: Line(p=p, u=u),
    "a dict": lambda values: Line(p=values["p"]),
    "a dict with a parameter's name": lambda p: Line(p=p["p"]),
}
TARGETS = {
    "beside the values": {"targets": {"y": (2.2, 0.1), "other": (lambda eq: eq["z"], 2.7, 0.2)}},
    "a covariance": {"targets": {"y": 2.2, "z": 2.7}, "covariance": np.diag([0.01, 0.04])},
    "both": {"targets": {"y": [2.2, 0.1], "z": 2.7}, "covariance": {"z": 0.04}},
}


@pytest.mark.parametrize(("model", "targets"), list(zip(MODELS, [*TARGETS, "both"], strict=True)))
def test_both_find_the_same_value_and_standard_error(model, targets):
    calibrated = ha.calibrate(MODELS[model], free={"p": 1.0}, **TARGETS[targets])
    assert_allclose(calibrated.parameters.loc["p", ["value", "standard_error"]].tolist(), [BEST, ERROR], 1e-6)
    estimated = ha.estimate(
        MODELS[model], None, shocks=SHOCKS, priors=PRIORS, maximum_likelihood=True, **TARGETS[targets]
    )
    assert_allclose([estimated.mode["p"], estimated.standard_errors["p"]], [BEST, ERROR], 1e-5)
    assert calibrated.status == estimated.status == "ok"


def test_correlated_targets_from_a_file_have_their_joint_density(tmp_path):
    (tmp_path / "targets.toml").write_text("y = 2.2\nz = 2.7")
    covariance = np.array([[0.01, 0.012], [0.012, 0.04]])
    posterior = ha.Posterior(
        Line(), None, shocks=SHOCKS, priors=PRIORS, targets=tmp_path / "targets.toml", covariance=covariance
    )
    exact = multivariate_normal([2.2, 2.7], covariance).logpdf([2, 3])
    assert posterior.log_likelihood({"p": 1.0}) == pytest.approx(exact)
    (tmp_path / "targets.toml").write_text("y = [2.2, 0.1]\nz = [2.7, 0.2]")
    assert ha.calibrate(Line(), free=["p"], targets=tmp_path / "targets.toml").model.p == pytest.approx(BEST)


class Derived(Line):
    def __post_init__(self):
        self.p = 2 * self.u


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"targets": {"y": (2, 0.1), "z": 3}}, "the covariance of z is needed"),
        ({"targets": {"y": (2, 0.1)}, "covariance": {"y": 0.01}}, "not in both"),
        ({"targets": {"y": (2, -0.1)}}, "the standard error of y must be in"),
        ({"targets": {"y": (2, 0.1, 3)}}, "targets must be a dict such as"),
        ({"model": lambda a, b: Line()}, "must take a dict, or some of p"),
        ({"model": lambda p: 3}, "expected a model"),
        ({"model": Derived()}, "Derived sets p itself"),
    ],
)
def test_both_refuse_the_same(changes, message):
    given = {"model": Line(), "targets": {"y": (2, 0.1)}, **changes}
    with pytest.raises(ValueError, match=message):
        ha.calibrate(free={"p": 1.0}, **given)
    with pytest.raises(ValueError, match=message):
        ha.estimate(data=None, shocks=SHOCKS, priors=PRIORS, **given)


def test_only_a_calibration_needs_every_value_in_its_model():
    with pytest.raises(ValueError, match="function: 'q'"):
        ha.calibrate(lambda p: Line(p=p), free={"p": 1.0, "q": 1.0}, targets={"y": 2})
    with pytest.raises(ValueError, match="each target needs a standard error"):
        ha.estimate(Line(), None, shocks=SHOCKS, priors=PRIORS, targets={"y": 2})


def test_a_model_that_cannot_be_built_anew_is_not_fitted_in_silence():
    class Doubled(Line):
        def __init__(self, p=1.0):
            self.p, self.u = p, 2 * p

    with pytest.raises(ValueError, match="would stay put; give a function"):
        ha.calibrate(Doubled(), free=["p"], targets={"y": 6})
    with pytest.warns(UserWarning, match="would stay put"):
        ha.Posterior(Doubled(), None, shocks=SHOCKS, priors=PRIORS, targets={"y": (6, 0.1)})
    assert ha.calibrate(lambda p: Doubled(p), free={"p": 1.0}, targets={"y": 6}).model.p == pytest.approx(1.5)
