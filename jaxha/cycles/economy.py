"""One period of an economy whose prices follow from its aggregate state and last period's aggregates."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.cycles.agents import Agents, agents_of
from jaxha.cycles.declaration import declared, with_numbers
from jaxha.equilibrium.equations import Evaluation
from jaxha.equilibrium.model import (
    Model,
    built,
    household_shapes,
    inputs_for,
    parameter_values,
)
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.terms import SOLVED, Kind
from jaxha.equilibrium.variables import Dates, Variables, defined, known_values, look_up
from jaxha.households.interface import Prices, State
from jaxha.numerics.dependence import depends
from jaxha.primitives.checks import require

# The name of the second moment, as a state that households may watch.
SPREAD = "wealth_sd"
_MOST_WATCHED = 2
# From last period's values, which are within a few percent.
_NEWTON_STEPS = 4
_NOT_RECURSIVE = "its prices must follow from last period's aggregates and the aggregate state"

Aggregates = Mapping[str, Array]


class Steady(NamedTuple):
    """What the global solution takes from the stationary equilibrium."""

    results: Aggregates
    state: State


def steady_of(equilibrium: Equilibrium) -> Steady:
    return Steady(equilibrium.results, equilibrium.state)


class Outcome(NamedTuple):
    """A period's aggregates, the residuals of its equations, and what the next period is handed."""

    variables: Aggregates
    residuals: Aggregates
    remembered: Aggregates


class _Recursive(Dates):
    """One period after these values, which are the steady ones by default. The economy notes each lag."""

    def __init__(self, economy: "Economy", before: Aggregates) -> None:
        self._economy, self._before = economy, before

    def lag(self, v: Variables, name: str) -> Any:
        self._economy._lagged[name] = None
        return self._before.get(name, self.steady(v, name))

    def lead(self, v: Variables, name: str) -> Any:
        raise ValueError(f"{self._economy.name} looks ahead to {name}, but for solve_global {_NOT_RECURSIVE}")

    def steady(self, v: Variables, name: str) -> Any:
        return look_up(self._economy.values, name, defined(v))


