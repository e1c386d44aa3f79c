"""The households' Jacobians by the fake-news algorithm of Auclert, Bardoczy, Rognlie and Straub (2021)."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.dynamics.households import Households, Inputs
from jaxha.numerics.precision import matmul
from jaxha.primitives.checks import as_count

# Each input and each output keeps this many numbers: 1.6 GB.
_MAX_VALUES = 200_000_000


def fake_news(households: Households, T: int, *, rough: bool = False) -> Mapping[str, Inputs]:
    """J[output].prices[name][t, s] = d output(t) / d price(s), and likewise J[output].shocks.

    News at date 0 of a change at date s moves today's outputs by dY[s] and tomorrow's distribution by
    dD[s]. If the news is then withdrawn, outputs at date t move by F[t, s] = E[t-1] . dD[s], where E[t] is
    each state's expected output t periods on. J[t, s] = F[t, s] + J[t-1, s-1].

    Each pair has its own loops, so that the compiler drops the ones that nothing reads. With `rough`,
    E and dD are kept in 32 bits, which halves their memory and is plenty to steer Newton steps.
    """
    state, inputs = households.state, households.inputs
    as_count("the number of states times T", state.distribution.size * T, 0, _MAX_VALUES)
    stored = jnp.float32 if rough else state.distribution.dtype
    (_, policy), by_input = jax.linearize(
        lambda inputs: households.backward(state.continuation, inputs), inputs
    )
    _, by_continuation = jax.linearize(lambda later: households.backward(later, inputs), state.continuation)

    def forward(distribution: Array, policy: Any, inputs: Inputs) -> tuple[Array, dict[str, Array]]:
        tomorrow, outcome = households.forward(distribution, policy, inputs)
        return tomorrow.ravel().astype(stored), outcome.means

    (_, means), by_policy = jax.linearize(lambda policy: forward(state.distribution, policy, inputs), policy)
    _, move_back = jax.vjp(lambda mass: households.at(inputs).forward(mass, policy), state.distribution)
    still = jax.tree.map(jnp.zeros_like, inputs)

    def news(change: Inputs) -> tuple[Array, dict[str, Array]]:
        d_continuation, d_policy = by_input(change)
        direct = jax.jvp(lambda now: forward(state.distribution, policy, now), (inputs,), (change,))[1]
        first = jax.tree.map(jnp.add, by_policy(d_policy), direct)

        def earlier(s: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
            d_continuation, d_policy = by_continuation(carry[0])
            return d_continuation, jax.tree.map(
                lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, s, 0),
                carry[1],
                by_policy(d_policy),
            )

        rows = jax.tree.map(lambda row: jnp.broadcast_to(row, (T, *row.shape)), first)
        return lax.fori_loop(1, T, earlier, (d_continuation, rows))[1]

    def expectations(name: str) -> Array:
        first = jax.grad(lambda distribution: forward(distribution, policy, inputs)[1][name])(
            state.distribution
        )
        return lax.scan(lambda x, _: (move_back(x)[0], x.ravel().astype(stored)), first, length=T - 1)[1]

    leaves, structure = jax.tree.flatten(still)
    units = [
        jax.tree.unflatten(structure, [x + (i == k) for i, x in enumerate(leaves)])
        for k in range(len(leaves))
    ]
    all_news = [news(unit) for unit in units]
    jacobians = {}
    for name in means:
        expected = expectations(name)
        columns = [jnp.vstack([d_means[name], matmul(expected, moved.T)]) for moved, d_means in all_news]
        jacobians[name] = jax.tree.unflatten(structure, [_along_diagonals(column) for column in columns])
    return jacobians


def _along_diagonals(fake: Array) -> Array:
    def add(above: Array, row: Array) -> tuple[Array, Array]:
        total = row + jnp.pad(above[:-1], (1, 0))
        return total, total

    return lax.scan(add, jnp.zeros(len(fake)), fake)[1]
