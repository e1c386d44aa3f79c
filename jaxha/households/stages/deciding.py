"""The general stage: any reward, constraints and laws of motion, solved by a global search."""

import dataclasses
import math
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import shared_part
from jaxha.households.rivals import in_goods
from jaxha.households.stages.evolving import Stated, checked_laws, checked_shocks
from jaxha.households.stages.landing import Future, landing
from jaxha.households.stages.space import Preferences, Space, arguments_of
from jaxha.households.stages.splitting import mixed, share_behind
from jaxha.households.stages.stage import (
    Done,
    Stepped,
    checked_expects,
    checked_name,
    checked_outputs,
    forbidden,
    is_forbidden,
    lasting,
)
from jaxha.households.stages.statement import NEXT, Scene, Statement
from jaxha.numerics.branches import Branch, Kind, mixing_operation
from jaxha.numerics.curves import Curve
from jaxha.numerics.extrema import smaller
from jaxha.numerics.maxima.binding import Binding, binding, by_envelope, lagrangian, settled
from jaxha.numerics.maxima.problem import Problem, Root, Seen, either, taken
from jaxha.numerics.maxima.searching import highest_peaks, scanned
from jaxha.numerics.platform import computed_once
from jaxha.numerics.precision import acceptable_error
from jaxha.numerics.products import folded
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import as_count, as_dict, require

_MOST_CHOICES = 3
# The checks by brute force try so many times as many points as the search: after a solve, and on request.
_AUDITS = 3, 60
# Peaks with a shallow valley between them share a cell over at most this many times its depth, so that a
# share fades away as they merge.
_DEPTHS = 8

# The fields of a `Space` that differ between the states of a flat one.
_BY_STATE = "stand_ins", "beside", "across", "windfall", "position"
# A number of states that no other axis is likely to have.
_PROBED = 1013

_Poser = Callable[[Space, Mapping[str, Curve]], Problem]


