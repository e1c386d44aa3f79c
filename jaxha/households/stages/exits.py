"""The stage in which agents leave, and others enter."""

from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.households.stages.moves import Turnover
from jaxha.households.stages.space import Space, arguments_of
from jaxha.households.stages.stage import (
    Done,
    Stage,
    Stepped,
    Thresholds,
    checked_name,
    checked_outputs,
    further_outputs,
    named_values,
    require_axis,
    with_slopes,
)
from jaxha.numerics.interpolation import locate, within_segment
from jaxha.numerics.precision import epsilon
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import Interval, as_floats, is_traced, require, require_kind

_CHANCE = Interval(0, 1, includes_lower=True, includes_upper=True)
_NO_ONE = 1e-5


class Exit(Stage):
    """Some agents leave, and others enter.

    The outputs are `exits`; `bequests`, the assets of those who leave; with `entry`, `mass` at the start of
    the stage; and if the continuation has the value V, `entry_value`, which is what an entrant expects.

    Args:
        survival: The chance of staying.
        entrants: Where the new ones start: for an asset an amount, by default zero; for a discrete state a
            list of chances over its levels, by default its chain's stationary ones.
        entry: A mass that enters whatever leaves. The total mass is then a result, and aggregates are totals
            in place of means. By default those who leave are replaced.
        bequest: The utility of those who leave.
        outputs: Further aggregates, as functions of states and inputs.
        name: Its name in `by_stage` and in messages.
    """

    is_decision = False
    has_exits = True

    def __init__(
        self,
        survival: Any,
        *,
        entrants: Mapping[str, Any] | None = None,
        entry: Any = None,
        bequest: Any = None,
        outputs: Mapping[str, Any] | None = None,
        name: str = "exit",
    ) -> None:
        require_kind("entrants (or newborn)", entrants, Mapping | None, 'a dict, as in {"a": 0.5}')
        self.survival, self.entrants, self.entry, self.bequest = survival, entrants or {}, entry, bequest
        self.outputs, self.name = checked_outputs(outputs), checked_name(name, "exit")
        self.frees_mass, self.keeps_span = entry is not None, bequest is None

    def asks_for(self) -> Iterable[str]:
        values = self.survival, self.entry, self.bequest, *self.entrants.values(), *self.outputs.values()
        return [name for value in values for name in arguments_of(value) if name != "exits"]

    def depends_on(self) -> Iterable[str]:
        return *arguments_of(self.survival), *arguments_of(self.bequest)

    def needs_value_with(self, assets: Iterable[str]) -> bool:
        return not set(assets).isdisjoint(arguments_of(self.survival))

    def switches(self) -> tuple[str, ...]:
        return tuple(self.entrants)

    def check(self, levels: Mapping[str, Any], grids: Mapping[str, Any]) -> None:
        axes = [*levels, *grids]
        for axis in self.entrants:
            require_axis("state or asset", axis, axes)
        asked = [name for value in (self.entry, *self.entrants.values()) for name in arguments_of(value)]
        require(set(axes).isdisjoint(asked), "entrants have no past, so they cannot depend on states")

    def thresholds(self, space: Space) -> Thresholds:
        reported = space.thresholds(*self.outputs.values(), chosen=["exits"])
        return Thresholds(space.thresholds(self.survival, self.bequest), reported)

    def first_states(self, space: Space) -> Array:
        """The entrants' distribution, or NaN if it is none."""
        mass = jnp.ones(space.shape)
        for axis, n in zip(space.axes, space.shape, strict=True):
            if axis in space.grids:
                amount = as_floats(f"the entrants' {axis}", space.evaluate(self.entrants.get(axis, 0.0)))
                require(amount.ndim == 0, f"the entrants' {axis} must be one amount")
                node, weight = locate(space.held[axis], amount[None])
                # By default they start with as little as the grid allows.
                fits = ((weight > -1e-9) | (axis not in self.entrants)) & (weight < 1 + 1e-9)
                weight = jnp.where(fits, within_segment(weight), jnp.nan)
                chances = jnp.zeros(n).at[node].add(1 - weight).at[node + 1].add(weight)
            else:
                # They have no past, so what is remembered of it is drawn as the state itself is.
                like = axis if axis in self.entrants or axis in space.chains else axis.removeprefix("last_")
                given = self.entrants.get(
                    like, space.chains[like].stationary if like in space.chains else [1.0] * (n == 1)
                )
                chances = as_floats(f"the entrants' {axis}", space.evaluate(given))
                require(
                    chances.shape == (n,), f"new agents need a list of {n} chances for the levels of {axis}"
                )
                is_sound = (jnp.abs(chances.sum() - 1) < 1e-6) & (chances.min() >= 0)
                chances = jnp.where(is_sound, chances / chances.sum(), jnp.nan)
            mass *= space.along(axis, chances)
        return mass

    def complaint(self, space: Space) -> str | None:
        if self.entry is None or (entry := float(space.evaluate(self.entry))) >= _NO_ONE:
            return None
        return f"no one enters: the mass of entrants fell to {entry:.2g}"

    def _survival(self, space: Space) -> Array:
        survival = space.over_states("survival", self.survival)
        if not is_traced(survival):
            _CHANCE.check("survival", survival)
        return jnp.where(_CHANCE.contains(survival), survival, jnp.nan)

    def _turnover(self, survival: Array, space: Space) -> tuple[Turnover, dict[Status, Array]]:
        entrants, faults = self.first_states(space), {Status.BAD_CHANCES: jnp.isnan(survival)}
        entry = None if self.entry is None else space.over_states("entry", self.entry)
        faults[Status.BAD_START] = jnp.isnan(entrants.sum())
        if entry is not None:
            faults[Status.NO_ENTRY] = ~(entry > 0)
        return Turnover(survival, entrants, entry), faults

    def backward(self, later: Any, stuck: Array | None, space: Space) -> Stepped:
        survival = self._survival(space)
        move, faults = self._turnover(survival, space)
        # A trace of a future keeps a step finite that divides by it.
        trace = 0 if space.bears_no_future else 1e-60 if epsilon() < 1e-10 else 1e-30
        hope = jnp.where(survival == 0, trace, 0) + survival
        today = jax.tree.map(lambda x: hope * x, later)

        def legacy(space: Space) -> Array:
            if self.bequest is None:
                return jnp.zeros(())
            return (1 - self._survival(space)) * space.over_states("bequest", self.bequest)

        def value(near: Space) -> Array:
            return legacy(near) + (
                self._survival(near) * named_values(later, ["V"])["V"] if space.carries_value else 0
            )

        if self.bequest is not None and "V" in named_values(later, []):
            today["V"] += legacy(space)
        outputs = OrderedDict(exits=1 - survival)
        if space.grids:
            outputs["bequests"] = (1 - survival) * sum(space[asset] for asset in space.grids)
        if move.entry is not None:
            outputs["mass"] = jnp.ones(())
        outputs.update(further_outputs(self.outputs, space, {"exits": 1 - survival}))
        done = Done(move, outputs, faults, utility=None if self.bequest is None else legacy(space))
        if move.entrants is not None and isinstance(later, Mapping) and "V" in later:
            done = done._replace(constants={"entry_value": jnp.sum(move.entrants * later["V"])})
        return Stepped(
            with_slopes(today, self, space, value), None if stuck is None else stuck & (survival > 0), done
        )
