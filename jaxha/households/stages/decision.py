"""One period's general decision, solved: its two best peaks, and all that follows from them."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import shared_part
from jaxha.households.stages.landing import Future, Landing, landing
from jaxha.households.stages.scene import Scene
from jaxha.households.stages.space import Space
from jaxha.households.stages.splitting import gain_behind, mixed, share_behind
from jaxha.households.stages.stage import Done, Stepped, forbidden, is_forbidden
from jaxha.numerics.branches import Branch, Kind
from jaxha.numerics.curves import Curve
from jaxha.numerics.extrema import smaller
from jaxha.numerics.internals import core
from jaxha.numerics.maxima.binding import Binding, binding, by_envelope, lagrangian, settled
from jaxha.numerics.maxima.problem import Problem, Root, Seen, either, taken
from jaxha.numerics.maxima.searching import highest_peaks, scanned
from jaxha.numerics.platform import computed_once, is_parallel, most_of_any_lane, unless_needless
from jaxha.outcomes.failures import Status

# Peaks with a shallow valley between them share a cell over at most this many times its depth, so that a
# share fades away as they merge.
_DEPTHS = 8
# By the number of assets, one state in so many may be split. Derivatives cost that much less for it.
_ONE_IN, _FEWEST_PLACES = (12, 12, 3), 128
# With more states than this, one search keeps a CPU busy by itself.
_MANY = 500
# The fields of a `Space` that differ between the states of a flat one.
_BY_STATE = "stand_ins", "beside", "windfall", "position"

Curves = Mapping[str, Curve]


class _Found(NamedTuple):
    """The `best` peak of the states at `position`, and its `value`; and the few states whose mass is split.

    A derivative of zero times NaN is NaN, so a state with no feasible choice takes another's position. Those
    that are `split` are listed first, with both their `peaks`, whether the choice midway is feasible, and
    the `width` of their contest.
    """

    best: Binding
    position: Array
    value: Array
    split: Array
    peaks: Binding
    has_valley: Array
    width: Array
    # Those that should be split too, but found no place in that list.
    is_left_whole: Array


class Decision:
    """States are taken as one flat list, in which any of them can be searched together."""

    def __init__(self, future: Future, space: Space) -> None:
        self.future, self.space, self.statement = future, space, future.statement
        self._roots: list[Root] = []
        # Each is then traced once for each number of states.
        self._see, self._bounds = jax.jit(lambda *x: self._objective(*x)), jax.jit(lambda *x: self._ends(*x))

    def _watched(self, what: Callable[[Scene], Any], flat: Space, curves: Curves, xs: Array) -> Any:
        return self.future.seen(what, curves, flat, dict(zip(self.statement.choices, xs, strict=True)))

    def _ends(self, states: Any, curves: Curves, xs: Array) -> list[tuple[Array, Array]]:
        return self._watched(Scene.bounds, dataclasses.replace(self.space, **states), curves, xs)[0]

    def _objective(self, states: Any, curves: Curves, xs: Array) -> Seen:
        near = dataclasses.replace(self.space, **states)
        (reward, beta, motion), bends = self._watched(Scene.flows, near, curves, xs)
        is_open, walls = self._watched(Scene.permits, near, curves, xs)
        landed = landing(motion, self.future, near)
        reached = {key: landed.read(curves[key]) for key in ("V", "span") if key in curves}
        later = self.future.valued(landed, reached, near)["V"]
        has_room = (lower <= upper for lower, upper in self._bounds(states, curves, xs))
        is_open = reduce(jnp.logical_and, has_room, (is_open > 0.5) & ~(is_forbidden(later) & (beta != 0)))
        gaps, sides, self._roots = _guards(bends, walls, list(self.statement.choices), near.shape)
        return Seen(reward + beta * later, is_open, jnp.abs(reward) + jnp.abs(beta * later), gaps, sides)

    def problem(self, flat: Space, curves: Curves) -> Problem:
        states, assets = {name: getattr(flat, name) for name in _BY_STATE}, self.statement.chosen_assets
        curves = {key: x for key, x in curves.items() if not key.startswith("V_")}
        see = partial(self._see, states, curves)
        usual = jnp.stack([jnp.zeros(flat.shape) if asset is None else flat[asset] for asset in assets])
        # The roots are known once the objective has been traced.
        jax.eval_shape(see, usual)
        nodes = [None if asset is None else flat.grids[asset] for asset in assets]
        return Problem(
            see,
            lambda k, xs: self._bounds(states, curves, xs)[k],
            nodes,
            states["position"],
            self._roots,
            usual,
        )

    def best_on_lattice(self, tries: int) -> Array:
        """The value that brute force finds."""
        everyone = self.space.at(jnp.arange(math.prod(self.space.shape), dtype=jnp.int32))
        problem = self.problem(everyone, self.future.curves(walled=True))
        return scanned(problem, problem.usual, tries)[1].reshape(self.space.shape)

    @property
    def _is_long(self) -> bool:
        """Whether searches, as those of several ages, are better made in turn than wait for each other."""
        return not is_parallel() and (len(self.statement.choices) > 1 or math.prod(self.space.shape) > _MANY)

    def solved(self, tries: int, outputs: Callable[[Scene], dict[str, Array]]) -> Stepped:
        curves, space = self.future.with_slopes(self.space).curves(walled=False), self.space
        found: _Found = _frozen(partial(self._search, curves, tries), self._is_long)
        flat, living = space.at(found.position), partial(self._living, curves, outputs)
        own, unknowns = living(flat, found.best)
        value = self._value(curves, flat, found.best, unknowns)
        own = own._replace(done=own.done._replace(at_kink=1.0 * (found.best.is_blind | found.is_left_whole)))

        def with_rivals() -> tuple[Stepped, Array, Array]:
            position = found.position.at[found.split].get(mode="clip")
            few = space.at(position)
            both, unknowns = jax.vmap(partial(living, few))(found.peaks)
            if space.is_rough:
                values = jax.vmap(partial(self._value, curves, few))(found.peaks, unknowns)
                lead, width = values[0] - values[1], found.width
            else:
                lead, width = self._contest(curves, few, found.peaks, unknowns, found.has_valley)

            def placed(everyone: Array, some: Array) -> Array:
                differs = some.ndim > 0 and some.shape[-1] > 1
                return everyone.at[..., found.split].set(some, mode="drop") if differs else everyone

            rival = jax.tree.map(placed, own, jax.tree.map(itemgetter(1), both))
            return rival, placed(none, share_behind(lead, width)), placed(none, gain_behind(lead, width))

        none = jnp.zeros(flat.shape)
        rival, share, gain = unless_needless(found.split[0] < len(none), with_rivals, (own, none, none))
        today, _, done = mixed(*self._laid_out((own, rival, share)))
        is_stuck, is_unbounded = self._laid_out((~(found.value > -jnp.inf), found.value == jnp.inf))
        today["V"] = jnp.where(is_unbounded, jnp.nan, self._laid_out(value + gain))
        return _unless_stuck(
            today, is_stuck, done._replace(faults={**done.faults, Status.UNBOUNDED: is_unbounded})
        )

    def _search(self, curves: Curves, tries: int) -> _Found:
        walled, space = self.future.curves(walled=True), self.space
        assets, count = range(-len(space.grids), 0), math.prod(space.shape)
        best, rival = highest_peaks(
            lambda some: self.problem(space.at(some), walled), space.shape, assets, tries
        )
        value, has_rival = best.value, rival.value > -jnp.inf
        position = jnp.where(value > -jnp.inf, jnp.arange(count), jnp.argmax(value)).astype(jnp.int32)
        peaks = taken(position, jax.tree.map(lambda *x: jnp.stack(x), best, either(has_rival, rival, best)))
        flat = space.at(position)

        def bind(k: Array, both: Binding) -> Binding:
            found = binding(self.problem(flat, curves), jax.tree.map(lambda x: x[k], peaks))[0]
            return jax.tree.map(lambda x, y: jnp.stack([jnp.where(k == 0, y, x[0]), y]), both, found)

        def contested() -> tuple[Array, ...]:
            has_valley = self.problem(flat, walled).see(peaks.xs.mean(0)).worth > -jnp.inf
            unknowns = jnp.stack([peaks.xs, bound.multipliers], 1)
            lead, width = self._contest(curves, flat, bound, unknowns, has_valley)
            is_split = has_rival & (jnp.abs(lead) < width)
            return (
                is_split,
                jnp.nonzero(is_split, size=len(nowhere), fill_value=count)[0].astype(jnp.int32),
                has_valley,
                width,
            )

        blank = Binding(peaks, jnp.zeros(peaks.xs.shape, jnp.int32), peaks.xs, jnp.stack([has_rival] * 2))
        bound = lax.fori_loop(0, 1 + most_of_any_lane(has_rival.any()), bind, blank)
        places = max(count // _ONE_IN[len(space.grids)], _FEWEST_PLACES)
        nowhere = jnp.full(min(places, max(count, 2)), count, jnp.int32)
        is_split, split, *contest = unless_needless(
            has_rival.any(), contested, (has_rival, nowhere, has_rival, value)
        )
        few, has_valley, width = taken(jnp.minimum(split, count - 1), (bound, *contest))
        is_left_whole = is_split & (jnp.arange(count) > split[-1])
        return _Found(
            jax.tree.map(itemgetter(0), bound), position, value, split, few, has_valley, width, is_left_whole
        )

    def _contest(
        self, curves: Curves, flat: Space, peaks: Binding, unknowns: Array, has_valley: Array
    ) -> tuple[Array, Array]:
        """The lead of the first of two peaks over the second, and by how much that changes in a cell."""

        def value_and_slopes(found: Binding, unknowns: Array) -> tuple[Array, dict[str, Array]]:
            value = self._value(curves, flat, found, unknowns)
            return value, {asset: self._slope(curves, flat, found, unknowns, asset) for asset in flat.grids}

        (values, slopes), xs = jax.vmap(value_and_slopes)(peaks, unknowns), unknowns[:, 0]
        depth = values[1] - self.problem(flat, curves).see(jnp.where(has_valley, xs.mean(0), xs[0])).value
        cells = {a: (self.space.cell(a) * jnp.ones(self.space.shape)).ravel()[flat.position] for a in slopes}
        width = sum(jnp.abs(x[0] - x[1]) * cells[asset] for asset, x in slopes.items())
        return computed_once(
            (values[0] - values[1], jnp.where(has_valley, smaller(width, _DEPTHS * depth), width))
        )

    def _value(self, curves: Curves, flat: Space, found: Binding, unknowns: Array) -> Array:
        """Its derivative, which solvers apply again and again, needs none of the choices'."""
        return lagrangian(self.problem(flat, curves), found, *by_envelope(unknowns))[0]

    def _slope(self, curves: Curves, flat: Space, found: Binding, unknowns: Array, asset: str) -> Array:
        """That of a peak's value in today's holding of an asset."""
        slope = flat.slope(asset, lambda near: lagrangian(self.problem(near, curves), found, *unknowns)[0])
        if asset in self.future.nodes:
            return slope
        _, beta, motion = self._watched(Scene.flows, flat, curves, unknowns[0])[0]
        return slope + beta * self._reached(landing(motion, self.future, flat), curves, flat)[f"V_{asset}"]

    def _reached(self, landed: Landing, curves: Curves, flat: Space) -> dict[str, Array]:
        return self.future.valued(landed, {key: landed.read(x) for key, x in curves.items()}, flat)

    def _living(
        self, curves: Curves, outputs: Callable[[Scene], Any], flat: Space, found: Binding
    ) -> tuple[Stepped, Array]:
        """All that follows from one peak, and its choices beside their multipliers."""
        unknowns = computed_once(jnp.stack(settled(self.problem(flat, curves), found)))
        seen = self._watched(
            lambda scene: (scene.flows(), outputs(scene), scene.worth()), flat, curves, unknowns[0]
        )
        (reward, beta, motion), reported, worth = seen[0]
        landed = landing(motion, self.future, flat)
        today = {
            key: beta * x
            for key, x in self._reached(landed, curves, flat).items()
            if key in self.future.later
        }
        today |= {
            f"V_{a}": self._slope(curves, flat, found, unknowns, a) for a in flat.grids if f"V_{a}" in today
        }
        today["V"] += reward
        discounts = self.statement.beta is not None
        if flat.carries_span and discounts:
            today["span"] += 1
        done = Done(landed.move, reported, landed.faults, reward, worth, beta if discounts else None)
        return Stepped(
            today, None, done._replace(at_kink=1.0 * found.is_blind, leaving=landed.leaving)
        ), unknowns

    def _laid_out(self, tree: Any) -> Any:
        """With the axes of the states in place of the flat one, which is last, and may have length one."""
        shape, lone = self.space.shape, (1,) * len(self.space.shape)
        return jax.tree.map(
            lambda x: x.reshape(*x.shape[:-1], *(shape if x.shape[-1] > 1 else lone)) if x.ndim else x, tree
        )


