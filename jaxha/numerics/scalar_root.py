"""The root of one costly function that is defined only in places, with no bracket given."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.numerics.precision import acceptable_error
from jaxha.numerics.roots import REACH, Root, choose, probe

_LONGEST_STEP = 2.0
_SECANT_STEPS = 32
_MAX_STEPS = 150
_STEPS_AT_ROUNDING = 6
_LOOSE_STEPS = 16
_LOOSEST = 1e-3


class Trial(NamedTuple):
    """A value of order one, the sign that its slope probably has, and a code that is zero if it is valid."""

    value: Array
    slope_sign: Array
    code: Array
    work: Any


class _Search(NamedTuple):
    t: Array
    accuracy: Array
    # The last three valid points and their values, newest first.
    points: Array
    values: Array
    # Points with a negative and a positive value, and the nearest invalid points below and above.
    bracket: Array
    walls: Array
    lowest: Array
    slow_steps: Array
    exact_steps: Array
    secant_steps: Array
    probes: Array
    step: Array
    root: Root
    done: Array


def find_root(evaluate: Callable[[Array, Any, Array], Trial], t: Array, work: Any, tolerance: Array) -> Root:
    """Solve evaluate(t, work, accuracy).value = 0 for t in [-REACH, REACH].

    `work` is handed from one valid trial to the next. Far from the root `accuracy` is loose, and only a
    trial at full accuracy can be the root. Secant steps look for a change of sign, backing off from invalid
    points; failing that, the whole range is probed. Inside a bracket, bisection backs up the interpolation.
    """

    def advance(s: _Search) -> _Search:
        trial = evaluate(s.t, s.root.work, s.accuracy)
        valid = trial.code == 0
        size = jnp.abs(trial.value)
        exact = s.accuracy <= tolerance
        had_valid = ~jnp.isnan(s.points[0])
        probing = s.secant_steps >= _SECANT_STEPS

        points = jnp.where(valid, jnp.append(s.t, s.points[:2]), s.points)
        values = jnp.where(valid, jnp.append(trial.value, s.values[:2]), s.values)
        sign_is_sure = valid & (exact | (size > 10 * s.accuracy))
        bracket = jnp.where(sign_is_sure & ((trial.value > 0) == np.array([False, True])), s.t, s.bracket)
        # A search this long may rest on a sign that a loose trial got wrong.
        bracket = jnp.where(s.step == _LOOSE_STEPS, jnp.nan, bracket)
        bracketed = ~jnp.isnan(bracket[0] + bracket[1])
        blocked = ~valid & had_valid & (bracketed | ~probing)
        walls = jnp.where(blocked & ((s.t > points[0]) == np.array([False, True])), s.t, s.walls)
        slow_steps = jnp.where(valid & (size < 0.5 * s.lowest), 0, s.slow_steps + 1)

        exact_steps = s.exact_steps + (valid & exact & (size <= acceptable_error()))
        at_rounding = (exact_steps >= _STEPS_AT_ROUNDING) & (size <= acceptable_error())
        converged = valid & exact & ((size <= tolerance) | at_rounding)

        proposal = _interpolate(points, values)
        inside = _inside_bracket(proposal, bracket, slow_steps)
        inside = jnp.where(valid, inside, (s.t + points[0]) / 2)
        outside = _towards_sign_change(proposal, points, values, trial.slope_sign, walls)
        stuck = (outside == s.t) & (size > acceptable_error())
        secant_steps = jnp.where(stuck, _SECANT_STEPS, s.secant_steps + (had_valid | valid))
        must_probe = ~bracketed & ((secant_steps >= _SECANT_STEPS) | jnp.isnan(points[0]))
        probe_point = probe(s.probes)

        keep = (valid & ((size <= s.lowest) | bracketed | converged)) | (s.step == 0)
        obstacle = jnp.where(blocked | (keep & ~had_valid), trial.code, s.root.obstacle)
        root = Root(
            t=jnp.where(keep, s.t, s.root.t),
            work=choose(keep, trial.work, s.root.work),
            converged=converged,
            one_signed=~bracketed & ~jnp.isnan(points[0]),
            obstacle=obstacle,
        )
        accuracy = jnp.maximum(jnp.minimum(0.1 * size**2, _LOOSEST), tolerance)
        return _Search(
            t=jnp.where(bracketed, inside, jnp.where(must_probe, probe_point, outside)),
            accuracy=jnp.where(s.step >= _LOOSE_STEPS, tolerance, jnp.where(valid, accuracy, s.accuracy)),
            points=points,
            values=values,
            bracket=bracket,
            walls=walls,
            lowest=jnp.where(
                valid, jnp.minimum(jnp.where(exact, size, jnp.maximum(size, s.accuracy)), s.lowest), s.lowest
            ),
            slow_steps=slow_steps,
            exact_steps=exact_steps,
            secant_steps=secant_steps,
            probes=s.probes + must_probe,
            step=s.step + 1,
            root=root,
            done=converged | (must_probe & jnp.isnan(probe_point)) | (s.step >= _MAX_STEPS),
        )

    zero, no = jnp.int32(0), jnp.bool(False)
    first = _Search(
        t=t,
        accuracy=jnp.maximum(_LOOSEST, tolerance),
        points=jnp.full(3, jnp.nan),
        values=jnp.full(3, jnp.nan),
        bracket=jnp.full(2, jnp.nan),
        walls=jnp.array([-jnp.inf, jnp.inf]),
        lowest=jnp.array(jnp.inf, t.dtype),
        slow_steps=zero,
        exact_steps=zero,
        secant_steps=zero,
        probes=zero,
        step=zero,
        root=Root(t, work, no, no, zero),
        done=jnp.isnan(tolerance),
    )
    return lax.while_loop(lambda s: ~s.done, advance, first).root


def _interpolate(t: Array, f: Array) -> Array:
    """The zero of the inverse quadratic through three points, or of the secant where the two differ much."""
    slope = (t[0] - t[1]) / (f[0] - f[1])
    bend = (slope - (t[1] - t[2]) / (f[1] - f[2])) / (f[0] - f[2]) * f[1]
    return t[0] - f[0] * jnp.where(jnp.abs(bend) < 0.5 * jnp.abs(slope), slope - bend, slope)


def _inside_bracket(proposal: Array, bracket: Array, slow_steps: Array) -> Array:
    trusted = ((proposal - bracket[0]) * (proposal - bracket[1]) < 0) & (slow_steps % 3 < 2)
    return jnp.where(trusted, proposal, (bracket[0] + bracket[1]) / 2)


def _towards_sign_change(proposal: Array, t: Array, f: Array, slope_sign: Array, walls: Array) -> Array:
    move = jnp.where(jnp.isfinite(proposal), proposal - t[0], -slope_sign * f[0])
    target = jnp.clip(t[0] + jnp.clip(move, -_LONGEST_STEP, _LONGEST_STEP), -REACH, REACH)
    return jnp.clip(target, (t[0] + walls[0]) / 2, (t[0] + walls[1]) / 2)
