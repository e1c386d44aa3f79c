"""What a model is asked to match: series, moments of the steady state, and impulse responses."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.dynamics.risk import design_of, regular_density
from jaxha.estimation.data import Sample
from jaxha.fitting.targets import Targets
from jaxha.numerics import gaussian
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import FINITE, POSITIVE, as_real, require

_LAGS_COMPARED = 40


class Matched(NamedTuple):
    """An estimated response of `result` to the shock in this position, in the periods that have one."""

    shock: int
    result: str
    periods: np.ndarray
    values: np.ndarray
    errors: np.ndarray


class Verdict(NamedTuple):
    """The log likelihood, and the `moments` of the model that it depends on, each in about its own units."""

    log_likelihood: Array
    moments: tuple[Array, Array]


def design_of_table(values: np.ndarray, T: int) -> gaussian.Design:
    rows, columns = np.nonzero(~np.isnan(values))
    return design_of(rows, columns, T)


def measured(sample: Sample, responses: Mapping[str, Array], steady: Any) -> tuple[Array, Array]:
    """The responses of the series over (lag, series, shock), and the data as deviations."""
    forms = sample.forms.items()
    levels = jnp.stack([form._level(steady[name]) for name, form in forms])
    series = jnp.stack([form._measured(responses[name], steady[name]) for name, form in forms], 1)
    return series, sample.values - levels


class Evidence(NamedTuple):
    sample: Sample | None
    design: gaussian.Design | None
    targets: Targets | None
    matched: Sequence[Matched]

    @property
    def results(self) -> tuple[str, ...]:
        """Those whose responses matter."""
        series = () if self.sample is None else self.sample.forms
        return tuple(dict.fromkeys([*series, *(row.result for row in self.matched)]))

    def judge(self, responses: Mapping[str, Array], equilibrium: Any, noise: Array) -> Verdict:
        """The likelihood is NaN if the series are linearly dependent."""
        pairs = [(responses[x.result][x.periods, x.shock] - x.values, x.errors) for x in self.matched]
        if self.targets is not None:
            # The errors of independent misses, whose product is the root of the covariance's determinant.
            errors = 1 / np.diag(self.targets.whitening)
            pairs.insert(0, (errors * self.targets.misses(equilibrium), errors))
        misses = jnp.concatenate([jnp.zeros(0), *(miss / errors for miss, errors in pairs)])
        constant = sum(np.log(np.sqrt(2 * np.pi) * errors).sum() for _, errors in pairs)
        total = -jnp.sum(misses**2) / 2 - constant
        if self.sample is None or self.design is None:
            return Verdict(total, (jnp.zeros((1, 0, 0)), misses))
        series, deviations = measured(self.sample, responses, equilibrium)
        rows, columns = np.nonzero(~np.isnan(self.sample.values))
        covariances = gaussian.with_noise(series, noise, self.design.lags)
        density = regular_density(self.design, covariances, deviations[rows, columns], columns)
        means = jnp.nanmean(deviations, axis=0) / np.maximum(np.nanstd(self.sample.values, axis=0), 1e-300)
        moments = covariances[:_LAGS_COMPARED], jnp.append(misses, means)
        return Verdict(total + density, moments)


def parse_responses(given: Any, shocks: Sequence[str], results: Sequence[str], T: int) -> list[Matched]:
    example = 'responses must be a dict such as {"epsilon": {"Y": (path, standard_errors)}}'
    require(isinstance(given, Mapping) and all(isinstance(x, Mapping) for x in given.values()), example)
    matched = []
    for shock, by_result in given.items():
        require_known("shock", [shock], shocks, "in responses")
        for result, entry in by_result.items():
            require_known("result", [result], results, "in responses")
            require(isinstance(entry, Sequence) and len(entry) == 2, example)
            name = f"the response of {result} to {shock}"
            values, errors = (np.atleast_1d(as_real(name, x, 1)) for x in entry)
            require(
                errors.size in (1, values.size), f"{name} needs one standard error, or one for each period"
            )
            require(values.size <= T, f"{name} has {values.size} periods, but the shocks have {T}")
            periods = np.flatnonzero(~np.isnan(values))
            errors = np.broadcast_to(errors, values.shape)[periods]
            FINITE.check(name, values[periods])
            POSITIVE.check(f"each standard error of {name}", errors)
            matched.append(Matched(list(shocks).index(shock), result, periods, values[periods], errors))
    return matched
