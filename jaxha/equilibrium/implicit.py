"""Derivatives of solved fixed points, by the implicit function theorem.

Each `attach` returns the solution that it is given, and supplies its derivative from the equations that
the solution satisfies. No iteration is differentiated, so memory does not grow with their number.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.equilibrium import equations
from jaxha.equilibrium.model import Model, at_unknowns, households_of
from jaxha.household import Prices, State
from jaxha.numerics.precision import acceptable_error


@jax.custom_jvp
def undefined_unless(inputs: Any, factor: Array) -> Any:
    """`inputs`, with their derivatives times `factor`: one for a solve that worked, and else NaN."""
    return inputs


@undefined_unless.defjvp
def _undefined_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    return undefined_unless(*primals), jax.tree.map(lambda tangent: primals[1] * tangent, tangents[0])


@jax.custom_jvp
def attach_households(model: Model, prices: Prices, state: State) -> State:
    """`state`, as the solution of V = backward(V, prices) and D = forward(D, policy)."""
    return state


@attach_households.defjvp
def _households_jvp(primals: Any, tangents: Any) -> tuple[State, State]:
    model, prices, _ = primals
    d_model, d_prices, _ = tangents
    # Through the rule again, which makes higher derivatives right too.
    state = attach_households(*primals)
    household = households_of(model)

    def optimality(model: Model, prices: Prices, continuation: Array) -> tuple[Array, Any]:
        return households_of(model).optimality(continuation, prices)

    (_, policy), d_optimality = jax.linearize(optimality, model, prices, state.continuation)
    still = jax.tree.map(jnp.zeros_like, (model, prices, state.continuation))
    d_continuation = _solve(
        lambda x: d_optimality(*still[:2], x)[0],
        -d_optimality(d_model, d_prices, still[2])[0],
        lambda b, transposed: household.solve_backward(state, prices, b, transposed),
    )
    _, d_policy = d_optimality(d_model, d_prices, d_continuation)

    def balance(model: Model, policy: Any) -> Array:
        return households_of(model).balance(state.distribution, policy)

    def pinned(x: Array) -> Array:
        return household.balance(x, policy) + state.distribution * x.sum(
            tuple(range(1, x.ndim)), keepdims=True
        )

    d_distribution = _solve(
        pinned,
        -jax.jvp(balance, (model, policy), (d_model, d_policy))[1],
        lambda b, transposed: household.solve_forward(state, policy, b, transposed),
    )
    return state, State(d_continuation, d_distribution)


def _solve(operator: Callable[[Array], Array], b: Array, solve: Callable[[Array, bool], Array]) -> Array:
    """operator^-1 b by the household's own solver, checked against the automatic derivative."""

    def checked(transposed: bool) -> Callable[..., Array]:
        def run(operator: Callable[[Array], Array], b: Array) -> Array:
            x = solve(b, transposed)
            right = jnp.abs(operator(x) - b).sum() <= acceptable_error() * (jnp.abs(b) + jnp.abs(x)).sum()
            return jnp.where(right, x, jnp.nan)

        return run

    return lax.custom_linear_solve(operator, b, checked(False), checked(True))


def _residuals(model: Model, unknowns: Array, state: State) -> tuple[Array, State]:
    """The market residuals and the state, differentiable with the households' response included."""
    model = at_unknowns(model, unknowns)
    household = households_of(model)
    prices = equations.household_inputs(model, household, unknowns)
    state = attach_households(model, prices, state)
    _, policy = household.optimality(state.continuation, prices)
    aggregates = household.means(household.outputs(policy), state.distribution)
    return equations.evaluate(model, unknowns, aggregates).residuals, state


@jax.custom_jvp
def attach_equilibrium(model: Model, unknowns: Array, state: State) -> tuple[Array, State]:
    """`unknowns` and `state`, as the solution of the households' problem and the market conditions."""
    return unknowns, state


@attach_equilibrium.defjvp
def _equilibrium_jvp(primals: Any, tangents: Any) -> tuple[tuple[Array, State], tuple[Array, State]]:
    model = primals[0]
    unknowns, state = attach_equilibrium(*primals)
    _, response = jax.linearize(lambda model, unknowns: _residuals(model, unknowns, state), model, unknowns)
    still = jax.tree.map(jnp.zeros_like, model)
    jacobian, state_by_unknown = jax.vmap(lambda move: response(still, move))(jnp.eye(unknowns.size))
    d_residuals, d_state = response(tangents[0], jnp.zeros_like(unknowns))

    d_unknowns = -_solve_markets(jacobian.T, d_residuals)
    d_state = jax.tree.map(
        lambda direct, by_unknown: direct + jnp.sum(jnp.moveaxis(by_unknown, 0, -1) * d_unknowns, axis=-1),
        d_state,
        state_by_unknown,
    )
    return (unknowns, state), (d_unknowns, d_state)


def _solve_markets(jacobian: Array, b: Array) -> Array:
    """jacobian^-1 b, or NaN where the equilibrium is not locally unique."""
    inverse = 1 / jacobian if b.size == 1 else jnp.linalg.inv(jacobian)
    # Skeel's condition number after scaling the columns: it does not depend on units.
    growth = jnp.max(jnp.sum(jnp.abs(inverse) * jnp.abs(jacobian.T), axis=1))
    return jnp.sum(jnp.where(growth < 1 / acceptable_error(), inverse, jnp.nan) * b, axis=1)
