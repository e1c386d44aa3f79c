"""Which bounds, guards and kinks hold a peak in place, and the derivatives that follow.

With c the conditions that bind, a peak solves grad (f + multipliers c) = 0 and c = 0. That is differentiated
implicitly. At a kink that no guard shows, c is f just across it less f here, which moves as the kink does.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxha.numerics.maxima.problem import Peak, Problem, one_hot, resolution
from jaxha.numerics.platform import most_of_any_lane
from jaxha.numerics.products import total

# A condition binds if so many resolutions would take it to zero. A climb in an earlier choice sees a corner
# of the later ones only that closely, so each further choice widens this.
_NEAR, _WIDER = 4, 30
# It adds to others if this part of its gradient is not theirs.
_INDEPENDENT = 1e-5


class Binding(NamedTuple):
    """As many places as there are choices: the row of `conditions` in each, or -1, and its multiplier."""

    peak: Peak
    rows: Array
    multipliers: Array
    # Whether it leans on a wall whose place is not known, and is taken to stay where it is.
    is_blind: Array


def conditions(problem: Problem, peak: Peak, xs: Array, first: int = 0) -> tuple[Array, Array]:
    """The objective, and the bounds, guards and kinks of the choices from `first` on."""
    seen, across, is_wall = problem.see(xs), peak.across[first:], peak.is_wall[first:]
    bounds = [xs[k] - end for k in range(first, problem.count) for end in problem.bounds(k, xs)]
    steps = jnp.where(is_wall[:, None], 0, across)
    beyond = lax.cond(
        most_of_any_lane(jnp.any(steps != 0)),
        lambda: jax.vmap(lambda step: problem.see(xs + step).value)(steps),
        lambda: jnp.broadcast_to(seen.value, is_wall.shape),
    )
    kinks = jnp.where(is_wall, total(jnp.sign(across) * (xs - peak.xs), 1), beyond - seen.value)
    return seen.value, jnp.concatenate([jnp.stack(bounds), seen.gaps, kinks])


def _gradient(function: Callable[[Array], Any], xs: Array, first: int = 0) -> tuple[Any, Any]:
    """The function, and in each state its slope in each choice from `first` on."""
    basis = jnp.stack([one_hot(k, xs) for k in range(first, len(xs))])
    return jax.vmap(lambda direction: jax.jvp(function, (xs,), (direction,)), out_axes=(None, 0))(basis)


def _row(table: Array, rows: Array) -> Array:
    """In each state, that row of the table, or zero."""
    index = jnp.arange(len(table)).reshape(-1, *(1,) * (table.ndim - 1))
    return total(jnp.where(index == rows, table, 0), 0)


def binding(problem: Problem, peak: Peak, first: int = 0) -> tuple[Binding, Array]:
    """For the choices from `first` on; and the slope of their maximum in the one before, if there is one."""
    (_, gaps), (slopes, normals) = _gradient(
        lambda xs: conditions(problem, peak, xs, first), peak.xs, max(first - 1, 0)
    )
    count = problem.count - first
    outer, slopes, normals = (slopes[0], normals[0]), slopes[-count:], jnp.swapaxes(normals[-count:], 0, 1)
    slopes, normals = (jnp.where(jnp.isfinite(x), x, 0) for x in (slopes, normals))
    near = [
        _NEAR * _WIDER ** (count - 1) * resolution(peak.xs[k], problem.step(k, peak.xs))
        for k in range(problem.count)
    ]
    reach = total(jnp.abs(normals) * jnp.stack(near[first:]), 1)
    is_kinked = total(jnp.abs(peak.across[first:]), 1) > 0
    is_near = jnp.concatenate([jnp.abs(gaps[:-count]) <= reach[:-count], is_kinked])

    length = jnp.sqrt(total(normals**2, 1))
    rest, rows = normals / jnp.where(length > 0, length, 1)[:, None], []
    for _ in range(count):
        left = total(rest**2, 1)
        row = jnp.full(problem.shape, -1, jnp.int32)
        for k in reversed(range(len(gaps))):
            row = jnp.where(is_near[k] & (left[k] > _INDEPENDENT**2), k, row)
        unit = _row(rest, row) / jnp.sqrt(jnp.where(row >= 0, _row(left, row), 1))
        rest -= total(rest * unit, 1)[:, None] * unit
        rows.append(row)

    chosen = jnp.stack([_row(normals, row) for row in rows])
    multipliers = -_times(_inverse(total(chosen[:, None] * chosen, 2)), _times(chosen, slopes))
    walls = jnp.concatenate([jnp.zeros_like(gaps[:-count]), peak.is_wall[first:]])
    is_blind = total(jnp.stack([_row(walls, row) for row in rows]), 0) > 0
    slope = outer[0] + sum(x * _row(outer[1], row) for x, row in zip(multipliers, rows, strict=True))
    return Binding(peak, jnp.stack(rows), multipliers, is_blind), slope


def lagrangian(problem: Problem, found: Binding, xs: Array, multipliers: Array) -> tuple[Array, Array]:
    """The objective, with the derivatives of the Lagrangian; and the conditions that bind."""
    value, gaps = conditions(problem, found.peak, xs)
    bound = jnp.stack([_row(gaps, row) for row in found.rows])
    return value + total(multipliers * _only_changes(bound), 0), bound


def settled(problem: Problem, found: Binding) -> tuple[Array, Array]:
    """The choices and the multipliers, with their derivatives."""

    def equations(unknowns: Array) -> Array:
        xs, multipliers = jnp.split(unknowns, 2)
        (_, bound), (slopes, _) = _gradient(lambda xs: lagrangian(problem, found, xs, multipliers), xs)
        return jnp.concatenate([slopes, jnp.where(found.rows >= 0, bound, multipliers)])

    def solve(linear: Callable[[Array], Array], change: Array) -> Array:
        matrix = jax.vmap(linear, out_axes=1)(jnp.stack([one_hot(k, start) for k in range(len(start))]))
        return _times(_inverse(jnp.where(jnp.isfinite(matrix), matrix, 0)), change)

    start = jnp.concatenate([found.peak.xs, found.multipliers])
    xs, multipliers = jnp.split(lax.custom_root(equations, start, lambda _, x: x, solve), 2)
    return xs, multipliers


@jax.custom_jvp
def _only_changes(x: Array) -> Array:
    """Zero, with the derivative of x. It reads x so that `vmap` gives both the same axes."""
    return jnp.where(x > 0, 0.0, 0.0).astype(x.dtype)


_only_changes.defjvp(lambda primals, tangents: (_only_changes(*primals), tangents[0]))


@jax.custom_jvp
def by_envelope(x: Array) -> Array:
    """x, for a function that is stationary in it: only second derivatives need it to move."""
    return x


def _still(primals: Any, _: Any) -> Any:
    return primals[0], SymbolicZero(jax.typeof(primals[0]))


by_envelope.defjvp(_still, symbolic_zeros=True)


def _times(matrix: Array, vector: Array) -> Array:
    return total(matrix * vector, 1)


@jax.jit
def _inverse(matrix: Array) -> Array:
    """Of a small matrix in each state, with pivots. An unknown that it leaves free gets zeros."""
    n = len(matrix)
    rows = [jnp.concatenate([row, one_hot(k, row)]) for k, row in enumerate(matrix)]
    for k in range(n):
        for other in range(k + 1, n):
            swaps = jnp.abs(rows[other][k]) > jnp.abs(rows[k][k])
            rows[k], rows[other] = (jnp.where(swaps, rows[i], rows[k + other - i]) for i in (other, k))
        pivot = rows[k][k]
        rows[k] = jnp.where(pivot == 0, 0, rows[k] / jnp.where(pivot == 0, 1, pivot))
        rows = [row if i == k else row - row[k] * rows[k] for i, row in enumerate(rows)]
    return jnp.stack(rows)[:, n:]
