"""From a start to the nearest peak. Each step in one choice climbs in all that follow it.

The best point so far has a slope that points at the other end of a bracket. The next try is at the zero of
the secant through two slopes, at that of a guard that changes sides, where two tangents meet, or halfway.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.numerics.maxima.binding import binding
from jaxha.numerics.maxima.problem import Peak, Problem, either, one_hot, resolution, with_choice
from jaxha.numerics.platform import most_of_any_lane
from jaxha.numerics.precision import epsilon
from jaxha.numerics.products import folded

_MAX_STEPS = 120
# On a smooth peak two tangents meet within this of halfway. Across a kink a secant says nothing.
_NEAR_HALF = 0.2
_ROUNDING = 256
# A peak that bends more than this, beside its rounding, may be a kink.
_CURVED = 40
# Over one resolution, a value rises by this part of itself only beside a pole.
_POLE = 1e-4

# From choices, the first that is free, and where it is needed, to a start that may be feasible.
Rescue = Callable[[Array, int, Array], Array]


class _Point(NamedTuple):
    peak: Peak
    slope: Array
    gaps: Array
    sides: Array


class _Climb(NamedTuple):
    new: _Point
    best: _Point
    far: _Point
    is_bracketed: Array
    # The lengths of the last two steps inside a bracket.
    paces: tuple[Array, Array]
    done: Array
    steps: Array


def climb(
    problem: Problem, start: Array, wanted: Array, rescue: Rescue, k: int = 0, floor: Any = -jnp.inf
) -> Peak:
    """In the choices from k on, for the states where it is `wanted`. An infeasible start is not left.

    A climb whose first step finds neither a peak nor more than `floor` is given up.
    """
    lower, upper = problem.bounds(k, start)
    start = with_choice(start, k, jnp.clip(start[k], lower, upper))
    first_step = problem.step(k, start)

    def at(xs: Array, wanted: Array) -> _Point:
        new = _point(problem, xs, wanted, rescue, k)
        return new._replace(slope=jnp.where(jnp.isnan(new.slope), lower + upper - 2 * xs[k], new.slope))

    def advance(s: _Climb) -> _Climb:
        new, old, is_first = s.new, s.best, s.steps == 1
        is_better = is_first | (
            new.peak.value >= old.peak.value - jnp.minimum(old.peak.noise, new.peak.noise)
        )
        keeps_far = s.done | (s.steps <= 1) | (is_better & (new.slope * old.slope > 0))
        best, other = either(is_better & ~s.done & (s.steps > 0), new, old), either(is_better, old, new)
        far, is_bracketed = either(keeps_far, s.far, other), s.is_bracketed | ~keeps_far
        paces = jnp.where(s.is_bracketed, jnp.abs(new.peak.xs[k] - old.peak.xs[k]), jnp.inf), s.paces[0]

        x, direction = best.peak.xs[k], jnp.sign(best.slope)
        end = jnp.where(is_bracketed, far.peak.xs[k], jnp.where(direction > 0, upper, lower))
        room, least = jnp.abs(end - x), resolution(x, first_step)
        secant = _secant(best, other, k)
        inside = jnp.maximum(_inside(best, far, room, secant, best.slope * other.slope < 0), least)
        # Steps that do not shrink make way for halving, as in Brent's method.
        inside = jnp.minimum(jnp.where(inside > paces[1] / 2, room / 2, inside), room - least)
        onward = jnp.clip(secant, least, first_step * 2.0 ** (s.steps - 1))
        length = jnp.where(is_bracketed, inside, onward)
        target = jnp.where(s.steps == 0, start[k], jnp.where(length >= room, end, x + direction * length))
        is_over = (room <= 2.5 * least * is_bracketed) | (direction == 0) | ~jnp.isfinite(best.peak.value)
        done = (
            s.done | ((s.steps > 0) & is_over) | ((s.steps == 2) & ~is_bracketed & (best.peak.value < floor))
        )
        if k == problem.count - 1:
            # A short secant through close points is exact, and its end need not be looked at.
            scale, is_clear = (
                least / epsilon() ** 0.7,
                is_bracketed & ~_flips(best, far) & (far.peak.value > -jnp.inf),
            )
            is_close = jnp.abs(other.peak.xs[k] - x) < epsilon() ** 0.25 * scale
            is_close &= jnp.abs(best.slope) * scale**2 < _CURVED * secant * best.peak.noise / epsilon()
            arrives = ~done & is_clear & is_close & (secant < jnp.minimum(epsilon() ** 0.5 * scale, room))
            peak = best.peak._replace(
                xs=with_choice(best.peak.xs, k, x + jnp.where(arrives, direction * secant, 0))
            )
            best, done = best._replace(peak=peak, slope=jnp.where(arrives, 0, best.slope)), done | arrives
        # The branch also keeps the compiler from repeating the objective's work in each of these steps.
        new = lax.cond(
            most_of_any_lane(~done.all()),
            partial(at, with_choice(best.peak.xs, k, target), ~done),
            lambda: new,
        )
        return _Climb(new, best, far, is_bracketed, paces, done, s.steps + 1)

    zero, no = jnp.zeros(problem.shape), jnp.zeros(problem.shape, bool)
    guards, peak = jax.eval_shape(problem.see, start).gaps.shape, nowhere(start)
    peak = peak._replace(across=None, is_wall=None) if k == problem.count - 1 else peak  # type: ignore[arg-type]
    blank = _Point(peak, zero, jnp.zeros(guards), jnp.zeros(guards, bool))
    first = _Climb(blank, blank, blank, no, (zero + jnp.inf,) * 2, no | ~wanted, jnp.int32(0))
    last = lax.while_loop(lambda s: most_of_any_lane(~s.done.all()) & (s.steps < _MAX_STEPS), advance, first)
    return _ended(last, k, first_step, (lower, upper), floor)


def nowhere(xs: Array) -> Peak:
    """A peak that is not feasible."""
    none = jnp.zeros_like(xs[0])
    return Peak(xs, none - jnp.inf, none, jnp.zeros((len(xs), *xs.shape)), jnp.zeros(xs.shape, bool))


def _point(problem: Problem, xs: Array, wanted: Array, rescue: Rescue, k: int) -> _Point:
    """With choice k as it is, and those after it at their best."""
    if k == problem.count - 1:
        _, slope, seen = jax.jvp(
            lambda xs: ((seen := problem.see(xs)).value, seen), (xs,), (one_hot(k, xs),), has_aux=True
        )
        noise = jnp.where(seen.size < jnp.inf, _ROUNDING * epsilon() * seen.size, 0)
        peak = Peak(xs, seen.worth, noise, None, None)  # type: ignore[arg-type]
    else:
        peak = climb(problem, rescue(problem.clipped(xs, k + 1), k + 1, wanted), wanted, rescue, k + 1)
        (found, slope), seen = binding(problem, peak, k + 1), problem.see(peak.xs)
        # Later choices keep such a guard at zero, so its side is only rounding.
        guards = 2 * len(found.rows) + np.arange(len(seen.gaps)).reshape(-1, 1, 1)
        seen = seen._replace(gaps=jnp.where((guards == found.rows).any(1), jnp.nan, seen.gaps))
    return _Point(peak, slope, seen.gaps, seen.sides)


def _flipped(one: _Point, other: _Point) -> Array:
    return (one.sides != other.sides) & ~jnp.isnan(one.gaps) & ~jnp.isnan(other.gaps)


def _flips(one: _Point, other: _Point) -> Array:
    return folded(
        jnp.logical_or, jnp.concatenate([_flipped(one, other), jnp.zeros_like(one.slope, bool)[None]])
    )


def _secant(best: _Point, other: _Point, k: int) -> Array:
    """How far it is to the zero of the slope, or infinity."""
    length = jnp.abs(best.slope) * (best.peak.xs[k] - other.peak.xs[k]) / (other.slope - best.slope)
    is_smooth = ~_flips(best, other) & jnp.isfinite(other.peak.value)
    return jnp.where(is_smooth & (length > 0), length, jnp.inf)


def _inside(best: _Point, far: _Point, room: Array, secant: Array, is_across: Array) -> Array:
    """How far to step into a bracket."""
    falling = -far.slope * jnp.sign(best.slope)
    turn = jnp.abs(best.slope) + falling
    meeting = (far.peak.value - best.peak.value + falling * room) / turn
    is_kinked = (falling > 0) & (jnp.abs(meeting - room / 2) > _NEAR_HALF * room + best.peak.noise / turn)
    is_kinked &= (meeting >= -best.peak.noise / turn) & (meeting <= room)
    length, secant = (
        jnp.where(is_kinked, meeting, room / 2),
        jnp.where(is_kinked & is_across, jnp.inf, secant),
    )
    parts = best.gaps / (best.gaps - far.gaps)
    parts = jnp.where(_flipped(best, far) & ~jnp.isnan(parts), jnp.clip(parts, 0, 1), jnp.inf)
    root = room * folded(jnp.minimum, jnp.concatenate([parts, jnp.full_like(room, jnp.inf)[None]]))
    return jnp.where(secant < jnp.minimum(root, room), secant, jnp.where(root <= room, root, length))


def _ended(last: _Climb, k: int, first_step: Array, bounds: tuple[Array, Array], floor: Any) -> Peak:
    """The best point, with what is known of the last bracket."""
    (peak, slope, *_), far = last.best, last.far
    across, size = far.peak.xs - peak.xs, peak.noise / (_ROUNDING * epsilon())
    least, turn = resolution(peak.xs[k], first_step), jnp.abs(slope - far.slope)
    is_closed = last.is_bracketed & (jnp.abs(across[k]) <= 2.5 * least)
    is_unseen = is_closed & ~_flips(last.best, far)
    drop = peak.value - far.peak.value - peak.noise - far.peak.noise
    is_wall = is_unseen & (jnp.isinf(drop) | ~(drop <= 4 * least * (jnp.abs(slope) + jnp.abs(far.slope))))
    is_kink = is_unseen & (turn * (jnp.abs(peak.xs[k]) + first_step) > epsilon() ** 0.5 * size)
    is_pole = (peak.value > 0) & is_closed & (jnp.abs(slope) * least > _POLE * peak.value + epsilon() ** 0.3)
    mine, inner = one_hot(k, peak.xs) > 0, nowhere(peak.xs) if peak.across is None else peak
    is_top = is_closed | (slope == 0) | (peak.xs[k] == jnp.where(slope > 0, bounds[1], bounds[0]))
    value = jnp.where(is_top | (peak.value >= floor), peak.value, -jnp.inf)
    return Peak(
        xs=peak.xs,
        value=jnp.where(is_pole, jnp.inf, value),
        # A choice that is held in place is off by up to a resolution, and so is its value.
        noise=peak.noise + jnp.where(is_closed & jnp.isfinite(slope), 4 * jnp.abs(slope) * least, 0),
        across=jnp.where(mine[:, None] & (is_wall | is_kink), across, inner.across),
        is_wall=jnp.where(mine, is_wall, inner.is_wall),
    )
