"""Quasi-Newton steps with a fixed Jacobian, improved by Anderson's mixing."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.precision import epsilon
from jaxha.numerics.products import matmul
from jaxha.numerics.roots import choose

# No step is counted on to gain more than this factor.
_MOST_GAIN = 30
_MEMORY = 8
_MAX_SETBACKS = 12
_STEPS_WITHOUT_GAIN = 15


class Point(NamedTuple):
    """x, the largest entry of the Newton step from it, and what else its evaluation gave."""

    x: Array
    error: Array
    work: Any


class _Search(NamedTuple):
    trial: Array
    x: Array
    correction: Array
    error: Array
    best: Point
    moves: Array
    changes: Array
    setbacks: Array
    # The last error that halved the one before it here, and the calls since then.
    milestone: Array
    idle: Array
    calls: Array
    done: Array


def solve_anderson(
    correct: Callable[[Array], tuple[Array, Any]],
    guess: Array,
    suffices: Callable[[Array, Array, Array], Array],
    max_steps: Array | int,
    *,
    foresee: bool = False,
    origin: Array | None = None,
) -> tuple[Point, Array]:
    """The best point of a search for a zero of the Newton step correct(x)[0], and the number of calls.

    The search ends when suffices(x, error, error / last error). With `foresee` it ends a step before that,
    by the rate of convergence, and returns an x that was not evaluated. A step that fails is halved, the
    first one towards `origin`, or zero. The search gives up when it stalls.
    """
    correct = jax.jit(correct)

    def advance(s: _Search) -> _Search:
        correction, work = correct(s.trial)
        error = jnp.where(jnp.isfinite(correction.sum()), jnp.max(jnp.abs(correction)), jnp.inf)
        accepted = error < 3 * s.best.error
        known = accepted & jnp.isfinite(s.error)
        slot = s.calls % _MEMORY
        moves = jnp.where(known, s.moves.at[slot].set(s.trial - s.x), 0)
        changes = jnp.where(known, s.changes.at[slot].set(correction - s.correction), 0)
        mixed = s.trial + correction - matmul(_least_squares(changes, correction), moves + changes)

        rate = jnp.where(jnp.isfinite(s.error), error / s.error, 0)
        best = choose((error < s.best.error) | (s.calls == 0), Point(s.trial, error, work), s.best)
        if foresee:
            converged = accepted & suffices(
                s.trial, error * jnp.where(known, jnp.clip(rate, 1 / _MOST_GAIN, 1), 1), rate
            )
            best = best._replace(x=jnp.where(converged, mixed, best.x))
        else:
            converged = suffices(best.x, best.error, rate)
        setbacks = s.setbacks + ~accepted
        x, correction, error = choose(accepted, (s.trial, correction, error), (s.x, s.correction, s.error))
        gains = best.error < s.milestone / 2
        idle = jnp.where(gains, 0, s.idle + 1)
        stalled = (
            (setbacks > _MAX_SETBACKS) | (idle > _STEPS_WITHOUT_GAIN) | (~accepted & jnp.all(s.trial == s.x))
        )
        return _Search(
            trial=jnp.where(accepted, mixed, (s.x + s.trial) / 2),
            x=x,
            correction=correction,
            error=error,
            best=best,
            moves=moves,
            changes=changes,
            setbacks=setbacks,
            milestone=jnp.where(gains, best.error, s.milestone),
            idle=idle,
            calls=s.calls + 1,
            done=converged | stalled | (s.calls + 1 >= max_steps) | jnp.isnan(guess.sum()),
        )

    zero, infinity = jnp.zeros_like(guess), jnp.array(jnp.inf, guess.dtype)
    memory, none = jnp.zeros((_MEMORY, guess.size)), jnp.int32(0)
    blank = Point(guess, infinity, jax.tree.map(jnp.zeros_like, jax.eval_shape(correct, guess)[1]))
    behind = zero if origin is None else origin
    first = _Search(
        guess, behind, zero, infinity, blank, memory, memory, none, infinity, none, none, jnp.bool(False)
    )
    last = lax.while_loop(lambda s: ~s.done, advance, first)
    return last.best, last.calls


def _least_squares(rows: Array, b: Array) -> Array:
    """The weights w that bring w @ rows closest to b. Rows of zeros get none."""
    lengths = jnp.maximum(jnp.linalg.norm(rows, axis=1), 1e-30)
    unit = rows / lengths[:, None]
    gram = matmul(unit, unit.T) + 1e3 * epsilon() * jnp.eye(len(rows))
    return jnp.linalg.solve(gram, matmul(unit, b)) / lengths
