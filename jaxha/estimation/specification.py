"""From the values of the estimated parameters to a model, its shocks and its measurement errors."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.dynamics.arguments import horizon, shock_names
from jaxha.dynamics.truncation import Shocks
from jaxha.equilibrium.model import Model, parameter_values
from jaxha.fitting.builder import Builder, Values
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import FINITE, NON_NEGATIVE, as_real, require


class Specification:
    """Values come as a sequence, in the order of `names`."""

    def __init__(self, build: Builder, names: tuple[str, ...], shocks: Any, measurement_sd: Any) -> None:
        require(
            callable(shocks) or isinstance(shocks, Mapping),
            'shocks must be a function such as lambda p: {"Gamma": ha.arma(p["sd"], ar=p["rho"])}',
        )
        self._build, self.names, self._shocks, self._noise = build, names, shocks, measurement_sd

    def _named(self, values: Any) -> Values:
        return Values(zip(self.names, values, strict=True))

    def model(self, values: Any) -> Model:
        return self._build(self._named(values))

    def _evaluated(self, given: Any, values: Any) -> Any:
        """Functions may read the model's other parameters too."""
        if not callable(given):
            return given
        return given(Values({**parameter_values(self.model(values), old=True), **self._named(values)}))

    def _by_shock(self, values: Any) -> dict[str, dict[str, Any]]:
        given = self._evaluated(self._shocks, values)
        require(
            isinstance(given, Mapping) and len(given) > 0, "shocks must give a dict with at least one path"
        )
        return {
            label: {
                name: as_real(f"the shock {label}", path, 1)
                for name, path in (entry if isinstance(entry, Mapping) else {label: entry}).items()
            }
            for label, entry in given.items()
        }

    def describe_shocks(self, values: Any) -> tuple[tuple[str, ...], tuple[str, ...], int]:
        """At concrete values: the shocks, the parameters that they move, and the horizon."""
        shocks = self._by_shock(values)
        lengths = {jnp.shape(path) for path in jax.tree.leaves(shocks)}
        require(len(lengths) == 1 and () not in lengths, "the paths of all shocks must have one length")
        for label, paths in shocks.items():
            FINITE.check(f"the shock {label} at the start", sum(paths.values()))
        moved = dict.fromkeys(name for paths in shocks.values() for name in paths)
        return tuple(shocks), shock_names(self.model(values), moved), horizon(*lengths.pop())

    def shocks(self, values: Any) -> Shocks:
        return list(self._by_shock(values).values())

    def noise(self, values: Any, series: Any) -> dict[str, Array]:
        """The s.d. of each measurement error."""
        given = self._evaluated(self._noise or {}, values)
        require(isinstance(given, Mapping), 'measurement_sd must give a dict such as {"Y": 0.001}')
        noise = {}
        for name, sd in given.items():
            require_known("series", [name], series, "in measurement_sd")
            noise[name] = as_real(
                f"measurement_sd of {name}", self._named(values)[sd] if isinstance(sd, str) else sd
            )
            valid = NON_NEGATIVE.check(f"measurement_sd of {name}", noise[name])
            noise[name] = jnp.where(valid, noise[name], jnp.nan)
        return noise


def by_parameter(shocks: Shocks) -> dict[str, Array]:
    """For each parameter that is shocked, its paths over (shock, lag)."""
    zero, moved = jnp.zeros_like(jax.tree.leaves(shocks)[0]), [name for paths in shocks for name in paths]
    return {name: jnp.stack([paths.get(name, zero) for paths in shocks]) for name in moved}