class Economy:
    """`watched` names the aggregates of last period on which households' choices depend."""

    def __init__(self, model: Model, steady: Steady, with_spread: bool) -> None:
        self.model, self.cycle, self.name = model, declared(model), type(model).__name__
        self.means = means = self.cycle.means
        self.values: Any = known_values({**parameter_values(model), **means}, steady.results)
        # The variables that the equations set.
        self._defined: dict[str, None] = {}
        self.unknowns = outline(model).along_paths
        for name in set(self.unknowns) & set(declarations(model)):
            raise ValueError(
                f"{self.name} solves for its parameter {name}, but for solve_global {_NOT_RECURSIVE}"
            )
        self._inputs = inputs_for(model, household_shapes(model))
        self._lagged: dict[str, None] = {}
        self.steady_prices = self.prices(means, {})
        self.at_rest = self.built(means, self.steady_prices)
        self.rest = self.at_rest.steady(steady.state, self.steady_prices)
        self.aggregates = list(jax.eval_shape(self._steady_means))
        self.watched = (*self._find_watched(means), *[SPREAD] * with_spread)
        require(
            not with_spread or SPREAD in self.values,
            "a second moment needs one block of households, with one asset, whose spread it is",
        )
        self._remembered = list(dict.fromkeys([*self.watched, *self._lagged, *self.unknowns]))
        # Built once for each state, since a chain or a grid can cost more than a whole period.
        self._by_state = jax.vmap(
            lambda values: jax.tree.leaves(self.built(values, self.prices(values, {}))),
            axis_size=self.cycle.count,
        )(self.cycle.parameters)

    def _steady_means(self) -> Aggregates:
        policy = self.at_rest.step(self.rest.continuation, self.steady_prices)[1]
        return self.at_rest.household.means(self.rest.distribution, policy).overall

    def _find_watched(self, means: Aggregates) -> list[str]:
        def moved(names: Any, change: Array) -> dict[str, Array]:
            return {name: self.values[name] + change for name in names}

        for name in self.unknowns:
            if depends(lambda change: self.prices(means, {}, moved([name], change))):  # noqa: B023
                raise ValueError(
                    f"in {self.name} households face prices that depend on this period's {name}, but for "
                    f"solve_global {_NOT_RECURSIVE}, as with v.lag({name!r})"
                )

        def everything(change: Array) -> Variables:
            evaluation = self._evaluation(*(moved(x, change) for x in (means, self._lagged, self.unknowns)))
            evaluation.concluded(moved(self.aggregates, change))
            return evaluation.v

        def moves(name: str) -> bool:
            return depends(lambda change: getattr(everything(change), name))

        def is_priced(name: str) -> bool:
            return depends(lambda change: self.prices(means, moved([name], change)))

        jax.eval_shape(lambda change: self._defined.update(dict.fromkeys(defined(everything(change)))), 0.0)
        watched = [name for name in list(self._lagged) if is_priced(name) and moves(name)]
        require(
            len(watched) <= _MOST_WATCHED,
            f"the prices of {self.name} depend on last period's {', '.join(watched)}; solve_global has room "
            f"for {_MOST_WATCHED} such aggregates",
        )

        def household(change: Array, before: Any) -> Agents:
            values = means if before else moved(means, change)
            return self.built(values, self.prices(values, moved(before, change)))

        for what, arrays in [
            ("an asset grid or borrowing limit that moves", lambda x: x.asset_grids),
            ("shares of types or levels of a state that move", lambda x: x.structure()),
        ]:
            for before in ((), watched):
                require(
                    not depends(lambda change: arrays(household(change, before).household)),  # noqa: B023
                    f"solve_global and {what} do not combine",
                )
        self._is_built_from_prices = bool(watched) and depends(lambda change: household(change, watched))
        # With given prices no law is needed, but one still describes the households' wealth.
        watched = (
            watched
            or [name for part in self.at_rest.parts if (name := part.block.label("A")) in self.aggregates][:1]
        )
        require(len(watched) > 0, f"{self.name} has no aggregate to forecast: no lag in its prices, and no A")
        return sorted(watched, key=lambda name: name != self.model.wealth_name)

    def in_state(self, state: Array) -> Aggregates:
        """The values of the parameters that follow the cycle."""
        return {name: x[state] for name, x in self.cycle.parameters.items()}

    def _evaluation(self, parameters: Aggregates, before: Aggregates, unknowns: Aggregates) -> Evaluation:
        model, known = with_numbers(self.model, parameters), {**self.values, **unknowns}
        plan = outline(self.model)
        known |= {name: parameters[name] for name in plan.solved.named(Kind.CALIBRATED) if name in parameters}
        return Evaluation(model, plan, known, _Recursive(self, before))

    def prices(
        self, parameters: Aggregates, before: Aggregates, unknowns: Aggregates | None = None
    ) -> Prices:
        return self._evaluation(parameters, before, unknowns or {}).read(self._inputs)

    def built(self, parameters: Aggregates, prices: Prices) -> Agents:
        return agents_of(built(with_numbers(self.model, parameters), prices), self.cycle, prices)

    def agents(self, state: Array, before: Aggregates) -> tuple[Agents, Prices]:
        """The households in an aggregate state, after these aggregates, and their prices."""
        prices = self.prices(self.in_state(state), before)
        agents = self.built(self.in_state(state), prices)
        if self._is_built_from_prices:
            return agents, prices
        return jax.tree.unflatten(jax.tree.structure(agents), [x[state] for x in self._by_state]), prices

    def steady(self, name: str) -> Any:
        """The stationary value of a variable or, if no equation sets it, of the parameter."""
        return look_up(self.values, name, self._defined)

    def first_aggregates(self) -> Aggregates:
        return {name: jnp.asarray(self.steady(name), jnp.result_type(float)) for name in self._remembered}

    def conclude(self, state: Array, before: Aggregates, means: Aggregates, spread: Array | None) -> Outcome:
        """Clear the markets, given the households' `means`. Tomorrow's wealth has this `spread`."""
        parameters = self.in_state(state)

        def at(x: Array) -> Evaluation:
            return self._evaluation(parameters, before, dict(zip(self.unknowns, x, strict=True)))

        def residuals(x: Array) -> Array:
            return jnp.stack([*at(x).concluded(means).equations(*SOLVED).values()])

        x = jnp.array([before[name] for name in self.unknowns])
        for _ in range(_NEWTON_STEPS * bool(self.unknowns)):
            slopes = jax.jacfwd(residuals)(x)
            x -= residuals(x) / slopes[0] if len(x) == 1 else jnp.linalg.solve(slopes, residuals(x))
        found = (last := at(x)).concluded(means)
        remembered: Any = {k: spread if k == SPREAD else getattr(last.v, k) for k in self._remembered}
        variables = OrderedDict({**parameters, **last.read(self._inputs), **found.variables})
        outcome = Outcome(variables, found.residuals, remembered)
        return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(float)), outcome)
