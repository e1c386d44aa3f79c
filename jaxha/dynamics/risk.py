"""Aggregate risk to first order: the economy as a moving average of its impulse responses."""

from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.dynamics.arguments import names
from jaxha.dynamics.jacobians import Jacobians
from jaxha.failures import unknown_name
from jaxha.io.csv_reader import read_columns
from jaxha.numerics.products import matmul
from jaxha.primitives.checks import FINITE, NON_NEGATIVE, as_count, as_real, is_traced, require

_MAX_OBSERVATIONS = 10_000
_DATE_LABELS = ("t", "period", "time", "date", "year", "quarter", "month")


class AggregateRisk(eqx.Module):
    """An economy hit by independent shocks in every period. All series are deviations from the steady state.

    `jacobians` is `ha.jacobian(eq, shocks=...)`. `shocks` maps each shock to its own response to an
    innovation of one standard deviation: sd * rho ** arange(T) for an AR(1). Results are differentiable in
    those paths.
    """

    responses: dict[str, Array]

    def __init__(self, jacobians: Jacobians, shocks: Mapping[str, Any]) -> None:
        known = next(iter(jacobians.values()))
        require(len(shocks) > 0, "shocks must hold at least one path")
        paths = {}
        for name, path in shocks.items():
            if name not in known:
                raise ValueError(unknown_name("shock", name, known))
            paths[name] = as_real(f"the shock {name}", path, 1)
            FINITE.check(f"the shock {name}", paths[name])
            require(
                paths[name].shape == known[name].shape[:1],
                f"the shock {name} needs {len(known[name])} values",
            )
        self.responses = {
            output: jnp.stack([matmul(by_shock[name], path) for name, path in paths.items()], axis=1)
            for output, by_shock in jacobians.items()
        }

    def _stacked(self, outputs: Iterable[str]) -> Array:
        """Responses with the axes (lag, output, shock)."""
        for name in outputs:
            if name not in self.responses:
                raise ValueError(unknown_name("output", name, self.responses))
        return jnp.stack([self.responses[name] for name in outputs], axis=1)

    def simulate(self, key: Array, periods: int) -> dict[str, Array]:
        """One draw of each series, from the stationary distribution."""
        responses = self._stacked(self.responses)
        T, _, n_shocks = responses.shape
        length = as_count("periods", periods, 1, 10**7) + T - 1
        innovations = jnp.fft.rfft(jax.random.normal(key, (length, 1, n_shocks)), axis=0)
        series = jnp.fft.irfft(
            (jnp.fft.rfft(responses, length, axis=0) * innovations).sum(-1), length, axis=0
        )
        return dict(zip(self.responses, series[T - 1 :].T, strict=True))

    def autocovariances(self, outputs: Iterable[str], lags: int) -> Array:
        """C[k, i, j] = Cov(output i at t + k, output j at t), for k = 0, ..., lags."""
        responses = self._stacked(names(outputs))
        length = 2 * max(len(responses), as_count("lags", lags, 0, 10**6) + 1)
        transform = jnp.fft.rfft(responses, length, axis=0)
        return jnp.fft.irfft(matmul(transform, transform.conj().mT), length, axis=0)[: lags + 1]

    def log_likelihood(self, data: Any, *, measurement_sd: Mapping[str, Any] | None = None) -> Array:
        """The Gaussian log density of observed series: a dict, a DataFrame or the path of a CSV file."""
        if not hasattr(data, "keys"):
            data = read_columns(data, "output", self.responses, labels=_DATE_LABELS)
        outputs, noise = list(data.keys()), dict(measurement_sd or {})
        series = [as_real(f"the series {name}", data[name], 1) for name in outputs]
        for name, values in zip(outputs, series, strict=True):
            FINITE.check(f"the series {name}", values)
            require(values.shape == (series[0].size,), "all series must have the same length")
        for name, sd in noise.items():
            if name not in outputs:
                raise ValueError(unknown_name("series", name, outputs) + " (in measurement_sd)")
            NON_NEGATIVE.check(f"measurement_sd of {name}", as_real(f"measurement_sd of {name}", sd))
        require(len(outputs) > 0, "data must hold at least one series")
        observed = jnp.stack(series, axis=1)
        as_count("the number of observations", observed.size, 1, _MAX_OBSERVATIONS)

        covariances = self.autocovariances(outputs, len(observed) - 1)
        require(
            len(outputs) - len(noise) <= self._stacked(outputs).shape[-1],
            "there are more series than shocks, so the likelihood is singular; give some a measurement_sd",
        )
        lag = np.subtract.outer(*[np.arange(len(observed))] * 2)
        blocks = jnp.where((lag >= 0)[..., None, None], covariances[abs(lag)], covariances[abs(lag)].mT)
        variances = jnp.tile(
            jnp.stack([jnp.square(1.0 * noise.get(name, 0)) for name in outputs]), len(observed)
        )
        matrix = blocks.swapaxes(1, 2).reshape(observed.size, -1) + jnp.diag(variances)
        density = jax.scipy.stats.multivariate_normal.logpdf(
            observed.ravel(), jnp.zeros(observed.size), matrix
        )
        if not is_traced(density):
            require(jnp.isfinite(density), "the series' covariance is singular; give some a measurement_sd")
        return jnp.asarray(density)
