"""Paths that leave the branch of the steady state, and linear paths that step over a kink."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxha as ha
from tests.support import reloaded

FIRST = np.arange(20) == 0


class Fold(ha.Model):
    """push = x - x^2 + x^3 / 4. The root that starts at zero ends at 8 / 27, and another lies past 2."""

    push: float = 0.0

    def path_unknowns(self):
        return {"x": 0.0}

    def path_equations(self, v):
        return {"level": v.x * (1 - v.x / 2) ** 2 - self.push}


def test_a_path_past_a_fold_is_doubted(tmp_path):
    equilibrium = ha.solve(Fold())
    near = ha.transition(equilibrium, shocks={"push": 0.29 * FIRST}, guess={"x": [0.0]})
    assert near["x"][0] == pytest.approx(min(np.roots([0.25, -1, 1, -0.29])))
    assert near.branch_gap < 1e-6
    with pytest.warns(ha.DeterminacyWarning, match=r"followed to only 5\d% of it"):
        far = ha.transition(equilibrium, shocks={"push": 0.5 * FIRST}, guess={"x": [3.0]})
    # Here the linear response happens to be a root, and no less a jump away.
    with pytest.warns(ha.DeterminacyWarning, match="followed to only [67]% of it"):
        ha.transition(equilibrium, shocks={"push": 4.0 * FIRST}, guess={"x": [4.0]})
    assert far["x"][0] > 2 and reloaded(far, tmp_path, model=Fold).branch_gap == far.branch_gap > 0.5


@pytest.mark.slow
def test_without_a_guess_a_search_that_lands_on_another_root_gives_way():
    class Waves(Fold):
        def path_equations(self, v):
            return {"level": jnp.sin(v.x) - jnp.tanh(self.push) / 2}

    def first(push):
        path = ha.transition(equilibrium, shocks={"push": push * FIRST})
        return path["x"][0], path.branch_gap

    equilibrium, pushes = ha.solve(Waves()), np.array([0.1, 6.0, 13.0])
    roots, gaps = jax.jit(jax.vmap(first))(pushes)
    np.testing.assert_allclose(roots, np.arcsin(np.tanh(pushes) / 2), rtol=1e-6)
    assert gaps.max() < 1e-6


class Floored(ha.models.HANK):
    def path_equations(self, v):
        wanted = v.steady("i") + self.phi_pi * v.pi + self.epsilon
        return {**super().path_equations(v), "taylor": jnp.where(wanted > 0, wanted, 0) - v.i}


def cut(size):
    equilibrium = ha.solve(Floored(n_a=40, n_z=3))
    return ha.transition(equilibrium, shocks={"epsilon": -size * (np.arange(80) < 8)})


@pytest.mark.slow
def test_a_deflation_that_sustains_itself_is_not_passed_off_as_the_response_to_a_cut():
    assert cut(0.018)["pi"][0] > 0.05
    with pytest.warns(ha.DeterminacyWarning, match="not the one that grows out of the steady state"):
        assert cut(0.05)["pi"][0] < -0.05


@pytest.mark.slow
def test_a_passive_rule_in_hank_is_flagged():
    active, passive = (ha.solve(ha.models.HANK(n_a=100, n_z=3, phi_pi=phi_pi)) for phi_pi in (1.5, 0.8))
    shocks = {"epsilon": -0.0025 * 0.6 ** np.arange(200)}
    assert ha.transition(active, shocks=shocks).winding_number == 0
    with pytest.warns(ha.DeterminacyWarning, match="indeterminate"):
        ha.transition(passive, shocks=shocks)
    assert ha.determinacy(passive, T=80).verdict == "indeterminate"


KINKS = {
    "where": (lambda x: jnp.where(x > -0.3, x, -0.3), 2),
    "maximum": (lambda x: jnp.maximum(x, -0.3), 2),
    "clip": (lambda x: jnp.clip(x, -0.2, 1), 3),
    "table": (lambda x: jnp.interp(x, jnp.array([-2, -0.7, 1]), jnp.array([0, 1, 5.0])), 1),
    "far": (lambda x: jnp.abs(x + 2), 0),
    "smooth": (lambda x: jax.nn.softplus(x + 0.3), 0),
}


@pytest.mark.parametrize(
    "kind",
    [kind if kind in ("where", "smooth") else pytest.param(kind, marks=pytest.mark.slow) for kind in KINKS],
)
@pytest.mark.filterwarnings("error")
def test_a_linear_path_counts_the_periods_past_a_kink(kind):
    function, periods = KINKS[kind]

    class Kinked(ha.Model):
        push: float = 0.0

        def markets(self, v):
            v.y = jnp.where(v.t == 3, 2, 1) * function(self.push)
            return {}

    def path():
        return ha.transition(ha.solve(Kinked()), shocks={"push": -(0.5 ** np.arange(20))}, linear=True)

    if periods:
        with pytest.warns(
            ha.DerivativeWarning, match=f"in {periods} periods the linear path steps over a kink"
        ):
            path()
    assert jax.jit(path)().kink_periods == periods
