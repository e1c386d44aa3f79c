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
from jaxha.households.stages.landing import Future, landing
from jaxha.households.stages.scene import Scene
from jaxha.households.stages.space import Space
from jaxha.households.stages.splitting import mixed, share_behind
from jaxha.households.stages.stage import Done, Stepped, forbidden, is_forbidden
from jaxha.numerics.branches import Branch, Kind
from jaxha.numerics.curves import Curve
from jaxha.numerics.extrema import smaller
from jaxha.numerics.maxima.binding import Binding, binding, by_envelope, lagrangian, settled
from jaxha.numerics.maxima.problem import Problem, Root, Seen, either, taken
from jaxha.numerics.maxima.searching import highest_peaks, scanned
from jaxha.numerics.platform import computed_once
from jaxha.outcomes.failures import Status

# Peaks with a shallow valley between them share a cell over at most this many times its depth, so that a
# share fades away as they merge.
_DEPTHS = 8
# The fields of a `Space` that differ between the states of a flat one.
_BY_STATE = "stand_ins", "beside", "across", "windfall", "position"

Curves = Mapping[str, Curve]


class _Found(NamedTuple):
    """The two best `peaks` of the states at `position`, the best `value`, and whether midway is feasible.

    A derivative of zero times NaN is NaN, so a state with no feasible choice takes another's position.
    """

    peaks: Binding
    position: Array
    value: Array
    has_valley: Array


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

    def solved(self, tries: int, outputs: Callable[[Scene], dict[str, Array]]) -> Stepped:
        curves, space = self.future.with_slopes(self.space).curves(walled=False), self.space
        found: _Found = _frozen(partial(self._search, curves, tries))
        flat = space.at(found.position)
        both, unknowns, slopes = jax.vmap(partial(self._living, curves, flat, outputs))(found.peaks)
        problem, xs, values = self.problem(flat, curves), unknowns[:, 0], both.continuation["V"]

        depth = values[1] - problem.see(jnp.where(found.has_valley, xs.mean(0), xs[0])).value
        width = sum(
            jnp.abs(x[0] - x[1]) * (space.cell(a) * jnp.ones(space.shape)).ravel() for a, x in slopes.items()
        )
        width = jnp.where(found.has_valley, smaller(width, _DEPTHS * depth), width)
        share = computed_once(share_behind(values[0] - values[1], width))
        own, rival = (self._laid_out(jax.tree.map(itemgetter(k), both)) for k in (0, 1))
        today, _, done = mixed(own, rival, self._laid_out(share))

        # Newton's method applies the derivative of the continuation again and again, so that is kept clear of
        # the choices' and the share's, which are costly.
        unmoved = {name: own.done.outputs[name] for name in self.statement.unchosen}
        value = lagrangian(problem, jax.tree.map(itemgetter(0), found.peaks), *by_envelope(unknowns[0]))[0]
        is_stuck, is_unbounded = self._laid_out((~(found.value > -jnp.inf), found.value == jnp.inf))
        today["V"] = jnp.where(is_unbounded, jnp.nan, self._laid_out(value))
        faults = {**done.faults, Status.UNBOUNDED: is_unbounded}
        return _unless_stuck(today, is_stuck, done._replace(outputs=done.outputs | unmoved, faults=faults))  # type: ignore[operator]

    def _search(self, curves: Curves, tries: int) -> _Found:
        walled, space = self.future.curves(walled=True), self.space
        assets = range(-len(space.grids), 0)
        best, rival = highest_peaks(
            lambda some: self.problem(space.at(some), walled), space.shape, assets, tries
        )
        value, rival = best.value, either(rival.value > -jnp.inf, rival, best)
        position = jnp.where(value > -jnp.inf, jnp.arange(len(value)), jnp.argmax(value)).astype(jnp.int32)
        peaks, flat = taken(position, jax.tree.map(lambda *x: jnp.stack(x), best, rival)), space.at(position)
        has_valley = self.problem(flat, walled).see(peaks.xs.mean(0)).worth > -jnp.inf
        return _Found(
            jax.vmap(partial(binding, self.problem(flat, curves)))(peaks)[0], position, value, has_valley
        )

    def _living(
        self, curves: Curves, flat: Space, outputs: Callable[[Scene], Any], found: Binding
    ) -> tuple[Stepped, Array, dict[str, Array]]:
        """All that follows from one peak; its choices and multipliers; and the slopes of its value."""
        future, unknowns = self.future, computed_once(settled(self.problem(flat, curves), found))
        seen = self._watched(
            lambda scene: (scene.flows(), outputs(scene), scene.worth()), flat, curves, unknowns[0]
        )
        (reward, beta, motion), reported, worth = seen[0]
        landed = landing(motion, future, flat)
        reached = future.valued(landed, {key: landed.read(x) for key, x in curves.items()}, flat)

        def slope(asset: str) -> Array:
            kept = 0 if asset in future.nodes else beta * reached[f"V_{asset}"]
            return kept + flat.slope(
                asset, lambda near: lagrangian(self.problem(near, curves), found, *unknowns)[0]
            )

        slopes, today = (
            {asset: slope(asset) for asset in flat.grids},
            {key: beta * reached[key] for key in future.later},
        )
        today |= {f"V_{asset}": x for asset, x in slopes.items() if f"V_{asset}" in today}
        today["V"] += reward
        discounts = self.statement.beta is not None
        if flat.carries_span and discounts:
            today["span"] += 1
        done = Done(landed.move, reported, landed.faults, reward, worth, beta if discounts else None)
        done = done._replace(at_kink=1.0 * found.is_blind, leaving=landed.leaving)
        return Stepped(today, None, done), jnp.stack(unknowns), slopes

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


def _frozen(function: Callable[[], Any]) -> Any:
    """function(), with no derivative in what it closes over, and compiled once for all who call it."""
    converted, constants = jax.closure_convert(lambda: function())
    return shared_part(lambda *constants: converted(*constants), "search")(*lax.stop_gradient(constants))


def _unless_stuck(today: dict[str, Array], is_stuck: Array, done: Done) -> Stepped:
    """Those with no feasible choice count for nothing. They move as their stand-in does, so none gather."""

    def barred(key: str) -> float:
        return forbidden() if key == "V" else (-forbidden()) ** 0.25 if key.startswith("V_") else 0.0

    today = {key: jnp.where(is_stuck, barred(key), x) for key, x in today.items()}
    fields = {name: getattr(done, name) for name in ("outputs", "utility", "worth", "leaving", "at_kink")}
    fields = jax.tree.map(lambda x: jnp.where(is_stuck, 0, x), fields)
    return Stepped(today, is_stuck, done._replace(**fields))
