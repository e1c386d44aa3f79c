"""A model's equations over T periods, as a function of the paths of its unknowns."""

import copy
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.dynamics.clocks import Clock, Wave
from jaxha.dynamics.closure import Closure, holding
from jaxha.dynamics.equations import OverTime, dates_for, spans_periods
from jaxha.dynamics.fake_news import LinearHouseholds
from jaxha.dynamics.households import Inputs, Outcome
from jaxha.dynamics.members import households_around
from jaxha.dynamics.reach import moving_parameters, namesakes, solved_parameters
from jaxha.equilibrium.model import (
    parameter_values,
    with_values,
)
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.search_space import unpacked
from jaxha.equilibrium.statements import SELF
from jaxha.equilibrium.terms import ALONG_PATHS, SOLVED, Kind, Term, Terms, labels
from jaxha.equilibrium.variables import known_values
from jaxha.numerics.dependence import depends
from jaxha.numerics.extrema import larger, largest
from jaxha.outcomes.failures import warn

# From the households' inputs, and the prices among those that stay as they are, to what they do.
Respond = Callable[[Inputs, set[str]], Outcome]


class Scenario(NamedTuple):
    """Deviations of parameters, the first distribution, the aggregates of the period before, and its grids.

    `offsets` are the distances from the grids' nodes to those that the first distribution is on.
    """

    shocks: dict[str, Array]
    distribution: Array
    before: dict[str, Array]
    offsets: dict[str, Array] = {}  # noqa: RUF012


class Path(NamedTuple):
    """`freed` has the deviations of the instruments of a closure."""

    variables: Mapping[str, Array]
    residuals: Mapping[str, Array]
    terms: Terms
    inputs: Inputs
    outcome: Outcome
    freed: Mapping[str, Array]

    def equations(self, *kinds: Kind) -> Mapping[str, Array]:
        return self.terms.among(self.residuals, *kinds)

    @property
    def gaps(self) -> Array:
        """The residuals of the equations that are solved, end to end."""
        return in_rows(self.equations(*SOLVED).values()).ravel()


def in_rows(paths: Iterable[Array]) -> Array:
    """With a row for each entry of each path."""
    rows = [x.reshape(len(x), -1).T if x.ndim else x[None] for x in paths]
    return jnp.concatenate(rows) if rows else jnp.zeros(0)


