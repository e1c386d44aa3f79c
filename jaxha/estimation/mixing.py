"""How well chains have mixed, by the measures of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

Each takes the draws of one parameter over (chain, draw), and is NaN if they never move.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata


def r_hat(draws: np.ndarray) -> float:
    """Of the ranks or, if that is more, of the ranks of the distances from the median.

    The first sees chains that lie apart, and the second chains of different spread.
    """
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves))
    variances = [_variances(_normal_scores(x)) for x in (halves, folded)]
    return float(np.sqrt(np.max([overall / within for within, overall in variances])))


def bulk_ess(draws: np.ndarray) -> float:
    """The effective sample size of the ranks."""
    return _effective_size(_normal_scores(_halves(draws)))


def tail_ess(draws: np.ndarray) -> float:
    """The lesser of the effective sample sizes of the 5% and the 95% quantile."""
    return float(
        np.min([_effective_size(1.0 * _halves(draws <= x)) for x in np.quantile(draws, [0.05, 0.95])])
    )


def _halves(draws: np.ndarray) -> np.ndarray:
    """As chains of their own, so that one that drifts differs from itself."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    return ndtri((rankdata(draws).reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4))


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """Within a chain, and over all."""
    return chains.var(axis=1, ddof=1).mean(), chains.var(axis=1).mean() + chains.mean(axis=1).var(ddof=1)


def _effective_size(chains: np.ndarray) -> float:
    """N / (1 + 2 sum of autocorrelations). Pairs count while positive, and never rise (Geyer 1992)."""
    length, (within, overall) = chains.shape[1], _variances(chains)
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlations = 1 - (within - np.fft.irfft(power.mean(axis=0))[:length] / length) / overall
    correlations[0] = 1 if overall > 0 else np.nan
    pairs = correlations[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2)
    sums = pairs.sum(axis=1)
    end = int(np.argmax(np.append(sums[:-1] <= 0, True)))
    last = np.maximum(pairs[end, 0], 0) if sums[end] < 0 else pairs[end, 0]
    time = 2 * np.minimum.accumulate(sums[:end]).sum() - 1 + last
    # Draws that alternate can make that estimate tiny, or negative.
    return float(chains.size / np.maximum(time, 1 / np.log10(chains.size)))
