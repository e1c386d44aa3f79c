"""Derivatives say when they miss those who cross a kink, and searches get off flat ground."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxha as ha
from jaxha.equilibrium.slopes import watched
from tests.economies.canonical import Canonical
from tests.economies.staged_models import SAVERS
from tests.second_solvers import users_checks


@pytest.mark.slow
def test_mpcs_and_jacobians_warn_where_many_households_sit_at_a_kink():
    def impact(gap):
        found = ha.solve(Canonical(beta_gap=gap))
        return found, found.mean(ha.mpc(found))

    with pytest.warns(ha.DerivativeWarning, match="sits at a kink") as caught:
        (found, before), (_, after) = impact(0.05804), impact(0.05824)
    assert len(caught) == 2 and after - before > 0.02
    with pytest.raises(ha.DerivativeWarning):
        ha.jacobian(found)
    with pytest.raises(ha.DerivativeWarning):
        ha.transition(found, shocks={"transfer": np.ones(5)}, linear=True)
    (found, before), (_, after) = impact(0.07), impact(0.0702)
    assert abs(after - before) < 0.002 and found.kink_mass < 0.01


@pytest.mark.parametrize(
    ("transform", "warns"),
    [
        (jax.grad, False),
        (lambda f: jax.jit(jax.jacfwd(jax.jit(f))), False),
        (lambda f: jax.jacfwd(jax.jacfwd(f)), True),
        (lambda f: jax.jit(jax.grad(jax.grad(f))), True),
        (lambda f: jax.hessian(jax.jit(f)), True),
    ],
)
def test_only_a_second_derivative_is_warned_of(transform, warns):
    with pytest.warns(ha.DerivativeWarning, match="curvature") if warns else contextlib.nullcontext():
        assert transform(lambda x: watched(SAVERS, x) ** 2)(1.0) == 2
    assert transform(lambda x: watched(ha.models.ContinuousHuggett(), x) ** 2)(1.0) == 2


@pytest.mark.slow
def test_a_second_derivative_of_a_path_says_what_it_leaves_out():
    found = ha.solve(SAVERS)

    def spent(rise):
        return ha.transition(found, shocks={"w": rise * jnp.eye(5)[0]})["C"][0]

    with pytest.raises(ha.DerivativeWarning, match="leaves out the curvature"):
        jax.eval_shape(jax.jacfwd(jax.jacfwd(spent)), 0.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("risk", "r"),
    [({"sigma_psi": 0.02}, 0.01764), ({"rho_z": 0.997, "sigma_psi": 0.5 * (1 - 0.997**2) ** 0.5}, 0.01511)],
)
def test_hank_solves_though_no_one_saves_at_its_guess(risk, r):
    found = ha.solve(ha.models.HANK(**risk))
    assert found["r"] == pytest.approx(r, abs=5e-6) and users_checks.hank_error(found) < 1e-6


def test_income_that_is_foreseen_is_no_risk():
    cycle = ha.income.chain(levels=[0.5, 1], transition=[[0, 1], [1, 0]])
    idle = ha.income.chain(levels=[1, 1], transition=[[0.5, 0.5], [0.5, 0.5]])
    both = ha.income.product(cycle, idle)
    # Here the next income is known, but not the one after it.
    late = ha.income.chain(
        levels=[1, 2, 2, 3], transition=[[0, 0.5, 0.5, 0], [1, 0, 0, 0], [0, 0, 0, 1], [1, 0, 0, 0]]
    )
    assert both.foretells(both.levels) and not late.foretells(late.levels)


@pytest.mark.slow
def test_an_economy_with_a_fixed_cycle_of_income_fails_as_riskless():
    model = ha.models.HANC(z_levels=[0.5, 1], z_transition=[[0, 1], [1, 0]], beta=0.96, sigma=3)
    with pytest.raises(ha.SolveError, match=r"no_risk.*if it is foreseen"):
        ha.solve(model)
