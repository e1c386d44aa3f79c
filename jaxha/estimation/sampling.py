"""Running chains of NUTS, and judging whether they have mixed."""

import dataclasses
import time
import warnings
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from numpyro import diagnostics

from jaxha.atomic import check_writable
from jaxha.estimation import surface
from jaxha.estimation.chains import STATISTICS, Chains
from jaxha.estimation.nuts import Frame, Sampler
from jaxha.estimation.result import Estimate
from jaxha.failures import SamplingWarning
from jaxha.primitives.checks import Interval, as_count, as_real
from jaxha.progress import progress_bar

_SECONDS_BETWEEN_SAVES = 20.0
# In standard errors, how far apart the chains start.
_SCATTER = 1.5
# After fewer draws, the step that tuning finds is worse than one that suits a normal distribution.
_WORTH_TUNING = 100
_MOST_R_HAT, _LEAST_ESS, _MOST_DIVERGENT = 1.05, 100, 0.01


def sample(
    fit: Estimate,
    draws: Any,
    chains: Any,
    warmup: Any,
    key: Any,
    target_accept: Any,
    checkpoint: Any,
    progress: Any,
) -> Estimate:
    draws, chains = as_count("draws", draws, 4, 10**7), as_count("chains", chains, 1, 1000)
    warmup, path = as_count("warmup", warmup, 0, 10**6), None if checkpoint is None else Path(checkpoint)
    Interval(0, 1).check("target_accept", as_real("target_accept", target_accept))
    if path is not None:
        check_writable(path)
    seed = np.asarray(jax.random.key_data(jax.random.key(0) if key is None else key))
    with progress_bar("sample", chains * (warmup + draws), progress) as update:
        sampler = _sampler(fit, warmup, float(target_accept))
        random = np.random.default_rng(seed)
        running = Chains([_scattered(sampler, random) for _ in range(chains)])
        frame = sampler.frame
        mark = np.array(
            [
                *seed % 1000,
                warmup,
                target_accept,
                *frame.centre,
                *(x.potential_energy for x in running.states),
            ]
        )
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
    return _summarised(fit, np.array([rows[warmup : warmup + draws] for rows in running.rows]))


def _try_to_save(running: Chains, path: Path, mark: np.ndarray) -> None:
    try:
        running.save(path, mark)
    except (OSError, ValueError) as error:
        warnings.warn(f"the draws go on without a checkpoint: {error}", stacklevel=4)


def _sampler(fit: Estimate, warmup: int, target_accept: float) -> Sampler:
    posterior = fit._own_posterior()
    assert fit._laplace is not None
    space, (centre, covariance) = posterior._space, fit._laplace
    # A mode on a bound is at infinity in t, where the draws are not.
    is_pressed = np.diag(covariance) == 0
    centre = np.where(is_pressed, np.clip(centre, -3, 3), centre)
    widest = np.diag(np.maximum(2 * space.spreads, 1))
    root = surface.square_root(covariance + np.diag(1.0 * is_pressed), widest)
    # A jump costs as much energy whatever the step, so tuning for acceptance would shrink the step for ever.
    is_tuned = warmup >= _WORTH_TUNING and not fit.roughness > surface.SMOOTH
    step = None if is_tuned else 0.7 * len(centre) ** -0.25 * ((1 - target_accept) / 0.2) ** 0.5
    return Sampler(posterior, Frame(space, centre, root, posterior._known), warmup, target_accept, step)


def _scattered(sampler: Sampler, random: np.random.Generator) -> Any:
    for attempt in range(40):
        state = sampler.begin(_SCATTER * 0.9**attempt * random.normal(size=len(sampler.frame.centre)))
        if state is not None:
            return state
    raise ValueError("the model cannot be solved anywhere near the mode, so no chain can start")


def _summarised(fit: Estimate, rows: np.ndarray) -> Estimate:
    """From the rows of `Chains` after the warm-up."""
    names, values, axes = list(fit.parameters.index), rows[..., len(STATISTICS) :], ("chain", "draw")
    coordinates = {axis: np.arange(size) for axis, size in zip(axes, rows.shape, strict=False)}
    stats = xr.Dataset(
        {name: (axes, rows[..., k].astype(kind)) for k, (name, kind) in enumerate(STATISTICS.items())},
        coordinates,
    )
    pooled = values.reshape(-1, len(names))
    with np.errstate(all="ignore"):
        table = {
            "mean": pooled.mean(axis=0),
            "sd": pooled.std(axis=0, ddof=1),
            **dict(zip(("5%", "median", "95%"), np.quantile(pooled, [0.05, 0.5, 0.95], axis=0), strict=True)),
            "r_hat": diagnostics.split_gelman_rubin(values),
            # Draws that alternate can make the estimate of their autocorrelation time negative.
            "ess": 1
            / np.maximum(
                1 / diagnostics.effective_sample_size(values), 1 / (len(pooled) * np.log10(len(pooled)))
            ),
        }
    sampled = dataclasses.replace(
        fit,
        parameters=fit.parameters.drop(columns=list(table), errors="ignore").join(pd.DataFrame(table, names)),
        draws=xr.Dataset({name: (axes, values[..., k]) for k, name in enumerate(names)}, coordinates),
        sample_stats=stats,
        failures={**fit.failures, "cut_short": int(stats["zero_density"].sum())},
    )
    troubles = [
        f"{column} is {x:.3g} for {name}"
        for column, is_fine in [("r_hat", lambda x: x <= _MOST_R_HAT), ("ess", lambda x: x >= _LEAST_ESS)]
        for name, x in sampled.parameters[column].items()
        if not is_fine(x)
    ]
    if sampled.divergences > _MOST_DIVERGENT * len(pooled):
        troubles.append(f"{sampled.divergences} draws diverged")
    if troubles:
        message = (
            f"the chains have not mixed: {'; '.join(troubles[:4])}. Take more draws, or raise target_accept"
        )
        warnings.warn(message, SamplingWarning, stacklevel=4)
    status = "not_mixed" if troubles else "converged"
    return dataclasses.replace(sampled, status="unsettled" if _outlast(fit, pooled) else status)


def _outlast(fit: Estimate, draws: np.ndarray) -> bool:
    """Whether the horizon is too short for the mode, or for the tenth of draws whose shocks last longest."""
    if fit.status == "unsettled":
        return True
    posterior = fit._own_posterior()

    def tail(values: Any) -> Any:
        paths = jnp.abs(jnp.concatenate(list(posterior._specification.paths(values).values())))
        return jnp.max(paths[:, -1] / jnp.maximum(paths.max(axis=1), 1e-300))

    draws = draws[:: 1 + len(draws) // 1000]
    lasting = draws[np.argsort(jax.jit(jax.vmap(tail))(draws))[int(0.9 * len(draws))]]
    return posterior._is_unsettled(lasting, "at a draw")
