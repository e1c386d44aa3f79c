"""The households' Jacobians by the fake-news algorithm of Auclert, Bardoczy, Rognlie and Straub (2021)."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.dynamics.households import Households, Inputs
from jaxha.numerics.precision import matmul


def fake_news(households: Households, T: int) -> Mapping[str, Inputs]:
    """J[output].prices[name][t, s] = d output(t) / d price(s), and likewise J[output].shocks.

    News at date 0 of a change at date s moves today's outputs by dY[s] and tomorrow's distribution by
    dD[s]. If the news is then withdrawn, outputs at date t move by F[t, s] = E[t-1] . dD[s], where E[t] is
    each state's expected output t periods on. J[t, s] = F[t, s] + J[t-1, s-1].

    Each pair has its own loops, so that the compiler drops the ones that nothing reads.
    """
    state, inputs = households.state, households.inputs
    (_, policy), d_backward = jax.linearize(households.backward, state.continuation, inputs)

    def forward(distribution: Array, policy: object, inputs: Inputs) -> tuple[Array, dict[str, Array]]:
        tomorrow, outcome = households.forward(distribution, policy, inputs)
        return tomorrow, outcome.means

    (_, means), d_forward = jax.linearize(lambda *now: forward(state.distribution, *now), policy, inputs)
    _, move_back = jax.vjp(
        lambda distribution: households.at(inputs).forward(distribution, policy), state.distribution
    )
    still = jax.tree.map(jnp.zeros_like, inputs)

    def news(change: Inputs) -> tuple[Array, dict[str, Array]]:
        def earlier(d_continuation: Array, is_first: Array) -> tuple[Array, tuple[Array, dict[str, Array]]]:
            now = jax.tree.map(lambda x: is_first * x, change)
            d_continuation, d_policy = d_backward(d_continuation, now)
            d_distribution, d_means = d_forward(d_policy, now)
            return d_continuation, (d_distribution.ravel(), d_means)

        return lax.scan(earlier, jnp.zeros_like(state.continuation), jnp.zeros(T).at[0].set(1))[1]

    def expectations(name: str) -> Array:
        first = jax.grad(lambda distribution: forward(distribution, policy, inputs)[1][name])(
            state.distribution
        )
        return lax.scan(lambda x, _: (move_back(x)[0], x.ravel()), first, length=T - 1)[1]

    leaves, structure = jax.tree.flatten(still)
    units = [structure.unflatten([x + (i == k) for i, x in enumerate(leaves)]) for k in range(len(leaves))]
    all_news = [news(unit) for unit in units]
    jacobians = {}
    for name in means:
        expected = expectations(name)
        columns = [jnp.vstack([d_means[name], matmul(expected, moved.T)]) for moved, d_means in all_news]
        jacobians[name] = structure.unflatten([_along_diagonals(column) for column in columns])
    return jacobians


def _along_diagonals(fake: Array) -> Array:
    def add(above: Array, row: Array) -> tuple[Array, Array]:
        total = row + jnp.pad(above[:-1], (1, 0))
        return total, total

    return lax.scan(add, jnp.zeros(len(fake)), fake)[1]
