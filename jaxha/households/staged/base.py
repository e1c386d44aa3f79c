"""What households of stages share, however long they live: their states, types and stages."""

import dataclasses
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxha.households.arguments import check_size, checked_names, checked_type_names
from jaxha.households.consumers import Valued
from jaxha.households.interface import Means, Prices, Report, State
from jaxha.households.staged import values
from jaxha.households.staged.choices import Choose, taste_error
from jaxha.households.staged.draws import Draw
from jaxha.households.staged.own_step import Step
from jaxha.households.staged.period import Period, Plan, blaming
from jaxha.households.staged.portfolio import SaveInTwo
from jaxha.households.staged.saving import Save
from jaxha.households.staged.space import Preferences, Space, arguments_of
from jaxha.households.staged.stage import Stage
from jaxha.households.wealth import Grids
from jaxha.numerics.extrema import largest
from jaxha.numerics.platform import map_lanes
from jaxha.primitives.chains import MarkovChain, miss_of
from jaxha.primitives.checks import FINITE, POSITIVE, as_real, check_nodes, require, require_kind


@dataclasses.dataclass(frozen=True, eq=False)
class Recipe:
    """The functions behind a household, by name. They may close over traced values, so they are opaque."""

    stages: Mapping[str, Stage]
    guess: Callable[..., Any] | None

    def asks_for(self) -> list[str]:
        return [
            *(name for stage in self.stages.values() for name in stage.asks_for()),
            *arguments_of(self.guess),
        ]

    def preferences(self, space: Space) -> Preferences:
        found = (stage.preferences(space) for stage in self.stages.values())
        return next((own for own in found if own is not None), Preferences(None, None))

    def first_continuation(self, space: Space) -> Any:
        if self.guess is not None:
            with blaming("the guess"):
                return jax.tree.map(
                    lambda x: space.fitting("the continuation", x), space.evaluate(self.guess)
                )
        for name, stage in self.stages.items():
            with blaming(f"the stage {name!r}"):
                if (guess := stage.guess(space)) is not None:
                    return guess
        return {"V": jnp.zeros(())}


def _named(stages: Any) -> dict[str, Stage]:
    require(isinstance(stages, Sequence) and len(stages) > 0, "stages must be a list of ha.stages")
    named: dict[str, Stage] = {}
    for k, stage in enumerate(stages):
        if not isinstance(stage, Stage):
            hint = "; wrap a function in ha.stages.Step" * callable(stage)
            raise ValueError(f"stage {k + 1} is no stage, but {stage!r}{hint}")
        named[f"{stage.name}_{k + 1}" if stage.name in named else stage.name] = stage
    return named


def _mapping(what: str, given: Any, example: str) -> Mapping[str, Any]:
    given = {} if given is None else given
    require(isinstance(given, Mapping), f"{what} must be a dict, as in {example}")
    return given


def columns(what: str, given: Any) -> Mapping[str, Array]:
    """Named lists of one length, or numbers that stand for them."""
    lists = _mapping(what, given, '{"beta": [0.95, 0.97]}')
    arrays = {name: as_real(f"{name} in {what}", x, 1) for name, x in lists.items()}
    lengths = {name: x.size for name, x in arrays.items() if x.ndim}
    listed = ", ".join(f"{name} has {n}" for name, n in lengths.items())
    require(len(set(lengths.values())) < 2, f"the lists in {what} must have one length, but {listed}")
    return OrderedDict(
        (name, jnp.where(FINITE.check(f"{name} in {what}", x), x, jnp.nan)) for name, x in arrays.items()
    )