class System:
    """The unknowns are one vector x: the paths of all their entries, as deviations relative to steady values.

    `shocks` are names, or paths by name if some move entry by entry. A `closure` adds its instruments to the
    unknowns, and its variables' distances from rest to the scenario's shocks.
    """

    def __init__(
        self, equilibrium: Equilibrium, shocks: Iterable[str], T: int, closure: Closure | None = None
    ) -> None:
        self.T, self.shocks, self._closure = T, tuple(shocks), closure or {}
        shapes = {
            name: jnp.shape(shocks[name])[1:] if isinstance(shocks, Mapping) else () for name in self.shocks
        }
        instruments = {str(x.instrument): x.levels.shape[1:] for x in self._closure.values()}
        lists = {name: shape for name, shape in {**shapes, **instruments}.items() if shape}
        self.model = model = with_values(
            equilibrium.model,
            {name: jnp.broadcast_to(getattr(equilibrium.model, name), x) for name, x in lists.items()},
        )
        self.steady = known_values(parameter_values(model), equilibrium.results)
        solved = outline(model).solved
        self.unknowns, self._calibrated = solved.named(*ALONG_PATHS), solved.named(Kind.CALIBRATED)
        self._shapes = {x.name: x.shape for x in solved if x.kind in ALONG_PATHS}
        self._shapes |= {SELF + name: shape for name, shape in instruments.items()}
        self.labels = [
            label for name, x in self._shapes.items() for label in labels(name.removeprefix(SELF), x)
        ]
        self.solved_parameters, self._moving = solved_parameters(model), moving_parameters(model)
        for name in set(self.shocks) & set(self.solved_parameters):
            raise ValueError(f"{name} is an unknown of {type(model).__name__}, so it cannot be shocked")
        changing = [*self.shocks, *instruments, *self.solved_parameters]
        self._dates = dates_for(model, changing, bool(lists or equilibrium.terms.arrays))
        self.households = households_around(equilibrium, dict.fromkeys([*changing, *self._moving]))
        self.sizes, self.clock = equilibrium.sizes, Clock(T, getattr(model, "dt", 1.0))
        self.zero = jnp.zeros(len(self.labels) * T)
        before = {name: value for name, value in self.steady.items() if isinstance(value, Array)}
        shapes |= {holding(name): x.levels.shape[1:] for name, x in self._closure.items()}
        self.rest = Scenario(
            {name: jnp.zeros((T, *x)) for name, x in shapes.items()}, equilibrium.state.distribution, before
        )
        self._warn_of_namesakes()

    def _warn_of_namesakes(self) -> None:
        for name in namesakes(self.model):
            is_stated = name in self.model.path_unknowns()
            if name not in self._moving or (is_stated and self._is_read_as_a_parameter(name)):
                warn(
                    f"{name} is both a parameter and a path unknown. In grids and equations self.{name} "
                    f"stays at the parameter's value; write v.{name} for its path, or v.steady({name!r})"
                )

    @property
    def is_local(self) -> bool:
        """Whether the equations read other periods only by lags and leads, as a `symbol` needs."""
        return self._dates is not OverTime or not spans_periods(self.model)

    def held(self) -> dict[str, Array]:
        """The closure's part of a scenario's shocks."""
        gaps = {holding(name): x.levels - self.steady[name] for name, x in self._closure.items()}
        return {name: jnp.where(jnp.isnan(x), 0, x) for name, x in gaps.items()}

    def _is_read_as_a_parameter(self, name: str) -> bool:
        """Outside the path equations, whose rules often start from the parameter."""

        def readers(change: Array) -> Any:
            shocked = copy.copy(self)
            shocked.shocks, shocks = (
                (*self.shocks, name),
                {**self.rest.shocks, name: jnp.full(self.T, change)},
            )
            path = shocked.evaluate(self.zero, self.rest._replace(shocks=shocks))
            return path.variables, path.equations(Kind.MARKET)

        return name not in self.shocks and depends(readers)

    def part_of(self, scenario: Scenario, size: Array) -> Scenario:
        """`scenario` with its distance from rest times `size`; itself, to the last digit, at one."""
        return jax.tree.map(lambda x, x0: x + (size - 1) * (x - x0), scenario, self._rest_like(scenario))

    def _rest_like(self, scenario: Scenario) -> Scenario:
        return self.rest._replace(offsets=jax.tree.map(jnp.zeros_like, scenario.offsets))

    def position(self, levels: Mapping[str, Array], otherwise: Array) -> Array:
        """The x with these paths of some unknowns."""
        rows = unpacked(otherwise.reshape(-1, self.T), self._shapes)
        rows |= {x: (levels[x] - self.steady[x]) / self._unit(x) for x in self.unknowns if x in levels}
        return in_rows(rows.values()).ravel()

    def _unit(self, name: str) -> Array:
        steady = getattr(self.model, name.removeprefix(SELF)) if name.startswith(SELF) else self.steady[name]
        if jnp.shape(steady) and self._shapes.get(name) == ():
            steady = largest(jnp.abs(steady))
        # A rate that is solved to be next to zero would otherwise be asked for digits that it cannot have.
        return jnp.where(steady == 0, 1, larger(jnp.abs(steady), 1e-3))

    def evaluate(self, x: Array, scenario: Scenario) -> Path:
        def respond(inputs: Inputs, still: set[str]) -> Outcome:
            return self.households.summarised(self.households.path(inputs, scenario.distribution), inputs)

        return self._evaluate(x, scenario, respond)

    def to_first_order(self, scenario: Scenario) -> Path:
        """The steady state plus the exact derivative of `evaluate` in the direction of `scenario` alone."""
        rest = self._rest_like(scenario)
        direction = jax.tree.map(jnp.subtract, scenario, rest)
        return jax.tree.map(jnp.add, *jax.jvp(partial(self.evaluate, self.zero), (rest,), (direction,)))

    def with_linear_households(
        self,
        linear: LinearHouseholds,
        x: Array,
        scenario: Scenario,
        direct: Mapping[str, Array] | None = None,
    ) -> Path:
        """As `evaluate`, with the households replaced by their Jacobians and any `direct` change in means."""
        return self._evaluate(x, scenario._replace(offsets={}), self._responding(linear, direct or {}))

    def _responding(self, linear: LinearHouseholds, direct: Mapping[str, Array]) -> Respond:
        def respond(inputs: Inputs, still: set[str]) -> Outcome:
            changes = linear.respond(jax.tree.map(jnp.subtract, inputs, self.households.inputs), still)
            return Outcome(
                {name: self.steady[name] + x + direct.get(name, 0) for name, x in changes.items()}, {}, {}
            )

        return respond

    def symbol(self, frequency: Array, rotations: LinearHouseholds) -> Array:
        """d residuals / d x for swings of this frequency, on which the households act as `rotations`."""
        wave = Wave(frequency, self.T, getattr(self.model, "dt", 1.0))
        scenario = self.rest._replace(shocks=jax.tree.map(wave.seen, self.rest.shocks))

        def gaps(x: Array) -> Array:
            swing = jnp.stack([x, jnp.zeros_like(x)], axis=1)
            return self._evaluate(swing, scenario, self._responding(rotations, {}), wave).gaps.reshape(-1, 2)

        slopes = jax.jacfwd(gaps)(jnp.zeros(len(self.labels)))
        return lax.complex(slopes[:, 0], slopes[:, 1])

    def with_linear_tail(
        self, linear: LinearHouseholds, x: Array, scenario: Scenario, periods: Array
    ) -> Path:
        """As `evaluate`, with the households' problem solved for the first `periods` only.

        Later inputs act through the Jacobians, and the distribution that those periods leave behind through
        the expectations. The error is of second order in the deviations from then on.
        """
        in_tail = jnp.arange(self.T) >= periods

        def respond(inputs: Inputs, still: set[str]) -> Outcome:
            mass, opening = self.households.opening(inputs, scenario.distribution, periods)
            late = linear.respond(
                jax.tree.map(lambda x, x0: in_tail * (x - x0), inputs, self.households.inputs), still
            )
            means = {
                name: jnp.where(in_tail, self.steady[name] + jnp.roll(echo, periods), opening[name])
                + late[name]
                for name, echo in linear.echo(mass - self.rest.distribution, self.T).items()
            }
            return Outcome(means, {}, {})

        return self._evaluate(x, scenario, respond)

    def with_means(self, x: Array, scenario: Scenario, means: Mapping[str, Array]) -> Path:
        """As `evaluate`, with the households' aggregates given."""
        # In their usual order, which a transformation of JAX may have changed.
        ordered = {name: means[name] for name in self.steady if name in means}
        return self._evaluate(x, scenario, lambda *_: Outcome(ordered, {}, {}))

    def near(
        self, linear: LinearHouseholds, scenario: Scenario, means: dict[str, Array]
    ) -> Callable[[Array], Array]:
        """The residuals, for their derivative in x where the households have these `means`."""

        def respond(inputs: Inputs, still: set[str]) -> Outcome:
            changes = linear.respond(jax.tree.map(lambda path: path - lax.stop_gradient(path), inputs), still)
            return Outcome({name: means[name] + change for name, change in changes.items()}, {}, {})

        return lambda x: self._evaluate(x, scenario._replace(offsets={}), respond).gaps

    def for_ever(self, x: Array, dates: OverTime, respond: Respond) -> Path:
        """At rest in the path's equations, whose `dates` are all alike. x has one number an unknown."""
        shocks = dict.fromkeys(self.shocks, jnp.zeros(()))
        return self._at(x, shocks, dates, respond, self.households.lasting)

    def _evaluate(self, x: Array, scenario: Scenario, respond: Respond, clock: Clock | None = None) -> Path:
        clock = clock or self.clock
        dates, rows = (
            self._dates({**self.steady, **scenario.before}, self.steady, clock),
            x.reshape(-1, clock.T),
        )
        along = partial(self.households.along, offsets=scenario.offsets, clock=clock)
        return self._closed(self._at(rows, scenario.shocks, dates, respond, along), scenario.shocks, clock)

    def _at(
        self, rows: Array, shocks: dict[str, Array], dates: OverTime, respond: Respond, as_inputs: Callable
    ) -> Path:
        moves = {name: self._unit(name) * x for name, x in unpacked(rows, self._shapes).items()}
        own = {name: shocks[name] for name in self.shocks}
        instruments = [str(x.instrument) for x in self._closure.values()]
        own |= (free := {name: _plus(moves[SELF + name], own.get(name)) for name in instruments})
        paths = OrderedDict((name, self.steady[name] + moves[name]) for name in self.unknowns)
        for name in self._calibrated:
            paths[name] = _plus(
                jnp.broadcast_to(self.steady[name], rows.shape[1:] + self.steady[name].shape), own.get(name)
            )
        changes = {**own, **{name: moves[name] for name in self.solved_parameters}}
        prices, still, conclude = dates.priced(self.model, paths, changes, self.households.inputs.prices)
        inputs = as_inputs(prices, {**own, **{name: moves[name] for name in self._moving}})
        outcome = respond(inputs, still)
        variables, residuals, terms = conclude(outcome.means)
        residuals = terms.among(residuals, *SOLVED, Kind.IDENTITY)
        return Path(OrderedDict({**prices, **variables}), residuals, terms, inputs, outcome, free)

    def _closed(self, path: Path, shocks: Mapping[str, Array], clock: Clock) -> Path:
        """With an equation for each variable that is held. Where it is not, its instrument is not moved."""
        residuals, terms = OrderedDict(path.residuals), list(path.terms)
        for name, (levels, instrument) in self._closure.items():
            miss = (path.variables[name] - self.steady[name] - shocks[holding(name)]) / self._unit(name)
            move = _plus(path.freed[instrument], -shocks[instrument] if instrument in shocks else None)
            residuals[holding(name)] = jnp.where(
                jnp.isnan(clock.seen(levels)), move / self._unit(SELF + instrument), miss
            )
            terms.append(Term(holding(name), Kind.PATH_EQUATION, levels.shape[1:]))
        return path._replace(residuals=residuals, terms=Terms(terms))


def _plus(path: Array, other: Array | None) -> Array:
    """A path of numbers adds to each entry of a path of arrays."""
    return path if other is None else (path.T + other.T).T
