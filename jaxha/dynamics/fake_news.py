"""The households' Jacobians by the fake-news algorithm of Auclert, Bardoczy, Rognlie and Straub (2021)."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.dynamics.households import Households, Inputs, set_row
from jaxha.numerics.platform import as_one_kernel
from jaxha.numerics.products import matmul
from jaxha.numerics.sampling import filling, sparse_dates


class LinearHouseholds(NamedTuple):
    """The households to first order.

    jacobians[output].prices[name][t, s] is d output(t) / d price(s), and likewise for shocks. echo(change)
    is the path of each output's mean that follows from this change in the first distribution.
    """

    jacobians: Mapping[str, Inputs]
    echo: Callable[[Array], dict[str, Array]]

    def respond(self, changes: Inputs) -> dict[str, Array]:
        """The change in each output's mean from these changes in the paths of the inputs."""
        return {
            name: jax.tree.reduce(jnp.add, jax.tree.map(matmul, columns, changes))
            for name, columns in self.jacobians.items()
        }


def fake_news(households: Households, T: int, *, rough: bool = False) -> LinearHouseholds:
    """The households' Jacobians over T periods.

    News at date 0 of a change at date s moves today's outputs by dY[s] and tomorrow's distribution by
    dD[s]. If the news is then withdrawn, outputs at date t move by F[t, s] = E[t-1] . dD[s], where E[t] is
    each state's expected output t periods on. J[t, s] = F[t, s] + J[t-1, s-1]. The product is taken over
    the household's `imprint`, which may be cheaper than dD.

    With `rough`, F is interpolated between a few dates, which is plenty to steer Newton steps. Each input
    and output has its own loop, so that the compiler drops the ones that nothing reads.
    """
    (continuation, distribution), inputs = households.state, households.inputs
    dates = sparse_dates(T) if rough else np.arange(T, dtype=np.int32)
    fill = partial(matmul, jnp.asarray(filling(dates))) if rough else jnp.asarray
    # A kernel is not to be differentiated, and rough Jacobians never are.
    accumulate = as_one_kernel(_along_diagonals) if rough else _along_diagonals
    _, policy = households.backward(continuation, inputs)
    by_continuation = households.at(inputs).linear_backward(continuation, inputs.prices)
    look_ahead = households.at(inputs).expectation(distribution, policy)

    def imprint(policy: Any, now: Inputs) -> Array:
        return households.at(now).imprint(distribution, policy).ravel()

    def means(distribution: Array, policy: Any, now: Inputs) -> dict[str, Array]:
        return households.forward(distribution, policy, now)[1].means

    def today(later: Array, now: Inputs) -> tuple[Array, tuple[Array, dict[str, Array]]]:
        earlier, policy = households.backward(later, now)
        return earlier, (imprint(policy, now), means(distribution, policy, now))

    (_, (_, outputs)), by_input = jax.linearize(partial(today, continuation), inputs)
    _, by_policy = jax.linearize(lambda policy: imprint(policy, inputs), policy)
    _, by_later = jax.linearize(lambda later: today(later, inputs)[1][1], continuation)
    slopes = {name: _gradient(by_later, name, continuation).ravel() for name in outputs}
    _, by_mass = jax.linearize(lambda mass: means(mass, policy, inputs), distribution)

    def earlier_news(later: Array) -> tuple[Array, Any]:
        d_continuation, d_policy = by_continuation(later)
        d_means = {name: matmul(slope, later.ravel()) for name, slope in slopes.items()}
        return d_continuation, (by_policy(d_policy), d_means)

    def earlier_expectation(x: Array) -> tuple[Array, Any]:
        expected, by_imprint = look_ahead(x)
        return expected, (x.ravel(), by_imprint.ravel())

    leaves, structure = jax.tree.flatten(jax.tree.map(jnp.zeros_like, inputs))
    units = (
        jax.tree.unflatten(structure, [x + (i == k) for i, x in enumerate(leaves)])
        for k in range(len(leaves))
    )
    news = [_at_dates(dates, earlier_news, *by_input(unit)) for unit in units]
    jacobians, expectations = {}, {}
    for name in outputs:
        first = _gradient(by_mass, name, distribution)
        expectations[name], by_imprint = _at_dates(dates, earlier_expectation, *earlier_expectation(first))
        fakes = (
            jnp.vstack([fill(d_means[name]), fill(fill(matmul(moved, by_imprint.T)).T)[:-1]])
            for moved, d_means in news
        )
        jacobians[name] = jax.tree.unflatten(structure, map(accumulate, fakes))
    return LinearHouseholds(
        jacobians, lambda change: {name: fill(matmul(x, change.ravel())) for name, x in expectations.items()}
    )


def _gradient(linear: Callable[[Array], Mapping[str, Array]], name: str, like: Array) -> Array:
    return jax.linear_transpose(lambda x: linear(x)[name], like)(jnp.ones((), like.dtype))[0]


def _at_dates(dates: np.ndarray, step: Callable[[Array], tuple[Array, Any]], x: Array, first: Any) -> Any:
    """The rows that `step` yields at these dates, from the row at date 0 and the state x after it."""
    skipped = np.diff(dates, prepend=-1) - 1

    def advance(k: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        x, rows = carry
        if skipped.any():
            x = lax.fori_loop(0, jnp.asarray(skipped)[k], lambda _, x: step(x)[0], x)
        x, row = step(x)
        return x, set_row(rows, k, row)

    rows = jax.tree.map(lambda row: jnp.broadcast_to(row, (len(dates), *row.shape)), first)
    return lax.fori_loop(1, len(dates), advance, (x, rows))[1]


def _along_diagonals(fake: Array) -> Array:
    def add(above: Array, row: Array) -> tuple[Array, Array]:
        total = row + jnp.pad(above[:-1], (1, 0))
        return total, total

    return lax.scan(add, jnp.zeros(len(fake)), fake)[1]
