"""Aggregate risk to first order: the economy as a moving average of its impulse responses."""

from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.dynamics.jacobians import Jacobians, entry_by_entry
from jaxha.dynamics.truncation import responses_to, variance_errors, warn_if_unsettled
from jaxha.numerics import gaussian
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import (
    FINITE,
    NON_NEGATIVE,
    as_count,
    as_dict,
    as_key,
    as_names,
    as_real,
    is_traced,
    require,
    require_kind,
)
from jaxha.primitives.spellings import respelled
from jaxha.readers.tables import read_observations

_MAX_OBSERVATIONS = 10_000
# The least share of an observation's variance that earlier ones may leave unexplained.
_SINGULAR = 1e-11


class AggregateRisk(eqx.Module):
    """An economy hit by independent shocks in every period. All series are deviations from the steady state.

    `unsettled` estimates the largest share of a result's variance that is wrong because the paths end at the
    horizon. Above 1% there is a `HorizonWarning`; under `jit`, `vmap` or `grad`, read the field.

    Args:
        jacobians: From `ha.jacobian(eq, shocks=...)`.
        shocks: Each shock's own response to an innovation of one standard deviation: sd * rho ** arange(T)
            for an AR(1). Results are differentiable in those paths.
    """

    responses: dict[str, Array]
    unsettled: Array

    def __init__(self, jacobians: Jacobians, shocks: Mapping[str, Any]) -> None:
        known: Any = next(iter(as_dict("jacobians", jacobians, "ha.jacobian returns").values()), None)
        require_kind("each of jacobians", known, Mapping, "a dict of matrices by shock")
        jacobians = entry_by_entry(jacobians)
        shocks = as_dict("shocks", shocks, '{"Gamma": ha.arma(0.01, ar=0.9)}')
        require(len(shocks) > 0, "shocks must hold at least one path")
        paths = {}
        for name, path in shocks.items():
            require_known("shock", [name], known)
            paths[name] = as_real(f"the shock {name}", path, 1)
            FINITE.check(f"the shock {name}", paths[name])
            require(
                paths[name].shape == known[name].shape[-1:],
                f"the shock {name} needs {known[name].shape[-1]} values",
            )
        rows = [{name: row[name] for name in paths} for row in jacobians.values()]
        separate = [{name: path} for name, path in paths.items()]
        self.responses = dict(zip(jacobians, jax.jit(responses_to)(rows, separate), strict=True))
        errors = variance_errors(rows, separate)
        self.unsettled = errors.max()
        if not is_traced(errors):
            warn_if_unsettled(dict(zip(jacobians, np.asarray(errors), strict=True)), separate)

    def _stacked(self, outputs: Iterable[str]) -> Array:
        """Responses with the axes (lag, output, shock)."""
        require_known("result", outputs, self.responses)
        return jnp.stack([self.responses[name] for name in outputs], axis=1)

    @respelled
    def simulate(self, key: Array, T: int) -> dict[str, Array]:
        """One draw of each series, from the stationary distribution.

        Args:
            key: A JAX key, such as `jax.random.key(0)`.
            T: The length of the series.

        Returns:
            Each result's deviations, by name.
        """
        responses = self._stacked(self.responses)
        lags, _, n_shocks = responses.shape
        length = as_count("T", T, 1, 10**7) + lags - 1
        innovations = jnp.fft.rfft(jax.random.normal(as_key(key), (length, 1, n_shocks)), axis=0)
        series = jnp.fft.irfft(
            (jnp.fft.rfft(responses, length, axis=0) * innovations).sum(-1), length, axis=0
        )
        return dict(zip(self.responses, series[lags - 1 :].T, strict=True))

    @respelled
    def autocovariances(self, results: Iterable[str], lags: int) -> Array:
        """C[k, i, j] = Cov(result i at t + k, result j at t), for k = 0, ..., lags.

        Args:
            results: Their names.
            lags: The longest lag.

        Returns:
            The array C.
        """
        return gaussian.autocovariances(
            self._stacked(as_names("results", results)), as_count("lags", lags, 0, 10**6)
        )

    def log_likelihood(self, data: Any, *, measurement_sd: Mapping[str, Any] | None = None) -> Array:
        """The Gaussian log density of what was observed.

        Args:
            data: A dict, a DataFrame, a Series or a file's path. Dates put the rows in order. NaN, and a
                period that the dates skip, is a missing observation.
            measurement_sd: For some series, the s.d. of an independent error.

        Returns:
            One number, with its constant.
        """
        series = read_observations(data, self.responses)
        noise = as_dict("measurement_sd", measurement_sd, '{"Y": 0.01}')
        outputs = list(series.values)
        for name, span in series.spans.items():
            raise ValueError(
                f"a date of {name} covers {span} periods; for mixed frequencies use ha.Posterior, with an "
                "ha.Observed for each series"
            )
        for name, values in series.values.items():
            if not is_traced(values):
                FINITE.check(f"the series {name}", values[~np.isnan(values)])
        for name, sd in noise.items():
            require_known("series", [name], outputs, "in measurement_sd")
            NON_NEGATIVE.check(f"measurement_sd of {name}", as_real(f"measurement_sd of {name}", sd))

        # What is known to be missing is left out here. In traced series it can only be masked, later.
        kept = np.column_stack(
            [np.ones(len(x), bool) if is_traced(x) else ~np.isnan(x) for x in series.values.values()]
        )
        order = np.argsort(series.periods, kind="stable")
        rows, columns = np.nonzero(kept[order])
        require(len(rows) > 0, "every observation is missing")
        responses = self._stacked(outputs)
        design = design_of(series.periods[order[rows]], columns, len(responses))
        require(
            kept[:, [name not in noise for name in outputs]].sum(axis=1) <= responses.shape[-1],
            "there are more series than shocks, so the likelihood is singular; give some a measurement_sd",
        )
        observed = jnp.stack(list(series.values.values()), axis=1)[order[rows], columns]
        sds = jnp.stack([1.0 * noise.get(name, 0) for name in outputs])
        covariances = gaussian.with_noise(responses, jnp.where(sds >= 0, sds, jnp.nan), design.lags)
        density = regular_density(design, covariances, observed, columns, may_miss=is_traced(series.values))
        if not is_traced(density):
            require(jnp.isfinite(density), "the series' covariance is singular; give some a measurement_sd")
        return density


def design_of(periods: np.ndarray, columns: np.ndarray, T: int) -> gaussian.Design:
    design = gaussian.Design(periods, columns, T)
    as_count(
        "the number of observations within the horizon of each other", design.widest, 1, _MAX_OBSERVATIONS
    )
    return design


def regular_density(
    design: gaussian.Design, covariances: Array, values: Array, columns: np.ndarray, *, may_miss: bool = False
) -> Array:
    """The log density of `values` of the series `columns`. NaN if some follow from the others."""
    density, pivots = gaussian.log_density(design, covariances, values, may_miss=may_miss)
    is_new = pivots > _SINGULAR * jnp.diag(lax.stop_gradient(covariances[0]))[columns]
    return jnp.where(jnp.all(is_new | jnp.isnan(values)), density, jnp.nan)
