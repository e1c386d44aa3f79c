"""The general stage: any reward, constraints and laws of motion, solved by a global search."""

import dataclasses
from collections import OrderedDict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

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
)
from jaxha.households.stages.statement import NEXT, Scene, Statement
from jaxha.numerics.branches import Branch, Kind
from jaxha.numerics.extrema import smaller
from jaxha.numerics.maxima.binding import Binding, binding, by_envelope, lagrangian, settled
from jaxha.numerics.maxima.problem import Problem, Root, Seen, either
from jaxha.numerics.maxima.searching import highest_peaks, scanned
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

    def thresholds(self, space: Space) -> list[Branch]:
        return self._thresholds(space, self._like(space))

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
        return jnp.where(jnp.abs(sigma - 1) < acceptable_error() ** 2, sigma - lax.stop_gradient(sigma - 1), sigma)

    def _marginal_utility(self, scene: Scene, c: Array) -> Array:
        return jax.jvp(lambda c: scene.mean("the reward", self.statement.reward, c=c), (c,), (jnp.ones_like(c),))[1]

    # The problem.

    def _like(self, space: Space) -> dict[str, Array]:
        return dict.fromkeys(self.statement.choices, jnp.ones(space.shape))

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
            found = scene.space.grids[name.removeprefix(NEXT)][end] if given is None else scene.mean("a bound", given)
            return jnp.broadcast_to(found, scene.space.shape)

        return [[bound(name, lower, 0), bound(name, upper, -1)] for name, (lower, upper) in self.statement.choices.items()]

    def _problem(self, future: Future, space: Space, *, walled: bool) -> tuple[Problem, list[Root]]:
        like, curves = self._like(space), future.curves(walled=walled)
        flows, permits, bounds = (self._at(x, future, space, like) for x in (self._flows, self._permits, self._bounds))
        roots: list[Root] = []

        @jax.jit
        def see(xs: Array) -> Seen:
            chosen = self._named(xs)
            ((reward, beta, motion), bends), (is_open, ends) = flows(chosen), permits(chosen)
            landed = landing(motion, future, space)
            reached = {key: landed.read(curves[key], key == "V") for key in ("V", "span") if key in curves}
            later = self._valued(landed, reached, space)["V"]
            is_open &= ~(is_forbidden(later) & (beta != 0))
            for x, (lower, upper) in zip(xs, bounds(chosen)[0], strict=True):
                is_open &= lower <= upper
            gaps, sides, roots[:] = _guards(bends, ends, list(like), space.shape)
            return Seen(reward + beta * later, is_open, jnp.abs(reward) + jnp.abs(beta * later), gaps, sides)

        jax.eval_shape(see, jnp.stack(list(like.values())))
        nodes = [space.grids.get(name.removeprefix(NEXT)) if name.startswith(NEXT) else None for name in like]
        ends = jax.jit(lambda xs: bounds(self._named(xs))[0])
        return Problem(see, lambda k, xs: tuple(ends(xs)[k]), nodes, space.shape), roots  # type: ignore[arg-type, return-value]

    # Its solution.

    def backward(self, later: Any, stuck: Array | None, space: Space) -> Stepped:
        future = self._future(later, stuck, space)
        peaks, stand_in, has_valley = _frozen(partial(self._search, future, space))
        value = peaks[0].peak.value
        is_stuck, is_unbounded = stand_in != future.position, value == jnp.inf
        is_stuck |= ~(value > -jnp.inf)
        future, near = _standing_in(future, space, stand_in)
        problem = self._problem(future, near, walled=False)[0]
        (own, own_xs, slopes), (other, other_xs, rival_slopes) = (self._living(future, near, problem, x) for x in peaks)

        values = own.continuation["V"], other.continuation["V"]
        depth = values[1] - problem.see(jnp.where(has_valley, (own_xs + other_xs) / 2, own_xs)).value
        width = sum((jnp.abs(slopes[a] - rival_slopes[a]) * space.cell(a) for a in space.grids), jnp.zeros(()))
        width = jnp.where(has_valley, smaller(width, _DEPTHS * depth), width)
        today, _, done = mixed(own, other, share_behind(values[0] - values[1], width))
        today["V"] = jnp.where(is_unbounded, jnp.nan, values[0])
        return _unless_stuck(today, is_stuck, done._replace(faults={**done.faults, Status.UNBOUNDED: is_unbounded}))

    def _search(self, future: Future, space: Space) -> tuple[list[Binding], Array, Array]:
        """The two best peaks; a state to stand in for each that has none; and whether midway is feasible.

        A derivative of zero times NaN is NaN, so nothing is differentiated at a choice that is not feasible.
        """
        problem, roots = self._problem(future, space, walled=True)
        is_concave = future.curve("V", 0.0).is_concave
        best, rival = highest_peaks(problem, roots, range(-len(space.grids), 0), self.tries, is_concave)
        rival = either(rival.value > -jnp.inf, rival, best)
        has_valley = problem.see((best.xs + rival.xs) / 2).worth > -jnp.inf
        stand_in = jnp.where(best.value > -jnp.inf, future.position, jnp.argmax(best.value).astype(jnp.int32))
        best, rival, has_valley = jax.tree.map(partial(_taken, stand_in), (best, rival, has_valley))
        problem = self._problem(*_standing_in(future, space, stand_in), walled=False)[0]
        both = lax.map(lambda peak: binding(problem, peak)[0], jax.tree.map(lambda *x: jnp.stack(x), best, rival))
        return [jax.tree.map(lambda x, k=k: x[k], both) for k in (0, 1)], stand_in, has_valley

    def _living(
        self, future: Future, space: Space, problem: Problem, found: Binding
    ) -> tuple[Stepped, Array, dict[str, Array]]:
        """All that follows from one peak, its choices, and the slopes of its value."""
        xs, multipliers = settled(problem, found)
        chosen = self._named(xs)
        (reward, beta, motion), outputs, worth = self._at(self._outcome, future, space, chosen)(chosen)[0]
        landed = landing(motion, future, space)
        kept = future.with_slopes(space).curves(walled=False)
        reached = self._valued(landed, {key: landed.read(x, key == "V") for key, x in kept.items()}, space)

        def value(near: Space) -> Array:
            return lagrangian(self._problem(future, near, walled=False)[0], found, xs, multipliers)[0]

        slopes = {
            asset: space.slope(asset, value) + (0 if asset in future.nodes else beta * reached[f"V_{asset}"])
            for asset in space.grids
        }
        today = {key: beta * reached[key] for key in future.later}
        today |= {f"V_{asset}": x for asset, x in slopes.items() if f"V_{asset}" in today}
        today["V"] = lagrangian(problem, found, by_envelope(xs), by_envelope(multipliers))[0]
        discounts = self.statement.beta is not None
        if space.carries_span and discounts:
            today["span"] += 1
        done = Done(landed.move, outputs, landed.faults, reward, worth, beta if discounts else None)
        return Stepped(today, None, done._replace(at_kink=1.0 * found.is_blind, leaving=landed.leaving)), xs, slopes

    def _outcome(self, scene: Scene) -> tuple[Any, dict[str, Array], Array | None]:
        statement, flows = self.statement, self._flows(scene)
        saved = self.regrids(scene.space.grids) if statement.beta is not None else ()
        own = {asset.upper(): NEXT + asset for asset in saved} | ({"C": "c"} if self.consumes else {})
        own |= {name: name for name in statement.choices if name not in own.values()}
        outputs = OrderedDict((name, scene.mean(name, scene[key])) for name, key in own.items())
        outputs |= {"U": flows[0]} if self.consumes else {}
        worth = None
        if self.consumes and "c" in arguments_of(statement.reward):
            worth = outputs["C"] * self._marginal_utility(scene, outputs["C"])
        return flows, outputs | self._outputs(scene), worth

    def forgone(self, later: Any, value: Array, space: Space, thorough: bool) -> Array:
        future, (today, _, done) = self._future(later, None, space), self.backward(later, None, space)
        problem = self._problem(future, space, walled=True)[0]
        rival = scanned(problem, jnp.zeros((problem.count, *space.shape)), _AUDITS[thorough] * self.tries)[1]
        unit: Any = 1.0
        if done.worth is not None:
            unit = done.worth / done.outputs["C"]
        elif space.consumes and space.grids:
            liquid = list(space.grids)[-1]
            unit = self._future(today, None, space).with_slopes(space, [liquid]).later[f"V_{liquid}"]
        return in_goods(rival, today["V"], unit)


