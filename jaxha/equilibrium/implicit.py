"""Derivatives of a stationary solution, by the implicit function theorem.

The households' state s and the unknowns x solve gaps(p, x, s) = 0 and markets(p, x, s) = 0 at parameters p.
No iteration is differentiated, so memory does not grow with their number.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import part, pruned, replaced
from jaxha.equilibrium.assembly import describe, one_if
from jaxha.equilibrium.equations import flat
from jaxha.equilibrium.model import Model, households_of, with_unknowns
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.search_space import unpacked
from jaxha.equilibrium.terms import CLEARED
from jaxha.households.batch import over_members
from jaxha.households.interface import Household, Prices, State
from jaxha.numerics.platform import map_lanes
from jaxha.numerics.precision import acceptable_error
from jaxha.numerics.products import matmul


class Point(NamedTuple):
    """A model and any `given` prices, and their solution."""

    model: Model
    given: Prices | None
    unknowns: Prices
    state: State
    prices: Prices
    ok: Array


def derivative(point: Point, directions: list[Any], wanted: tuple[bool, ...], transposed: bool) -> list[Any]:
    """From changes in the leaves of (model, given) to those in the leaves of their description, or back.

    The households are solved once for each direction, and once for each unknown or market. The latter give
    the markets' Jacobian, and so the move in the unknowns that keeps them clear. NaN if the solve failed.
    """
    is_given, n = [x is not None for x in directions], sum(x.size for x in point.unknowns.values())
    moving, seen = (wanted, is_given) if transposed else (is_given, wanted)
    linear = _linearized(point, moving, seen, transposed)
    economy = with_unknowns(point.model, point.unknowns)
    still = jax.tree.map(jnp.zeros_like, point.state)

    def respond(direction: list[Array], move: Array) -> tuple[list[Array], Array]:
        gaps = jax.tree.map(jnp.negative, linear(direction, move, still)[2])
        return linear(direction, move, inverted(transposed, economy, point.prices, point.state, gaps))[:2]

    rows = [jnp.pad(x, [(n, 0), *[(0, 0)] * (x.ndim - 1)]) for x in compress(directions, is_given)]
    images, residuals = map_lanes(respond, rows, jnp.eye(len(rows[0]), n))
    if n:
        jacobian = residuals[:n] if transposed else residuals[:n].T
        inverse = _inverse(jacobian)
        moves = matmul(residuals[n:], inverse if transposed else inverse.T)
        images = [x[n:] - matmul(moves, x[:n].reshape(n, -1)).reshape(x[n:].shape) for x in images]
    return [one_if(point.ok) * x for x in images]


def _linearized(point: Point, moving: Sequence[bool], seen: Sequence[bool], transposed: bool) -> Callable:
    """The linear map from (`moving` parameters, x, s) to (`seen` results, markets, gaps), or back."""
    causes = point.model, point.given
    names = outline(point.model).unknowns if point.unknowns else ()

    def equations(moved: list[Array], unknowns: Array, state: State) -> tuple[list[Array], Array, State]:
        named = unpacked(unknowns, {name: point.unknowns[name].shape for name in names})
        found, gaps, *_ = describe(*replaced(causes, moving, moved), named, state)
        markets = flat(found.terms.among(found.residuals, *CLEARED))
        return list(compress(jax.tree.leaves(found), seen)), markets, gaps

    unknowns = flat({name: point.unknowns[name] for name in names})
    arguments = list(compress(jax.tree.leaves(causes), moving)), unknowns, point.state
    if not transposed:
        return jax.linearize(pruned(equations, *arguments), *arguments)[1]
    _, pull_back = jax.vjp(pruned(equations, *arguments), *arguments)
    return lambda *cotangents: pull_back(cotangents)


def _inverse(jacobian: Array) -> Array:
    """NaN where the equilibrium is not locally unique."""
    inverse = 1 / jacobian if jacobian.size == 1 else jnp.linalg.inv(jacobian)
    # Skeel's condition number after scaling the columns: it does not depend on units.
    growth = jnp.max(jnp.sum(jnp.abs(inverse) * jnp.abs(jacobian.T), axis=1))
    return jnp.where(growth < 1 / acceptable_error(), inverse, jnp.nan)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
@partial(part, name="households_response", static_argnums=0)
def inverted(transposed: bool, model: Model, prices: Prices, state: State, b: State) -> State:
    """(d gaps / d s)^-1 b or its transpose, by the households' own solvers, whose answers are checked."""
    return over_members(households_of(model, prices), partial(_inverse_of_one, transposed), prices, state, b)


def _inverse_of_one(transposed: bool, household: Household, prices: Prices, state: State, b: State) -> State:
    (_, policy), by_continuation = jax.linearize(
        lambda x: household.optimality(x, prices), state.continuation
    )
    _, by_policy = jax.linearize(partial(household.imbalance, state.distribution), policy)
    _, by_mass = jax.linearize(lambda mass: household.imbalance(mass, policy), state.distribution)

    def oriented(linear: Callable[[Array], Array], like: Array) -> Callable[[Array], Array]:
        return (lambda x: jax.linear_transpose(linear, like)(x)[0]) if transposed else linear

    def backward(b: Array) -> Array:
        x = household.solve_backward(state, prices, b, transposed)
        return _checked(x, oriented(lambda x: by_continuation(x)[0], x)(x), b)

    def forward(b: Array) -> Array:
        x = household.solve_forward(state, policy, b, transposed)
        return _checked(x, oriented(by_mass, x)(x), b)

    coupling = oriented(lambda x: by_policy(by_continuation(x)[1]), state.continuation)
    if transposed:
        distribution = forward(b.distribution)
        return State(backward(b.continuation - coupling(distribution)), distribution)
    continuation = backward(b.continuation)
    return State(continuation, forward(b.distribution - coupling(continuation)))


def _checked(x: Array, image: Array, b: Array) -> Array:
    is_right = jnp.abs(image - b).sum() <= acceptable_error() * (jnp.abs(b) + jnp.abs(x)).sum()
    return jnp.where(is_right, x, jnp.nan)


@inverted.defjvp
def _inverted_jvp(transposed: bool, primals: Any, tangents: Any) -> tuple[State, State]:
    """For second derivatives: A x = b gives A dx = db - dA x."""
    x, point = inverted(transposed, *primals), primals[:3]

    def apply(x: State, model: Model, prices: Prices, state: State) -> State:
        household = households_of(model, prices)

        def gaps(state: State) -> State:
            residual, policy = household.optimality(state.continuation, prices)
            return State(residual, household.imbalance(state.distribution, policy))

        return jax.vjp(gaps, state)[1](x)[0] if transposed else jax.jvp(gaps, (state,), (x,))[1]

    b = jax.tree.map(jnp.subtract, tangents[3], jax.jvp(partial(apply, x), point, tangents[:3])[1])
    return x, lax.custom_linear_solve(
        lambda dx: apply(dx, *point),
        b,
        lambda _, b: inverted(transposed, *point, b),
        lambda _, b: inverted(not transposed, *point, b),
    )
