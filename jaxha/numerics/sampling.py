"""Sequences that are sums of decaying exponentials, from a few of their terms."""

from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

Accuracy = Literal["rough", "close", "exact"]

_GROWTH = 0.07
_STENCIL = 6
# Until then the news of a shock still travels to the borrowing limit as a front, which is not smooth.
_ALL_DATES = 80
_PANEL = 18


class Sampling(NamedTuple):
    """filling @ x[dates] is x at every date. misfit @ x[dates] is zero if x is smooth enough for that."""

    dates: np.ndarray
    filling: np.ndarray | None = None
    misfit: np.ndarray | None = None


@lru_cache
def sampling(T: int, accuracy: Accuracy) -> Sampling:
    """Of 300 dates, 68 are "rough", to about 1e-5, and 115 "close", to about 1e-11."""
    if accuracy == "rough":
        return _by_stencils(T)
    return _by_panels(T) if accuracy == "close" and T > 2 * _ALL_DATES else Sampling(np.arange(T))


def _by_stencils(T: int) -> Sampling:
    """All dates at first, then gaps that grow in proportion, filled by polynomials through the nearest."""
    chosen = [0]
    while chosen[-1] < T - 1:
        chosen.append(min(chosen[-1] + max(1, int(_GROWTH * chosen[-1])), T - 1))
    dates, t, size = np.array(chosen), np.arange(T), min(_STENCIL, len(chosen))
    nearest = np.clip(np.searchsorted(dates, t) - size // 2, 0, len(dates) - size)[:, None] + np.arange(size)
    filling = np.zeros((T, len(dates)))
    filling[t[:, None], nearest] = _lagrange(dates[nearest], t)
    return Sampling(dates, filling)


def _by_panels(T: int) -> Sampling:
    """Chebyshev's points on spans that at most double. As a check, two on each are foretold from the rest."""
    count = int(np.ceil(np.log2((T - 1) / _ALL_DATES)))
    ends = np.geomspace(_ALL_DATES, T - 1, count + 1).round()
    unit = (1 - np.cos(np.linspace(0, np.pi, _PANEL))) / 2
    panels = [np.unique(np.round(start + (end - start) * unit)).astype(int) for start, end in pairwise(ends)]
    dates = np.unique(np.concatenate([np.arange(_ALL_DATES), *panels]))
    filling, misfit = np.eye(T, len(dates)) * (np.arange(T) < _ALL_DATES)[:, None], []
    for nodes in panels:
        t, columns = np.arange(nodes[0], nodes[-1] + 1), np.searchsorted(dates, nodes)
        filling[t[:, None], columns] = _lagrange(nodes, t)
        for left_out in (len(nodes) // 3, len(nodes) // 2):
            misfit.append(np.eye(len(dates))[columns[left_out]])
            weights = _lagrange(np.delete(nodes, left_out), nodes[[left_out]])[0]
            misfit[-1][np.delete(columns, left_out)] = -weights
    return Sampling(dates, filling, np.array(misfit))


def _lagrange(nodes: np.ndarray, t: np.ndarray) -> np.ndarray:
    """For each t, the weights on `nodes`, or on its own row of them, of the polynomial through all."""
    nodes, own = np.atleast_2d(nodes), np.eye(nodes.shape[-1], dtype=bool)
    ratios = (t[:, None] - nodes)[:, None] / (nodes[..., None] - nodes[:, None] + own)
    return np.where(own, 1, ratios).prod(axis=-1)