def _checked_choices(choices: Any) -> dict[str, tuple[Any, Any]]:
    choices = {choices: None} if isinstance(choices, str) else as_dict("choices", choices, '{"share": (0, 1)}')
    require(0 < len(choices) <= _MOST_CHOICES, f"Decide takes one to {_MOST_CHOICES} choices; use several stages")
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
            roots += [Root(count + k, moving[-1], side, is_constraint) for k in range(len(gaps[-1])) for side in tried]
    return jnp.concatenate(gaps), jnp.concatenate(sides), roots


def _frozen(function: Any) -> Any:
    """function(), with no derivative in anything that it closes over."""
    converted, constants = jax.closure_convert(lambda: function())
    return converted(*lax.stop_gradient(constants))


def _taken(position: Array, x: Array) -> Array:
    """For each state, the entries of x for the state at this flat position."""
    lead = x.shape[: max(x.ndim - position.ndim, 0)]
    return jnp.broadcast_to(x, (*lead, *position.shape)).reshape(*lead, -1)[..., position]


def _standing_in(future: Future, space: Space, position: Array) -> tuple[Future, Space]:
    near = space.standing_in(**{axis: _taken(position, space[axis]) for axis in space.axes})
    near = dataclasses.replace(near, beside=jax.tree.map(partial(_taken, position), space.beside))
    return dataclasses.replace(future, position=position), near


def _unless_stuck(today: dict[str, Array], is_stuck: Array, done: Done) -> Stepped:
    """Those with no feasible choice count for nothing. They move as their stand-in does, and so do not gather."""

    def barred(key: str) -> float:
        return forbidden() if key == "V" else (-forbidden()) ** 0.25 if key.startswith("V_") else 0.0

    today = {key: jnp.where(is_stuck, barred(key), x) for key, x in today.items()}
    fields = {name: getattr(done, name) for name in ("outputs", "utility", "worth", "leaving", "at_kink")}
    return Stepped(today, is_stuck, done._replace(**jax.tree.map(lambda x: jnp.where(is_stuck, 0, x), fields)))
