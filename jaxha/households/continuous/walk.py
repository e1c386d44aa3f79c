"""A period in the lives of agents in continuous time, one event after another."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.households.walkers import Walkers, sampler
from jaxha.numerics.interpolation import take

_MAX_EVENTS = 1_000_000


def by_events(household: Any, policy: Any, dt: Any) -> Callable[..., tuple[Walkers, dict[str, Array]]]:
    at = jnp.arange(np.prod(household.shape), dtype=jnp.int32).reshape(household.shape[1:])
    switching = jnp.where(np.eye(len(at)), 0, household.process.generator)
    events = household.events(policy, at)
    events += zip(switching.T.reshape(-1, len(at), *(1,) * at[0].ndim), at, strict=True)
    rates, targets = (
        jnp.stack(jnp.broadcast_arrays(*x), -1).reshape(at.size, -1) for x in zip(*events, strict=True)
    )
    which, total = sampler(rates), rates.sum(axis=1)

    def period(walkers: Walkers, key: Array) -> tuple[Walkers, dict[str, Array]]:
        def event(now: tuple[Any, ...]) -> tuple[Any, ...]:
            here, departed, clock, count = now
            wait, kind = (walkers.uniform(jax.random.fold_in(key, 2 * count + k)) for k in (0, 1))
            clock, kind = clock - jnp.log1p(-wait) / take(total, here), which(here, kind)
            there = jnp.where(clock < dt, take(targets.ravel(), here * len(events) + kind), here)
            return there, departed + ((clock < dt) & (kind == 0)), clock, count + 1

        start = walkers.read(at[None]), walkers.departed, jnp.zeros(walkers.departed.shape), 0
        here, departed, *_ = lax.while_loop(lambda x: jnp.any(x[2] < dt) & (x[3] < _MAX_EVENTS), event, start)
        return Walkers(walkers.lane, list(jnp.unravel_index(here, at.shape)), departed), {}

    return period
