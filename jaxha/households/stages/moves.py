"""The linear maps by which stages move mass. `push` moves it, and `expect` is the transpose."""

import abc
import math
from collections.abc import Iterable
from functools import reduce
from itertools import accumulate, product
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.households.walkers import Walkers, sampler
from jaxha.numerics.interpolation import spread_flat, take, within_segment
from jaxha.numerics.precision import acceptable_error, epsilon
from jaxha.numerics.products import matmul, mix

_WORTH_WRITING_OUT = 8


class Move(eqx.Module):
    # Whether it never depends on the continuation.
    is_given: ClassVar[bool] = False

    @abc.abstractmethod
    def push(self, mass: Array) -> Array:
        """The mass after the stage."""

    @abc.abstractmethod
    def expect(self, x: Array) -> Array:
        """From each state before the stage, the mean of x after it."""

    def advance(self, mass: Array) -> Array:
        """`push`, with any mass that enters from outside."""
        return self.push(mass)

    def follow(self, x: Array) -> Array:
        """`expect`, for an agent who cares nothing for whoever replaces it."""
        return self.expect(x)

    @property
    def is_uneven(self) -> bool:
        """Whether it may differ along the last axis."""
        return not self.is_given

    @property
    def has_imprint(self) -> bool:
        """Whether it has the next two methods, which make Jacobians faster."""
        return False

    def imprint(self, mass: Array) -> Array:
        """An array whose change fixes that of `push(mass)`, and costs less."""
        raise NotImplementedError

    def expect_with_slope(self, x: Array) -> tuple[Array, Array]:
        """`expect`, and the derivative in `imprint` of the total of x after the stage."""
        raise NotImplementedError

    def below_grid(self, mass: Array) -> Any:
        """The mass that it would take below a grid."""
        return 0.0

    def loses_entrants(self) -> Any:
        """Whether a negative mass enters."""
        return False

    @abc.abstractmethod
    def walk(self, walkers: Walkers, key: Array) -> Walkers:
        """Where some agents go at random. Here the move's arrays begin with the axes of the lanes."""


class Stay(Move):
    is_given = True

    def push(self, mass: Array) -> Array:
        return mass

    def expect(self, x: Array) -> Array:
        return x

    def walk(self, walkers: Walkers, key: Array) -> Walkers:
        return walkers


class Chain(Move):
    """A draw along one axis, with the same matrix of chances whatever the other states are."""

    transition: Array
    axis: int = eqx.field(static=True)

    is_given = True

    def _rows(self, x: Array) -> Array:
        before = x.shape[: self.axis]
        return x.reshape(*([math.prod(before)] if before else []), len(self.transition), -1)

    def push(self, mass: Array) -> Array:
        return mix(self.transition.T, self._rows(mass)).reshape(mass.shape)

    def expect(self, x: Array) -> Array:
        return (mix if self.axis else matmul)(self.transition, self._rows(x)).reshape(x.shape)

    def walk(self, walkers: Walkers, key: Array) -> Walkers:
        rows = Walkers(walkers.lane, [walkers.point[self.axis]], walkers.departed)
        return _drawn(walkers, self.axis, map(rows.read, jnp.moveaxis(self.transition, -1, 0)), key)


class Switch(Move):
    """A move along one axis. chances[j] is that of going to point j, and broadcasts against the states."""

    chances: Array
    axis: int = eqx.field(static=True)

    @property
    def is_uneven(self) -> bool:
        return self.chances.shape[-1] > 1

    def push(self, mass: Array) -> Array:
        return jnp.moveaxis(total(self.chances * mass, self.axis + 1), 0, self.axis)

    def expect(self, x: Array) -> Array:
        return jnp.broadcast_to(total(self.chances * by_destination(x, self.axis), 0), x.shape)

    def walk(self, walkers: Walkers, key: Array) -> Walkers:
        chances = jnp.moveaxis(self.chances, len(walkers.lane), 0)
        return _drawn(walkers, self.axis, map(walkers.read, chances), key)


def _drawn(walkers: Walkers, axis: int, chances: Iterable[Array], key: Array) -> Walkers:
    draw, sums = walkers.uniform(key), list(accumulate(chances))
    return walkers.moved(axis, sum((x <= draw for x in sums[:-1]), jnp.zeros_like(walkers.departed)))


def by_destination(x: Array, axis: int) -> Array:
    """x with `axis` in front, and of length one in its place."""
    return jnp.expand_dims(jnp.moveaxis(x, axis, 0), axis + 1)


def folded(operation: Any, x: Array, axis: int = 0) -> Array:
    """operation.reduce(x, axis). A few terms that are written out fuse with their neighbours."""
    if x.shape[axis] > _WORTH_WRITING_OUT:
        return operation.reduce(x, axis=axis)
    return reduce(operation, jnp.moveaxis(x, axis, 0))


