"""The root of a few costly equations that are defined only in places, with no bracket given."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.numerics.precision import acceptable_error, default_tolerance
from jaxha.numerics.products import matmul

# Roots are sought in coordinates where one is a large step, within this distance of zero.
REACH = 16.0


class Verdict(NamedTuple):
    """Whether a trial replaces the best, whether their difference tells a slope, and how the search ends."""

    is_better: Array
    teaches: Array
    converged: Array
    gives_up: Array


class Trial(NamedTuple):
    """Residuals of about the size of their `scales`, and a code that is zero if they are valid."""

    values: Array
    code: Array
    work: Any
    scales: Array | float = 1.0
    # Of a single residual: the sign that its slope probably has.
    slope_sign: Array | float = 1.0
    # For Broyden's steps, from a caller whose equations change along the way, or who has its own norm.
    verdict: Verdict | None = None


class Search(NamedTuple):
    """The next `t` and the `accuracy` that it needs; the `best` t so far, and the `work` of that trial."""

    t: Array
    accuracy: Array
    best: Array
    work: Any
    converged: Array
    # Whether a single residual never changed its sign.
    one_signed: Array
    # The code of an invalid trial that stood in the way, or zero.
    obstacle: Array
    calls: Array
    probes: Array
    done: Array


class _Step(NamedTuple):
    """What a rule makes of a trial. If it `probes`, the next trial is the next probe around `t`."""

    t: Array
    accuracy: Array
    probes: Array
    keeps: Array
    sets_obstacle: Array
    one_signed: Array
    converged: Array
    gives_up: Array


def choose(condition: Array, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def find_root(
    evaluate: Callable[[Search], Trial], t: Array, work: Any, tolerance: Array, jacobian: Array | None = None
) -> Search:
    """Solve values(t) = 0 for a vector t, where evaluate(search) gives the values at `search.t`.

    Steps are Broyden's, from the `jacobian` if one is given. One unknown without it takes secant steps, which
    a bracket can guard. Where they lead nowhere, each axis is probed. Far from the root the accuracy is
    loose, and only a trial at full accuracy can be the root. With a `tolerance` of NaN nothing is tried.
    """
    rule: Callable[..., tuple[Any, _Step]]
    memory: _Points | _Linear
    if t.size == 1 and jacobian is None:
        rule, memory, accuracy = _secant, _no_points(), jnp.maximum(_LOOSEST_FOR_A_SIGN, tolerance)
    else:
        rule, memory, accuracy = partial(_broyden, jacobian is None), _no_values(t, jacobian), tolerance

    def advance(carry: tuple[Search, Any]) -> tuple[Search, Any]:
        s, trial = carry[0], evaluate(carry[0])
        memory, step = rule(carry[1], s, trial, tolerance)
        best, work = choose(step.keeps | (s.calls == 0), (s.t, trial.work), (s.best, s.work))
        t = step.t + jnp.where(step.probes, _probe(s), 0)
        return Search(
            t=t,
            accuracy=jnp.maximum(step.accuracy, tolerance),
            best=best,
            work=work,
            converged=step.converged,
            one_signed=step.one_signed,
            obstacle=jnp.where(step.sets_obstacle | (s.calls == 0), trial.code, s.obstacle),
            calls=s.calls + 1,
            probes=s.probes + step.probes,
            done=step.converged | step.gives_up | ~jnp.all(jnp.abs(t) < 2 * REACH),
        ), memory

    zero, no = jnp.int32(0), jnp.bool(False)
    first = Search(t, accuracy, t, work, no, no, zero, zero, zero, jnp.isnan(tolerance))
    return lax.while_loop(lambda carry: ~carry[0].done, advance, (first, memory))[0]


def _probe(s: Search) -> Array:
    """0.25, -0.25, 1, -1, 2, -2, ... along each axis in turn, out to REACH, and then NaN."""
    count, axis = divmod(s.probes, s.t.size)
    distance = jnp.maximum(count // 2, 0.25).astype(s.t.dtype)
    signed = jnp.where(distance > REACH, jnp.nan, jnp.where(count % 2 == 0, distance, -distance))
    return signed * (jnp.arange(s.t.size) == axis)


_MAX_STEPS_PER_UNKNOWN = 100
_SHORTEST_STEP = 1e-5
_LOOSEST_FOR_A_SLOPE = 1e-7
# A search that is stuck with residuals of this relative size probes so far along each axis.
_FAR, _PROBING = 0.01, 8.0
# So near a root, a step that fails at this length is in a narrow valley, and differences get so much finer.
_NEAR, _IN_A_VALLEY, _FINER = 0.05, 0.03, 0.01


class _Linear(NamedTuple):
    # The best trial's residuals, their sizes, and the norm of their ratio: infinite until a trial is valid.
    values: Array
    scales: Array
    merit: Array
    jacobian: Array
    # The column of the Jacobian that t is measuring; past the last, t is a step.
    column: Array
    difference: Array
    is_fresh: Array
    length: Array
    # Whether t is a probe around a valid point from which no step leads on.
    is_probing: Array
    in_valley: Array


def _no_values(t: Array, jacobian: Array | None) -> _Linear:
    one, no = jnp.ones((), t.dtype), jnp.bool(False)
    slopes = jnp.zeros((t.size, t.size), t.dtype) if jacobian is None else jacobian
    difference = max(default_tolerance(), _LOOSEST_FOR_A_SLOPE / 10) ** 0.5 * one
    column = jnp.int32(t.size)
    return _Linear(0 * t, jnp.ones_like(t), jnp.inf * one, slopes, column, difference, no, one, no, no)


def _broyden(explores: bool, m: _Linear, s: Search, trial: Trial, tolerance: Array) -> tuple[_Linear, _Step]:
    """The step -J^-1 f, at most one long, after J += (df - J dt) dt' / dt'dt. One that fails is halved.

    A search that `explores` measures J by differences, at the start and whenever progress is poor. If no step
    leads on, as where no one saves at any price nearby, it probes for a better point. In a narrow valley
    the residuals rise along any straight step, so there a trial is judged by J^-1 f.
    """
    n, valid, exact = s.t.size, trial.code == 0, s.accuracy <= tolerance
    measuring, had_valid, relative = m.column < n, jnp.isfinite(m.merit), trial.values / trial.scales
    size, progress = jnp.max(jnp.abs(relative)), jnp.linalg.norm(trial.values / m.scales) / m.merit
    if explores:
        old, new = jnp.linalg.norm(
            jnp.linalg.solve(m.jacobian, jnp.stack([m.values, trial.values], 1)), axis=0
        )
        progress = jnp.where(m.in_valley & ~m.is_probing, new / old, progress)
    at_rounding = ~(progress < 1) & m.is_fresh & (size <= acceptable_error())
    own = Verdict(progress < 1, valid, exact & ((size <= tolerance) | at_rounding), jnp.bool(False))
    verdict = trial.verdict or own
    better, converged = (valid & ~measuring & x for x in (verdict.is_better, verdict.converged))

    move = s.t - s.best
    surprise = trial.values - m.values - matmul(m.jacobian, move)
    learns = verdict.teaches & (measuring | better) & had_valid & jnp.any(move != 0)
    # For a move along one axis, Broyden's update is that column's difference quotient.
    jacobian = jnp.where(learns, m.jacobian + jnp.outer(surprise, move) / matmul(move, move), m.jacobian)
    stale = jnp.where(better, (progress > 0.5) | ~had_valid | m.is_probing, ~m.is_fresh & had_valid)
    crawls = jnp.where(better, stale & (jnp.abs(move).max() < jnp.abs(m.difference)), m.length < _IN_A_VALLEY)
    enters = explores & valid & ~measuring & crawls & ~m.in_valley & (m.merit < _NEAR)
    column = jnp.where(explores & (stale | enters) & ~measuring, 0, m.column + (measuring & valid))
    difference = jnp.where(measuring & ~valid, -1, jnp.where(enters, _FINER, 1)) * m.difference
    in_valley = m.in_valley | enters
    length = jnp.where(measuring | better, 1, m.length / 2)

    merit = jnp.maximum(jnp.linalg.norm(relative), jnp.where(exact, 0, s.accuracy))
    best, values, scales, merit = choose(
        better, (s.t, trial.values, trial.scales, merit), (s.best, m.values, m.scales, m.merit)
    )
    direction = -jnp.linalg.solve(jacobian / scales[:, None], values / scales)
    direction *= length / jnp.maximum(jnp.max(jnp.abs(direction)), 1)
    lost, is_short = jnp.isinf(merit), length < _SHORTEST_STEP
    stuck = ~lost & (column == n) & (is_short | ~jnp.isfinite(direction.sum()))
    is_probing = explores & stuck & (merit > _FAR) & jnp.all(jnp.abs(_probe(s)) <= _PROBING)
    ahead = jnp.where(column < n, difference * (jnp.arange(n) == column), jnp.where(is_probing, 0, direction))
    is_fresh = measuring | (m.is_fresh & ~better)
    accuracy = jnp.where(
        column < n, _LOOSEST_FOR_A_SLOPE / 10, jnp.minimum(_LOOSEST_FOR_A_SLOPE, 1e-4 * merit)
    )
    memory = _Linear(
        values, scales, merit, jacobian, column, difference, is_fresh, length, is_probing, in_valley
    )
    return memory, _Step(
        t=jnp.where(lost, 0, best + ahead),
        accuracy=jnp.where(in_valley, 0, accuracy),
        probes=lost | is_probing,
        keeps=better | converged,
        sets_obstacle=(had_valid & ~m.is_probing) | better | converged,
        one_signed=jnp.bool(False),
        converged=converged,
        gives_up=verdict.gives_up
        | (is_short & ~lost & ~is_probing)
        | (s.calls >= _MAX_STEPS_PER_UNKNOWN * n),
    )


_LONGEST_STEP = 2.0
_SECANT_STEPS, _MAX_STEPS = 32, 150
_STEPS_AT_ROUNDING = 6
_LOOSE_STEPS, _LOOSEST_FOR_A_SIGN = 16, 1e-3


class _Points(NamedTuple):
    # The last three valid points and their values, newest first.
    points: Array
    values: Array
    # That of the newest. An invalid trial's means nothing.
    slope_sign: Array
    # Points with a negative and a positive value, and the nearest invalid points below and above.
    bracket: Array
    walls: Array
    lowest: Array
    slow_steps: Array
    exact_steps: Array
    secant_steps: Array


def _no_points() -> _Points:
    none, walls, zero = jnp.full(3, jnp.nan), jnp.array([-jnp.inf, jnp.inf]), jnp.int32(0)
    return _Points(none, none, jnp.ones(()), none[:2], walls, walls[1], zero, zero, zero)


def _secant(m: _Points, s: Search, trial: Trial, tolerance: Array) -> tuple[_Points, _Step]:
    """Secant steps look for a change of sign in [-REACH, REACH], backing off from invalid points.

    Failing that, the whole range is probed. Inside a bracket, bisection backs up the interpolation.
    """
    (t,), (value,) = s.t, trial.values / trial.scales
    valid, size, exact = trial.code == 0, jnp.abs(value), s.accuracy <= tolerance
    had_valid = ~jnp.isnan(m.points[0])

    points = jnp.where(valid, jnp.append(t, m.points[:2]), m.points)
    values = jnp.where(valid, jnp.append(value, m.values[:2]), m.values)
    slope_sign = jnp.where(valid, trial.slope_sign, m.slope_sign)
    sign_is_sure = valid & (exact | (size > 10 * s.accuracy))
    bracket = jnp.where(sign_is_sure & ((value > 0) == np.array([False, True])), t, m.bracket)
    # A search this long may rest on a sign that a loose trial got wrong.
    bracket = jnp.where(s.calls == _LOOSE_STEPS, jnp.nan, bracket)
    bracketed = ~jnp.isnan(bracket[0] + bracket[1])
    blocked = ~valid & had_valid & (bracketed | (m.secant_steps < _SECANT_STEPS))
    walls = jnp.where(blocked & ((t > points[0]) == np.array([False, True])), t, m.walls)
    slow_steps = jnp.where(valid & (size < 0.5 * m.lowest), 0, m.slow_steps + 1)
    lowest = jnp.minimum(jnp.where(exact, size, jnp.maximum(size, s.accuracy)), m.lowest)

    exact_steps = m.exact_steps + (valid & exact & (size <= acceptable_error()))
    at_rounding = (exact_steps >= _STEPS_AT_ROUNDING) & (size <= acceptable_error())
    converged = valid & exact & ((size <= tolerance) | at_rounding)

    proposal = _interpolate(points, values)
    inside = jnp.where(valid, _inside_bracket(proposal, bracket, slow_steps), (t + points[0]) / 2)
    outside = _towards_sign_change(proposal, points, values, slope_sign, walls)
    stuck = (outside == t) & (size > acceptable_error())
    secant_steps = jnp.where(stuck, _SECANT_STEPS, m.secant_steps + (had_valid | valid))
    probes = ~bracketed & ((secant_steps >= _SECANT_STEPS) | jnp.isnan(points[0]))

    keeps = valid & ((size <= m.lowest) | bracketed | converged)
    accuracy = jnp.where(valid, jnp.minimum(0.1 * size**2, _LOOSEST_FOR_A_SIGN), s.accuracy)
    lowest = jnp.where(valid, lowest, m.lowest)
    memory = _Points(
        points, values, slope_sign, bracket, walls, lowest, slow_steps, exact_steps, secant_steps
    )
    return memory, _Step(
        t=jnp.where(bracketed, inside, jnp.where(probes, 0, outside))[None],
        accuracy=jnp.where(s.calls >= _LOOSE_STEPS, tolerance, accuracy),
        probes=probes,
        keeps=keeps,
        sets_obstacle=blocked | (keeps & ~had_valid),
        one_signed=~bracketed & ~jnp.isnan(points[0]),
        converged=converged,
        gives_up=s.calls >= _MAX_STEPS,
    )


def _interpolate(t: Array, f: Array) -> Array:
    """The zero of the inverse quadratic through three points, or of the secant where the two differ much."""
    slope = (t[0] - t[1]) / (f[0] - f[1])
    bend = (slope - (t[1] - t[2]) / (f[1] - f[2])) / (f[0] - f[2]) * f[1]
    return t[0] - f[0] * jnp.where(jnp.abs(bend) < 0.5 * jnp.abs(slope), slope - bend, slope)


def _inside_bracket(proposal: Array, bracket: Array, slow_steps: Array) -> Array:
    trusted = ((proposal - bracket[0]) * (proposal - bracket[1]) < 0) & (slow_steps % 3 < 2)
    return jnp.where(trusted, proposal, (bracket[0] + bracket[1]) / 2)


def _towards_sign_change(proposal: Array, t: Array, f: Array, sign: Array | float, walls: Array) -> Array:
    move = jnp.where(jnp.isfinite(proposal), proposal - t[0], -sign * f[0])
    target = jnp.clip(t[0] + jnp.clip(move, -_LONGEST_STEP, _LONGEST_STEP), -REACH, REACH)
    return jnp.clip(target, (t[0] + walls[0]) / 2, (t[0] + walls[1]) / 2)
