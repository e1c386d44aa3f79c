"""Whether a path is the one that grows out of the steady state as its shock grows from nothing.

A long step can land on another solution, such as a deflation that sustains itself at a zero lower bound. So a
path that is far from the linear response is sought again, in steps that are too short to jump.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.continuation import Pace, Walk
from jaxha.numerics.roots import choose
from jaxha.outcomes.doubts import DOUBTS

# Shares of an unknown's peak. The second root of a quadratic is at least 1/2 from the linear response.
_NEARLY_LINEAR = 0.45
_FIRST_STEP, _LONGEST_STEP, _ERROR_OF_A_STEP = 0.25, 0.4, 0.01
# An unknown that moves less than this, or than this share of the one that moves most, counts as still.
_STILL, _STILL_SHARE = 1e-3, 0.01
_SMALLEST_SIZE = 1e-6


class Grown(NamedTuple):
    """A walk, and how far its path is from the end of the branch that starts at the steady state."""

    walk: Walk
    gap: Array


def grow(
    walk_up: Callable[[Array, Pace], Walk],
    blank: Walk,
    guess: Array,
    linear: Array,
    bend: Callable[[Array], Array],
    T: int,
    *,
    prefers_guess: bool,
) -> Grown:
    """The path from `guess` or, unless one `prefers_guess`, the one on that branch if it is another.

    `linear` is the response to first order. bend(x) is how far the solutions for parts of the shock lie from
    the same parts of x: for a quadratic, a quarter of the way from x to `linear`.
    """

    def scale(*paths: Array) -> Array:
        peaks = jnp.max(jnp.abs(jnp.stack(paths).reshape(len(paths), -1, T)), axis=(0, 2))
        return jnp.maximum(peaks, jnp.maximum(_STILL_SHARE * peaks.max(), _STILL))

    def share(change: Array, *paths: Array) -> Array:
        return jnp.max(jnp.abs(change.reshape(-1, T)) / scale(*paths)[:, None])

    def advance(state: tuple[Grown, Array, Array]) -> tuple[Grown, Array, Array]:
        (before, _), is_check, _ = state
        found, slope = before.attempt.point.x, jnp.where(jnp.isfinite(linear), linear, 0)
        short = _FIRST_STEP / jnp.clip(share(slope, found), 1, 1 / _SMALLEST_SIZE)
        pace = Pace(
            first=jnp.where(is_check, short, 1),
            shortest=jnp.where(is_check, 1 / 256, 1 / 64),
            error=jnp.where(is_check, _ERROR_OF_A_STEP * scale(found).min(), 0),
            allows=lambda step, widest: ~is_check | (share(step, found, widest) <= _LONGEST_STEP),
        )
        walk = walk_up(jnp.where(is_check, short * slope, guess), pace)
        x, gap = walk.attempt.point.x, share(found - walk.end, found, walk.end)
        is_other = walk.attempt.solved & (gap > DOUBTS["branch_gap"].limit)
        is_new = ~is_check | (is_other & (not prefers_guess))
        kept, calls = choose(is_new, walk, before), before.attempt.calls + walk.attempt.calls
        kept = kept._replace(attempt=kept.attempt._replace(calls=calls), reached=walk.reached)
        is_straight = jnp.maximum(share(x - linear, x, linear), 4 * share(bend(x), x)) <= _NEARLY_LINEAR
        is_done = is_check | is_straight | ~walk.attempt.solved
        return Grown(kept, jnp.where(is_new, 0, gap)), jnp.bool(True), is_done

    no = jnp.bool(False)
    return lax.while_loop(lambda s: ~s[2], advance, (Grown(blank, jnp.zeros((), guess.dtype)), no, no))[0]
