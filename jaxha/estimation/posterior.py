"""`Posterior`: the density of the estimated parameters, as a JAX function."""

import enum
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.compiling.programs import Program, part, prepare, program, stored
from jaxha.dynamics.fake_news import LinearHouseholds, fake_news
from jaxha.dynamics.jacobians import EquilibriumJacobians, Jacobians, entry_by_entry, jacobian
from jaxha.dynamics.linear import LinearModel
from jaxha.dynamics.system import System
from jaxha.dynamics.truncation import held, responses_to
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.program import solved
from jaxha.equilibrium.result import Equilibrium, explanation
from jaxha.equilibrium.stationary import solve, tolerance
from jaxha.estimation import evidence, horizon
from jaxha.estimation.data import read_sample, require_deviations
from jaxha.estimation.filtering import FittedEconomy
from jaxha.estimation.observed import Observed
from jaxha.estimation.reach import Reach, reaches, restated
from jaxha.estimation.space import parameter_space
from jaxha.estimation.specification import Specification, by_parameter
from jaxha.fitting.builder import builder
from jaxha.fitting.targets import Targets, measure, parse_targets
from jaxha.numerics.precision import epsilon
from jaxha.outcomes.failures import DeterminacyWarning, unknown_name
from jaxha.primitives.checks import FINITE, as_dict, as_real, require


class Fate(enum.IntEnum):
    """Why a draw has zero density, if it has."""

    SOLVED = 0
    UNSOLVED = 1
    INDETERMINATE = 2
    SINGULAR = 3


class Known(NamedTuple):
    """What need not be found again. An equilibrium by itself is only where the search for another starts."""

    equilibrium: Equilibrium
    households: LinearHouseholds | None = None
    jacobians: Jacobians | None = None


class Likelihood(NamedTuple):
    value: Array
    fate: Array
    moments: tuple[Array, Array]
    gradient: Array | None = None


