"""From chains of draws to an estimate's table, and to the reasons to doubt it."""

import dataclasses
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from jaxha.dynamics.truncation import is_lasting
from jaxha.equilibrium.stationary import solve
from jaxha.estimation import mixing
from jaxha.estimation.chains import STATISTICS
from jaxha.estimation.posterior import Posterior
from jaxha.estimation.reach import Reach
from jaxha.estimation.result import Estimate
from jaxha.estimation.specification import by_parameter
from jaxha.outcomes import doubts
from jaxha.outcomes.failures import SamplingWarning, warn

_LEAST_ESS, _MOST_DIVERGENT = 100, 0.01
_MEASURES = {"r_hat": mixing.r_hat, "ess": mixing.bulk_ess, "ess_tail": mixing.tail_ess}


def summarised(fit: Estimate, rows: np.ndarray, max_depth: int) -> Estimate:
    """From the rows of `Chains` after the warm-up."""
    names, values, axes = list(fit.parameters.index), rows[..., len(STATISTICS) :], ("chain", "draw")
    coordinates = {axis: np.arange(size) for axis, size in zip(axes, rows.shape, strict=False)}
    stats: dict[str, Any] = {
        name: rows[..., k].astype(kind) for k, (name, kind) in enumerate(STATISTICS.items())
    }
    stats["tree_depth"] = np.ceil(np.log2(stats["n_steps"] + 1)).astype(int)
    stats["reached_max_treedepth"] = stats["n_steps"] >= 2**max_depth - 1
    pooled = values.reshape(-1, len(names))
    with np.errstate(all="ignore"):
        table = {
            "mean": pooled.mean(axis=0),
            "sd": pooled.std(axis=0, ddof=1),
            **dict(zip(("5%", "median", "95%"), np.quantile(pooled, [0.05, 0.5, 0.95], axis=0), strict=True)),
            **{name: [measure(x) for x in np.moveaxis(values, -1, 0)] for name, measure in _MEASURES.items()},
        }
    sampled = dataclasses.replace(
        fit,
        parameters=fit.parameters.drop(columns=list(table), errors="ignore").join(pd.DataFrame(table, names)),
        draws=xr.Dataset({name: (axes, values[..., k]) for k, name in enumerate(names)}, coordinates),
        sample_stats=xr.Dataset({name: (axes, x) for name, x in stats.items()}, coordinates),
        failures={**fit.failures, "cut_short": int(stats["zero_density"].sum())},
    )
    status = "converged" if _have_mixed(sampled, len(pooled), max_depth) else "not_mixed"
    _doubt_steady_states(fit._own_posterior(), pooled)
    if fit.status not in ("converged", "not_mixed"):
        status = fit.status
    elif _outlast(fit._own_posterior(), pooled):
        status = "unsettled"
    return dataclasses.replace(sampled, status=status)


def _have_mixed(sampled: Estimate, count: int, max_depth: int) -> bool:
    """With a warning if not. Trajectories that are cut off slow the chains but do not bias them."""
    # The standard is 1.01. With fewer than the default 4,000 draws, chance alone often gives more.
    most_r_hat, table = np.clip(1 + 40 / count, 1.01, 1.05), sampled.parameters
    is_fine = {"r_hat": table["r_hat"] <= most_r_hat}
    is_fine |= {x: table[x] >= _LEAST_ESS for x in ("ess", "ess_tail")}
    troubles = [f"{sampled.divergences} draws diverged"] * (sampled.divergences > _MOST_DIVERGENT * count)
    for column, fine in is_fine.items():
        troubles += [f"{column} is {x:.3g} for {name}" for name, x in table[column][~fine].head(2).items()]
    if troubles:
        message = f"the chains have not mixed: {'; '.join(troubles)}. Take more draws, or raise target_accept"
        warn(message, SamplingWarning)
    if sampled._too_deep:
        message = (
            f"{sampled._too_deep} of {count} draws reached the tree depth of {max_depth}, so the chains move "
            "slowly. Raise max_depth, or lower target_accept"
        )
        warn(message, SamplingWarning)
    return not troubles


def _doubt_steady_states(posterior: Posterior, draws: np.ndarray) -> None:
    """Warn of doubts at the draws with the 5% and the 95% quantile of each parameter of the steady state."""
    order = np.argsort(draws[:, posterior._reaches == Reach.STEADY_STATE], axis=0)
    chosen = draws[np.unique(order[[len(draws) // 20, -1 - len(draws) // 20]])]
    start = posterior._known.equilibrium
    with warnings.catch_warnings(action="ignore"):
        found = [solve(posterior._specification.model(x), start=start, throw=False).doubts for x in chosen]
    doubts.warn_of_many(pd.DataFrame(jax.tree.map(float, found)), "extreme draws")


def _outlast(posterior: Posterior, draws: np.ndarray) -> bool:
    """Whether the horizon is too short for the tenth of the draws whose shocks take longest to settle."""

    def tail(values: Any) -> Any:
        paths = jnp.concatenate(list(by_parameter(posterior._specification.shocks(values)).values()))
        paths = jnp.abs(jnp.where(is_lasting(paths)[:, None], jnp.diff(paths, prepend=0), paths))
        return jnp.max(paths[:, -1] / jnp.maximum(paths.max(axis=1), 1e-300))

    draws = draws[:: 1 + len(draws) // 1000]
    return posterior._is_unsettled(draws[np.argsort(jax.jit(jax.vmap(tail))(draws))[int(0.9 * len(draws))]])
