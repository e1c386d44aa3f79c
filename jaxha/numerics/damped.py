"""Newton's method with a full Jacobian at each step, for many equations at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.precision import acceptable_error
from jaxha.numerics.products import matmul
from jaxha.numerics.roots import choose

_MAX_TRIALS = 200
_SHORTEST = 1e-4


class Tried(NamedTuple):
    """Residuals, which are NaN where they are not valid, their Jacobian, their relative error, and more."""

    values: Array
    jacobian: Array
    error: Array
    work: Any


class Descent(NamedTuple):
    """The best t, its trial, and the inverse of its Jacobian."""

    t: Array
    tried: Tried
    inverse: Array
    length: Array
    calls: Array


def left_inverse(jacobian: Array) -> Array:
    """With more rows than columns, that of least squares in rows of one size."""
    if jacobian.size == 1:
        return 1 / jacobian
    if len(jacobian) == len(jacobian.T):
        return jnp.linalg.inv(jacobian)
    largest = jnp.abs(jacobian).max(axis=1)
    weighted = jacobian.T / jnp.where(largest > 0, largest, 1) ** 2
    return jnp.linalg.solve(matmul(weighted, jacobian), weighted)


def unstarted(t: Array, blank: Tried) -> Descent:
    return Descent(t, blank, blank.jacobian.T, jnp.ones((), t.dtype), jnp.int32(0))


def descend(evaluate: Callable[[Array, Any], Tried], t: Array, blank: Tried, tolerance: Any) -> Descent:
    """From t, where evaluate(t, the work of the best trial) is like `blank`. It ends at `tolerance`.

    No step is longer than one in any coordinate. One is halved unless the Newton step from its end, with the
    same Jacobian, is shorter (Deuflhard's test), which does not depend on the units of the equations.
    """

    def advance(s: Descent) -> Descent:
        step, is_first = matmul(s.inverse, s.tried.values), s.calls == 0
        t = s.t - jnp.where(is_first, 0, s.length * step / jnp.maximum(jnp.abs(step).max(), 1))
        tried = evaluate(t, s.tried.work)
        is_shorter = jnp.linalg.norm(matmul(s.inverse, tried.values)) < jnp.linalg.norm(step)
        is_kept = is_first | is_shorter | (tried.error <= tolerance)
        best = choose(is_kept, (t, tried, left_inverse(tried.jacobian)), s[:3])
        # This near the root, only rounding makes a step fail.
        shorter = jnp.where(s.tried.error <= acceptable_error(), 0, s.length / 2)
        return Descent(*best, jnp.where(is_kept, 1, shorter), s.calls + 1)  # type: ignore[call-arg]

    def goes_on(s: Descent) -> Array:
        can_step = jnp.isfinite(matmul(s.inverse, s.tried.values).sum()) & (s.length > _SHORTEST)
        is_open = (s.tried.error > tolerance) & can_step & (s.calls < _MAX_TRIALS)
        return ~jnp.isnan(tolerance) & ((s.calls == 0) | is_open)

    return lax.while_loop(goes_on, advance, unstarted(t, blank))
