"""From a start to the nearest peak. Each step in one choice climbs in all that follow it.

The best point so far has a slope that points at the other end of a bracket. The next try is at the zero of
the secant through two slopes, at that of a guard that changes sides, where two tangents meet, or halfway.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.maxima.binding import binding
from jaxha.numerics.maxima.problem import Peak, Problem, either, one_hot, resolution, with_choice
from jaxha.numerics.precision import epsilon
from jaxha.numerics.products import folded

_MAX_STEPS = 120
# A climb that takes longer is at a kink, across which a secant says nothing.
_SMOOTH_STEPS = 8
_ROUNDING = 256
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
    best: _Point
    far: _Point
    is_bracketed: Array
    target: Array
    # The least of the bracket's width and the step's length, one and two steps ago.
    paces: tuple[Array, Array]
    done: Array
    count: Array


def climb(problem: Problem, start: Array, wanted: Array, rescue: Rescue, k: int = 0) -> Peak:
    """In the choices from k on, for the states where it is `wanted`. An infeasible start is not left."""
    lower, upper = problem.bounds(k, start)
    start = with_choice(start, k, jnp.clip(start[k], lower, upper))
    first_step = problem.step(k, start)

    def advance(s: _Climb) -> _Climb:
        new = _point(problem, with_choice(s.best.peak.xs, k, s.target), ~s.done, rescue, k)
        new = new._replace(slope=jnp.where(jnp.isnan(new.slope), lower + upper - 2 * s.target, new.slope))
        is_first, old = s.count == 0, s.best
        is_better = is_first | (new.peak.value >= old.peak.value - jnp.minimum(old.peak.noise, new.peak.noise))
        goes_on = is_first | (is_better & (new.slope * old.slope > 0))
        best, other = either(is_better & ~s.done, new, old), either(is_better, old, new)
        far, is_bracketed = either(goes_on | s.done, s.far, other), s.is_bracketed | ~(goes_on | s.done)

        x, direction = best.peak.xs[k], jnp.sign(best.slope)
        end = jnp.where(is_bracketed, far.peak.xs[k], jnp.where(direction > 0, upper, lower))
        room, least = jnp.abs(end - x), resolution(x, first_step)
        secant = _secant(best, other, k, s.count)
        inside = _inside(best, far, room, secant)
        is_slow = jnp.minimum(room, jnp.maximum(inside, least)) > s.paces[1] / 2
        inside = jnp.clip(jnp.where(is_slow, room / 2, inside), least, room - least)
        onward = jnp.clip(secant, least, first_step * 2.0**s.count)
        length = jnp.where(is_bracketed, inside, onward)
        target = jnp.where(length >= room, end, x + direction * length)
        is_over = (room <= 2.5 * least * is_bracketed) | (direction == 0) | ~jnp.isfinite(best.peak.value)
        paces = jnp.where(is_bracketed & ~is_slow, length, jnp.inf), jnp.where(is_slow, jnp.inf, s.paces[0])
        return _Climb(best, far, is_bracketed, target, paces, s.done | is_over, s.count + 1)

    zero, no = jnp.zeros(problem.shape), jnp.zeros(problem.shape, bool)
    seen = jax.eval_shape(problem.see, start)
    blank = _Point(nowhere(start), zero, jnp.zeros(seen.gaps.shape), jnp.zeros(seen.gaps.shape, bool))
    first = _Climb(blank, blank, no, start[k], (zero + jnp.inf,) * 2, no | ~wanted, jnp.int32(0))
    last = lax.while_loop(lambda s: ~s.done.all() & (s.count < _MAX_STEPS), advance, first)
    return _ended(last, k, first_step)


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
        peak = nowhere(xs)._replace(value=seen.worth, noise=_ROUNDING * epsilon() * seen.size)
        peak = peak._replace(noise=jnp.where(jnp.isfinite(peak.value), peak.noise, 0))
    else:
        peak = climb(problem, rescue(problem.clipped(xs, k + 1), k + 1, wanted), wanted, rescue, k + 1)
        slope, seen = binding(problem, peak, k + 1)[1], problem.see(peak.xs)
    return _Point(peak, slope, seen.gaps, seen.sides)


def _flips(one: _Point, other: _Point) -> Array:
    return folded(jnp.logical_or, jnp.concatenate([one.sides != other.sides, jnp.zeros_like(one.slope, bool)[None]]))


def _secant(best: _Point, other: _Point, k: int, count: Array) -> Array:
    """How far it is to the zero of the slope, or infinity."""
    length = jnp.abs(best.slope) * (best.peak.xs[k] - other.peak.xs[k]) / (other.slope - best.slope)
    is_smooth = ~_flips(best, other) & ((count < _SMOOTH_STEPS) | (best.slope * other.slope > 0))
    return jnp.where(is_smooth & (length > 0) & jnp.isfinite(other.peak.value), length, jnp.inf)


def _inside(best: _Point, far: _Point, room: Array, secant: Array) -> Array:
    """How far to step into a bracket."""
    falling = -far.slope * jnp.sign(best.slope)
    meeting = (far.peak.value - best.peak.value + falling * room) / (jnp.abs(best.slope) + falling)
    length = jnp.where((falling > 0) & (meeting >= 0) & (meeting <= room), meeting, room / 2)
    parts = best.gaps / (best.gaps - far.gaps)
    parts = jnp.where((best.sides != far.sides) & ~jnp.isnan(parts), jnp.clip(parts, 0, 1), jnp.inf)
    root = room * folded(jnp.minimum, jnp.concatenate([parts, jnp.full_like(room, jnp.inf)[None]]))
    return jnp.where(secant < jnp.minimum(root, room), secant, jnp.where(root <= room, root, length))


def _ended(last: _Climb, k: int, first_step: Array) -> Peak:
    """The best point, with what is known of the last bracket."""
    (peak, slope, *_), far = last.best, last.far
    across, size = far.peak.xs - peak.xs, peak.noise / (_ROUNDING * epsilon())
    least, turn = resolution(peak.xs[k], first_step), jnp.abs(slope - far.slope)
    is_closed = last.is_bracketed & (jnp.abs(across[k]) <= 2.5 * least)
    drop = peak.value - far.peak.value - peak.noise - far.peak.noise
    is_wall = is_closed & ~(drop <= 4 * least * (jnp.abs(slope) + jnp.abs(far.slope))) | (
        is_closed & jnp.isinf(drop)
    )
    is_kink = is_closed & (turn * (jnp.abs(peak.xs[k]) + first_step) > epsilon() ** 0.5 * size)
    is_pole = (peak.value > 0) & is_closed & (jnp.abs(slope) * least > _POLE * peak.value + epsilon() ** 0.3)
    mine = one_hot(k, peak.xs) > 0
    return Peak(
        xs=peak.xs,
        value=jnp.where(is_pole, jnp.inf, peak.value),
        # A choice that is held in place is off by up to a resolution, and so is its value.
        noise=peak.noise + jnp.where(is_closed & jnp.isfinite(slope), 4 * jnp.abs(slope) * least, 0),
        across=jnp.where(mine[:, None] & (is_wall | is_kink), across, peak.across),
        is_wall=jnp.where(mine, is_wall, peak.is_wall),
    )
