"""Damped quasi-Newton steps for a small system, and what root finders share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.precision import acceptable_error, default_tolerance
from jaxha.numerics.products import matmul

# Roots are sought in coordinates where one is a large step, within this distance of zero.
REACH = 16.0
_MAX_STEPS = 100
_SHORTEST_STEP = 1e-5
_LOOSEST = 1e-7
# A search that is stuck with residuals of this relative size probes so far along each axis.
_FAR, _PROBING = 0.01, 8.0


class Root(NamedTuple):
    """The best trial. `obstacle` is the code of an invalid trial that stood in the way, or zero."""

    t: Array
    work: Any
    converged: Array
    one_signed: Array
    obstacle: Array


class Residuals(NamedTuple):
    """Residuals, their natural sizes, and a code that is zero if they are valid."""

    values: Array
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
    # The residuals at root.t, their sizes, and the norm of their ratio: infinite until a trial is valid.
    values: Array
    scales: Array
    merit: Array
    jacobian: Array
    # The column of the Jacobian that t is measuring; past the last, t is a step.
    column: Array
    difference: Array
    is_fresh: Array
    length: Array
    probes: Array
    # Whether t is a probe around a valid point from which no step leads on.
    is_probing: Array
    step: Array
    root: Root
    done: Array


def find_roots(
    evaluate: Callable[[Array, Any, Array], Residuals], t: Array, work: Any, tolerance: Array
) -> Root:
    """Solve evaluate(t, work, accuracy).values = 0 by Broyden's method. `work` comes from the best trial.

    The Jacobian is measured by differences at the start, and whenever progress is poor. A step from a fresh
    one that is invalid, or no better, is halved. If the start is invalid, each axis is probed for a point
    that is not; and if no step leads on, as where no one saves at any price nearby, for one that is better.
    Far from the root `accuracy` is loose, and only a trial at full accuracy can be the root.
    """
    n = t.size

    def advance(s: _Search) -> _Search:
        loose = jnp.where(s.column < n, _LOOSEST / 10, jnp.minimum(_LOOSEST, 1e-4 * s.merit))
        accuracy = jnp.where(s.step == 0, tolerance, jnp.maximum(tolerance, loose))
        trial = evaluate(s.t, s.root.work, accuracy)
        valid, measuring, exact = trial.code == 0, s.column < n, accuracy <= tolerance
        size, progress = (
            jnp.max(jnp.abs(trial.values / trial.scales)),
            jnp.linalg.norm(trial.values / s.scales) / s.merit,
        )
        better = valid & ~measuring & (progress < 1)
        converged = (
            valid
            & exact
            & ~measuring
            & ((size <= tolerance) | (~better & s.is_fresh & (size <= acceptable_error())))
        )

        move = s.t - s.root.t
        surprise = trial.values - s.values - matmul(s.jacobian, move)
        learns = valid & (measuring | better) & jnp.isfinite(s.merit) & jnp.any(move != 0)
        # For a move along one axis, Broyden's update is that column's difference quotient.
        jacobian = jnp.where(learns, s.jacobian + jnp.outer(surprise, move) / matmul(move, move), s.jacobian)
        stale = ~measuring & jnp.where(
            better, (progress > 0.5) | jnp.isinf(s.merit) | s.is_probing, ~s.is_fresh & jnp.isfinite(s.merit)
        )
        column = jnp.where(stale, 0, s.column + (measuring & valid))
        difference = jnp.where(measuring & ~valid, -s.difference, s.difference)
        length = jnp.where(measuring | better, 1, s.length / 2)

        keep = better | converged | (s.step == 0)
        root = Root(
            t=jnp.where(keep, s.t, s.root.t),
            work=choose(keep, trial.work, s.root.work),
            converged=converged,
            one_signed=jnp.bool(False),
            obstacle=jnp.where((jnp.isfinite(s.merit) & ~s.is_probing) | keep, trial.code, s.root.obstacle),
        )
        merit = jnp.maximum(jnp.linalg.norm(trial.values / trial.scales), jnp.where(exact, 0, accuracy))
        values, scales, merit = choose(
            better, (trial.values, trial.scales, merit), (s.values, s.scales, s.merit)
        )
        direction = -jnp.linalg.solve(jacobian / scales[:, None], values / scales)
        direction *= length / jnp.maximum(jnp.max(jnp.abs(direction)), 1)
        axes, lost = jnp.arange(n), jnp.isinf(merit)
        t = root.t + jnp.where(column < n, difference * (axes == column), direction)
        t = jnp.where(lost, (axes == s.probes % n) * probe(s.probes // n), t)
        stuck = ~lost & (column == n) & ((length < _SHORTEST_STEP) | ~jnp.isfinite(direction.sum()))
        distance = probe(s.probes // n)
        is_probing = stuck & (merit > _FAR) & (jnp.abs(distance) <= _PROBING)
        t = jnp.where(is_probing, root.t + (axes == s.probes % n) * distance, t)
        gives_up = (
            (~lost & (length < _SHORTEST_STEP) & ~is_probing)
            | ~(jnp.max(jnp.abs(t)) < 2 * REACH)
            | (s.step >= _MAX_STEPS * n)
        )
        is_fresh = measuring | (s.is_fresh & ~better)
        return _Search(
            t,
            values,
            scales,
            merit,
            jacobian,
            column,
            difference,
            is_fresh,
            length,
            s.probes + (lost | is_probing),
            is_probing,
            s.step + 1,
            root,
            converged | gives_up,
        )

    zero, no, one = jnp.int32(0), jnp.bool(False), jnp.ones((), t.dtype)
    first = _Search(
        t=t,
        values=jnp.zeros_like(t),
        scales=jnp.ones_like(t),
        merit=jnp.inf * one,
        jacobian=jnp.zeros((n, n), t.dtype),
        column=jnp.int32(n),
        difference=max(default_tolerance(), _LOOSEST / 10) ** 0.5 * one,
        is_fresh=no,
        length=one,
        probes=zero,
        is_probing=no,
        step=zero,
        root=Root(t, work, no, no, zero),
        done=jnp.isnan(tolerance),
    )
    return lax.while_loop(lambda s: ~s.done, advance, first).root
