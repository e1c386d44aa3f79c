"""The log density in the coordinates t, for searches on the host, with a count of the draws that fail."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.compiling.programs import stored
from jaxha.estimation.posterior import Fate, Known, Posterior
from jaxha.estimation.space import Space


class Point(NamedTuple):
    """At a draw that fails, `value` is minus infinity."""

    t: np.ndarray
    value: float
    gradient: np.ndarray
    log_likelihood: float
    likelihood_gradient: np.ndarray
    moments: Any
    fate: Fate


@stored()
def _prior(space: Space, t: Array) -> tuple[Array, ...]:
    return (
        space.values(t),
        jnp.diag(space.slopes(t)),
        *jax.value_and_grad(lambda t: space.log_prior(space.values(t)))(t),
    )


def values_at(space: Space, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parameters, and their slopes in t."""
    values, slopes, *_ = _prior(space, t)
    return np.asarray(values), np.asarray(slopes)


class Objective:
    def __init__(self, posterior: Posterior, with_prior: bool, on_call: Callable[[int, float], None]) -> None:
        self.posterior, self.space, self.with_prior = posterior, posterior.space, with_prior
        self.fates: Counter[Fate] = Counter()
        self._on_call, self._best = on_call, -np.inf

    def given(self, known: Known) -> Callable[[np.ndarray], Point]:
        def evaluate(t: np.ndarray) -> Point:
            values, slopes, prior, prior_gradient = map(np.asarray, _prior(self.space, t))
            if not np.isfinite(prior):
                return Point(t, -np.inf, t * np.nan, -np.inf, t * np.nan, None, Fate.UNSOLVED)
            value, fate, moments, gradient = jax.device_get(self.posterior._with_gradient(values, known))
            fate = Fate(int(fate)) if fate or np.isfinite(gradient).all() else Fate.UNSOLVED
            self.fates[fate] += 1
            total = -np.inf if fate else float(value + self.with_prior * prior)
            self._best = max(self._best, total)
            self._on_call(self.fates.total(), self._best)
            slope = gradient * slopes
            return Point(
                t, total, slope + self.with_prior * prior_gradient, float(value), slope, moments, fate
            )

        return evaluate
