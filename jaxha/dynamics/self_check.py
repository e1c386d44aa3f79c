"""Checks that any correct model passes."""

from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.dynamics.arguments import horizon, shock_names
from jaxha.dynamics.fake_news import fake_news
from jaxha.dynamics.system import System
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.stationary import solve
from jaxha.numerics.precision import acceptable_error


@dataclass(frozen=True)
class SelfCheck:
    """The relative error that each check found. It passes if that is at most `tolerance`."""

    errors: dict[str, float]
    tolerance: float

    @property
    def ok(self) -> bool:
        return all(error <= self.tolerance for error in self.errors.values())

    def __repr__(self) -> str:
        marks = {name: "pass" if error <= self.tolerance else "FAIL" for name, error in self.errors.items()}
        return "\n".join(f"{marks[name]}  {error:8.1e}  {name}" for name, error in self.errors.items())


def self_check(model: Model, *, shocks: Iterable[str] = (), T: int = 30) -> SelfCheck:
    """Solve `model`, and check its mass, its steady state as a path, its Jacobians and Walras' law.

    Walras' law is checked on the model's `identities`: in the steady state and, if you name parameters as
    `shocks`, in the response to them. That second check is the one that finds mistakes in timing.
    """
    equilibrium = solve(model)
    errors = _program(equilibrium, shock_names(model, shocks), horizon(T))
    return SelfCheck({name: float(error) for name, error in errors.items()}, 5 * acceptable_error())


@partial(jax.jit, static_argnums=(1, 2))
def _program(equilibrium: Equilibrium, shocks: tuple[str, ...], T: int) -> dict[str, Array]:
    system = System(equilibrium, shocks, T)
    households = system.households
    linear = fake_news(households, T)
    jacobian = system.jacobian(linear)
    rest, differential = jax.linearize(system.evaluate, system.zero, system.rest)
    scale = jnp.max(jnp.abs(jnp.stack([system.steady[name] for name in rest.variables if name != "U"])))

    def magnitude(values: object) -> Array:
        return jnp.max(jnp.abs(jnp.concatenate([jnp.zeros(1), *map(jnp.ravel, jax.tree.leaves(values))])))

    policy = households.backward(households.state.continuation, households.inputs)[1]
    moved = households.steady.forward(households.state.distribution, policy)
    drift = [path - system.steady[name] for name, path in rest.variables.items()]
    errors = {
        "mass sums to one and is conserved": magnitude(
            [equilibrium.distribution.sum() - 1, moved.sum() - len(moved)]
        ),
        "the steady state is a fixed point of the path": magnitude([drift, rest.residuals]) / scale,
    }

    wiggles = jax.tree.map(lambda x: jnp.cos(jnp.arange(T) ** 2), households.constant(T))
    if jax.tree.leaves(wiggles):
        simulate = partial(households.path, distribution=households.state.distribution)
        direct = jax.jvp(simulate, (households.constant(T),), (wiggles,))[1].means
        errors["fake news equals the direct derivative"] = magnitude(
            jax.tree.map(jnp.subtract, direct, linear.respond(wiggles))
        ) / magnitude(direct)

    if rest.identities:
        errors["Walras' law in the steady state"] = magnitude(rest.identities) / scale
    if rest.identities and system.shocks:
        still = jax.tree.map(jnp.zeros_like, system.rest)
        pushed = still._replace(shocks={name: 0.7 ** jnp.arange(T) for name in system.shocks})
        direct = differential(system.zero, pushed).residuals
        response = differential(-jnp.linalg.solve(jacobian, direct) if system.unknowns else direct, pushed)
        errors["Walras' law along a path"] = magnitude(response.identities) / magnitude(response.variables)
    return OrderedDict(errors)
