"""Calibrations to a target that a result jumps over."""

import warnings

import jax.numpy as jnp
import pytest

import jaxha as ha
from tests.economies.canonical import Canonical


class Step(ha.Model):
    """y rises by `rise` around x = 1, within about `width`."""

    x: float = 0.5
    other: float = 1.0
    rise: float = 1.0
    width: float = 1e-300

    def prices(self, v):
        smooth = 0.5 + jnp.tanh((self.x - 1) / jnp.maximum(self.width, 1e-9)) / 2
        v.y = self.x + self.rise * jnp.where(self.width > 1e-9, smooth, self.x > 1)
        v.z, v.same = 2 * self.other, self.x


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"free": {"x": 1.7}},
        {"method": "root"},
        {"free": ["x", "other"], "targets": {"z": 3, "y": 1.4}},
    ],
    ids=["from below", "from above", "root", "with another target"],
)
def test_target_inside_a_jump_is_named(arguments):
    message = r"^the target y = 1.4 lies inside a jump: at x = 1\b.* goes from (1 to 2|2 to 1)\."
    with pytest.warns(UserWarning, match=message):
        assert not ha.calibrate(Step(), **{"free": ["x"], "targets": {"y": 1.4}, **arguments}).ok


@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (Step(width=1e-3), {"max_steps": 2}),
        (Step(rise=0.0), {"targets": {"y": 1.4, "same": 1.2}}),
        (Step(), {"targets": {"y": 1.4, "same": 0.3}}),
    ],
    ids=["steep", "a compromise", "a compromise away from the jump"],
)
def test_other_misses_are_no_jumps(model, arguments):
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert not ha.calibrate(model, **{"free": ["x"], "targets": {"y": 1.4}, **arguments}).ok


@pytest.mark.slow
def test_mpc_jumps_over_its_target_as_households_leave_the_borrowing_limit():
    def mpc(equilibrium):
        return equilibrium.mean(ha.mpc(equilibrium))

    with pytest.warns(UserWarning, match=r"inside a jump: at beta_gap = 0\.04243.* 0\.284\d* to 0\.315"):
        fit = ha.calibrate(Canonical(), free={"beta_gap": 0.042}, targets={"impact": (mpc, 0.288)})
    with warnings.catch_warnings(action="ignore", category=ha.DerivativeWarning):
        sides = [mpc(ha.solve(Canonical(beta_gap=fit.model.beta_gap + step))) for step in (-1e-6, 1e-6)]
    assert fit.status == "best_fit" and sides == pytest.approx([0.284, 0.316], abs=1e-3)
