"""Running chains of NUTS."""

import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxha.estimation import surface
from jaxha.estimation.chains import MAX_DEPTH, Chains
from jaxha.estimation.nuts import Frame, Sampler
from jaxha.estimation.result import Estimate
from jaxha.estimation.summary import summarised
from jaxha.outcomes.failures import warn
from jaxha.output.atomic import check_writable
from jaxha.output.progress import progress_bar
from jaxha.primitives.checks import Interval, as_count, as_key, as_path, as_real

_SECONDS_BETWEEN_SAVES = 20.0
# In standard errors, how far apart the chains start.
_SCATTER = 1.5
# After fewer draws, the step that tuning finds is worse than one that suits a normal distribution.
_WORTH_TUNING = 100


def sample(
    fit: Estimate,
    draws: Any,
    chains: Any,
    warmup: Any,
    key: Any,
    target_accept: Any,
    max_depth: Any,
    checkpoint: Any,
    progress: Any,
) -> Estimate:
    if (path := None if checkpoint is None else as_path("checkpoint", checkpoint)) is not None:
        check_writable(path)
    draws, chains = as_count("draws", draws, 4, 10**7), as_count("chains", chains, 1, 1000)
    warmup = as_count("warmup", warmup, 0, 10**6)
    Interval(0, 1).check("target_accept", as_real("target_accept", target_accept))
    max_depth = as_count("max_depth", max_depth, 1, 20)
    if fit.maximum_likelihood and fit.posterior is not None:
        warn(
            "this fit is by maximum likelihood, but the draws are from the posterior under its priors, so "
            "they are no measure of its errors; for that posterior, estimate without maximum_likelihood"
        )
    seed = np.asarray(jax.random.key_data(as_key(key)))
    with progress_bar("sample", chains * (warmup + draws), progress) as update:
        sampler = _sampler(fit, warmup, float(target_accept), max_depth)
        random = np.random.default_rng(seed)
        running = Chains([_scattered(sampler, random) for _ in range(chains)])
        # Checkpoints from before the depth could be chosen have the default.
        settings = [*seed % 1000, warmup, target_accept, *[max_depth] * (max_depth != MAX_DEPTH)]
        mark = np.array([*settings, *sampler.frame.centre, *(x.potential_energy for x in running.states)])
        if path is not None:
            running.resume(path, mark)
        saved = time.monotonic()
        try:
            for t in range(min(map(len, running.rows)), warmup + draws):
                for chain in [k for k in range(chains) if len(running.rows[k]) == t]:
                    running.add(chain, *sampler.step(running.states[chain], seed, t * chains + chain))
                    update(t * chains + chain + 1, "warming up" if t < warmup else "drawing")
                if path is not None and time.monotonic() - saved > _SECONDS_BETWEEN_SAVES:
                    _try_to_save(running, path, mark)
                    saved = time.monotonic()
        finally:
            if path is not None:
                _try_to_save(running, path, mark)
    return summarised(fit, np.array([rows[warmup : warmup + draws] for rows in running.rows]), max_depth)


def _try_to_save(running: Chains, path: Path, mark: np.ndarray) -> None:
    try:
        running.save(path, mark)
    except (OSError, ValueError) as error:
        warn(f"the draws go on without a checkpoint: {error}")


def _sampler(fit: Estimate, warmup: int, target_accept: float, max_depth: int) -> Sampler:
    posterior = fit._own_posterior()
    assert fit._laplace is not None
    space, (centre, covariance) = posterior.space, fit._laplace
    # A mode on a bound is at infinity in t, where the draws are not.
    is_pressed = np.diag(covariance) == 0
    centre = np.where(is_pressed, np.clip(centre, -3, 3), centre)
    widest = np.diag(np.maximum(2 * space.spreads, 1))
    root = surface.square_root(covariance + np.diag(1.0 * is_pressed), widest)
    # A jump costs as much energy whatever the step, so tuning for acceptance would shrink the step for ever.
    is_tuned = warmup >= _WORTH_TUNING and not fit.roughness > surface.SMOOTH
    step = None if is_tuned else 0.7 * len(centre) ** -0.25 * ((1 - target_accept) / 0.2) ** 0.5
    return Sampler(
        posterior, Frame(space, centre, root, posterior._known), warmup, target_accept, max_depth, step
    )


def _scattered(sampler: Sampler, random: np.random.Generator) -> Any:
    for attempt in range(40):
        state = sampler.begin(_SCATTER * 0.9**attempt * random.normal(size=len(sampler.frame.centre)))
        if state is not None:
            return state
    raise ValueError("the model cannot be solved anywhere near the mode, so no chain can start")
