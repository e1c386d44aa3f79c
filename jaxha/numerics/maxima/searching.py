"""The two highest peaks in each state, by climbing from many starts. Memory is linear in the states.

Neighbouring states try different points of a lattice, and then each other's best, so that together they
search far more finely than each does. Every zero of a guard is tried too, as is each neighbour's peak.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.numerics.interpolation import neighbour
from jaxha.numerics.maxima.climbing import climb, nowhere
from jaxha.numerics.maxima.problem import Peak, Problem, Root, either, one_hot, resolution, with_choice
from jaxha.numerics.platform import unless_needless
from jaxha.numerics.products import folded

# How far along the last axis a state looks for others' best points.
_EXCHANGES = 1, -1, 2, -2, 4, -4, 8, -8
# The lattice's offsets in neighbouring states fill each choice's gaps evenly.
_IRRATIONAL = (5**0.5 - 1) / 2, 2**0.5 - 1, 3**0.5 - 1
_NEWTON_STEPS, _MAX_ROUNDS = 5, 50
# Peaks within so many resolutions of each other are one.
_SAME = 1000


def _parts(problem: Problem, index: Array, place: Array | int, k: int, tries: int) -> Array:
    """How far between its bounds choice k is in a point of the lattice, in which it has this `place`."""
    offset = ((np.arange(problem.shape[-1]) + 0.5) * _IRRATIONAL[k]) % 1
    digit = index // (tries + 2) ** place % (tries + 2)
    return jnp.clip((digit - 1 + offset) / tries, 0, 1)


def _best_of(problem: Problem, count: int, point: Callable[[Array, Array], Array], start: Array) -> tuple[Array, Array]:
    def attempt(index: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        xs = point(index, best[0])
        value = problem.see(xs).worth
        return either(value > best[1], (xs, value), best)

    return lax.fori_loop(jnp.int32(0), jnp.int32(count), attempt, (start, jnp.full(problem.shape, -jnp.inf)))


def scanned(problem: Problem, start: Array, tries: int, first: int = 0) -> tuple[Array, Array]:
    """The best point of a lattice in the choices from `first` on, and its value."""
    tries = math.ceil(tries / (problem.count - first) ** 0.75)
    count, ends = (tries + 2) ** (problem.count - first), problem.bounds(first, start)
    spacing = problem.spacing(first, *ends)

    def point(index: Array, best: Array) -> Array:
        xs, theirs = start, neighbour(best, -1, jnp.array(_EXCHANGES)[jnp.maximum(index - count, 0)])
        for k in range(first, problem.count):
            bounds = ends if k == first else problem.bounds(k, xs)
            place = spacing if k == first else problem.spacing(k, *bounds)
            x = jnp.where(index < count, place(_parts(problem, index, k - first, k, tries)), theirs[k])
            xs = with_choice(xs, k, jnp.clip(x, *bounds))
        return xs

    return _best_of(problem, count + len(_EXCHANGES), point, problem.clipped(start, first))


def _on_root(problem: Problem, start: Array, root: Root, tries: int) -> Array:
    """The best point at a guard's zero, over a lattice in the other choices."""
    direction = one_hot(root.choice, start)

    def newton(_: Array, xs: Array) -> Array:
        gap, slope = jax.jvp(lambda xs: problem.see(xs).gaps[root.guard], (xs,), (direction,))
        return problem.clipped(xs - direction * jnp.where(jnp.isfinite(gap / slope), gap / slope, 0))

    def point(index: Array, _: Array) -> Array:
        xs = start
        for k in range(problem.count * (problem.count > 1)):
            part = _parts(problem, index, k - jnp.int32(k > root.choice), k, tries)
            x = problem.spacing(k, *problem.bounds(k, xs))(part)
            xs = with_choice(xs, k, jnp.where(k == root.choice, xs[k], x))
        xs = lax.fori_loop(0, _NEWTON_STEPS, newton, xs)
        return problem.clipped(xs + root.side * direction * _resolutions(problem, xs))

    if problem.count == 1:
        return point(jnp.int32(0), start)
    return _best_of(problem, (tries + 2) ** (problem.count - 1), point, start)[0]