class Staged(Valued):
    """The distribution has the axes (type, *discrete states, *assets), with any ages after the type."""

    levels: Mapping[str, Array]
    chains: Mapping[str, MarkovChain]
    grids: Mapping[str, Array]
    # The nodes of today's wealth, where they are not those of the grids.
    held: Mapping[str, Array]
    types: Mapping[str, Array]
    weights: Array
    recipe: Recipe = eqx.field(static=True)
    type_names: tuple[str, ...] = eqx.field(static=True)

    grid_order = 2
    interpolates = True
    is_cheap_to_repeat = True

    def _set(
        self, stages: Any, states: Any, assets: Any, types: Any, shares: Any, type_names: Any, guess: Any
    ) -> None:
        states = _mapping("states", states, '{"z": chain, "n": [0, 1]}')
        self.chains = OrderedDict((name, x) for name, x in states.items() if isinstance(x, MarkovChain))
        self.levels = OrderedDict(
            (
                name,
                x.levels if name in self.chains else jnp.atleast_1d(as_real(f"the levels of {name}", x, 1)),
            )
            for name, x in states.items()
        )
        self.grids, self.held = OrderedDict(), OrderedDict()
        for name, grid in _mapping("assets", assets, '{"a": grid}').items():
            nodes = as_real(f"the grid of {name}", grid, 1)
            self.grids[name] = jnp.where(check_nodes(f"the grid of {name}", nodes), nodes, jnp.nan)
        require(len(self.grids) <= 2, f"households may have at most two assets, not {', '.join(self.grids)}")
        require(len(states) + len(self.grids) > 0, "households need states or assets")
        numbers = dict(
            columns("types", {**_mapping("types", types, '{"beta": [0.95, 0.97]}'), "shares": shares})
        )
        count = max(x.size for x in numbers.values())
        weights = numbers.pop("shares")
        self.weights = jnp.broadcast_to(
            jnp.where(POSITIVE.check("shares", weights), weights, jnp.nan), (count,)
        )
        self.types = OrderedDict((name, jnp.broadcast_to(x, (count,))) for name, x in numbers.items())
        require_kind("guess", guess, Callable | None, "a function that returns a continuation")
        self.type_names, self.recipe = checked_type_names(type_names, count), Recipe(_named(stages), guess)
        checked_names("the names of states, assets, types and profiles", ["type", *self._own_names()])
        for name, stage in self.recipe.stages.items():
            with blaming(f"the stage {name!r}"):
                stage.check(self.levels, self.grids)
        # Ages are solved one at a time, with none of the memory that a search takes.
        check_size(
            len(self.weights), *(-(-n // 20) for n in self.shape[1 : -len(self._states)]), *self._states
        )

    def _own_names(self) -> list[str]:
        return [*self.levels, *self.grids, *(f"{asset}_grid" for asset in self.grids), *self.types]

    @property
    def shares(self) -> Array:
        return self.weights / self.weights.sum()

    def named_types(self) -> tuple[str, ...]:
        return self.type_names

    @property
    def _states(self) -> tuple[int, ...]:
        return tuple(len(points) for points in (*self.levels.values(), *self.grids.values()))

    @property
    def inputs(self) -> tuple[str, ...]:
        own = self._own_names()
        return tuple(dict.fromkeys(name for name in self.recipe.asks_for() if name not in own))

    @property
    def asset_grids(self) -> dict[str, Array]:
        return OrderedDict(reversed(list(self.grids.items())))

    @property
    def movable_grids(self) -> tuple[str, ...]:
        return tuple(
            {asset: None for stage in self.recipe.stages.values() for asset in stage.regrids(self.grids)}
        )

    def arriving_on(self, grids: Grids) -> Self:
        return eqx.tree_at(lambda household: household.held, self, OrderedDict(grids))

    def is_riskless(self) -> Array:
        risky = [name for name in self.levels if name not in self.chains]
        draws = (stage for stage in self.recipe.stages.values() if isinstance(stage, Draw))
        redrawn = {stage.axis for stage in draws if stage.chances is not None}
        constant = [
            jnp.ptp(chain.levels) == 0 if name in redrawn else chain.foretells(chain.levels)
            for name, chain in self.chains.items()
        ]
        return jnp.stack([jnp.bool(bool(self.chains) and not risky), *constant]).all()

    @property
    def chain_error(self) -> Array:
        return jnp.stack([jnp.zeros(()), *map(miss_of, self.chains.values())]).max()

    def _space(self, known: Prices, **changes: Any) -> Space:
        stages = self.recipe.stages.values()
        space = Space(
            levels=self.levels,
            grids=self.grids,
            held={**self.grids, **self.held},
            known=known,
            chains=self.chains,
            carries_value=any(stage.needs_value_with(self.grids) for stage in stages),
            has_choice=any(isinstance(stage, Choose) for stage in stages),
            reads_wealth=any(name in self.grids for stage in stages for name in stage.depends_on()),
            bears_no_future=all(stage.bears_no_future for stage in stages),
            preferences=self.recipe.preferences,
        )
        return dataclasses.replace(space, **changes)

    def _structure(self) -> Any:
        """The form of the continuation between periods."""
        names = [name for name in self._own_names() if name.removesuffix("_grid") not in self._space({}).axes]
        numbers = dict.fromkeys([*self.inputs, *names], jax.ShapeDtypeStruct((), jnp.result_type(float)))
        shapes = jax.eval_shape(lambda known: self.recipe.first_continuation(self._space(known)), numbers)
        return jax.tree.structure(shapes)

    def _period(self, known: Prices, **changes: Any) -> Period:
        return Period(self.recipe.stages, self._space(known, **changes), self._structure())

    def blank_state(self) -> State:
        lanes = self.shape[: -len(self._states)]
        continuation = jnp.full((*lanes, self._structure().num_leaves, *self._states), jnp.nan)
        return State(continuation, jnp.full(self.shape, jnp.nan))

    def _by_type(self, function: Callable[..., Any], *arrays: Any, loops: bool = False) -> Any:
        """`function` for each type. One that `loops` until it converges is not batched on a CPU."""
        if len(self.weights) == 1:
            return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], arrays)))
        return map_lanes(function, *arrays) if loops else jax.vmap(function)(*arrays)

    def _by_lane(self, function: Callable[..., Any], *arrays: Any) -> Any:
        """`function` for each group of households that shares a `Plan`."""
        return self._by_type(function, *arrays)

    def _plans(self, policy: Any) -> Plan:
        return policy

    def _first_continuation(self, period: Period) -> Array:
        return period.stacked(jax.tree.leaves(self.recipe.first_continuation(period.space)))

    def _sum_lanes(self, x: Array) -> Array:
        """From one number for each such group to one for each type."""
        return x.reshape(len(x), -1).sum(axis=1)

    @property
    def _first_decision(self) -> int:
        return next((k for k, stage in enumerate(self.recipe.stages.values()) if stage.is_decision), 0)

    @property
    def entrance(self) -> str | None:
        return next(iter(self.recipe.stages)) if self._first_decision else None

    def outputs(self, policy: Any) -> dict[str, Array]:
        return self._by_lane(lambda plan: plan.expected_outputs(self._states), self._plans(policy))

    def means(self, distribution: Array, policy: Any, *, gross: bool = False) -> Means:
        sums = self._by_lane(lambda plan, mass: plan.means(mass, gross), self._plans(policy), distribution)
        return self.aggregated(jax.tree.map(self._sum_lanes, sums))

    def below_grid(self, distribution: Array, policy: Any) -> Array | None:
        if not any(isinstance(stage, Step) for stage in self.recipe.stages.values()):
            return None
        return self._by_lane(Plan.below_grid, self._plans(policy), distribution).sum()

    def insolvent(self, distribution: Array, policy: Any) -> Array | None:
        return self._by_lane(Plan.in_trouble, self._plans(policy), distribution).sum()

    def own_names(self) -> str:
        last = [f"last_{stage.axis}" for stage in self.recipe.stages.values() if isinstance(stage, Choose)]
        return ", ".join(self._own_names()) + f" (and {', '.join(last)} only in its own Choose)" * bool(last)

    def flow_utility(self, continuation: Array, policy: Any) -> Array | None:
        of_lane = partial(values.flow_utility, self._structure(), self._states)
        return self._by_lane(of_lane, continuation, self._next(continuation), self._plans(policy))

    def _next(self, continuation: Array) -> Array:
        """For each group of households, what follows its period in a steady state."""
        return continuation

    def is_audited(self, thorough: bool) -> bool:
        """A step of the user's own may add to the value unseen, unless the value is carried through it."""
        stages, space = self.recipe.stages.values(), self._space({})
        saves = [stage for stage in stages if isinstance(stage, Save | SaveInTwo)]
        is_known = space.carries_value or not any(isinstance(stage, Step) for stage in stages)
        return is_known and any(thorough or stage.may_miss_the_best(space) for stage in saves)

    def fault(self, policy: Any) -> Array:
        return self._plans(policy).fault()

    def time_preference(self, prices: Prices) -> Array | None:
        highest = {name: largest(x) for name, x in self._lists().items()}
        beta = self.recipe.preferences(self._space({**prices, **highest})).beta
        return None if beta is None else 1 / largest(jnp.asarray(beta)) - 1

    def _lists(self) -> Mapping[str, Array]:
        """The named numbers that differ between groups of households."""
        return self.types

    def report(self, state: State, policy: Any, prices: Prices) -> Report:
        first, stages = self._first_decision, self.recipe.stages

        def tables(plan: Plan, mass: Array) -> Any:
            by_stage, errors, masses = OrderedDict(), [jnp.zeros(())], plan.masses(mass)
            kinked = jnp.zeros(())
            for (name, stage), done, entering in zip(stages.items(), plan.stages, masses, strict=True):
                by_stage[name] = OrderedDict(distribution=entering, **_lowered(done.outputs, self._states))
                kinked += 0 if done.at_kink is None else jnp.sum(entering * done.at_kink)
                if isinstance(stage, Choose):
                    chances = done.move.chances  # type: ignore[attr-defined]
                    by_stage[name].update(
                        _lowered({f"chance_{k}": x for k, x in enumerate(chances)}, self._states)
                    )
                    errors.append(taste_error(done.move, entering, len(self.grids)))
            policies = _lowered(plan.expected_outputs(self._states, first), self._states)
            return policies, masses[first], by_stage, jnp.stack(errors), kinked

        mass = state.distribution
        policies, shown, by_stage, errors, kinked = self._by_lane(tables, self._plans(policy), mass)
        for table in by_stage.values():
            table["distribution"] = self.population(table["distribution"])
        liquid = list(self.grids.values())[-1:]
        return Report(
            grids=OrderedDict(self.levels),
            types=dict(self.types),
            policies=policies,
            averaged={"constrained_share": liquid[0] == liquid[0][0]} if liquid else {},
            distribution=shown,
            by_stage=by_stage,
            taste_error=errors.max(),
            kink_mass=jnp.minimum(self.population(kinked).sum() / self.population(mass).sum(), 1),
        )


def _lowered(outputs: Mapping[str, Array], shape: Iterable[int]) -> dict[str, Array]:
    return OrderedDict((name.lower(), jnp.broadcast_to(x, tuple(shape))) for name, x in outputs.items())
