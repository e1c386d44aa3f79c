"""Sequences that are sums of decaying exponentials, from a few of their terms."""

import numpy as np

_GROWTH = 0.07
_STENCIL = 6


def sparse_dates(T: int) -> np.ndarray:
    """Dates from 0 to T - 1: all at first, then with gaps that grow in proportion. 68 of 300, 110 of 5000."""
    dates = [0]
    while dates[-1] < T - 1:
        dates.append(min(dates[-1] + max(1, int(_GROWTH * dates[-1])), T - 1))
    return np.array(dates, np.int32)


def filling(dates: np.ndarray) -> np.ndarray:
    """W such that W @ x[dates] is x at every date, by the polynomial through the nearest of them."""
    t, size = np.arange(dates[-1] + 1), min(_STENCIL, len(dates))
    first = np.clip(np.searchsorted(dates, t) - size // 2, 0, len(dates) - size)
    nearest = first[:, None] + np.arange(size)
    nodes, own = dates[nearest], np.eye(size, dtype=bool)
    ratios = (t[:, None] - nodes)[:, None] / (nodes[..., None] - nodes[:, None] + own)
    weights = np.zeros((len(t), len(dates)))
    weights[t[:, None], nearest] = np.where(own, 1, ratios).prod(axis=-1)
    return weights
