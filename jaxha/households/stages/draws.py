"""The stage in which chance moves a discrete state."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.households.stages.moves import Chain, Move, Switch
from jaxha.households.stages.recursive import certainty_equivalent, lacks_a_scale
from jaxha.households.stages.space import Space, arguments_of
from jaxha.households.stages.stage import (
    Done,
    Stage,
    Stepped,
    Thresholds,
    checked_name,
    leads_nowhere,
    named_values,
    require_axis,
    with_slopes,
)
from jaxha.numerics.products import total
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import as_floats, check_sums, is_traced, require

_SLACK = 1e-6


class Draw(Stage):
    """Chance moves the discrete state `axis`: by its own chain, or else by `chances`.

    Args:
        axis: The name of a discrete state.
        chances: A matrix with a row for each old state, or one row for all. They may be a function of states
            and inputs, which returns nested lists whose entries differ between states, as in `lambda z,
            finding: [[1 - finding * z, finding * z], [0.03, 0.97]]`.
        risk_aversion: With it, preferences are Epstein and Zin's: the draw is valued at its certainty
            equivalent, and the `sigma` of the stage that consumes is only the inverse elasticity of
            substitution over time.
        name: Its name in `by_stage` and in messages.
    """

    is_decision = False

    def __init__(
        self, axis: str, chances: Any = None, *, risk_aversion: Any = None, name: str | None = None
    ) -> None:
        self.axis, self.chances, self.risk_aversion = axis, chances, risk_aversion
        self.name = checked_name(name, f"draw_{axis}")
        self.is_recursive = risk_aversion is not None
        self.is_standard = self.bears_no_future = not self.is_recursive

    def needs_value_with(self, assets: Iterable[str]) -> bool:
        return self.risk_aversion is not None or not set(assets).isdisjoint(self.asks_for())

    def asks_for(self) -> Iterable[str]:
        return *arguments_of(self.chances), *arguments_of(self.risk_aversion)

    def switches(self) -> tuple[str, ...]:
        return (self.axis,)

    def follows_chain(self) -> bool:
        return self.chances is None

    def check(self, levels: Mapping[str, Any], grids: Mapping[str, Any]) -> None:
        require_axis("discrete state", self.axis, levels)

    def thresholds(self, space: Space) -> Thresholds:
        return Thresholds(space.thresholds(self.chances))

    def move(self, space: Space) -> tuple[Move, Array]:
        """The move, which is NaN if its chances are none, and the states where they are not."""
        axis, n = space.axes.index(self.axis), len(space.levels[self.axis])
        if self.chances is None:
            require(self.axis in space.chains, f"it needs chances, since {self.axis} has levels but no chain")
        given = space.chains[self.axis].transition if self.chances is None else space.evaluate(self.chances)
        table, depth = _as_table(given, space)
        if table.shape[:depth] != (n,) * depth:
            raise ValueError(f"{self.axis} has {n} levels, but its chances have shape {table.shape[:depth]}")
        if table.ndim == depth:
            matrix = jnp.broadcast_to(table, (n, n))
            if not is_traced(given):
                stated = np.asarray(given, float)
                require(stated > -_SLACK, f"a chance is {stated.min():.6g}")
                check_sums("its chances", stated)
            # A product with a matrix that was transposed, and back, takes six times as long.
            chances, unsound = normalised(matrix, 1)
            return Chain(chances, axis), space.along(self.axis, unsound)
        if depth == 2:
            is_in = jnp.eye(n).reshape(n, 1, *(n if name == self.axis else 1 for name in space.axes))
            table = total(is_in * table, 0)
        chances, unsound = normalised(table, 0)
        return Switch(chances, axis), unsound

    def shock(self, space: Space) -> Move | None:
        return None if self.is_recursive else self.move(space)[0]

    def backward(self, later: Any, stuck: Array | None, space: Space) -> Stepped:
        move, unsound = self.move(space)
        today = self._valued(later, move, space)
        today = with_slopes(
            today,
            self,
            space,
            lambda near: self._valued(named_values(later, ["V"]), self.move(near)[0], near)["V"],
        )
        faults = {Status.BAD_CHANCES: unsound}
        if self.is_recursive and space.has_exits:
            faults[Status.NO_SCALE] = lacks_a_scale(later, space.axes.index(self.axis), space)
        return Stepped(today, leads_nowhere(move, stuck), Done(move, faults=faults))

    def _valued(self, later: Any, move: Move, space: Space) -> Any:
        if self.risk_aversion is None:
            return jax.tree.map(move.expect, later)
        gamma = space.over_states("risk_aversion", self.risk_aversion)
        return certainty_equivalent(later, move.expect, space.axes.index(self.axis), gamma, space)


def _as_table(chances: Any, space: Space) -> tuple[Array, int]:
    """An array with one or two axes for the chances and then any of the states, and which it is."""

    def stacked(entry: Any, depth: int) -> tuple[Array, int]:
        if not isinstance(entry, list | tuple):
            return (space.fitting("a chance", entry), 0) if depth else own_axes(as_floats("chances", entry))
        parts, depths = zip(*(stacked(x, depth + 1) for x in entry), strict=True)
        lengths = {(d, part.shape[:d]) for part, d in zip(parts, depths, strict=True)}
        require(len(lengths) == 1, "the rows of its chances differ in length")
        d, rank = depths[0], max(part.ndim for part in parts)
        padded = [part.reshape(part.shape + (1,) * (rank - part.ndim)) for part in parts]
        return jnp.stack(jnp.broadcast_arrays(*padded)), d + 1

    def own_axes(array: Array) -> tuple[Array, int]:
        return array, array.ndim

    table, depth = stacked(chances, 0)
    require(
        depth in (1, 2), "its chances must be a matrix, a row, or nested lists with an entry for each chance"
    )
    return table, depth


def normalised(chances: Array, axis: int) -> tuple[Array, Array]:
    """Chances that sum to one exactly, or NaN; and where they are NaN."""
    sums = total(chances, axis)
    unsound = ~((jnp.abs(sums - 1) <= _SLACK) & (chances.min(axis) > -_SLACK))
    return chances * jnp.expand_dims(jnp.where(unsound, jnp.nan, 1 / sums), axis), unsound


class Remember(Draw):
    """Copies a discrete state to `last_` and its name, before a stage moves it."""

    def __init__(self, state: str) -> None:
        super().__init__(f"last_{state}", name=f"remember_{state}")
        self.state = state

    def follows_chain(self) -> bool:
        return False

    def move(self, space: Space) -> tuple[Move, Array]:
        count = len(space.levels[self.state])
        chances = jnp.eye(count).reshape(count, *(count if axis == self.state else 1 for axis in space.axes))
        return Switch(chances, space.axes.index(self.axis)), jnp.bool(False)
