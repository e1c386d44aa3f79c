"""The responses of a model's results to its shocks, from as much as is known already.

They solve H x = -b for each shock, and are differentiated as that solution: never through H or its factors.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import program
from jaxha.dynamics import newton
from jaxha.dynamics.fake_news import LinearHouseholds, fake_news
from jaxha.dynamics.jacobians import Jacobians
from jaxha.dynamics.system import System
from jaxha.dynamics.truncation import held, is_lasting
from jaxha.equilibrium.result import Equilibrium
from jaxha.numerics.products import matmul

# For each parameter that is shocked, its paths over (shock, lag).
Paths = Mapping[str, Array]


class Impulses(NamedTuple):
    """Responses over (lag, shock) by result, and whether they are the only bounded ones."""

    responses: Mapping[str, Array]
    is_determinate: Any


def _held(responses: Mapping[str, Any], paths: Paths) -> dict[str, Array]:
    lasting = is_lasting(jnp.stack(list(paths.values()))).any(axis=0)
    return {name: held(x, lasting) for name, x in responses.items()}


def from_jacobians(jacobians: Jacobians, paths: Paths) -> Impulses:
    responses = {
        result: sum(matmul(by_shock[name], path.T) for name, path in paths.items())
        for result, by_shock in jacobians.items()
    }
    return Impulses(_held(responses, paths), True)


@program(lambda equilibrium, **_: equilibrium.distribution.size, ("shocked", "T"))
def linear_households(equilibrium: Equilibrium, *, shocked: tuple[str, ...], T: int) -> LinearHouseholds:
    return fake_news(System(equilibrium, shocked, T).households, T)._replace(expectations={})


def from_equilibrium(
    equilibrium: Equilibrium, linear: LinearHouseholds | None, paths: Paths, results: Sequence[str]
) -> Impulses:
    T = next(iter(paths.values())).shape[-1]
    system = System(equilibrium, paths, T)
    linear = fake_news(system.households, T) if linear is None else linear
    _, differential = jax.linearize(
        partial(system.with_linear_households, linear), system.zero, system.rest.shocks
    )
    factored, verdict = None, newton.sound()
    if system.unknowns:
        factored, verdict = System(lax.stop_gradient(equilibrium), paths, T).steady_newton(
            lax.stop_gradient(linear)
        )

    def solution(factored: newton.Newton, b: Array) -> Array:
        def residuals(x: Array) -> Array:
            return differential(factored.active(x), system.rest.shocks).residuals + factored.slack(x)

        solvers = (lambda _, b, back=back: factored.solve_with_slack(b, back) for back in (False, True))
        return factored.active(lax.custom_linear_solve(residuals, b, *solvers))

    def response(shocks: dict[str, Array]) -> Mapping[str, Array]:
        x = (
            system.zero
            if factored is None
            else solution(factored, -differential(system.zero, shocks).residuals)
        )
        variables = differential(x, shocks).variables
        return {name: variables[name] for name in results}

    is_determinate = ~verdict.is_singular & ~(jnp.abs(verdict.winding_number) > 0)
    return Impulses(_held(jax.vmap(response, out_axes=1)(dict(paths)), paths), is_determinate)
