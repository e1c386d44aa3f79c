"""The root finder, on functions whose roots are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxha.numerics.roots import Trial, Verdict, find_root

MATRIX, ROOT = np.array([[2.0, 0.5], [-0.3, 1.0]]), np.array([0.4, -0.7])


def searched(function, size, *, is_valid=lambda t: True, judge=lambda s: None, jacobian=None, tol=1e-10):
    """From zero. A trial's work is its own t."""

    def evaluate(s):
        code = jnp.where(jnp.all(is_valid(s.t)), 0, 4).astype(jnp.int32)
        return Trial(function(s.t), code, s.t, verdict=judge(s))

    return jax.jit(lambda: find_root(evaluate, jnp.zeros(size), jnp.zeros(size), jnp.array(tol), jacobian))()


def linear(t):
    return MATRIX @ (t - ROOT)


@pytest.mark.parametrize(
    ("function", "is_valid", "root"),
    [
        (lambda t: jnp.tanh(t - 7.5), lambda t: True, 7.5),
        (lambda t: -jnp.log(1 - t) - 12, lambda t: t < 1, 1 - np.exp(-12)),
        (lambda t: t + 5.5, lambda t: t < -3.5, -5.5),
        (lambda t: jnp.where(t < -9, t + 10, 1.0), lambda t: True, -10),
        (lambda t: t**2 + 0.1, lambda t: True, None),
        (lambda t: jnp.where(t > 0.3, 1.0, -1.0), lambda t: True, None),
        (lambda t: t, lambda t: False, None),
    ],
    ids=["far", "beside a wall", "invalid start", "flat", "no root", "jump", "never valid"],
)
def test_one_unknown_needs_no_bracket_and_never_mistakes_a_failure(function, is_valid, root):
    found = searched(function, 1, is_valid=is_valid)
    assert found.converged == (root is not None)
    assert root is None or found.best[0] == pytest.approx(root, abs=1e-9)


def test_on_flat_ground_an_invalid_trial_does_not_turn_the_search_around():
    """As where everyone is at the borrowing limit until the rate is a hair below that of impatience."""

    def evaluate(s):
        is_valid = s.t[0] > -3.1
        value = jnp.maximum(1e4 * (-3.0998 - s.t), 0) - 1
        return Trial(value, jnp.where(is_valid, 0, 4).astype(jnp.int32), s.t, 1.0, jnp.where(is_valid, -1, 1))

    found = jax.jit(lambda: find_root(evaluate, jnp.zeros(1), jnp.zeros(1), jnp.array(1e-10)))()
    assert found.converged and found.best[0] == pytest.approx(-3.0999)


def test_a_search_probes_its_way_off_flat_ground():
    found = searched(lambda t: jnp.stack([jnp.maximum(t[0] - 2.5, 0) - 1, t[1] - 0.1 * t[0]]), 2)
    assert found.converged and found.best == pytest.approx(np.array([3.5, 0.35]))


@pytest.mark.parametrize("size", [1, 2])
def test_a_failure_says_what_stood_in_the_way(size):
    walled = searched(lambda t: t - 2, size, is_valid=lambda t: t < 1)
    assert not walled.converged and walled.obstacle == 4 and np.all(walled.best < 1)
    assert np.array_equal(walled.work, walled.best)
    rootless = searched(lambda t: t**2 + 0.1, size)
    assert not rootless.converged and rootless.obstacle == 0 and rootless.one_signed == (size == 1)
    idle = searched(lambda t: t, size, tol=np.nan)
    assert not idle.converged and idle.calls == 0


@pytest.mark.parametrize("width", [1e-3, 1e-4])
def test_a_root_in_a_narrow_curved_valley_is_found(width):
    def residuals(t):
        step = jnp.tanh((t[1] + 0.2 * t[0] + 0.1 * t[0] ** 2 + 0.604) / width)
        return 0.1 * linear(t) + np.array([0.03, 0.01]) * step

    found = searched(residuals, 2)
    assert found.converged
    assert_allclose(found.best, ROOT, atol=1e-7)


def test_a_given_jacobian_is_improved_but_never_measured():
    # The start, one step, and that point again at full accuracy.
    assert searched(linear, 2, jacobian=MATRIX).calls == 3
    rough = searched(linear, 2, jacobian=np.diag(np.diag(MATRIX)))
    # Broyden's method solves a linear system in twice as many steps as it has unknowns.
    assert rough.converged and rough.calls <= 6
    assert_allclose(rough.best, ROOT, atol=1e-10)
    singular = searched(linear, 2, jacobian=np.zeros((2, 2)))
    assert not singular.converged and singular.calls == 1


def test_a_caller_may_judge_the_trials():
    def judge(s):
        """Refuses the second trial, learns from none, and gives up after the third."""
        return Verdict(s.calls != 1, jnp.bool(False), jnp.bool(False), s.calls == 2)

    found = searched(linear, 2, judge=judge, jacobian=2 * MATRIX)
    assert not found.converged and found.calls == 3
    # A step goes half of the way that is left, and the one that was refused is halved again.
    assert_allclose(found.work, ROOT / 4)
    assert_allclose(found.t, 5 / 8 * ROOT)
