"""The unknowns at which some of a model's variables have the values that a user starts from."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import stored
from jaxha.equilibrium import equations, program
from jaxha.equilibrium.model import Model, outline
from jaxha.equilibrium.reading import Probe
from jaxha.equilibrium.search_space import SearchSpace
from jaxha.households.interface import Prices
from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes.failures import require_known, warn
from jaxha.primitives.checks import is_traced

_STEPS = 30


def start_from(model: Model, values: Prices, tol: Any) -> program.Start:
    """Values that include every unknown may be all the results of another economy, so the others pass."""
    names, state = outline(model).unknowns, program.blank_start(model)[1]
    require_known("variable", values, program.shapes(model, tol).results, "in start")
    if set(names) <= set(values):
        values = {name: values[name] for name in names}
    if not (names and values):
        for name in values:
            warn(f"the start for {name} has no effect: {type(model).__name__} has no unknowns")
        return {}, state
    unknowns, is_moved, is_met = _nearest(*lax.stop_gradient((model, dict(values))))
    for name in () if is_traced(unknowns) else values:
        if not is_moved[name]:
            warn(f"the start for {name} has no effect: it does not follow from {', '.join(names)} alone")
        elif not is_met[name]:
            raise ValueError(
                f"no unknowns within their bounds were found to give {name} = {values[name]:g}, as start asks"
            )
    return unknowns, state


@stored()
def _nearest(model: Model, values: Prices) -> tuple[Prices, Prices, Prices]:
    """By Gauss-Newton steps from the model's guesses. Also which values they move, and which they meet."""
    space = SearchSpace(model)

    def misses(t: Array) -> Array:
        # Whatever depends on the households is NaN.
        found = equations.at_rest(model, space.unknowns(t), Probe(jnp.nan)).concluded({}).variables
        gaps = [(found.get(name, jnp.nan) - x) / jnp.maximum(abs(x), 0.01) for name, x in values.items()]
        return jnp.stack(gaps)

    first, slopes = jnp.zeros(len(space.names)), jax.jit(jax.jacfwd(misses))
    is_moved = jnp.isfinite(misses(first)) & (jnp.abs(slopes(first)).sum(axis=1) > 0)

    def step(_: Array, t: Array) -> Array:
        matrix, gaps = jnp.where(is_moved[:, None], slopes(t), 0), jnp.where(is_moved, misses(t), 0)
        move = jnp.linalg.lstsq(matrix, gaps)[0]
        return t - move / jnp.maximum(jnp.abs(move).max(), 1)

    t = lax.fori_loop(0, _STEPS, step, first)
    masks = is_moved, jnp.abs(misses(t)) < acceptable_error()
    return space.unknowns(t), *(dict(zip(values, mask, strict=True)) for mask in masks)  # type: ignore[return-value]
