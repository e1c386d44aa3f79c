"""Damped Newton steps for a small system, and what root finders share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.precision import acceptable_error

# Roots are sought in coordinates where one is a large step, within this distance of zero.
REACH = 16.0
_MAX_STEPS = 120
_SHORTEST_STEP = 1e-5


class Root(NamedTuple):
    """The best trial. `obstacle` is the code of an invalid trial that stood in the way, or zero."""

    t: Array
    work: Any
    converged: Array
    one_signed: Array
    obstacle: Array


class Linearisation(NamedTuple):
    """Residuals, their Jacobian, their natural sizes, and a code that is zero if they are valid."""

    residuals: Array
    jacobian: Array
    scales: Array
    code: Array
    work: Any


def choose(condition: Array, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def probe(count: Array) -> Array:
    """0.25, -0.25, 1, -1, 2, -2, ... out to REACH, then NaN."""
    distance = jnp.maximum(count // 2, 0.25).astype(jnp.result_type(float))
    return jnp.where(distance > REACH, jnp.nan, jnp.where(count % 2 == 0, distance, -distance))


class _Search(NamedTuple):
    t: Array
    direction: Array
    length: Array
    scales: Array
    merit: Array
    probes: Array
    step: Array
    root: Root
    done: Array


def find_roots(
    evaluate: Callable[[Array, Any], Linearisation], t: Array, work: Any, tolerance: Array
) -> Root:
    """Solve evaluate(t, work).residuals = 0. A step that is invalid, or no better, is halved.

    If the start is invalid, points along each axis in turn are probed for one that is not.
    """

    def advance(s: _Search) -> _Search:
        trial = evaluate(s.t, s.root.work)
        direction = -jnp.linalg.solve(trial.jacobian / trial.scales[:, None], trial.residuals / trial.scales)
        size = jnp.max(jnp.abs(trial.residuals / trial.scales))
        valid = trial.code == 0
        better = (
            valid & (jnp.linalg.norm(trial.residuals / s.scales) < s.merit) & jnp.isfinite(direction.sum())
        )
        converged = valid & ((size <= tolerance) | (~better & (size <= acceptable_error())))
        keep = better | converged | (s.step == 0)
        root = Root(
            t=jnp.where(keep, s.t, s.root.t),
            work=choose(keep, trial.work, s.root.work),
            converged=converged,
            one_signed=jnp.bool(False),
            obstacle=jnp.where(jnp.isfinite(s.merit) | keep, trial.code, s.root.obstacle),
        )
        direction = jnp.where(better, direction / jnp.maximum(jnp.max(jnp.abs(direction)), 1), s.direction)
        length = jnp.where(better, 1, s.length / 2)
        merit = jnp.where(better, jnp.linalg.norm(trial.residuals / trial.scales), s.merit)
        lost = jnp.isinf(merit)
        axis = jnp.arange(t.size) == s.probes % t.size
        return _Search(
            t=jnp.where(lost, axis * probe(s.probes // t.size), root.t + length * direction),
            direction=direction,
            length=length,
            scales=jnp.where(better, trial.scales, s.scales),
            merit=merit,
            probes=s.probes + lost,
            step=s.step + 1,
            root=root,
            done=converged | (~lost & (length < _SHORTEST_STEP)) | (s.step >= _MAX_STEPS),
        )

    zero, no = jnp.int32(0), jnp.bool(False)
    first = _Search(
        t=t,
        direction=jnp.zeros_like(t),
        length=jnp.ones((), t.dtype),
        scales=jnp.ones_like(t),
        merit=jnp.array(jnp.inf, t.dtype),
        probes=zero,
        step=zero,
        root=Root(t, work, no, no, zero),
        done=jnp.isnan(tolerance),
    )
    return lax.while_loop(lambda s: ~s.done, advance, first).root