class Decide(Stated):
    """Households make continuous `choices` to maximise reward + beta E V(new states), by a global search.

    Every function may name states, inputs, choices, shocks, `quantities`, what the stage `expects`, and the new
    value `next_a` of any `a` that moves. Consumption, if there is any, should be called `c`. The outputs are
    then C and the reward U. Each other choice is an output too, and if the stage has `beta`, so is each asset
    that it moves, in capitals.

    Args:
        choices: By name, the (lower, upper) bounds of up to three. A bound may name the choices before it. A
            choice called `next_a` is the new value of the asset `a`, and None stands for an end of its grid.
            That name alone is short for both ends.
        reward: The flow of utility or profit. A choice that makes it NaN is not feasible.
        beta: The discount factor on all that follows, if any.
        quantities: Functions by name, which others may read, such as `c`.
        constraints: A function or a list of them, each of which must be true, or at least zero.
        laws: As in `Evolve`. They, and their chances, may depend on the choices.
        shocks: As in `Evolve`. They are drawn after the choice.
        growth: As in `Evolve`.
        risk_aversion: As in `Draw`.
        expects: By a name of your own, an output of any stage. The name stands for what that output is next
            expected to be, from the states that the choice leads to, as the chance of default is in a price.
        outputs: Further aggregates.
        tries: About how many points each state tries, before it climbs to the peaks.
        name: Its name in `by_stage` and in messages.
    """

    def __init__(
        self,
        choices: str | Mapping[str, Any],
        *,
        reward: Any = 0.0,
        beta: Any = None,
        quantities: Mapping[str, Any] | None = None,
        constraints: Any = (),
        laws: Mapping[str, Any] | None = None,
        shocks: Mapping[str, Any] | None = None,
        growth: Any = None,
        risk_aversion: Any = None,
        expects: Mapping[str, str] | None = None,
        outputs: Mapping[str, Any] | None = None,
        tries: int = 16,
        name: str | None = None,
    ) -> None:
        constraints = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
        require(all(map(callable, constraints)), "constraints must be a function, or a list of them")
        statement = Statement(
            _checked_choices(choices),
            reward,
            beta,
            as_dict("quantities", quantities, '{"c": lambda a, next_a, z: a + z - next_a}'),
            constraints,
            checked_laws(laws),
            checked_shocks(shocks),
            growth,
            risk_aversion,
            checked_expects(expects),
            checked_outputs(outputs),
        )
        super().__init__(statement, checked_name(name, f"decide_{'_'.join(statement.choices)}"))
        self.tries, self.consumes = as_count("tries", tries, 2, 10_000), "c" in statement.own_names

    def needs_value_with(self, assets: Iterable[str]) -> bool:
        return True

    def regrids(self, assets: Iterable[str]) -> tuple[str, ...]:
        return tuple(asset for asset in assets if asset in self.statement.moved)

    def may_miss_the_best(self, space: Space) -> bool:
        return True

    def preferences(self, space: Space) -> Preferences | None:
        beta, own = self.statement.beta, self.statement.own_names
        if beta is None or not set(own).isdisjoint(arguments_of(beta)):
            return None
        return Preferences(space.over_states("beta", beta), self._curvature(space))

    def _curvature(self, space: Space) -> Array | None:
        """-c u'' / u' if that is the same everywhere, and else NaN."""
        if "c" not in arguments_of(self.statement.reward):
            return None
        scene = Scene(self.statement, space, dict.fromkeys(self.statement.own_names, jnp.full((), 0.5)))

        def at(c: Array) -> Array:
            first, second = jax.jvp(partial(self._marginal_utility, scene), (c,), (c,))
            return jnp.ravel(-second / first)

        found = jax.vmap(at)(jnp.array([1.0, 1e3])).ravel()
        sigma = jnp.where(jnp.ptp(found) < acceptable_error(), found[0], jnp.nan)
        return jnp.where(
            jnp.abs(sigma - 1) < acceptable_error() ** 2, sigma - lax.stop_gradient(sigma - 1), sigma
        )

    def _marginal_utility(self, scene: Scene, c: Array) -> Array:
        # What else it reads is worked out first, so that it stays as it is.
        scene.evaluate(self.statement.reward)
        return jax.jvp(
            lambda c: scene.mean("the reward", self.statement.reward, c=c), (c,), (jnp.ones_like(c),)
        )[1]

    def guess(self, space: Space) -> dict[str, Array] | None:
        """If assets are chosen outright: the value of running them down slowly, with the reward as it is now."""
        statement, preferences = self.statement, self.preferences(space)
        if preferences is None or not any(name.startswith(NEXT) for name in statement.choices):
            return None
        chosen = dict.fromkeys([*statement.choices, *statement.expects], jnp.zeros(space.shape))
        for k, name in enumerate(statement.choices):
            lower, upper = self._bounds(Scene(statement, space, chosen))[k]
            kept = (
                preferences.beta * space[name.removeprefix(NEXT)]
                if name.startswith(NEXT)
                else (lower + upper) / 2
            )
            chosen[name] = jnp.clip(kept, lower, upper)
        scene = Scene(statement, space, chosen)
        reward = scene.mean("the reward", statement.reward)
        is_sound = self._permits(scene) & jnp.isfinite(reward)
        # Where that is not feasible everywhere, the rest would be a poor guide.
        return {"V": jnp.where(is_sound.all(), lasting(reward, preferences.beta), jnp.zeros(space.shape))}

    # The problem.

    def _named(self, xs: Array) -> dict[str, Array]:
        return dict(zip(self.statement.choices, xs, strict=True))

    def _flows(self, scene: Scene) -> Any:
        beta = 1.0 if self.statement.beta is None else self.statement.beta
        return scene.mean("the reward", self.statement.reward), scene.mean("beta", beta), scene.motion()

    def _permits(self, scene: Scene) -> Array:
        met = [jnp.ones(scene.space.shape, bool)]
        for constraint in self.statement.constraints:
            found = scene.evaluate(constraint)
            holds = found if jnp.result_type(found) == bool else found >= 0
            met.append(folded(jnp.logical_and, scene.by_outcome("a constraint", holds).astype(bool)))
        return reduce(jnp.logical_and, met)

    def _bounds(self, scene: Scene) -> list[list[Array]]:
        def bound(name: str, given: Any, end: int) -> Array:
            found = (
                scene.space.grids[name.removeprefix(NEXT)][end]
                if given is None
                else scene.mean("a bound", given)
            )
            return jnp.broadcast_to(found, scene.space.shape)

        return [
            [bound(name, lower, 0), bound(name, upper, -1)]
            for name, (lower, upper) in self.statement.choices.items()
        ]

    def _poser(self, future: Future, space: Space) -> _Poser:
        """The problem of any states, in a flat space, with any curves. It is traced once for each size."""
        roots: list[Root] = []

        def scene_of(
            seen: Callable[[Scene], Any], states: Any, curves: Mapping[str, Curve], xs: Array
        ) -> Any:
            near, chosen = dataclasses.replace(space, **states), self._named(xs)
            return self._at(seen, curves, future, near, chosen)(chosen)

        @jax.jit
        def bounds(states: Any, curves: Mapping[str, Curve], xs: Array) -> list[list[Array]]:
            return scene_of(self._bounds, states, curves, xs)[0]

        @jax.jit
        def see(states: Any, curves: Mapping[str, Curve], xs: Array) -> Seen:
            near = dataclasses.replace(space, **states)
            (reward, beta, motion), bends = scene_of(self._flows, states, curves, xs)
            is_open, walls = scene_of(self._permits, states, curves, xs)
            landed = landing(motion, future, near)
            reached = {key: landed.read(curves[key], key == "V") for key in ("V", "span") if key in curves}
            later = self._valued(landed, reached, near)["V"]
            is_open = (is_open > 0.5) & ~(is_forbidden(later) & (beta != 0))
            is_open = reduce(
                jnp.logical_and, (low <= high for low, high in bounds(states, curves, xs)), is_open
            )
            gaps, sides, roots[:] = _guards(bends, walls, list(self.statement.choices), near.shape)
            return Seen(reward + beta * later, is_open, jnp.abs(reward) + jnp.abs(beta * later), gaps, sides)

        def pose(near: Space, curves: Mapping[str, Curve]) -> Problem:
            states = {name: getattr(near, name) for name in _BY_STATE}
            curves = {key: x for key, x in curves.items() if not key.startswith("V_")}
            given = partial(see, states, curves)
            usual = jnp.stack([jnp.zeros(near.shape) if asset is None else near[asset] for asset in assets])
            jax.eval_shape(given, usual)
            return Problem(
                given, lambda k, xs: bounds(states, curves, xs)[k], nodes, near.position, roots, usual
            )  # type: ignore[arg-type]

        assets = [
            name.removeprefix(NEXT) if name.startswith(NEXT) else None for name in self.statement.choices
        ]
        nodes = [None if asset is None else space.grids[asset] for asset in assets]
        return pose

    def _require_pointwise(self, space: Space) -> None:
        """States are searched in batches, so z.mean() or z[0] would not be what they seem."""
        statement, flat = self.statement, space.at(jnp.zeros(_PROBED, jnp.int32))

        def evaluated(arrays: Mapping[str, Array]) -> Any:
            near = dataclasses.replace(flat.standing_in(**arrays), beside=None, across=None)
            return list(
                map(Scene(statement, near, arrays).evaluate, statement.functions(statement.everything()))
            )

        names = *space.axes, *statement.choices, *statement.expects
        try:
            culprit = mixing_operation(evaluated, dict.fromkeys(names, jnp.ones(_PROBED)))
        except (TypeError, IndexError, ValueError) as error:
            if str(_PROBED) not in str(error) and not isinstance(error, IndexError):
                raise
            culprit = "an array over the states"
        require(
            culprit is None,
            f"its functions get the states in any order, so they must treat each by itself, but one uses {culprit}. "
            "Work out what involves several, such as a mean, before the stage; and read tables by a state's level",
        )

    # Its solution.

    def backward(self, later: Any, stuck: Array | None, space: Space) -> Stepped:
        self._require_pointwise(space)
        if self.takes_windfall:
            # One search then serves with a windfall and without.
            space = dataclasses.replace(space, windfall=jnp.zeros(space.shape) + space.windfall)
        future = self._future(later, stuck, space)
        curves = future.with_slopes(space).curves(walled=False)
        pose = self._poser(future, space)
        peaks, position, value, has_valley = _frozen(partial(self._search, pose, future, curves, space))
        problem = pose(flat := space.at(position), curves)

        def living(found: Binding) -> Any:
            return self._living(pose, future, curves, flat, found)

        both, xs, slopes = jax.vmap(living)(peaks)
        values = both.continuation["V"]
        depth = values[1] - problem.see(jnp.where(has_valley, xs[:, 0].mean(0), xs[0, 0])).value
        cells = {asset: jnp.broadcast_to(space.cell(asset), space.shape).ravel() for asset in space.grids}
        width = sum((jnp.abs(x[0] - x[1]) * cells[asset] for asset, x in slopes.items()), jnp.zeros(()))
        share = share_behind(
            values[0] - values[1], jnp.where(has_valley, smaller(width, _DEPTHS * depth), width)
        )

        # By itself, so that the derivative that Newton's method applies again and again is that of one peak.
        best = jax.tree.map(itemgetter(0), peaks)
        own = lagrangian(problem, best, by_envelope(xs[0][0]), by_envelope(xs[0][1]))[0]
        laid_out = partial(_laid_out, space.shape)
        sides = [laid_out(jax.tree.map(itemgetter(k), both)) for k in (0, 1)]
        today, _, done = mixed(*sides, laid_out(computed_once(share)))
        # What no choice moves has no part in the derivative of the share, which is costly.
        done = done._replace(
            outputs=done.outputs | {name: sides[0].done.outputs[name] for name in self.statement.unchosen}
        )
        is_stuck, is_unbounded = laid_out((~(value > -jnp.inf), value == jnp.inf))
        today["V"] = jnp.where(is_unbounded, jnp.nan, laid_out(own))
        return _unless_stuck(
            today, is_stuck, done._replace(faults={**done.faults, Status.UNBOUNDED: is_unbounded})
        )

    def _search(
        self, pose: _Poser, future: Future, curves: Mapping[str, Curve], space: Space
    ) -> tuple[Binding, Array, Array, Array]:
        """The two best peaks, the states that they are of, the best value, and whether midway is feasible.

        A derivative of zero times NaN is NaN, so a state with no feasible choice takes another's place.
        """
        walled, assets = future.curves(walled=True), range(-len(space.grids), 0)
        best, rival = highest_peaks(
            lambda position: pose(space.at(position), walled), space.shape, assets, self.tries
        )
        value, rival = best.value, either(rival.value > -jnp.inf, rival, best)
        position = jnp.where(value > -jnp.inf, jnp.arange(len(value)), jnp.argmax(value)).astype(jnp.int32)
        peaks = taken(position, jax.tree.map(lambda *x: jnp.stack(x), best, rival))
        problem = pose(space.at(position), curves)
        has_valley = problem.see(peaks.xs.mean(0)).worth > -jnp.inf
        return jax.vmap(lambda peak: binding(problem, peak)[0])(peaks), position, value, has_valley

    def _living(
        self, pose: _Poser, future: Future, curves: Mapping[str, Curve], space: Space, found: Binding
    ) -> tuple[Stepped, Array, dict[str, Array]]:
        """All that follows from one peak, its choices and multipliers, and the slopes of its value."""
        xs, multipliers = computed_once(settled(pose(space, curves), found))
        chosen = self._named(xs)
        (reward, beta, motion), outputs, worth = self._at(self._outcome, curves, future, space, chosen)(
            chosen
        )[0]
        landed = landing(motion, future, space)
        reached = self._valued(landed, {key: landed.read(x, key == "V") for key, x in curves.items()}, space)

        def value(near: Space) -> Array:
            return lagrangian(pose(near, curves), found, xs, multipliers)[0]

        slopes = {
            asset: space.slope(asset, value) + (0 if asset in future.nodes else beta * reached[f"V_{asset}"])
            for asset in space.grids
        }
        today = {key: beta * reached[key] for key in future.later}
        today |= {f"V_{asset}": x for asset, x in slopes.items() if f"V_{asset}" in today}
        today["V"] += reward
        discounts = self.statement.beta is not None
        if space.carries_span and discounts:
            today["span"] += 1
        done = Done(landed.move, outputs, landed.faults, reward, worth, beta if discounts else None)
        done = done._replace(at_kink=1.0 * found.is_blind, leaving=landed.leaving)
        return Stepped(today, None, done), jnp.stack([xs, multipliers]), slopes

    def _own_outputs(self, scene: Scene) -> dict[str, Array]:
        statement = self.statement
        saved = self.regrids(scene.space.grids) if statement.beta is not None else ()
        own = {asset.upper(): NEXT + asset for asset in saved} | ({"C": "c"} if self.consumes else {})
        own |= {name: name for name in statement.choices if name not in own.values()}
        outputs = OrderedDict((name, scene.mean(name, scene[key])) for name, key in own.items())
        return outputs | ({"U": scene.mean("the reward", statement.reward)} if self.consumes else {})

    def _outcome(self, scene: Scene) -> tuple[Any, dict[str, Array], Array | None]:
        outputs, worth = self._own_outputs(scene), None
        if self.consumes and "c" in arguments_of(self.statement.reward):
            worth = outputs["C"] * self._marginal_utility(scene, outputs["C"])
        return self._flows(scene), outputs | self._outputs(scene), worth

    def forgone(self, later: Any, stepped: Stepped, value: Array, space: Space, thorough: bool) -> Array:
        future, (today, _, done) = self._future(later, None, space), stepped
        everyone = space.at(jnp.arange(math.prod(space.shape), dtype=jnp.int32))
        problem = self._poser(future, space)(everyone, future.curves(walled=True))
        rival = scanned(problem, problem.usual, _AUDITS[thorough] * self.tries)[1]
        unit: Any = 1.0
        if done.worth is not None:
            unit = done.worth / done.outputs["C"]
        elif space.consumes and space.grids:
            liquid = list(space.grids)[-1]
            unit = self._future(today, None, space).with_slopes(space, [liquid]).later[f"V_{liquid}"]
        return in_goods(rival.reshape(space.shape), today["V"], unit)


