"""The first and second derivatives of the equilibrium in past innovations.

To second order these are the derivatives of paths with perfect foresight, in which each innovation comes as
a surprise (Auclert, Rigato, Rognlie and Straub 2025). Each solves the first-order system, with another
right-hand side.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.dynamics.linear import LinearModel, added
from jaxha.dynamics.system import Path
from jaxha.equilibrium.variables import overwritten
from jaxha.perturbation.period import second_derivative

Paths = Mapping[str, Array]


class Impulse(NamedTuple):
    """The first-order changes after an innovation: in the shocked parameters, in the unknowns, and in all."""

    shocks: dict[str, Array]
    x: Array
    path: Path


def impulses(model: LinearModel, shocks: Paths) -> Impulse:
    """With a row for each shock."""

    def of_one(paths: dict[str, Array]) -> Impulse:
        x = model.unknowns(paths)
        return Impulse(paths, x, model.effect(paths, x=x))

    units = jnp.eye(len(shocks))
    return jax.vmap(of_one)(
        {name: unit[:, None] * shocks[name] for name, unit in zip(shocks, units, strict=True)}
    )


def as_before(model: LinearModel, shocks: Paths, variables: Paths) -> dict[str, Array]:
    """Changes in the period before a path, in the form in which a scenario has them."""
    system = model.system
    parameters = {**shocks, **{name: variables[name] for name in system.solved_parameters}}
    changes = {**overwritten(dict.fromkeys(system.rest.before, 0.0), parameters), **variables}
    return {name: jnp.zeros_like(x) + changes[name] for name, x in system.rest.before.items()}


def cleared(model: LinearModel, direct: Path, means: Paths) -> Path:
    """All changes, from the `direct` at given unknowns and means, and the `means` at given inputs."""
    none, responses = model.system.rest.shocks, model.households.respond(direct.inputs)
    means = {name: x + means[name] for name, x in responses.items()}
    return added(direct, model.effect(none, means, model.unknowns(none, means, direct.gaps)))


def cross_derivatives(model: LinearModel, first: Impulse, interactions: Paths) -> Path:
    """Over (new shock, old shock, the periods between them, the periods since the new one).

    The households' `interactions` have those axes too.
    """
    system, T = model.system, model.system.T
    means = {name: jnp.full(T, system.steady[name]) for name in interactions}
    rest = system.zero, system.rest.shocks, system.rest.before, means

    def evaluate(point: Any) -> Path:
        x, shocks, before, means = point
        return system.with_means(x, system.rest._replace(shocks=shocks, before=before), means)

    def since(impulse: Impulse, lag: Array) -> Any:
        """Its direction, seen from so many periods later."""

        def ahead(x: Array) -> Array:
            return lax.dynamic_slice_in_dim(jnp.pad(x.reshape(-1, T), ((0, 0), (0, T))), lag, T, 1).ravel()

        last = jax.tree.map(lambda x: jnp.pad(x, (1, 0))[lag], (impulse.shocks, impulse.path.variables))
        x, shocks, means = jax.tree.map(ahead, (impulse.x, impulse.shocks, impulse.path.outcome.means))
        return x, shocks, as_before(model, *last), means

    def of_pair(new: Impulse, old: Impulse, means: Paths) -> Path:
        def of_lag(lag: Array, means: Paths) -> Path:
            direct = second_derivative(evaluate, rest, since(new, jnp.int32(0)), since(old, lag))
            return cleared(model, direct, means)

        return jax.vmap(of_lag)(jnp.arange(T), means)

    def of_new(new: Impulse, means: Paths) -> Path:
        return lax.map(lambda own: of_pair(new, *own), (first, means))

    return lax.map(lambda own: of_new(*own), (first, dict(interactions)))


def by_ages(cross: Array) -> Array:
    """From those axes to (shock, periods since its innovation, shock, periods since that one's)."""
    t = np.arange(cross.shape[-1])
    gap = t - t[:, None]
    half = cross[:, :, np.maximum(gap, 0), t[:, None]] * ((gap > 0) + (gap == 0) / 2)
    return half.transpose(0, 2, 1, 3) + half.transpose(1, 3, 0, 2)