def _guards(
    bends: Sequence[Branch], walls: Sequence[Branch], choices: list[str], shape: tuple[int, ...]
) -> tuple[Array, Array, list[Root]]:
    """The gaps and sides of the comparisons that choices move, in the objective and in the constraints."""
    gaps, sides, roots = [jnp.zeros((0, *shape))], [jnp.zeros((0, *shape), bool)], []
    for branch, is_wall in [*((x, False) for x in bends), *((x, True) for x in walls)]:
        moving = [k for k, name in enumerate(choices) if name in branch.reads]
        # Kinks in single outcomes of a shock are many and mild, and are found as those without a guard are.
        fits = branch.gap.shape == shape or (branch.gap.shape[1:] == shape and branch.kind != Kind.KINK)
        if moving and fits:
            first, tried = sum(map(len, gaps)), (-1, 1) if branch.kind == Kind.ORDER else (0,)
            gaps.append(branch.gap.reshape(-1, *shape))
            sides.append(branch.holds.reshape(-1, *shape))
            roots += [
                Root(first + k, moving[-1], side, is_wall) for k in range(len(gaps[-1])) for side in tried
            ]
    return jnp.concatenate(gaps), jnp.concatenate(sides), roots


def _frozen(function: Callable[[], Any], in_turn: bool) -> Any:
    """function(), with no derivative in what it closes over, and compiled once for all who call it."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)()

    def search(*constants: Array) -> Any:
        return core.jaxpr_as_fun(core.ClosedJaxpr(closed.jaxpr, constants))()

    shared = shared_part(search, "search")
    shared = jax.custom_batching.sequential_vmap(shared) if in_turn else shared
    return jax.tree.unflatten(jax.tree.structure(shapes), shared(*lax.stop_gradient(closed.consts)))


def _unless_stuck(today: dict[str, Array], is_stuck: Array, done: Done) -> Stepped:
    """Those with no feasible choice count for nothing. They move as their stand-in does, so none gather."""

    def barred(key: str) -> float:
        return forbidden() if key == "V" else (-forbidden()) ** 0.25 if key.startswith("V_") else 0.0

    today = {key: jnp.where(is_stuck, barred(key), x) for key, x in today.items()}
    fields = {name: getattr(done, name) for name in ("outputs", "utility", "worth", "leaving", "at_kink")}
    fields = jax.tree.map(lambda x: jnp.where(is_stuck, 0, x), fields)
    return Stepped(today, is_stuck, done._replace(**fields))
