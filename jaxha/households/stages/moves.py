"""The linear maps by which stages move mass. `push` moves it, and `expect` is the transpose."""

import abc
import math
from collections.abc import Callable, Iterable
from functools import reduce
from itertools import product
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.numerics.interpolation import spread_flat, take, within_segment
from jaxha.numerics.precision import acceptable_error, epsilon
from jaxha.numerics.products import matmul, mix

_WORTH_WRITING_OUT = 8

# Some households' indices on each axis, and what gives their entries of an array.
Point = list[Array]
Reader = Callable[[Array, Point], Array]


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
    def walk(self, point: Point, read: Reader, key: Array) -> Point:
        """Where some households go at random. Here arrays begin with the types, which `read` indexes."""


class Stay(Move):
    is_given = True

    def push(self, mass: Array) -> Array:
        return mass

    def expect(self, x: Array) -> Array:
        return x

    def walk(self, point: Point, read: Reader, key: Array) -> Point:
        return point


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

    def walk(self, point: Point, read: Reader, key: Array) -> Point:
        columns = (read(column, [point[self.axis]]) for column in jnp.moveaxis(self.transition, -1, 0))
        return _drawn(point, self.axis, columns, key)


class Switch(Move):
    """A move along one axis. chances[j] is that of going to point j, and broadcasts against the states."""

    chances: Array
    axis: int = eqx.field(static=True)

    def push(self, mass: Array) -> Array:
        return jnp.moveaxis(total(self.chances * mass, self.axis + 1), 0, self.axis)

    def expect(self, x: Array) -> Array:
        return jnp.broadcast_to(total(self.chances * by_destination(x, self.axis), 0), x.shape)

    def walk(self, point: Point, read: Reader, key: Array) -> Point:
        return _drawn(point, self.axis, (read(x, point) for x in jnp.moveaxis(self.chances, 1, 0)), key)


def _drawn(point: Point, axis: int, chances: Iterable[Array], key: Array) -> Point:
    below = jnp.cumsum(jnp.stack(list(chances)), axis=0)[:-1] <= jax.random.uniform(key, point[axis].shape)
    return [*point[:axis], below.sum(axis=0, dtype=point[axis].dtype), *point[axis + 1 :]]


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

    def walk(self, point: Point, read: Reader, key: Array) -> Point:
        raise ValueError("panels follow agents who stay, so they do not combine with an Exit stage")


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

    def walk(self, point: Point, read: Reader, key: Array) -> Point:
        draws, moved = jax.random.uniform(key, (len(self.axes), *point[0].shape)), list(point)
        for axis, node, weight, draw in zip(self.axes, self.nodes, self.weights, draws, strict=True):
            moved[axis] = (read(node, point) + (draw < read(weight, point))).astype(point[axis].dtype)
        return moved