def total(x: Array, axis: int) -> Array:
    return folded(jnp.add, x, axis)


class Turnover(Move):
    """Some leave. A mass `entry` of `entrants` joins or, if that is not given, as many as left."""

    survival: Array
    entrants: Array | None
    entry: Array | None

    def push(self, mass: Array) -> Array:
        if self.entrants is None or self.entry is not None:
            return self.survival * mass
        return self.survival * mass + self.entrants * jnp.sum((1 - self.survival) * mass)

    def expect(self, x: Array) -> Array:
        if self.entrants is None or self.entry is not None:
            return self.survival * x
        return self.survival * x + (1 - self.survival) * jnp.sum(self.entrants * x)

    def advance(self, mass: Array) -> Array:
        if self.entrants is None or self.entry is None:
            return self.push(mass)
        return self.push(mass) + self.entry * self.entrants

    def follow(self, x: Array) -> Array:
        return self.survival * x

    def loses_entrants(self) -> Any:
        return self.entry is not None and jnp.any(self.entry < -acceptable_error())

    def walk(self, walkers: Walkers, key: Array) -> Walkers:
        """One of its type takes each leaver's slot, since as many enter as leave in a steady state."""
        assert self.entrants is not None
        (kind, *ages), (fate, start) = walkers.lane, map(walkers.uniform, jax.random.split(key))
        drawn = sampler(jax.vmap(jnp.ravel)(self.entrants))(kind, start)
        stays, entrant = fate < walkers.read(self.survival), jnp.unravel_index(drawn, self.entrants.shape[1:])
        point = [jnp.where(stays, *pair) for pair in zip(walkers.point, entrant, strict=True)]
        return Walkers([kind, *(stays * (age + 1) for age in ages)], point, walkers.departed + ~stays)


class Lottery(Move):
    """On each of some axes, go to node + 1 with the chance `weight`, and else to node.

    A weight outside [0, 1] marks a choice beyond the grid, which stays on its end.
    """

    nodes: tuple[Array, ...]
    weights: tuple[Array, ...]
    axes: tuple[int, ...] = eqx.field(static=True)

    def _corner(self) -> tuple[Array, list[int]]:
        """The position of each state's lowest destination in the flattened array, and each axis's stride."""
        shape = self.nodes[0].shape
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        others: Any = np.int32(0)
        for axis in set(range(len(shape))) - set(self.axes):
            others = (
                others
                + np.arange(shape[axis], dtype=np.int32).reshape(-1, *(1,) * (len(shape) - 1 - axis))
                * strides[axis]
            )
        moved = [strides[axis] for axis in self.axes]
        return sum((stride * node for stride, node in zip(moved, self.nodes, strict=True)), others), moved

    def expect(self, x: Array, extrapolate: bool = False) -> Array:
        (corner, strides), flat = self._corner(), x.ravel()
        weights = self.weights if extrapolate else tuple(map(within_segment, self.weights))

        def between(k: int, offset: int) -> Array:
            if k == len(strides):
                return take(flat, corner + offset)
            return (1 - weights[k]) * between(k + 1, offset) + weights[k] * between(
                k + 1, offset + strides[k]
            )

        return between(0, 0)

    def push(self, mass: Array) -> Array:
        corner, strides = self._corner()
        *outer, last = map(within_segment, self.weights)
        corners, masses = [], []
        for ups in product((0, 1), repeat=len(outer)):
            corners.append(corner + sum(up * stride for up, stride in zip(ups, strides, strict=False)))
            masses.append(
                reduce(jnp.multiply, (w if up else 1 - w for up, w in zip(ups, outer, strict=True)), mass)
            )
        moved = jnp.zeros(mass.size, mass.dtype)
        for index, part in zip(corners, masses, strict=True):
            moved = spread_flat(moved, index, (1 - last) * part, last * part, strides[-1])
        return moved.reshape(mass.shape)

    @property
    def has_imprint(self) -> bool:
        return len(self.axes) == 1

    def imprint(self, mass: Array) -> Array:
        """The mass that goes to the upper node."""
        return mass * within_segment(self.weights[0])

    def expect_with_slope(self, x: Array) -> tuple[Array, Array]:
        corner, (stride,) = self._corner()
        below = take(x.ravel(), corner)
        rise = take(x.ravel(), corner + stride) - below
        return below + within_segment(self.weights[0]) * rise, rise

    def below_grid(self, mass: Array) -> Any:
        return sum(jnp.sum(jnp.where(w < -max(1e-6, 100 * epsilon()), mass, 0)) for w in self.weights)

    def walk(self, walkers: Walkers, key: Array) -> Walkers:
        read = walkers.read
        for axis, node, weight in zip(self.axes, self.nodes, self.weights, strict=True):
            draw = walkers.uniform(jax.random.fold_in(key, axis))
            walkers = walkers.moved(axis, read(node) + (draw < read(weight)))
        return walkers