class Posterior:
    """The density that `estimate` maximises and samples.

    `log_density` and `log_likelihood` are plain JAX functions of a dict of the parameters that have priors. A
    draw that cannot be solved, or is indeterminate, gives minus infinity. Only what the parameters reach is
    done again; `reach` says of each whether that is the "shocks", the "equations" or the "steady_state".

    Args:
        model: As for `estimate`, like all that follow.
        data: The observed series.
        shocks: Their paths, as a function of the values.
        priors: One for each estimated parameter.
        series: How raw data relate to results.
        measurement_sd: Errors in the series.
        targets: Moments of the steady state.
        covariance: Of those.
        responses: Impulse responses to match.
        start: Values at which the model can be solved.
    """

    def __init__(
        self,
        model: Model | Callable[..., Model],
        data: Any,
        *,
        shocks: Any,
        priors: Mapping[str, Any],
        series: Mapping[str, Observed] | None = None,
        measurement_sd: Any = None,
        targets: Any = None,
        covariance: Any = None,
        responses: Mapping[str, Any] | None = None,
        start: Mapping[str, Any] | None = None,
    ) -> None:
        require(epsilon() < 1e-10, "estimation needs 64-bit floats")
        require(data is not None or bool(targets or responses), "give data, targets or responses to match")
        require(data is not None or not series, "series describes the data, but there are none")
        prepare()
        require(covariance is None or bool(targets), "covariance is that of the targets, but there are none")
        self.space = parameter_space(priors, model, as_dict("start", start, '{"rho": 0.9}'))
        build = builder(model, self.space.starts, "estimated")
        self._specification = Specification(build, self.space.names, shocks, measurement_sd)
        self._first = first = np.array([*self.space.starts.values()])
        self._labels, self._shocked, self._T = self._specification.describe_shocks(first)
        self._solved: tuple[Any, ...] = ()
        equilibrium, jacobians = self._determinate(first, "at the start")
        sample = None if data is None else read_sample(data, series, jacobians)
        self._evidence = evidence.Evidence(
            sample,
            None if sample is None else evidence.design_of_table(sample.values, self._T),
            _checked_targets(targets, covariance, equilibrium) if targets else None,
            evidence.parse_responses(responses or {}, self._labels, list(jacobians), self._T),
        )
        self._series = [] if sample is None else list(sample.forms)
        self._check_sample(equilibrium, jacobians)
        self._reaches = np.array(reaches(self._specification.model, self.space, equilibrium, first))
        self._depth = Reach(self._reaches.max())
        self._with_gradient = Program(
            self._differentiated, lambda _, known: known.equilibrium.distribution.size
        )
        self._hold(first)

    def _hold(self, values: np.ndarray) -> None:
        """What is known is no argument of the density: passing it would take longer than a likelihood."""
        self._known = known = self._holding(values, self._depth)

        def density(values: Any) -> tuple[Array, Array]:
            likelihood, prior = self._likelihood(values, known).value, self.space.log_prior(values)
            return jnp.where(prior > -jnp.inf, likelihood + prior, -jnp.inf), likelihood

        in_parts = Program(density, lambda _: known.equilibrium.distribution.size)
        self._log_density: Callable[..., Any] = jax.jit(density) if self._depth == Reach.SHOCKS else in_parts

    @property
    def reach(self) -> dict[str, str]:
        return {name: Reach(x).name.lower() for name, x in zip(self.space.names, self._reaches, strict=True)}

    def log_density(self, values: Mapping[str, Any]) -> Array:
        """The log likelihood plus the log prior, at a dict of `values` by name."""
        return self._log_density(self._ordered(values))[0]

    def log_likelihood(self, values: Mapping[str, Any]) -> Array:
        """The log density of the data and of any targets and responses, at a dict of `values` by name."""
        return self._log_density(self._ordered(values))[1]

    def at(self, values: Mapping[str, Any]) -> FittedEconomy:
        """The economy at a dict of `values` by name, for its responses, decompositions and forecasts."""
        point = np.array(self._ordered(values))
        return self._fitted(point, *self._determinate(point, "at these values"))

    def _ordered(self, values: Mapping[str, Any]) -> list[Any]:
        names = self.space.names
        require(isinstance(values, Mapping), f"expected a dict with a value for each of {', '.join(names)}")
        for name in set(values) ^ set(names):
            raise ValueError(
                f"give a value for {name}" if name in names else unknown_name("parameter", name, names)
            )
        return [as_real(name, values[name]) for name in names]

    def _linearised(self, values: np.ndarray) -> tuple[Equilibrium, Any]:
        """The equilibrium at concrete values, and the Jacobians of all its results. The last are kept."""
        model = self._specification.model(values)
        leaves = jax.tree.leaves(model)
        if not self._solved or not all(map(np.array_equal, leaves, self._solved[0])):
            equilibrium = solve(model, start=self._solved[1] if self._solved else None)
            with warnings.catch_warnings(action="ignore", category=DeterminacyWarning):
                found: Any = jacobian(equilibrium, shocks=self._shocked, T=self._T)
            jacobians = EquilibriumJacobians(entry_by_entry(found), found.winding_number)
            self._solved = leaves, equilibrium, jacobians
        return self._solved[1:]

    def _determinate(self, values: np.ndarray, where: str) -> tuple[Equilibrium, Jacobians]:
        """The same at values from the user, which the density has not judged."""
        equilibrium, jacobians = self._linearised(values)
        if verdict := explanation(equilibrium.model, jacobians.winding_number):
            raise ValueError(f"{where}, {verdict}; choose values at which it is determinate")
        return equilibrium, jacobians

    def _holding(self, values: np.ndarray, depth: Reach) -> Known:
        """What stays the same around these values, while no parameter changes that reaches deeper."""
        equilibrium, jacobians = self._linearised(values)
        if depth == Reach.SHOCKS:
            return Known(equilibrium, jacobians={name: jacobians[name] for name in self._evidence.results})
        if depth == Reach.EQUATIONS:
            return Known(equilibrium, _linear_households(equilibrium, shocked=self._shocked, T=self._T))
        return Known(equilibrium)

    def _noise(self, values: Any) -> Array:
        noise = self._specification.noise(values, self._series)
        return jnp.array([noise.get(name, 0.0) for name in self._series])

    def _fitted(self, values: np.ndarray, equilibrium: Equilibrium, jacobians: Jacobians) -> FittedEconomy:
        shocks, sample = self._specification.shocks(values), self._evidence.sample
        responses = dict(zip(jacobians, _stored_responses([*jacobians.values()], shocks), strict=True))
        responses |= {name: path.T for name, path in by_parameter(shocks).items() if name not in responses}
        deviations = None
        if sample is not None:
            series, deviations = evidence.measured(sample, responses, equilibrium)
            responses |= dict(zip(sample.forms, np.moveaxis(np.asarray(series), 1, 0), strict=True))
        return FittedEconomy(
            equilibrium,
            self._labels,
            {name: np.asarray(x) for name, x in responses.items()},
            dict(zip(self._series, np.asarray(deviations).T if self._series else (), strict=True)),
            () if sample is None else sample.dates,
            np.asarray(self._noise(values)),
        )

    def _is_unsettled(self, values: np.ndarray) -> bool:
        shocks = self._specification.shocks(values)
        return horizon.is_unsettled(self._evidence, *self._linearised(values), shocks)

    def _check_sample(self, equilibrium: Equilibrium, jacobians: Jacobians) -> None:
        sample = self._evidence.sample
        noisy = self._specification.noise(self._first, self._series)
        if sample is None:
            return
        exact = ~np.isnan(sample.values[:, [name not in noisy for name in self._series]])
        if (count := exact.sum(axis=1).max()) > len(self._labels):
            raise ValueError(
                f"there are fewer shocks ({len(self._labels)}) than series ({count}), so the likelihood is "
                "singular; add shocks, or give some series a measurement_sd"
            )
        for name, form in sample.forms.items():
            require(
                not form.log or equilibrium[name] > 0,
                f"{name} is not positive in the steady state, so it has no log",
            )
        responses = self._fitted(self._first, equilibrium, jacobians).responses
        require_deviations(sample, np.stack([responses[name] for name in self._series], axis=1))

    def _likelihood(self, values: Any, known: Known) -> Likelihood:
        if known.jacobians is None:
            return self._from(values, known)
        return part(self._from, "likelihood")(values, known)

    def _from(self, values: Any, known: Known) -> Likelihood:
        (equilibrium, households, jacobians), shocks = known, self._specification.shocks(values)
        results, is_determinate = self._evidence.results, jnp.bool(True)
        if jacobians is not None:
            responses = dict(zip(results, responses_to([jacobians[x] for x in results], shocks), strict=True))
        else:
            model = self._specification.model(values)
            if households is None:
                equilibrium = solved(model, tolerance(None), start=(equilibrium.unknowns, equilibrium.state))
            else:
                equilibrium = restated(equilibrium, model)
            linear = LinearModel(System(equilibrium, self._shocked, self._T), households=households)
            found = jax.vmap(partial(linear.responses, results), out_axes=1)(by_parameter(shocks))
            responses = dict(zip(found, held(found.values(), shocks), strict=True))
            is_determinate = linear.verdict.is_determinate
        value, moments = self._evidence.judge(responses, equilibrium, self._noise(values))
        fate = jnp.select(
            [~equilibrium.ok, ~is_determinate, ~jnp.isfinite(value)],
            [Fate.UNSOLVED, Fate.INDETERMINATE, Fate.SINGULAR],
            Fate.SOLVED,
        )
        return Likelihood(jnp.where(fate == Fate.SOLVED, value, -jnp.inf), fate, moments)

    def _differentiated(self, values: Array, known: Known) -> Likelihood:
        def value(values: Array) -> tuple[Array, Likelihood]:
            found = self._likelihood(values, known)
            return found.value, found

        gradient, found = jax.grad(value, has_aux=True)(values)
        return found._replace(gradient=gradient)


_stored_responses = stored()(responses_to)


def _checked_targets(given: Any, covariance: Any, equilibrium: Equilibrium) -> Targets:
    targets = parse_targets(given, equilibrium.model, None, covariance)
    require(targets.covariance is not None, 'each target needs a standard error, as in {"gini": (0.6, 0.02)}')
    for label, value in zip(targets.labels, measure(targets.moments, equilibrium), strict=True):
        FINITE.check(f"{label} at the start", value)
    return targets


@program(lambda equilibrium, **_: equilibrium.distribution.size, ("shocked", "T"))
def _linear_households(equilibrium: Equilibrium, *, shocked: tuple[str, ...], T: int) -> LinearHouseholds:
    return fake_news(System(equilibrium, shocked, T).households, T)._replace(expectations={})
