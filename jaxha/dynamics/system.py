"""A model's equations over T periods, as a function of the paths of its unknowns."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.dynamics.fake_news import LinearHouseholds
from jaxha.dynamics.households import Households, Inputs, Outcome, shifted
from jaxha.equilibrium import equations
from jaxha.equilibrium.model import parameter_values
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.variables import PathVariables, defined
from jaxha.primitives.checks import as_count

# Their Jacobian is dense: at this many it takes 1.8 GB.
_MAX_UNKNOWNS = 15_000


class Scenario(NamedTuple):
    """Deviations of parameters, the first distribution, and the aggregates of the period before."""

    shocks: dict[str, Array]
    distribution: Array
    before: dict[str, Array]


class Path(NamedTuple):
    variables: Mapping[str, Array]
    equations: Mapping[str, Array]
    identities: Mapping[str, Array]
    inputs: Inputs
    outcome: Outcome

    @property
    def residuals(self) -> Array:
        return jnp.concatenate([jnp.zeros(0), *self.equations.values()])


class System:
    """The unknowns are one vector x: all their paths, as deviations relative to their steady values."""

    def __init__(self, equilibrium: Equilibrium, shocks: Iterable[str], T: int) -> None:
        self.model, self.T, self.shocks = equilibrium.model, T, tuple(shocks)
        self.households = Households(equilibrium, self.shocks)
        self.steady = {**parameter_values(self.model), **equilibrium.results}
        self.unknowns = [*self.model.unknowns(), *self.model.path_unknowns()]
        as_count("the number of unknowns times T", len(self.unknowns) * T, 0, _MAX_UNKNOWNS)
        self.zero = jnp.zeros(len(self.unknowns) * T)
        before = {name: value for name, value in self.steady.items() if isinstance(value, Array)}
        self.rest = Scenario(
            {name: jnp.zeros(T) for name in self.shocks}, equilibrium._state.distribution, before
        )

    def evaluate(self, x: Array, scenario: Scenario) -> Path:
        return self._evaluate(x, scenario, lambda inputs: self.households.path(inputs, scenario.distribution))

    def to_first_order(self, x: Array, scenario: Scenario) -> Path:
        """The steady state plus the exact derivative of `evaluate` in the direction of x and `scenario`."""
        direction = jax.tree.map(jnp.subtract, scenario, self.rest)
        return jax.tree.map(jnp.add, *jax.jvp(self.evaluate, (self.zero, self.rest), (x, direction)))

    def with_linear_households(self, linear: LinearHouseholds, x: Array, shocks: dict[str, Array]) -> Path:
        """As `evaluate`, with the households replaced by their Jacobians."""

        def respond(inputs: Inputs) -> Outcome:
            changes = linear.respond(jax.tree.map(jnp.subtract, inputs, self.households.inputs))
            return Outcome({name: self.steady[name] + change for name, change in changes.items()}, {}, {})

        return self._evaluate(x, self.rest._replace(shocks=shocks), respond)

    def with_linear_tail(
        self, linear: LinearHouseholds, x: Array, scenario: Scenario, periods: Array
    ) -> Path:
        """As `evaluate`, with the households' problem solved for the first `periods` only.

        Later inputs act through the Jacobians, and the distribution that those periods leave behind through
        the expectations. The error is of second order in the deviations from then on.
        """
        in_tail = jnp.arange(self.T) >= periods

        def respond(inputs: Inputs) -> Outcome:
            mass, opening = self.households.opening(inputs, scenario.distribution, periods)
            late = linear.respond(
                jax.tree.map(lambda x, x0: in_tail * (x - x0), inputs, self.households.inputs)
            )
            means = {
                name: jnp.where(in_tail, self.steady[name] + jnp.roll(echo, periods), opening[name])
                + late[name]
                for name, echo in linear.echo(mass - self.rest.distribution).items()
            }
            return Outcome(means, {}, {})

        return self._evaluate(x, scenario, respond)

    def jacobian(self, linear: LinearHouseholds) -> Array:
        """d residuals / d x at the steady state."""
        return jax.jacfwd(lambda x: self.with_linear_households(linear, x, self.rest.shocks).residuals)(
            self.zero
        )

    def _evaluate(self, x: Array, scenario: Scenario, respond: Callable[[Inputs], Outcome]) -> Path:
        # A list-valued parameter can reach the households only: an equation that reads it gets NaN.
        declared: Any = declarations(self.model)
        model = shifted(
            self.model,
            {name: jnp.nan if declared[name].ndim else path for name, path in scenario.shocks.items()},
        )
        paths = {
            name: self.steady[name] + jnp.where(self.steady[name] == 0, 1, jnp.abs(self.steady[name])) * path
            for name, path in zip(self.unknowns, x.reshape(len(self.unknowns), self.T), strict=True)
        }
        v = PathVariables(
            paths, parameter_values(model), {**self.steady, **scenario.before}, self.steady, self.T
        )
        equations.set_prices(model, v)
        inputs = Inputs(
            prices=dict(self._paths({name: getattr(v, name) for name in self.households.inputs.prices})),
            shocks={name: scenario.shocks[name] for name in self.households.inputs.shocks},
        )
        outcome = respond(inputs)
        markets, along_paths, identities = equations.conclude(model, v, outcome.means)
        conditions = self._paths({**markets, **along_paths})
        return Path(
            self._paths({**inputs.prices, **defined(v)}), conditions, self._paths(identities), inputs, outcome
        )

    def _paths(self, values: Mapping[str, Any]) -> Mapping[str, Array]:
        return OrderedDict((name, jnp.broadcast_to(1.0 * value, (self.T,))) for name, value in values.items())
