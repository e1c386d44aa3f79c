"""Where laws of motion lead, and what the continuation is there."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.households.stages.draws import normalised
from jaxha.households.stages.moves import Outcomes, strides_of
from jaxha.households.stages.recursive import certainty_equivalent, span_of
from jaxha.households.stages.scene import Motion, Scene
from jaxha.households.stages.space import Space
from jaxha.households.stages.splitting import slope_of
from jaxha.households.stages.stage import expectation_of, forbidden, is_forbidden, named_values
from jaxha.households.stages.statement import Statement
from jaxha.numerics.branches import Branch, unwatched
from jaxha.numerics.curves import Curve, Tail, curve_through
from jaxha.numerics.elementary import log
from jaxha.numerics.interpolation import locate
from jaxha.numerics.precision import acceptable_error
from jaxha.numerics.products import weighted
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import require
from jaxha.primitives.utility import crra_of_log


@dataclasses.dataclass(frozen=True)
class Future:
    """The continuation at the end of a stage, on the `nodes` of the assets that move."""

    statement: Statement
    later: Mapping[str, Array]
    nodes: Mapping[str, Array]
    axes: tuple[int, ...]
    # Where there is a feasible choice.
    is_sound: Array

    @staticmethod
    def of(statement: Statement, later: Any, stuck: Array | None, space: Space) -> "Future":
        later = named_values(later, ["V"] * space.carries_value)
        later = {key: jnp.broadcast_to(x, space.shape) for key, x in later.items()}
        is_sound = jnp.ones(space.shape, bool) if stuck is None else ~stuck
        is_sound &= ~is_forbidden(later["V"]) if "V" in later else True
        held = {**space.held, **{asset: space.grids[asset] for asset in statement.regrids(space.grids)}}
        nodes = {asset: x for asset, x in held.items() if asset in statement.moved}
        return Future(statement, later, nodes, tuple(map(space.axes.index, nodes)), is_sound)

    def seen(
        self,
        what: Callable[[Scene], Any],
        curves: Mapping[str, Curve],
        space: Space,
        chosen: Mapping[str, Array],
    ) -> tuple[Any, list[Branch]]:
        """what(scene) at these choices, and the comparisons that led there."""

        def expected(output: str, scene: Scene) -> Array:
            def read(motion: Motion) -> Array:
                landed = landing(motion, self, space)
                return landed.mean(landed.read(curves[expectation_of(output)]))

            return unwatched(read, scene.motion(growing=False))

        beliefs = {name: partial(expected, output) for name, output in self.statement.expects.items()}
        watched = space.watched(lambda near, x: what(Scene(self.statement, near, x, beliefs)), chosen)
        return watched(chosen, rounded=list(chosen))

    def valued(self, landed: "Landing", reached: Mapping[str, Array], space: Space) -> dict[str, Array]:
        """Before the shocks, from the entries of a continuation in each outcome."""
        if landed.growth is not None and landed.move.worth is not None:
            _, sigma, weight = space.preferences(space)
            span = reached["span"] if space.carries_span else span_of(space)
            level = jnp.where(sigma == 1, span * crra_of_log(weight * log(landed.growth), sigma), 0)
            reached = {key: x if key == "span" else landed.move.worth * x for key, x in reached.items()}
            reached = {**reached, "V": reached["V"] + level}
        if (aversion := self.statement.risk_aversion) is None:
            return {key: landed.mean(x) for key, x in reached.items()}
        gamma = space.over_states("risk_aversion", aversion)
        found = certainty_equivalent(reached, lambda x: landed.mean(x)[None], 0, gamma, space)
        return {key: x[0] for key, x in found.items()}

    def with_slopes(self, space: Space) -> "Future":
        """With those in the assets that stay, read off the value if they are not carried."""
        slopes = {f"V_{a}": slope_of(self.later["V"], a, space) for a in space.grids if a not in self.nodes}
        return dataclasses.replace(self, later={**slopes, **self.later})

    def curve(self, key: str, unsound: float | None = None) -> Curve:
        """Of an entry, which may be given another value where it is not sound."""
        x = self.later[key] if unsound is None else jnp.where(self.is_sound, self.later[key], unsound)
        # An amount that is chosen outright stays within its bounds.
        tail = Tail.LINE if set(self.nodes) <= set(self.statement.chosen_assets) else Tail.VALUE
        tail = tail if key == "V" else Tail.SLOPE if key.startswith("V_") else Tail.FLAT
        return curve_through(x, dict(zip(self.axes, self.nodes.values(), strict=True)), tail, self.is_sound)

    def curves(self, *, walled: bool) -> dict[str, Curve]:
        """If `walled`, states that are not sound bar all choices near them. Otherwise slopes stay finite."""
        unsound = {"V": forbidden() if walled else 0.0}
        return {key: self.curve(key, unsound.get(key)) for key in self.later}


class Landing(NamedTuple):
    """A move, the amount of each asset that moves, and what is wrong, all by outcome."""

    move: Outcomes
    amounts: Mapping[str, Array]
    faults: Mapping[Status, Array]
    leaving: Mapping[str, Array]
    # The factor by which permanent income grows, before any trend is taken out.
    growth: Array | None

    def read(self, curve: Curve) -> Array:
        strides = strides_of(curve.layout)
        return curve.at(self.move.corners, [strides[axis] for axis in self.move.axes], self.move.weights)

    def mean(self, x: Array) -> Array:
        return weighted(self.move.chances, x)


def landing(motion: Motion, future: Future, space: Space) -> Landing:
    strides, full = strides_of(space.layout), (len(motion.chances), *space.shape)
    (chances, unsound), growth = normalised(motion.chances, 0), motion.growth
    position = (
        np.arange(np.prod(full[1:]), dtype=np.int32).reshape(full[1:])
        if space.position is None
        else space.position
    )
    corner, weights, amounts, leaving, by_chance = position, {}, {}, {}, {}
    for axis, given in motion.laws.items():
        k = space.axes.index(axis)
        corner = (
            corner - lax.rem(lax.div(position, np.int32(strides[k])), np.int32(space.layout[k])) * strides[k]
        )
        if isinstance(given, list):
            by_chance[axis] = jnp.stack(jnp.broadcast_arrays(*given))
            continue
        amount = jnp.broadcast_to(given, full)
        if axis in space.grids:
            node, weight = locate(future.nodes[axis], amount)
            amounts[axis], weights[axis] = amount, weight
            leaving[axis] = ~(jnp.abs(weight - 0.5) <= 0.5 + acceptable_error())
        else:
            node, leaving[axis] = _nearest_level(space.levels[axis], amount)
        corner = corner + strides[k] * node

    corner = jnp.broadcast_to(corner, full)
    for axis, given in by_chance.items():
        table, wrong = normalised(given, 0)
        table = _repeated(table, len(corner) // len(table[0]), 1) if len(table[0]) > 1 else table
        steps = strides[space.axes.index(axis)] * np.arange(len(table), dtype=np.int32)
        chances = (table * chances).reshape(-1, *jnp.broadcast_shapes(table.shape, chances.shape)[2:])
        corner = (corner + steps.reshape(-1, *(1,) * corner.ndim)).reshape(-1, *space.shape)
        unsound = unsound | wrong.any(0)

    def of_all(x: Array) -> Array:
        return x if len(x) == 1 else _repeated(x, len(corner) // len(x), 0)

    def in_full(x: Array) -> Array:
        return jnp.broadcast_to(of_all(x), corner.shape)

    move = Outcomes(chances, corner, tuple(in_full(weights[axis]) for axis in future.nodes), future.axes)
    leaves = {axis: lax.stop_gradient(weighted(chances, 1.0 * of_all(x))) for axis, x in leaving.items()}
    found = Landing(
        move, {axis: in_full(x) for axis, x in amounts.items()}, {Status.BAD_CHANCES: unsound}, leaves, None
    )
    return found if growth is None else _growing(found, of_all(growth), space)


def _repeated(x: Array, times: int, axis: int) -> Array:
    return jnp.concatenate([x] * times, axis)


def _nearest_level(levels: Array, amount: Array) -> tuple[Array, Array]:
    """Its index, and whether it is not that level."""
    order = jnp.argsort(levels).astype(jnp.int32)
    node = jnp.zeros(amount.shape, jnp.int32)
    if len(levels) > 1:
        below, weight = locate(levels[order], amount)
        node = order[below + (weight > 0.5)]
    return node, ~(jnp.abs(levels[node] - amount) <= acceptable_error() * jnp.abs(levels).max())


def _growing(found: Landing, growth: Array, space: Space) -> Landing:
    """Where no one leaves, the mass stays one: it is measured against a trend, which all must share."""
    _, sigma, weight = space.preferences(space)
    require(sigma is not None, "growth needs a stage with CRRA utility of consumption")
    mean, is_bad = found.mean(growth), reduce(jnp.logical_or, ~(growth > 0)) | jnp.isnan(sigma)
    if not space.has_exits:
        is_bad |= jnp.abs(mean - mean.ravel()[0]) > acceptable_error()
    worth = jnp.exp(weight * (1 - sigma) * log(growth))
    move = dataclasses.replace(found.move, growth=growth if space.has_exits else growth / mean, worth=worth)
    faults = {**found.faults, Status.BAD_GROWTH: is_bad}
    if space.has_exits and not space.carries_span:
        faults[Status.NO_SCALE] = jnp.asarray(sigma == 1)
    return found._replace(move=move, growth=growth, faults=faults)