def _checked_choices(choices: Any) -> dict[str, tuple[Any, Any]]:
    choices = (
        {choices: None} if isinstance(choices, str) else as_dict("choices", choices, '{"share": (0, 1)}')
    )
    require(
        0 < len(choices) <= _MOST_CHOICES, f"Decide takes one to {_MOST_CHOICES} choices; use several stages"
    )
    for name, ends in choices.items():
        is_pair = ends is None or (isinstance(ends, list | tuple) and len(ends) == 2)
        require(is_pair, f"the choice {name} needs (lower, upper) bounds")
        is_endless = any(isinstance(end, float) and abs(end) == jnp.inf for end in ends or ())
        require(not is_endless, f"the bounds of {name} must be finite")
    return {name: tuple(ends or (None, None)) for name, ends in choices.items()}


def _guards(
    bends: Sequence[Branch], ends: Sequence[Branch], choices: list[str], shape: tuple[int, ...]
) -> tuple[Array, Array, list[Root]]:
    """The gaps and sides of the comparisons that choices move, in the objective and in the constraints."""
    gaps, sides, roots = [jnp.zeros((0, *shape))], [jnp.zeros((0, *shape), bool)], []
    for branch, is_constraint in [*((x, False) for x in bends), *((x, True) for x in ends)]:
        moving = [k for k, name in enumerate(choices) if name in branch.reads]
        # Kinks in single outcomes of a shock are many and mild, and are found as those without a guard are.
        fits = branch.gap.shape == shape or (branch.gap.shape[1:] == shape and branch.kind != Kind.KINK)
        if moving and fits:
            count = sum(map(len, gaps))
            gaps.append(branch.gap.reshape(-1, *shape))
            sides.append(branch.holds.reshape(-1, *shape))
            tried = (-1, 1) if branch.kind == Kind.ORDER else (0,)
            roots += [
                Root(count + k, moving[-1], side, is_constraint)
                for k in range(len(gaps[-1]))
                for side in tried
            ]
    return jnp.concatenate(gaps), jnp.concatenate(sides), roots


