"""The top of a density that jumps in some of its parameters.

Mass sits on the nodes of a grid, so Jacobians jump when a kink in a policy crosses one. The gradient is exact
between jumps and blind to them, and each tooth has a maximum of its own. So in those parameters the mode and
the curvature come from values alone: from a quadratic, fitted across the posterior's own width, to the
density at the best values of the other parameters.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from jaxha.estimation.ascent import Evaluate, climb, curvature
from jaxha.estimation.objective import Point

# In log points. Below this the mode moves by a few hundredths of a standard error.
SMOOTH = 0.03
_MAX_ROUNDS = 10
# In standard errors.
_LONGEST_MOVE, _SETTLED, _NEAR = 2.0, 0.3, 2.5


class Peak(NamedTuple):
    """`roughness` is the size of the jumps, as the s.d. of the density around the quadratic."""

    point: Point
    covariance: np.ndarray
    roughness: float
    is_settled: bool


def roughness(evaluate: Evaluate, point: Point, covariance: np.ndarray, jumpy: np.ndarray) -> float:
    """The most by which values depart from the integral of the gradient, within a standard error."""
    worst = 0.0
    for k in np.flatnonzero(jumpy):
        for direction in (sign * covariance[k] / np.sqrt(covariance[k, k]) for sign in (-1, 1)):
            half, whole = evaluate(point.t + direction / 2), evaluate(point.t + direction)
            if not (half.fate or whole.fate):
                simpson = direction @ (point.gradient + 4 * half.gradient + whole.gradient) / 6
                worst = max(worst, abs(whole.value - point.value - simpson))
    return worst


def _terms(z: np.ndarray) -> np.ndarray:
    pairs = combinations_with_replacement(z.T, 2)
    return np.column_stack([np.ones(len(z)), z, *(x * y for x, y in pairs)])


def smoothed_peak(
    evaluate: Evaluate, point: Point, covariance: np.ndarray, jumpy: np.ndarray, spreads: np.ndarray
) -> Peak:
    """From a `point` near the top, and a guess at the `covariance`. `spreads` are the priors'."""
    size, smooth = int(jumpy.sum()), ~jumpy
    halton, count = qmc.Halton(size, scramble=False), 2 * (size + 1) * (size + 2)
    halton.fast_forward(1)
    widest = np.diag(spreads[jumpy])
    root = square_root(covariance[np.ix_(jumpy, jumpy)], widest)
    inner = np.outer(smooth, smooth) * np.diag(np.diag(covariance))
    point, inner, ridge = _settled(evaluate, point, inner, jumpy)
    centre, seen, is_settled, scatter = point.t, [], False, np.nan

    for round_ in range(_MAX_ROUNDS):
        design = ndtri(0.04 + 0.92 * halton.random(count))
        for z in np.concatenate([design, -design]):
            if (found := _profiled(evaluate, centre + ridge @ root @ z, inner)) is not None:
                seen.append(found)
        if len(seen) < count:
            break
        t, values = (np.array(x) for x in zip(*seen, strict=True))
        z = np.linalg.solve(root, (t - centre)[:, jumpy].T).T
        distances = np.maximum(np.linalg.norm(z, axis=1), 1e-9)
        weights = np.minimum(1, (_NEAR * size**0.25 / distances) ** 6)[:, None]
        terms = _terms(z)
        fit = np.linalg.lstsq(weights * terms, weights * np.column_stack([values, t - centre]))[0]
        scatter = np.sqrt(np.average((values - terms @ fit[:, 0]) ** 2, weights=weights[:, 0] ** 2))
        upper = np.zeros((size, size))
        upper[np.triu_indices(size)] = fit[size + 1 :, 0]
        information, axes = np.linalg.eigh(-(upper + upper.T))
        spread = (axes / np.clip(information, 1 / 4, 16)) @ axes.T
        move = spread @ fit[1 : size + 1, 0]
        length = np.sqrt(move @ np.linalg.solve(spread, move))
        move *= min(1, _LONGEST_MOVE / max(float(np.linalg.norm(move)), 1e-9))
        centre = centre + _terms(move[None])[0] @ fit[:, 1:]
        ridge = fit[1 : size + 1, 1:].T @ np.linalg.inv(root)
        is_settled = (
            round_ > 0 and length < _SETTLED and bool(np.all((information > 0.5) & (information < 2)))
        )
        if is_settled:
            root = np.linalg.cholesky(root @ spread @ root.T)
            break
        root = square_root(root @ spread @ root.T, 3 * widest)

    last = evaluate(centre)
    if not last.fate:
        point, inner, _ = _settled(evaluate, last, inner, jumpy)
    return Peak(point, inner + ridge @ root @ root.T @ ridge.T, float(scatter), is_settled and not last.fate)


def square_root(covariance: np.ndarray, widest: np.ndarray) -> np.ndarray:
    """A square root of the covariance, cut down to the standard deviations `widest`."""
    variances, axes = np.linalg.eigh(np.linalg.solve(widest, np.linalg.solve(widest, covariance).T))
    return widest @ axes * np.sqrt(np.clip(variances, 1e-8, 1))


def _settled(
    evaluate: Evaluate, point: Point, inner: np.ndarray, jumpy: np.ndarray
) -> tuple[Point, np.ndarray, np.ndarray]:
    """The best smooth parameters, their covariance given the others, and how all move with those."""
    point, inner = climb(evaluate, point, inner, 1e-7)
    free, ridge = np.diag(inner) > 0, np.eye(len(jumpy))[:, jumpy]
    information = curvature(evaluate, point, 1e-3 * np.minimum(np.sqrt(np.diag(inner)), 1)).information
    own = information[np.ix_(free, free)]
    if np.isfinite(own).all() and np.all(np.linalg.eigvalsh(own) > 0):
        inner = np.zeros_like(inner)
        inner[np.ix_(free, free)] = np.linalg.inv(own)
        ridge -= inner @ information[:, jumpy]
    return point, inner, ridge


def _profiled(evaluate: Evaluate, t: np.ndarray, inner: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The best point with the same jumpy parameters, and its value. The last step is foretold."""
    point = evaluate(t)
    if point.fate:
        return None
    point, inner = climb(evaluate, point, inner, 0.3)
    step = inner @ point.gradient
    return (point.t + step, point.value + step @ point.gradient / 2) if step @ point.gradient < 1 else None
