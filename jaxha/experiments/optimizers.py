"""Searches that lower a sum of squares, and back off from points that cannot be evaluated.

Each yields its accepted points. It ends by returning whether it has reached a minimum.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

# A longer step in t, which is like a log, is rarely an economy near the last one.
_LONGEST_STEP = 1.0
_SHORTEST_STEP = 1e-10
_FARTHEST = 30.0
_NO_GAIN = 1e-10


class Point(NamedTuple):
    """Weighted misses at t, and their Jacobian."""

    t: np.ndarray
    misses: np.ndarray
    jacobian: np.ndarray
    details: Any

    @property
    def loss(self) -> float:
        return float(self.misses @ self.misses)


# Evaluates t, starting from a point; None where the economy cannot be solved.
Evaluate = Callable[[np.ndarray, Point], Point | None]
Search = Generator[Point, None, bool]


def _damped_step(point: Point, damping: float) -> np.ndarray:
    """The least-squares step. A coordinate that would go too far is held at its limit, and the rest adapt."""
    lowest, highest = (np.clip(sign * _FARTHEST - point.t, -_LONGEST_STEP, _LONGEST_STEP) for sign in (-1, 1))
    matrix = np.vstack([point.jacobian, damping**0.5 * np.eye(point.t.size)])
    return lsq_linear(
        matrix, np.pad(-point.misses, (0, point.t.size)), (lowest, highest), method="bvls", tol=1e-300
    ).x


def levenberg_marquardt(evaluate: Evaluate, point: Point) -> Search:
    """Steps (J'J + damping I)^-1 J' misses, with the damping set by how well they do."""
    damping = 1e-6 * np.sum(point.jacobian**2)
    while True:
        values, walled = np.linalg.svd(point.jacobian, compute_uv=False), False
        while True:
            step = _damped_step(point, damping)
            if np.abs(step).max() < _SHORTEST_STEP:
                return not walled
            trial = evaluate(point.t + step, point)
            if trial is not None and trial.loss < point.loss:
                break
            walled = walled or trial is None
            damping = max(8 * damping, 1e-3 * values[values > 1e-8 * values[0]][-1] ** 2)
        gain, point, damping = 1 - trial.loss / point.loss, trial, damping / 10
        yield point
        if gain < _NO_GAIN:
            return not walled


def back_off(evaluate: Evaluate, point: Point, step: np.ndarray, below: float = np.inf) -> Point | None:
    """The end of `step`, halved until the economy there can be solved, with a loss `below` this."""
    while True:
        trial = evaluate(np.clip(point.t + step, -_FARTHEST, _FARTHEST), point)
        if trial is not None and trial.loss < below:
            return trial
        if not _SHORTEST_STEP < np.abs(step := step / 2).max() < np.inf:
            return None


def newton(evaluate: Evaluate, point: Point) -> Search:
    """Steps J^-1 misses, halved until they help. It knows roots only, so it never claims a minimum."""
    while True:
        step = -np.linalg.lstsq(point.jacobian, point.misses, rcond=1e-12)[0]
        step = step / max(np.abs(step).max() / _LONGEST_STEP, 1)
        if (trial := back_off(evaluate, point, step, below=point.loss)) is None:
            return False
        gain, point = 1 - trial.loss / point.loss, trial
        yield point
        if gain < _NO_GAIN:
            return False