def _frozen(function: Any) -> Any:
    """function(), with no derivative in anything that it closes over, and compiled once for all who call it."""
    converted, constants = jax.closure_convert(lambda: function())
    return shared_part(lambda *constants: converted(*constants), "search")(*lax.stop_gradient(constants))


def _laid_out(shape: tuple[int, ...], tree: Any) -> Any:
    """With the axes of the states in place of the flat one, which is last, and may have length one."""

    def reshaped(x: Array) -> Array:
        return x.reshape(*x.shape[:-1], *(shape if x.shape[-1] > 1 else (1,) * len(shape))) if x.ndim else x

    return jax.tree.map(reshaped, tree)


def _unless_stuck(today: dict[str, Array], is_stuck: Array, done: Done) -> Stepped:
    """Those with no feasible choice count for nothing. They move as their stand-in does, and so do not gather."""

    def barred(key: str) -> float:
        return forbidden() if key == "V" else (-forbidden()) ** 0.25 if key.startswith("V_") else 0.0

    today = {key: jnp.where(is_stuck, barred(key), x) for key, x in today.items()}
    fields = {name: getattr(done, name) for name in ("outputs", "utility", "worth", "leaving", "at_kink")}
    return Stepped(
        today, is_stuck, done._replace(**jax.tree.map(lambda x: jnp.where(is_stuck, 0, x), fields))
    )
