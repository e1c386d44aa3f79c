"""Linear systems x - J x = b, where J looks one period ahead, and is known only by what it does."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.krylov import Linear, System
from jaxha.numerics.platform import map_lanes
from jaxha.numerics.precision import epsilon
from jaxha.numerics.products import matmul, row_sums, total
from jaxha.numerics.tridiagonal import BlockTridiagonal, Solver

# The long-run part takes memory in proportion to the square of the number of discrete states. In the
# standard problem it repays far more.
_MOST_DISCRETE_STATES, _MOST_ENTRIES = 150, 300_000_000
_SETTLING_STEPS = 15
_PROBED_AT_ONCE = 50_000

# Arrays that are kept apart: the compiler's code for one that is stacked from several is twice as slow.
Apart = Callable[[Sequence[Array]], Sequence[Array]]


def of_one(function: Linear) -> Apart:
    return lambda arrays: [function(arrays[0])]


class LongRun(NamedTuple):
    """The factors of T, and the `weights` with which it averages over a second asset."""

    solve: Solver
    weights: Array


class Ahead(NamedTuple):
    """J and its transpose, for x of this `shape`: a list of arrays over states that end in so many `assets`.

    J has few negative entries, and its rows sum to about one or less. `settle` moves mass over the states,
    and `mass` is a guess at where it ends up. With a `unit`, systems are in x / unit, and it is then their
    rows that sum so. In the standard problem the `chances` of the discrete states are known. Any
    `cheaper` maps, which are close to J and its transpose, serve the approximate inverse.
    """

    expect: Apart
    push: Apart
    settle: Linear
    shape: tuple[int, ...]
    assets: int
    steps: int
    mass: Any = 0.0
    unit: Any = 1.0
    chances: Array | None = None
    cheaper: tuple[Apart, Apart] | None = None

    def system(self, *, transposed: bool, nearly: LongRun | None = None) -> System:
        """I - J or its transpose, with the approximate inverse I + J + ... + J^(k-1) + J^k T^-1.

        The k true steps get the short run right. What outlasts them is smooth in the first asset, and hardly
        depends on a second. There a simpler T, with moves between neighbouring nodes only, is close to I - J.
        `nearly` is the `long_run` of a nearby operator, to use in place of this one's.
        """
        step = jax.jit(self.push if transposed else self.expect)
        rough = step if self.cheaper is None else self.cheaper[transposed]
        long_run = self.long_run(transposed=transposed) if nearly is None else nearly

        unit = 1 / self.unit if transposed else self.unit

        def apart(x: Array) -> list[Array]:
            return list(unit * x.reshape(self.shape))

        def together(arrays: Sequence[Array], like: Array) -> Array:
            return (jnp.stack(arrays) / unit).reshape(like.shape)

        def approximate_inverse(b: Array) -> Array:
            flows = apart(b)

            def smooth(_: Array, x: list[Array]) -> list[Array]:
                return [flow + moved for flow, moved in zip(flows, rough(x), strict=True)]

            start = b if long_run is None else self._corrected(long_run, b, transposed)
            return together(lax.fori_loop(0, self.steps, smooth, apart(start)), b)

        return System(lambda x: x - together(step(apart(x)), x), approximate_inverse, memory=8)

    @property
    def _sizes(self) -> tuple[int, int, int, int]:
        """How many arrays move as one, and the numbers of discrete states and of nodes of each asset."""
        nodes, inner = (*self.shape, 1, 1)[len(self.shape) - self.assets :][:2]
        # The marginal values of two assets differ only in the short run.
        alike = self.shape[0] if inner > 1 else 1
        return alike, math.prod(self.shape) // (alike * nodes * inner), nodes, inner

    def _corrected(self, long_run: LongRun, b: Array, transposed: bool) -> Array:
        """b, with its mean over the second asset replaced by T^-1 of that."""
        (solve, weights), parts = long_run, b.reshape(self._sizes)
        if self.assets < 2:
            return solve(parts[0, ..., 0].T).T.reshape(b.shape)
        means = row_sums(total(parts, 0) * (1 if transposed else weights))
        change = (solve(means.T).T - means)[..., None]
        return (parts + (weights * change if transposed else change)).reshape(b.shape)

    def long_run(self, *, transposed: bool) -> LongRun | None:
        """T has the moves of J between discrete states, and its mean jump in the first asset."""
        alike, discrete, nodes, inner = self._sizes
        if discrete > _MOST_DISCRETE_STATES and (self.chances is None or discrete**2 * nodes > _MOST_ENTRIES):
            return None
        weights = jnp.ones(())
        if self.assets == 2:
            # Mass that has settled in the second asset, and is still everywhere in the first.
            mass = jnp.broadcast_to(self.mass + 1e-12, self.shape[1:])
            mass = lax.fori_loop(0, _SETTLING_STEPS, lambda _, x: self.settle(x) + 1e-21, mass)
            weights = (mass / mass.sum(axis=-1, keepdims=True)).reshape(discrete, nodes, inner) / alike
        position = jnp.arange(nodes, dtype=weights.dtype)

        def image(probe: Array) -> Array:
            moved = (self.expect if self.cheaper is None else self.cheaper[0])(
                list(self.unit * jnp.broadcast_to(probe[..., None], self._sizes).reshape(self.shape))
            )
            return total((jnp.stack(moved) / self.unit).reshape(self._sizes), 0)

        def mean(x: Array) -> Array:
            return jnp.sum(weights * x, axis=-1) if self.assets == 2 else x[..., 0]

        def probed(k: Array) -> Array:
            return image(jnp.where(k < discrete, jnp.arange(discrete)[:, None] == k, position))

        if self.chances is None:
            is_small = (discrete + 1) * math.prod(self.shape) <= _PROBED_AT_ONCE
            images = (jax.vmap(probed) if is_small else partial(map_lanes, probed))(jnp.arange(discrete + 1))
            staying, reached = total(images[:-1], 0), images[-1]
            switching = jnp.maximum(mean(images[:-1]), 0)
            switching = (switching / jnp.maximum(total(switching, 0), 1)).T
        else:
            staying, reached = image(jnp.ones_like(position)), image(position)
            unit = jnp.broadcast_to(self.unit, self.shape).reshape(discrete, nodes)
            scale = jnp.clip(mean(staying), 0, 1) / matmul(self.chances, unit)
            switching = scale.T[..., None] * self.chances * unit.T[:, None]
        # Moves up and down are averaged apart: their net could trap mass where none stays.
        jump = reached - position[:, None] * staying
        down = jnp.where(position > 0, mean(jnp.maximum(-jump, 0)), 0).T
        up = jnp.where(position < nodes - 1, mean(jnp.maximum(jump, 0)), 0).T
        # The shift keeps T invertible if J is a Markov matrix. With two assets T is rough at long horizons.
        leaving = 1 + epsilon() ** (0.7 if self.assets < 2 else 0.35) + down + up
        simpler = BlockTridiagonal(-down, leaving[..., None] * jnp.eye(discrete) - switching, -up)
        return LongRun((simpler.transpose() if transposed else simpler).factor(), weights)