def _resolutions(problem: Problem, xs: Array) -> Array:
    return jnp.stack([resolution(xs[k], problem.step(k, xs)) for k in range(problem.count)])


def _jumps(xs: Array, axes: Sequence[int]) -> Array:
    """Whether a choice changes between two neighbours by far more than beside them."""
    found = jnp.bool(False)
    for axis in axes:
        change = jnp.abs(neighbour(xs, axis, 1) - xs)
        beside = jnp.maximum(neighbour(change, axis, -1), neighbour(change, axis, 1))
        found |= jnp.any(change > 2 * beside)
    return found


class _Search(NamedTuple):
    best: Peak
    rival: Peak
    # Which start is next: the lattice, then each root, and then each neighbour again and again.
    turn: Array
    # The turn after which to end, unless a neighbour's peak does better by then.
    last: Array


def highest_peaks(
    problem: Problem, roots: Sequence[Root], axes: Sequence[int], tries: int, is_concave: Array
) -> tuple[Peak, Peak]:
    """The best peak and its rival, which is the next best. Neighbours lie along these negative `axes`.

    If the problem `is_concave` as far as is known, and its solution bears that out, one climb is enough.
    """
    zeros = jnp.zeros((problem.count, *problem.shape))
    sides, given = [(axis, shift) for axis in axes for shift in (-1, 1)], 1 + len(roots)

    def rescue(xs: Array, first: int, wanted: Array) -> Array:
        is_lost = wanted & ~(problem.see(xs).worth > -jnp.inf)
        found = unless_needless(is_lost.any(), lambda: scanned(problem, xs, tries, first)[0], xs)
        return jnp.where(is_lost, found, xs)

    def from_lattice(_: _Search) -> tuple[Array, Array]:
        return scanned(problem, zeros, tries)[0], jnp.ones(problem.shape, bool)

    def from_root(s: _Search) -> tuple[Array, Array]:
        root = Root(*(jnp.array(column)[s.turn - 1] for column in zip(*roots, strict=True)))
        wanted = ~root.is_last_resort | (s.best.value == -jnp.inf)
        start = s.best.xs
        return unless_needless(wanted.any(), lambda: _on_root(problem, start, root, tries // 2), start), wanted

    def from_neighbour(s: _Search) -> tuple[Array, Array]:
        theirs = jnp.stack([neighbour(s.best.xs, *side) for side in sides])[(s.turn - given) % len(sides)]
        return theirs, jnp.ones(problem.shape, bool)

    starts = [from_lattice, *[from_root] * bool(roots), *[from_neighbour] * bool(sides)]

    def advance(s: _Search) -> _Search:
        kind = jnp.where(s.turn >= given, len(starts) - 1, jnp.minimum(s.turn, 1))
        new = climb(problem, *lax.switch(kind, starts, s), rescue)
        distance = jnp.abs(new.xs - s.best.xs) - _SAME * _resolutions(problem, new.xs)
        is_apart = folded(jnp.maximum, distance) > 0
        is_better = new.value > s.best.value + jnp.minimum(new.noise, s.best.noise)
        loser = either(is_better, s.best, new)
        best = either(is_better | (s.turn == 0), new, s.best)
        rival = either(is_apart & (is_better | (loser.value > s.rival.value)), loser, s.rival)
        is_rough = ~is_concave | _jumps(best.xs, axes) | any(not root.is_last_resort for root in roots)
        goes_round = jnp.where(s.turn < given, is_rough, jnp.any(is_better & is_apart))
        last = jnp.where(goes_round, jnp.maximum(s.turn, given - 1) + len(sides), s.last)
        return _Search(best, rival, s.turn + 1, jnp.minimum(last, given + _MAX_ROUNDS * len(sides)))

    first = _Search(nowhere(zeros), nowhere(zeros), jnp.int32(0), jnp.int32(given - 1))
    found = lax.while_loop(lambda s: s.turn <= s.last, advance, first)
    return found.best, found.rival
