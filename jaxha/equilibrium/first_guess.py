"""The unknowns at which some of a model's variables have the values that a user starts from."""

from collections import OrderedDict
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import stored
from jaxha.equilibrium import equations, program
from jaxha.equilibrium.inner import solve_block
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.reading import Probe
from jaxha.equilibrium.search_space import SearchSpace, unpacked
from jaxha.equilibrium.terms import in_words
from jaxha.households.interface import Prices
from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes.failures import require_known, warn
from jaxha.primitives.checks import is_traced

_STEPS = 30


def start_from(model: Model, values: Prices, tol: Any) -> program.Start:
    """Values that include every unknown may be all the results of another economy, so the others pass."""
    plan, state = outline(model), program.blank_start(model)[1]
    require_known("variable", values, program.shapes(model, tol).results, "in start")
    blank, names = program.blank_start(model)[0], plan.outer
    inner = {name: values.get(name, x) + jnp.zeros(x.shape) for name, x in blank.items() if name not in names}
    values = {name: x for name, x in values.items() if name not in inner}
    if set(names) <= set(values) and (names or inner):
        values = {name: values[name] for name in names}
    if not (names and values):
        for name in values:
            warn(f"the start for {name} has no effect: {type(model).__name__} has no unknowns")
        return inner, state
    unknowns, is_moved, is_met = _nearest(*lax.stop_gradient((model, dict(values), inner)))
    for name in () if is_traced(unknowns) else values:
        if not is_moved[name]:
            warn(f"the start for {name} has no effect: it does not follow from {', '.join(names)} alone")
        elif not is_met[name]:
            raise ValueError(
                f"no unknowns within their bounds were found to give {name} = {in_words(values[name])}, "
                "as start asks"
            )
    return {**unknowns, **inner}, state


@stored()
def _nearest(model: Model, values: Prices, inner: Prices) -> tuple[Prices, Prices, Prices]:
    """By Gauss-Newton steps from the model's guesses. Also which values they move, and which they meet."""
    space, plan, probe = SearchSpace(model), outline(model), Probe(jnp.nan)

    def named_misses(t: Array) -> Prices:
        unknowns = space.unknowns(t)
        unknowns |= solve_block(model, plan.before, unknowns, inner)[0]
        # Whatever depends on the households is NaN.
        found = probe.concluded(equations.at_rest(model, unknowns, probe), plan).variables
        return OrderedDict(
            (k, (found.get(k, jnp.nan) - x) / jnp.maximum(abs(x), 0.01)) for k, x in values.items()
        )

    def misses(t: Array) -> Array:
        return equations.flat(named_misses(t))

    first, slopes = jnp.zeros(space.size), jax.jit(jax.jacfwd(misses))
    is_moved = jnp.isfinite(misses(first)) & (jnp.abs(slopes(first)).sum(axis=1) > 0)

    def step(_: Array, t: Array) -> Array:
        matrix, gaps = jnp.where(is_moved[:, None], slopes(t), 0), jnp.where(is_moved, misses(t), 0)
        move = jnp.linalg.lstsq(matrix, gaps)[0]
        return t - move / jnp.maximum(jnp.abs(move).max(), 1)

    t = lax.fori_loop(0, _STEPS, step, first)
    masks = is_moved, jnp.abs(misses(t)) < acceptable_error()
    shapes = {name: x.shape for name, x in jax.eval_shape(named_misses, t).items()}
    moved, met = (jax.tree.map(jnp.all, unpacked(mask, shapes)) for mask in masks)
    return space.unknowns(t), moved, met
