"""A search that outlasts kinks and large shocks: it renews its Jacobian, and walks up the problem's size."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.anderson import Point
from jaxha.numerics.roots import choose

_RENEWALS = 3


class Attempt(NamedTuple):
    """The best point of one search, whether it solves the problem, and the calls that it took."""

    point: Point
    solved: Array
    calls: Array


class Walk(NamedTuple):
    """The last attempt at the full size with all calls counted, its Jacobian, and the largest size solved.

    `end` is the solution at that size.
    """

    attempt: Attempt
    jacobian: Any
    reached: Array
    end: Array


class Pace(NamedTuple):
    """How to walk: the `first` size, and the `shortest` stride as a share of that or of the size reached.

    A size below one may be solved with this `error`. allows(step, widest) is whether a solution that is this
    step from the last one counts; `widest` has the largest absolute values of those so far.
    """

    first: Array
    shortest: Array
    error: Array
    allows: Callable[[Array, Array], Array]


class _Search(NamedTuple):
    x: Array
    size: Array
    jacobian: Any
    # The solution at the size `reached`.
    base: Point
    reached: Array
    widest: Array
    renewals: Array
    full: Attempt
    calls: Array
    done: Array


def walk_up(
    attempt: Callable[[Any, Array, Array, Array, Array, Array], Attempt],
    renew: Callable[[Point, Array], Any],
    jacobian: Any,
    guess: Array,
    rest: Point,
    max_calls: Array,
    pace: Pace,
) -> Walk:
    """Solve a problem of size one, whose solution at size zero is `rest`, from a `guess` at the first size.

    attempt(jacobian, size, x, origin, calls, error) searches from x, and retreats towards `origin`.
    renew(point, size) is the Jacobian at a point. After a failure the Jacobian is renewed at the best point;
    after a few, or where no point is defined, the next size is halfway from the largest one solved.
    """

    def advance(s: _Search) -> _Search:
        tried = attempt(s.jacobian, s.size, s.x, s.base.x, max_calls - s.calls, pace.error)
        retries = ~tried.solved & jnp.isfinite(tried.point.error) & (s.renewals < _RENEWALS)
        tried = tried._replace(solved=tried.solved & pace.allows(tried.point.x - s.base.x, s.widest))
        stride = jnp.where(tried.solved, 2, 0.5) * (s.size - s.reached)
        base, reached = choose(tried.solved, (tried.point, s.size), (s.base, s.reached))
        size = jnp.where(retries, s.size, jnp.minimum(reached + stride, 1))
        anchor, calls = choose(retries, tried.point, base), s.calls + tried.calls
        is_short = stride < pace.shortest * jnp.maximum(pace.first, reached)
        gives_up = (calls >= max_calls) | (~retries & ~tried.solved & is_short)
        done = (reached == 1) | gives_up
        return _Search(
            x=anchor.x,
            size=size,
            jacobian=lax.cond(done, lambda: s.jacobian, lambda: renew(anchor, size)),
            base=base,
            reached=reached,
            widest=jnp.maximum(s.widest, jnp.abs(base.x)),
            renewals=jnp.where(retries, s.renewals + 1, 0),
            full=choose(s.size == 1, tried, s.full),
            calls=calls,
            done=done,
        )

    zero, no, one = jnp.int32(0), jnp.bool(False), jnp.ones((), guess.dtype)
    unknown = Attempt(jax.tree.map(jnp.zeros_like, rest), no, zero)
    last = lax.while_loop(
        lambda s: ~s.done,
        advance,
        _Search(guess, pace.first, jacobian, rest, 0 * one, rest.x, zero, unknown, zero, no),
    )
    return Walk(last.full._replace(calls=last.calls), last.jacobian, last.reached, last.base.x)
