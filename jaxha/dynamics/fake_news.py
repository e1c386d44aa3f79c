"""The households' Jacobians by the fake-news algorithm of Auclert, Bardoczy, Rognlie and Straub (2021)."""

from collections import OrderedDict
from collections.abc import Callable, Container, Mapping
from functools import partial, reduce
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.compiling.programs import part
from jaxha.dynamics.cohort_news import fake_news_by_age
from jaxha.dynamics.households import Households, Inputs, set_row
from jaxha.dynamics.members import Members
from jaxha.households.interface import Shortcuts
from jaxha.numerics.dependence import depends
from jaxha.numerics.platform import as_one_kernel, map_lanes
from jaxha.numerics.precision import epsilon
from jaxha.numerics.products import matmul
from jaxha.numerics.sampling import Accuracy, Sampling, sampling

# The misfit between sampled dates that passes, as a share of the peak. The error is far below it.
_SMOOTH = 1e-9


class LinearHouseholds(NamedTuple):
    """The households to first order.

    jacobians[output].prices[name][t, s] is d output(t) / d price(s), and likewise for shocks. For a batch
    there is an axis of members in front, of length one if they are all alike.
    expectations[output] has each state's expected output at the sampled dates, unless households age.
    """

    jacobians: Mapping[str, Inputs]
    expectations: Mapping[str, Array]

    def echo(self, change: Array, T: int) -> dict[str, Array]:
        """The path of each output's mean after this change in the first distribution, if sampled roughly."""
        dates = sampling(T, "rough")
        return {name: _filled(dates, matmul(x, change.ravel())) for name, x in self.expectations.items()}

    def respond(self, changes: Inputs, still: Container[str] = ()) -> dict[str, Array]:
        """The change in each output's mean from these changes in the paths of the inputs.

        The prices that are `still` are left out, so that their Jacobians need not be computed.
        """
        responses = {}
        for name, columns in self.jacobians.items():
            prices, shocks, _ = jax.tree.map(_applied, columns, changes)
            moved = (path if price not in still else jnp.zeros_like(path) for price, path in prices.items())
            responses[name] = reduce(jnp.add, [*moved, *shocks.values()])
        return responses


def _applied(jacobian: Array, path: Array) -> Array:
    if jacobian.ndim == 2:
        return matmul(jacobian, path)
    path = path.reshape(len(path), -1)
    return matmul(jacobian[0], path) if len(jacobian) == 1 else matmul(jacobian, path.T[..., None])[..., 0].T


def fake_news(
    households: Households, T: int, accuracy: Accuracy = "exact", alike: bool = False
) -> LinearHouseholds:
    """The households' Jacobians over T periods. If the members of a batch are `alike`, only the first's.

    News at date 0 of a change at date s moves today's outputs by dY[s] and tomorrow's distribution by
    dD[s]. If the news is then withdrawn, outputs at date t move by F[t, s] = E[t-1] . dD[s], where E[t] is
    each state's expected output t periods on. J[t, s] = F[t, s] + J[t-1, s-1]. The product is taken over
    the household's `imprint`, which may be cheaper than dD.

    Unless `accuracy` is "exact", F is computed at some dates and interpolated, and has no reverse derivative.
    A "close" Jacobian is NaN if F is not smooth enough for that.
    Each input and output has its own loop, so that the compiler drops the ones that nothing reads.
    """
    if isinstance(households, Members):
        member, lanes = households.member, jnp.arange(1 if alike else households.count)
        return LinearHouseholds(map_lanes(lambda k: fake_news(member(k), T, accuracy).jacobians, lanes), {})
    if households.steady.traits.has_ages and jax.tree.leaves(households.inputs):
        by_age = part(
            lambda: jax.tree.map(jax.jit(_along_diagonals), fake_news_by_age(households, T)), "jacobians"
        )
        return LinearHouseholds(by_age(), {})
    households = households.loosened() if accuracy == "rough" else households
    return part(lambda: _fake_news(households, sampling(T, accuracy)), "jacobians")()


