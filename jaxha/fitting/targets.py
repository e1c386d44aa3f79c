"""Targets for the steady state, their standard errors, and how misses are weighted."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.equilibrium.model import Model
from jaxha.equilibrium.program import shapes
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.stationary import tolerance
from jaxha.numerics.products import matmul
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import FINITE, POSITIVE, as_real, require
from jaxha.readers.settings import read_section

Moment = str | Callable[[Equilibrium], Array]


@dataclass(frozen=True)
class Targets:
    """The loss is |whitening @ (moments - values)|^2."""

    labels: tuple[str, ...]
    moments: tuple[Moment, ...]
    values: np.ndarray
    whitening: np.ndarray
    covariance: np.ndarray | None

    @property
    def scales(self) -> np.ndarray:
        return _scales(self.values)

    def misses(self, equilibrium: Equilibrium) -> Array:
        return matmul(jnp.asarray(self.whitening), measure(self.moments, equilibrium) - self.values)


def _scales(values: np.ndarray) -> np.ndarray:
    return np.where(values == 0, 1, np.abs(values))


def measure(moments: tuple[Moment, ...], equilibrium: Equilibrium) -> Array:
    values = [equilibrium[moment] if isinstance(moment, str) else moment(equilibrium) for moment in moments]
    if any(jnp.ndim(value) for value in values):
        raise ValueError('the function of a target must return one number; an entry of a result is "Y[0]"')
    return jnp.stack(values)


def read_targets(path: str | os.PathLike[str], model: Model) -> dict[str, Any]:
    results = shapes(model, tolerance(None)).results
    return read_section(path, "targets", "result", list(results))


def parse_targets(targets: Any, model: Model, weights: Any, covariance: Any) -> Targets:
    """From a file, or a dict whose entries have perhaps a function, a value, and perhaps a standard error."""
    if isinstance(targets, str | os.PathLike):
        targets = read_targets(targets, model)
    example = 'targets must be a dict such as {"r": 0.01}, {"r": (0.01, s.e.)} or {"label": (function, 0.01)}'
    require(isinstance(targets, Mapping) and targets and all(isinstance(x, str) for x in targets), example)
    moments, numbers, variances = [], [], {}
    for label, target in targets.items():
        entry = list(target) if isinstance(target, Sequence) and not isinstance(target, str) else [target]
        moments.append(entry.pop(0) if entry and callable(entry[0]) else label)
        require(len(entry) in (1, 2), example)
        numbers.append(as_real(f"the target {label}", entry[0]))
        FINITE.check(f"the target {label}", numbers[-1])
        for error in (as_real(f"the standard error of {label}", x) for x in entry[1:]):
            POSITIVE.check(f"the standard error of {label}", error)
            variances[label] = error**2
    labels, values = tuple(targets), np.array(numbers)

    if variances:
        others = {} if covariance is None else covariance
        require(
            isinstance(others, Mapping) and not others.keys() & variances.keys(),
            "give a target's standard error beside its value or in covariance, not in both",
        )
        covariance = {**others, **variances}
    if covariance is not None:
        covariance = _matrix("covariance", covariance, labels, None)
    if weights is None:
        weights = np.diag(_scales(values) ** -2) if covariance is None else np.linalg.inv(covariance)
    else:
        weights = _matrix("weights", weights, labels, 1.0) / np.outer(_scales(values), _scales(values))
    return Targets(labels, tuple(moments), values, np.linalg.cholesky(weights).T, covariance)


def _matrix(name: str, given: Any, labels: tuple[str, ...], missing: float | None) -> np.ndarray:
    """A positive definite matrix, from itself or from a dict of its diagonal."""
    if hasattr(given, "columns"):
        if set(given.columns) != set(labels) or set(given.index) != set(labels):
            raise ValueError(f"the rows and columns of {name} must be the targets {', '.join(labels)}")
        given = given.loc[list(labels), list(labels)].to_numpy()
    if isinstance(given, Mapping):
        require_known("target", given, labels, f"in {name}")
        for label in labels if missing is None else ():
            require(label in given, f"some targets have a standard error, so the {name} of {label} is needed")
        given = [as_real(f"{name} of {label}", given.get(label, missing)) for label in labels]
    matrix = as_real(name, given, 2)
    matrix = np.diag(np.atleast_1d(matrix)) if matrix.ndim < 2 else matrix
    if matrix.shape != (len(labels),) * 2:
        raise ValueError(f"{name} needs one row and column for each of the {len(labels)} targets")
    FINITE.check(name, matrix)
    POSITIVE.check(f"the diagonal of {name}", np.diag(matrix))
    correlation = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    if not np.allclose(correlation, correlation.T) or np.linalg.eigvalsh(correlation)[0] < 1e-12:
        raise ValueError(f"{name} must be symmetric and positive definite")
    return matrix
