"""The one program behind every stationary solve, with its derivative attached."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import zero_from_primal

from jaxha.compiling.linear import linear
from jaxha.compiling.programs import program, uncut
from jaxha.equilibrium import implicit
from jaxha.equilibrium.assembly import NO_VERDICTS, assemble, without_verdicts
from jaxha.equilibrium.clearing import clear_markets, solve_at
from jaxha.equilibrium.model import Model, blank_shapes, household_shapes, population_size
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.slopes import warn_of_kinks, watched
from jaxha.equilibrium.terms import AT_REST
from jaxha.households.interface import Prices, State
from jaxha.primitives.checks import is_traced

Start = tuple[Prices, State]


def blank_start(model: Model) -> Start:
    """A start of NaN: as good as none, but it shares its compiled program with real ones."""
    state = blank_shapes(model)
    nan: Any = np.full((), np.nan, state.distribution.dtype)
    unknowns: Any = {x.name: np.full(x.shape, nan) for x in outline(model).solved if x.kind in AT_REST}
    return unknowns, jax.tree.map(lambda x: np.full(x.shape, nan), state)


def solved(model: Model, tol: Any, *, given: Prices | None = None, start: Start | None = None) -> Equilibrium:
    """The equilibrium, or the households' part of one at `given` prices. Nothing is raised if it fails."""
    guesses, state = blank_start(model)
    if start is not None:
        if jax.tree.map(jnp.shape, start[1]) != jax.tree.map(jnp.shape, state):
            raise ValueError("start must be an equilibrium with the same types and grid sizes")
        fitting = {
            name: x for name, x in start[0].items() if name in guesses and np.shape(x) == guesses[name].shape
        }
        guesses, state = {**guesses, **fitting}, start[1]
    if not is_traced((model, given, guesses, state, tol)):
        return _equilibrium(model, given, (guesses, state), tol)
    return _differentiable(*watched(model, (model, given)), (guesses, state), tol)


def shapes(model: Model, tol: Any) -> Equilibrium:
    """The equilibrium with shapes in place of its arrays."""
    return _equilibrium.shapes(model, None, blank_start(model), tol)


@program(lambda model, *_: population_size(model), complete=True)
def _equilibrium(model: Model, given: Prices | None, start: Start, tol: Array) -> Equilibrium:
    return (uncut(_solve) if household_shapes(model).traits.is_quick else _solve)(model, given, start, tol)


def _solve(model: Model, given: Prices | None, start: Start, tol: Array) -> Equilibrium:
    guesses, state = start
    if given is None and guesses:
        solution = clear_markets(model, guesses, state, tol)
    else:
        solution = solve_at(model, given, state, tol)
    return assemble(model, given, solution, tol)


@jax.custom_jvp
def _differentiable(model: Model, given: Prices | None, start: Start, tol: Array) -> Equilibrium:
    return _equilibrium.lane_by_lane(model, given, start, tol)


@_differentiable.defjvp
def _derivative(primals: Any, tangents: Any) -> tuple[Equilibrium, Equilibrium]:
    # Through the rule again, for higher derivatives.
    found = _differentiable(*primals)
    warn_of_kinks(found)
    model, given, _, _ = primals
    point = implicit.Point(model, given, found.unknowns, found.state, found.prices, found.ok)
    leaves, structure = jax.tree.flatten(without_verdicts(found))
    changes = linear(
        implicit.derivative, point, jax.tree.leaves(tangents[:2]), leaves, population_size(model)
    )
    moving = jax.tree.unflatten(structure, changes)
    still = {name: zero_from_primal(getattr(found, name)) for name in (*NO_VERDICTS, "measured")}
    still["measured"] |= moving.measured
    return found, dataclasses.replace(moving, **still)
