"""The responses of a model's results to its shocks, from as much as is known already."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.compiling.programs import program
from jaxha.dynamics.fake_news import LinearHouseholds, fake_news
from jaxha.dynamics.jacobians import Jacobians
from jaxha.dynamics.linear import LinearModel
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
    model = LinearModel(System(equilibrium, paths, T), households=linear)
    responses = jax.vmap(partial(model.responses, results), out_axes=1)(dict(paths))
    return Impulses(_held(responses, paths), model.verdict.is_determinate)
