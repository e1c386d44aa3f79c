"""The two highest peaks in each state, by climbing from many starts. Memory is linear in the states.

Neighbouring states try different points of a lattice, and then each other's best, so that together they
search far more finely than each does. Every zero of a guard is tried too, as is each neighbour's peak.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.numerics.interpolation import neighbour
from jaxha.numerics.maxima.climbing import climb, nowhere
from jaxha.numerics.maxima.problem import Peak, Problem, Root, either, one_hot, resolution, taken, with_choice
from jaxha.numerics.platform import is_parallel, most_of_any_lane, unless_needless
from jaxha.numerics.precision import epsilon
from jaxha.numerics.products import folded

# So many points are tried at once. After the lattice, they are the best of the neighbours this far off;
# zero stands for the start.
_AT_ONCE = 6
_EXCHANGES = np.array([1, -1, 2, -2, 4, 0], np.int32)
# The lattice's offsets in neighbouring states fill each choice's gaps evenly.
_IRRATIONAL = (5**0.5 - 1) / 2, 2**0.5 - 1, 3**0.5 - 1
_NEWTON_STEPS, _MAX_ROUNDS = 5, 50
# Peaks within so many resolutions of each other are one.
_SAME = 1000
# On a CPU so many states climb together, so that a few hard ones do not hold up all the rest. The more
# choices there are, the harder those few can be.
_BATCHES = 1500, 250, 100
# A choice is taken to jump where its change is out of line with those beside it by this part of them.
_OUT_OF_LINE = 0.15


def _parts(problem: Problem, index: Array, place: Array | int, k: int, tries: int) -> Array:
    """How far between its bounds choice k is in a point of the lattice, in which it has this `place`."""
    offset = ((problem.position % _BATCHES[0] + 0.5) * _IRRATIONAL[k]) % 1
    digit = index // (tries + 2) ** place % (tries + 2)
    return jnp.clip((digit - 1 + offset) / tries, 0, 1)


def _best_of(
    problem: Problem, groups: int, point: Callable[[Array, Array], Array], start: Array
) -> tuple[Array, Array]:
    """The best of point(index, best so far), over so many groups of indices, and its value."""

    def better(best: tuple[Array, Array], tried: tuple[Array, Array]) -> tuple[Array, Array]:
        for xs, value in zip(*tried, strict=True):
            best = either(value > best[1], (xs, value), best)
        return best

    # Each group is judged in the next pass, or the compiler would evaluate it again for each comparison.
    def attempt(group: Array, last: Any) -> Any:
        best = better(*last)
        points = jax.vmap(point, (0, None))(group * _AT_ONCE + np.arange(_AT_ONCE, dtype=np.int32), best[0])
        return best, (points, jax.vmap(problem.see)(points).worth)

    none = start, jnp.full(problem.shape, -jnp.inf)
    first = none, tuple(jnp.broadcast_to(x, (_AT_ONCE, *x.shape)) for x in none)
    return better(*lax.fori_loop(jnp.int32(0), jnp.int32(groups), attempt, first))


def scanned(problem: Problem, start: Array, tries: int, first: int = 0) -> tuple[Array, Array]:
    """The best point of a lattice in the choices from `first` on, and its value."""
    tries = math.ceil(tries / (problem.count - first) ** 0.75)
    groups, ends = -(-((tries + 2) ** (problem.count - first)) // _AT_ONCE), problem.bounds(first, start)
    spacing, count = problem.spacing(first, *ends), groups * _AT_ONCE

    def point(index: Array, best: Array) -> Array:
        shift = jnp.asarray(_EXCHANGES)[jnp.maximum(index - count, 0)]
        xs, theirs = start, jnp.where(shift == 0, start, neighbour(best, -1, shift))
        for k in range(first, problem.count):
            bounds = ends if k == first else problem.bounds(k, xs)
            place = spacing if k == first else problem.spacing(k, *bounds)
            x = jnp.where(index < count, place(_parts(problem, index, k - first, k, tries)), theirs[k])
            xs = with_choice(xs, k, jnp.clip(x, *bounds))
        return xs

    return _best_of(problem, groups + 1, point, problem.clipped(start, first))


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
    return _best_of(problem, -(-((tries + 2) ** (problem.count - 1)) // _AT_ONCE), point, start)[0]


def _resolutions(problem: Problem, xs: Array) -> Array:
    return jnp.stack([resolution(xs[k], problem.step(k, xs)) for k in range(problem.count)])


def _jumps(xs: Array, axis: int) -> Array:
    """The states between which and the next the choices change otherwise than they do on either side."""
    change, found = neighbour(xs, axis, 1) - xs, jnp.bool(False)
    for shift in (1, 2):
        # Near an end, the side that there is stands for both.
        node, cells = np.arange(xs.shape[axis]), xs.shape[axis] - 1
        below, above = np.where(node < shift, shift, -shift), np.where(node + shift < cells, shift, -shift)
        before, after = neighbour(change, axis, below), neighbour(change, axis, above)
        excess = jnp.abs(change - (before + after) / 2) - jnp.abs(before - after) / 2
        found |= excess > _OUT_OF_LINE * jnp.maximum(
            jnp.abs(before), jnp.abs(after)
        ) + epsilon() ** 0.5 * jnp.abs(xs)
    return folded(jnp.logical_or, found) & (node < cells).reshape(-1, *(1,) * (-1 - axis))


def _in_batches(solve: Callable[[Array, Array], Peak], wanted: Array, like: Peak) -> Peak:
    """solve(positions, which of them count) for the states that are `wanted`. The others get no peak."""
    batches = 1 if is_parallel() else -(-len(wanted) // _BATCHES[len(like.xs) - 1])
    size, rank = -(-len(wanted) // batches), jnp.cumsum(wanted, dtype=jnp.int32) - 1
    order = (
        jnp.zeros(batches * size, jnp.int32)
        .at[jnp.where(wanted, rank, batches * size)]
        .set(jnp.arange(len(wanted), dtype=jnp.int32), mode="drop")
    )

    def add(k: Array, found: Peak) -> Peak:
        new = solve(lax.dynamic_slice_in_dim(order, k * size, size), k * size + np.arange(size) <= rank[-1])
        return jax.tree.map(lambda x, y: lax.dynamic_update_slice_in_dim(x, y, k * size, -1), found, new)

    none = nowhere(jnp.zeros((len(like.xs), batches * size)))
    found = lax.fori_loop(jnp.int32(0), most_of_any_lane(rank[-1] // size + 1), add, none)
    found = taken(jnp.maximum(rank, 0), found)
    return found._replace(value=jnp.where(wanted, found.value, -jnp.inf))


class _Search(NamedTuple):
    best: Peak
    rival: Peak
    # Which start is next: the lattice, then each root, and then each neighbour again and again.
    turn: Array
    # The turn after which to end, unless a neighbour's peak does better by then.
    last: Array
    # In each state, the turn that found its best peak.
    found_in: Array


def highest_peaks(
    problem_at: Callable[[Array], Problem],
    shape: tuple[int, ...],
    axes: Sequence[int],
    tries: int,
) -> tuple[Peak, Peak]:
    """The best peak and its rival, which is the next best, for states of this `shape`, flattened.

    `problem_at(positions)` is that of some of them. Neighbours lie along these negative `axes`.
    """
    count = math.prod(shape)
    whole = problem_at(jnp.arange(count, dtype=jnp.int32))
    roots = whole.roots
    sides, given = [(axis, shift) for axis in axes for shift in (-1, 1)], 1 + len(roots)
    table = Root(*(jnp.array(column) for column in zip(Root(0, 0, 0), *roots, strict=True)))

    def from_neighbours(s: _Search) -> tuple[Array, Array]:
        xs, side = s.best.xs.reshape(-1, *shape), (s.turn - given) % len(sides)

        def of_side(axis: int, shift: int) -> tuple[Array, Array]:
            jumps = neighbour(_jumps(xs, axis), axis, min(shift, 0))
            found_in = s.found_in.reshape(shape)
            news = jnp.maximum(found_in, neighbour(found_in, axis, shift))
            is_new = (s.turn < given + len(sides)) | (news >= s.turn - len(sides))
            return neighbour(xs, axis, shift).reshape(-1, count), (jumps & is_new).ravel()

        return lax.switch(side, [partial(of_side, *side) for side in sides])

    def advance(s: _Search) -> _Search:
        root, is_root = (
            jax.tree.map(lambda x: x[jnp.minimum(s.turn, given - 1)], table),
            (s.turn > 0) & (s.turn < given),
        )
        starts, wanted = s.best.xs, ~root.is_last_resort | (s.best.value == -jnp.inf)
        if sides:
            starts, wanted = unless_needless(s.turn >= given, partial(from_neighbours, s), (starts, wanted))

        def solve(position: Array, counts: Array) -> Peak:
            problem, start = problem_at(position), taken(position, starts)
            start = unless_needless(s.turn == 0, lambda: scanned(problem, start, tries)[0], start)
            if roots:
                start = unless_needless(is_root, partial(_on_root, problem, start, root, tries // 2), start)
            floor = jnp.where(is_root, s.best.value[position], -jnp.inf)
            return climb(problem, start, counts, partial(_rescued, problem, tries), floor=floor)

        new = _in_batches(solve, wanted, s.best)
        is_apart = folded(jnp.maximum, jnp.abs(new.xs - s.best.xs) - _SAME * resolution(new.xs, steps)) > 0
        is_better = new.value > s.best.value + jnp.minimum(new.noise, s.best.noise)
        loser, best = either(is_better, s.best, new), either(is_better | (s.turn == 0), new, s.best)
        rival = either(is_apart & (is_better | (loser.value > s.rival.value)), loser, s.rival)
        goes_round = (s.turn >= given) & jnp.any(is_better & is_apart)
        last = jnp.where(
            goes_round, jnp.minimum(s.turn + len(sides), given + _MAX_ROUNDS * len(sides)), s.last
        )
        return _Search(best, rival, s.turn + 1, last, jnp.where(is_better & is_apart, s.turn, s.found_in))

    none = nowhere(whole.clipped(whole.usual))
    steps = jnp.abs(jnp.stack([whole.step(k, none.xs) for k in range(whole.count)]))
    first = _Search(none, none, jnp.int32(0), jnp.int32(given - 1 + len(sides)), jnp.zeros(count, jnp.int32))
    found = lax.while_loop(lambda s: s.turn <= most_of_any_lane(s.last), advance, first)
    return found.best, found.rival


def _rescued(problem: Problem, tries: int, xs: Array, first: int, wanted: Array) -> Array:
    is_lost = wanted & ~(problem.see(xs).worth > -jnp.inf)
    return jnp.where(
        is_lost, unless_needless(is_lost.any(), lambda: scanned(problem, xs, tries, first)[0], xs), xs
    )
