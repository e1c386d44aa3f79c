"""What is maximised. Arrays end in an axis of states, and a vector of choices has one more in front."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.numerics.interpolation import interpolate, locate, segment, take
from jaxha.numerics.precision import epsilon

# The first step of a climb is this part of a range that has no nodes.
_STEP = 1 / 256


class Seen(NamedTuple):
    """The objective, whether the choice is feasible, and the size of the terms that were added up.

    A guard is a smooth function of the choices, at whose zero the objective may bend, jump or end. `gaps` has
    their values, and `sides` says which side each is on.
    """

    value: Array
    is_open: Array
    size: Array
    gaps: Array
    sides: Array

    @property
    def worth(self) -> Array:
        return jnp.where(self.is_open & ~jnp.isnan(self.value), self.value, -jnp.inf)


class Root(NamedTuple):
    """A place that is always tried: where a `choice` brings a `guard` to zero, or to one `side` of it."""

    guard: Any
    choice: Any
    side: Any
    # Whether it is tried only where nothing else is feasible.
    is_last_resort: Any = False


@dataclasses.dataclass(frozen=True)
class Problem:
    """The `bounds` of a choice may read those before it. Tries of one that has `nodes` are spaced as they."""

    see: Callable[[Array], Seen]
    bounds: Callable[[int, Array], tuple[Array, Array]]
    nodes: Sequence[Array | None]
    # The flat positions of its states.
    position: Array
    roots: Sequence[Root]
    # Choices that are worth a try, such as keeping what one has.
    usual: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.position.shape

    @property
    def count(self) -> int:
        return len(self.nodes)

    def step(self, k: int, xs: Array) -> Array:
        """A small step of choice k, over which the objective is taken to have one peak."""
        (lower, upper), nodes = self.bounds(k, xs), self.nodes[k]
        if nodes is None:
            return _STEP * (upper - lower)
        return jnp.minimum(take(jnp.diff(nodes), segment(nodes, xs[k])) / 2, (upper - lower) / 4)

    def spacing(self, k: int, lower: Array, upper: Array) -> Callable[[Array], Array]:
        """From a part of the way between two bounds to choice k."""
        if (nodes := self.nodes[k]) is None:
            return lambda part: (1 - part) * lower + part * upper
        first, last = (node + weight for node, weight in (locate(nodes, x) for x in (lower, upper)))

        def place(part: Array) -> Array:
            position = first + part * (last - first)
            node = jnp.clip(position.astype(jnp.int32), 0, len(nodes) - 2)
            return jnp.where(
                part <= 0, lower, jnp.where(part >= 1, upper, interpolate(nodes, node, position - node))
            )

        return place

    def clipped(self, xs: Array, first: int = 0) -> Array:
        for k in range(first, self.count):
            xs = with_choice(xs, k, jnp.clip(xs[k], *self.bounds(k, xs)))
        return xs


class Peak(NamedTuple):
    """A local maximum `xs`, whose value is minus infinity if nothing is feasible, and infinity at a pole.

    Where the climb in choice k ended at a kink or a wall that no guard shows, `across[k]` is the tiny step to
    its other side.
    """

    xs: Array
    value: Array
    noise: Array
    across: Array
    is_wall: Array


def resolution(x: Array, step: Array) -> Array:
    """How closely a choice is found."""
    return epsilon() ** 0.7 * (jnp.abs(x) + step)


def with_choice(xs: Array, k: Any, x: Array) -> Array:
    return x[None] if len(xs) == 1 else jnp.where(one_hot(k, xs) > 0, x, xs)


def one_hot(k: Any, like: Array) -> Array:
    """Ones in row k, and zeros in the others."""
    rows = np.arange(len(like)).reshape(-1, *(1,) * (like.ndim - 1))
    return jnp.broadcast_to(rows == k, like.shape).astype(like.dtype)


def either(condition: Array, yes: Any, no: Any) -> Any:
    """`jnp.where` over two trees."""
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), yes, no)


def taken(position: Array, tree: Any) -> Any:
    """The entries for the states at these positions."""
    return jax.tree.map(lambda x: x.at[..., position].get(mode="promise_in_bounds"), tree)