def _fake_news(households: Households, dates: Sampling) -> LinearHouseholds:
    (continuation, distribution), inputs = households.state, households.inputs
    (_, policy), by_input = jax.linearize(partial(households.backward, continuation), inputs)

    def left_out(change: Array) -> Any:
        return households.steady.shortcuts.left_out(by_input(jax.tree.map(lambda _: change, inputs))[1])

    sees_all = not (jax.tree.leaves(households.steady.shortcuts.left_out(policy)) and depends(left_out))

    def shortcuts(now: Inputs) -> Shortcuts:
        return households.at(now).shortcuts if sees_all else Shortcuts(households.at(now))

    def effects(policy: Any, now: Inputs) -> tuple[Array, Mapping[str, Array]]:
        imprint = shortcuts(now).imprint(distribution, policy).ravel()
        return imprint, OrderedDict(households.forward(distribution, policy, now)[1].means)

    def first_news(change: Inputs) -> tuple[Array, Any]:
        d_continuation, d_policy = by_input(change)
        return d_continuation, jax.jvp(effects, (policy, inputs), (d_policy, change))[1]

    by_continuation = households.at(inputs).shortcuts.linear_backward(continuation, inputs.prices)
    (_, outputs), by_policy = jax.linearize(lambda policy: effects(policy, inputs), policy)
    _, by_mass = jax.linearize(lambda mass: households.forward(mass, policy, inputs)[1].means, distribution)
    look_ahead = shortcuts(inputs).expectation(distribution, policy)

    def earlier_news(later: Array) -> tuple[Array, Any]:
        d_continuation, d_policy = by_continuation(later)
        return d_continuation, by_policy(d_policy)

    def earlier_expectation(x: Array) -> tuple[Array, Any]:
        expected, by_imprint = look_ahead(x)
        return expected, (x.ravel(), by_imprint.ravel())

    @jax.jit
    def expect(first: Array) -> Any:
        return _at_dates(dates.dates, earlier_expectation, *earlier_expectation(first))

    structure: Any = jax.tree.structure(inputs)
    tell, news = jax.jit(partial(_at_dates, dates.dates, earlier_news)), []
    if count := structure.num_leaves:
        first = jax.vmap(first_news)(structure.unflatten(jnp.eye(count)))
        news = [tell(*jax.tree.map(itemgetter(k), first)) for k in range(count)]
    combine = jax.jit(partial(_combine, dates))
    jacobians, expectations = OrderedDict(), {}
    for name in outputs:
        values = _gradient(by_mass, name, distribution)
        expectations[name], by_imprint = expect(values)
        columns = (combine(values, by_imprint, moved, d_means[name]) for moved, d_means in news)
        jacobians[name] = structure.unflatten(columns)
    return LinearHouseholds(jacobians, expectations)


def _combine(dates: Sampling, values: Array, by_imprint: Array, moved: Array, d_mean: Array) -> Array:
    """J, from an output's `values` by state, and E, dD and dY at the sampled dates."""
    products = matmul(moved, by_imprint.T)
    fake = jnp.vstack([_filled(dates, d_mean), _filled(dates, _filled(dates, products).T)[:-1]])
    if dates.filling is None:
        return _along_diagonals(fake)
    if dates.misfit is not None:
        sides = jnp.hstack([d_mean[:, None], products, products.T])
        misfit = jnp.abs(matmul(jnp.asarray(dates.misfit), sides)).max()
        rounding = 10 * epsilon() * matmul(jnp.abs(moved[0]), jnp.abs(values).ravel())
        fake = jnp.where(misfit <= _SMOOTH * jnp.abs(sides).max() + rounding, fake, jnp.nan)
    # A kernel is not to be differentiated.
    return as_one_kernel(_along_diagonals)(fake)


def _filled(dates: Sampling, rows: Array) -> Array:
    return rows if dates.filling is None else matmul(jnp.asarray(dates.filling), rows)


def _gradient(linear: Callable[[Array], Mapping[str, Array]], name: str, like: Array) -> Array:
    return jax.linear_transpose(lambda x: linear(x)[name], like)(jnp.ones((), like.dtype))[0]


def _at_dates(dates: np.ndarray, step: Callable[[Array], tuple[Array, Any]], x: Array, first: Any) -> Any:
    """The rows that `step` yields at these dates, from the row at date 0 and the state x after it."""
    skipped, step = np.diff(dates, prepend=-1) - 1, jax.jit(step)
    if not skipped.any():
        # The reverse derivative of the loop below would copy all its rows at each step.
        def emit(carry: tuple[Array, Any], _: None) -> tuple[Any, Any]:
            return step(carry[0]), carry[1]

        return lax.scan(emit, (x, first), length=len(dates))[1]

    def advance(k: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        x, rows = carry
        x, row = step(lax.fori_loop(0, jnp.asarray(skipped)[k], lambda _, x: step(x)[0], x))
        return x, set_row(rows, k, row)

    rows = jax.tree.map(lambda row: jnp.zeros((len(dates), *row.shape), row.dtype), first)
    return lax.fori_loop(1, len(dates), advance, (x, set_row(rows, jnp.int32(0), first)))[1]


def _along_diagonals(fake: Array) -> Array:
    def add(above: Array, row: Array) -> tuple[Array, Array]:
        total = row + jnp.pad(above[:-1], (1, 0))
        return total, total

    return lax.scan(add, jnp.zeros(len(fake)), fake)[1]
