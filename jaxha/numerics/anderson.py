"""Quasi-Newton steps with a fixed Jacobian, improved by Anderson's mixing."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.precision import epsilon, matmul
from jaxha.numerics.roots import choose

# No step is counted on to gain more than this factor, so a result may miss its target by as much.
MARGIN = 30
_MEMORY = 8
_MAX_SETBACKS = 12


class _Search(NamedTuple):
    trial: Array
    x: Array
    correction: Array
    error: Array
    best: Array
    lowest: Array
    moves: Array
    changes: Array
    setbacks: Array
    calls: Array
    done: Array


def solve_anderson(
    correct: Callable[[Array], Array], guess: Array, target: Callable[[Array], Array], max_steps: int
) -> tuple[Array, Array]:
    """A vector x at which the Newton step correct(x) should be within target(x), and the number of calls.

    The search ends one step early, when the rate of convergence says that the next point is good enough:
    the caller has to evaluate that point anyway, and judges it. A step that fails is halved, the first one
    towards zero.
    """

    def advance(s: _Search) -> _Search:
        correction = correct(s.trial)
        error = jnp.where(jnp.isfinite(correction.sum()), jnp.max(jnp.abs(correction)), jnp.inf)
        accepted = error < 3 * s.lowest
        known = accepted & jnp.isfinite(s.error)
        slot = s.calls % _MEMORY
        moves = jnp.where(known, s.moves.at[slot].set(s.trial - s.x), 0)
        changes = jnp.where(known, s.changes.at[slot].set(correction - s.correction), 0)
        mixed = s.trial + correction - matmul(_least_squares(changes, correction), moves + changes)

        # One lucky step says little about the next.
        rate = jnp.where(known, jnp.clip(error / s.error, 1 / MARGIN, 1), 1)
        converged = accepted & (error * rate <= target(s.trial))
        setbacks = s.setbacks + ~accepted
        best, lowest = choose(error < s.lowest, (s.trial, error), (s.best, s.lowest))
        x, correction, error = choose(accepted, (s.trial, correction, error), (s.x, s.correction, s.error))
        return _Search(
            trial=jnp.where(accepted, mixed, (s.x + s.trial) / 2),
            x=x,
            correction=correction,
            error=error,
            best=jnp.where(converged, mixed, best),
            lowest=lowest,
            moves=moves,
            changes=changes,
            setbacks=setbacks,
            calls=s.calls + 1,
            done=converged | (setbacks > _MAX_SETBACKS) | (s.calls + 1 >= max_steps),
        )

    zero, infinity = jnp.zeros_like(guess), jnp.array(jnp.inf, guess.dtype)
    memory, none = jnp.zeros((_MEMORY, guess.size)), jnp.int32(0)
    first = _Search(
        guess, zero, zero, infinity, guess, infinity, memory, memory, none, none, jnp.isnan(guess.sum())
    )
    last = lax.while_loop(lambda s: ~s.done, advance, first)
    return last.best, last.calls


def _least_squares(rows: Array, b: Array) -> Array:
    """The weights w that bring w @ rows closest to b. Rows of zeros get none."""
    lengths = jnp.maximum(jnp.linalg.norm(rows, axis=1), 1e-30)
    unit = rows / lengths[:, None]
    gram = matmul(unit, unit.T) + 1e3 * epsilon() * jnp.eye(len(rows))
    return jnp.linalg.solve(gram, matmul(unit, b)) / lengths
