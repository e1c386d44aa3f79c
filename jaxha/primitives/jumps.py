"""Income in continuous time, as a Poisson process on finitely many levels."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.numerics.extrema import larger, largest
from jaxha.primitives import chains
from jaxha.primitives.checks import FINITE, NON_NEGATIVE, as_count, as_real, check_nodes, is_traced, require


class PoissonProcess(eqx.Module):
    """Income `levels`, the rate generator[i, j] of jumping from i to j, and the `stationary` distribution."""

    levels: Array
    generator: Array
    stationary: Array
    # How far the process is from the one that it stands for.
    _miss: Array | None = None


def poisson(*, levels: Any, generator: Any) -> PoissonProcess:
    """Your own process.

    Args:
        levels: Of income.
        generator: The rates of jumping. Its rows sum to zero, and only its diagonal is negative.

    Returns:
        The process, with its stationary distribution.
    """
    levels, generator = as_real("levels", levels, 1), as_real("generator", generator, 2)
    valid = FINITE.check("levels", levels) & check_generator(levels, generator, "levels")
    return from_rates(jnp.where(valid, levels, jnp.nan), generator)


def diffusion(*, levels: Any, drift: Any, volatility: Any) -> PoissonProcess:
    """dz = drift dt + volatility dW, reflected at both ends of the increasing `levels`, by upwinding.

    That adds |drift| times the gap to the variance of dz. A `GridWarning` says if it adds too much.

    Args:
        levels: The nodes of z.
        drift: A number, or one for each node.
        volatility: Likewise.

    Returns:
        The process that jumps between neighbouring nodes.
    """
    levels = as_real("levels", levels, 1)
    down, up = diffusion_rates("levels", levels, drift, volatility)
    as_count("the number of levels", levels.size, 2, chains.MAX_STATES)
    process = from_rates(jnp.asarray(levels), jnp.diag(down[1:], -1) + jnp.diag(up[:-1], 1))
    inside, gaps = process.stationary[1:-1], jnp.diff(levels)
    asked = jnp.sum(inside * jnp.broadcast_to(jnp.asarray(volatility), levels.shape)[1:-1] ** 2)
    given = jnp.sum(inside * (down[1:-1] * gaps[:-1] ** 2 + up[1:-1] * gaps[1:] ** 2))
    return dataclasses.replace(
        process, _miss=chains.judged(jnp.where(asked > 0, jnp.sqrt(given / asked) - 1, 0))
    )


def from_rates(levels: Array, rates: Array) -> PoissonProcess:
    """The process with these off-diagonal rates."""
    identity = jnp.eye(len(rates))
    rates = jnp.where(identity, 0, rates)
    generator = rates - identity * rates.sum(axis=1, keepdims=True)
    fastest = largest(-generator)
    stationary = chains.limit(identity + generator / jnp.where(fastest > 0, fastest, 1))
    return PoissonProcess(levels, generator, stationary, jnp.zeros(()))


def diffusion_rates(name: str, nodes: Any, drift: Any, volatility: Any) -> tuple[Array, Array]:
    """The rates of moving one node down and up, with reflection at the ends. NaN for bad traced nodes."""
    drift, volatility = (on_nodes(*named, nodes) for named in [("drift", drift), ("volatility", volatility)])
    valid = check_nodes(name, nodes) & NON_NEGATIVE.check("volatility", volatility)
    gaps = jnp.diff(jnp.where(valid, nodes, jnp.nan))
    below, above = jnp.append(gaps[0], gaps), jnp.append(gaps, gaps[-1])
    spreading = volatility**2 / (below + above)
    down, up = (larger(-drift, 0) + spreading) / below, (larger(drift, 0) + spreading) / above
    return down.at[0].set(0), up.at[-1].set(0)


def on_nodes(name: str, values: Any, nodes: Any) -> Any:
    values = as_real(name, values, 1)
    FINITE.check(name, values)
    require(
        values.size in (1, nodes.size),
        f"{name} must be one number, or one for each of the {nodes.size} nodes",
    )
    return values


def check_generator(levels: Any, generator: Any, levels_name: str) -> Any:
    """Raise for concrete arrays that are no Poisson process.

    Args:
        levels: Its levels.
        generator: Its rates.
        levels_name: What to call the first in a message.

    Returns:
        Whether they are one, for traced arrays.
    """
    if generator.shape != (levels.size,) * 2 or levels.ndim != 1:
        raise ValueError(f"generator needs one row and column for each of the {levels.size} {levels_name}")
    as_count("the number of states in generator", levels.size, 1, chains.MAX_STATES)
    rates = generator * (1 - np.eye(levels.size))
    valid = FINITE.check("generator", generator)
    valid &= NON_NEGATIVE.check("each rate off the diagonal of generator", rates)
    sums = generator.sum(axis=1)
    adds_up = abs(sums) <= 1e-6 * rates.sum(axis=1)
    if is_traced(generator):
        return valid & jnp.all(adds_up)
    if not adds_up.all():
        row = int(np.argmin(adds_up))
        raise ValueError(f"each row of generator must sum to 0, but row {row + 1} sums to {sums[row]:.8g}")
    chains.require_connected("generator", rates)
    return True
