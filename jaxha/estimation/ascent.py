"""Climbing to a maximum, and the curvature there.

SciPy's and optax's line searches assume a finite and continuous function. This one has walls, where the model
cannot be solved, and jumps; bisection on the weak Wolfe conditions (Lewis and Overton 2013) bears both.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxha.estimation.objective import Point

Evaluate = Callable[[np.ndarray], Point]

_MAX_STEPS = 500
_TRIALS = 12
_LONGEST_STEP = 2.0


class Summit(NamedTuple):
    """`covariance` is the search's estimate of minus the inverse Hessian, and zero in what was held fixed."""

    point: Point
    covariance: np.ndarray


def climb(evaluate: Evaluate, point: Point, covariance: np.ndarray, gain: float = 1e-10) -> Summit:
    """BFGS, until no more than `gain` seems to be left, or no step finds any."""
    first, is_fresh = covariance, True
    for _ in range(_MAX_STEPS):
        direction = covariance @ point.gradient
        if not direction @ point.gradient > 2 * gain:
            break
        found = _line_search(
            evaluate, point, direction * min(1, _LONGEST_STEP / np.abs(direction).max()), gain
        )
        if found is None:
            if is_fresh or direction @ point.gradient < 1:
                break
            covariance, is_fresh = first * 1e-2, True
            continue
        step, change = found.t - point.t, (point.gradient - found.gradient) * (np.diag(first) > 0)
        if step @ change > 0:
            # Steps far from the top see curvatures that are orders of magnitude too large.
            covariance = covariance * max(1, min(step @ change / (change @ covariance @ change), 10))
            keep = np.eye(len(step)) - np.outer(step, change) / (step @ change)
            covariance = keep @ covariance @ keep.T + np.outer(step, step) / (step @ change)
        point, is_fresh = found, False
    return Summit(point, covariance)


def _line_search(evaluate: Evaluate, origin: Point, direction: np.ndarray, gain: float) -> Point | None:
    slope, (low, high, size), best = direction @ origin.gradient, (0.0, np.inf, 1.0), None
    for _ in range(_TRIALS):
        trial = evaluate(origin.t + size * direction)
        if not trial.value > origin.value + 1e-4 * size * slope:
            high = size
        else:
            low, best = size, trial
            if direction @ trial.gradient < 0.9 * slope or size * np.abs(direction).max() >= _LONGEST_STEP:
                break
        if (high - low) * slope < gain or (best is not None and high < 1.3 * low):
            break
        size = 2.5 * low if high == np.inf else (low + high) / 2 if low else high / 4
    return best


class Curvature(NamedTuple):
    """Minus the Hessian, and the derivatives of the model's moments, with a column for each parameter."""

    information: np.ndarray
    moments: np.ndarray


def curvature(evaluate: Evaluate, point: Point, steps: np.ndarray) -> Curvature:
    """By central differences of the exact gradient, in each coordinate that has a step. NaN beside a wall."""
    sds = np.sqrt(np.diag(point.moments[0][0]))

    def flat(moments: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return np.append(moments[0] / np.outer(sds, sds), moments[1])

    information, moments = np.zeros((len(steps),) * 2), np.zeros((flat(point.moments).size, len(steps)))
    for k in np.flatnonzero(steps):
        below, above = (evaluate(point.t + sign * steps[k] * np.eye(len(steps))[k]) for sign in (-1, 1))
        if below.fate or above.fate:
            information[k] = moments[:, k] = np.nan
        else:
            information[k] = (below.gradient - above.gradient) / (2 * steps[k])
            moments[:, k] = (flat(above.moments) - flat(below.moments)) / (2 * steps[k])
    both = information + information.T
    return Curvature(np.where(np.outer(steps, steps) > 0, both / 2, both), moments)
