"""Sums over the options of a discrete choice. Where states times options are many, a block at a time."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.compiling.fingerprints import digest
from jaxha.households.stages.moves import Move, Switch, of_options
from jaxha.households.walkers import Walkers
from jaxha.numerics.internals import core
from jaxha.numerics.products import folded, total

# A table over options and states has at most so many entries, unless one option alone has more.
MOST_ENTRIES = 2**22


@dataclasses.dataclass(frozen=True)
class Options:
    """`table(index)` has arrays whose first axis is over these options. None stands for all."""

    table: Callable[[Array | None], Any]
    count: int
    block: int

    @staticmethod
    def of(table: Callable[[Array | None], Any], count: int) -> "Options":
        one = jax.tree.leaves(jax.eval_shape(table, np.zeros(1, np.int32))) if count > 8 else []
        block = max(MOST_ENTRIES // max((x.size for x in one), default=1), 1)
        if block < count and core is not None:
            return Options(table, count, math.ceil(count / math.ceil(count / block)))
        whole = table(None)
        return Options(lambda _: whole, count, count)

    @property
    def blocks(self) -> Array:
        """The last may run past the last option."""
        return jnp.arange(math.ceil(self.count / self.block) * self.block, dtype=jnp.int32).reshape(
            -1, self.block
        )

    def over(self, operation: Any, function: Callable[[Any], Array]) -> Array:
        """function(table), reduced over all options. Derivatives compute each block again."""
        if self.block == self.count:
            return folded(operation, function(self.table(None)))

        @jax.checkpoint
        def of_block(index: Array) -> Array:
            return folded(operation, function(self.table(index)))

        first = jax.eval_shape(of_block, self.blocks[0])
        none = {jnp.maximum: -jnp.inf, jnp.minimum: self.count}.get(operation, 0)
        start = jnp.full(first.shape, none, first.dtype)
        return lax.scan(lambda found, index: (operation(found, of_block(index)), None), start, self.blocks)[0]

    def every(self, function: Callable[[Any], Array]) -> Array:
        """function(table), for all options."""
        if self.block == self.count:
            return function(self.table(None))
        found = lax.map(jax.checkpoint(lambda index: function(self.table(index))), self.blocks)
        return found.reshape(-1, *found.shape[2:])[: self.count]

    def move(self, chances: Callable[[Any], Array], axis: int) -> Move:
        """That by chances(table), which are zero past the last option."""
        if self.block == self.count:
            return Switch(chances(self.table(None)), axis)
        closed = jax.make_jaxpr(lambda index: chances(self.table(index)))(self.blocks[0])
        program = _Program(closed.jaxpr, digest(closed.jaxpr) or str(closed.jaxpr))
        return LongSwitch(tuple(map(jnp.asarray, closed.consts)), program, self.count, self.block, axis)


@dataclasses.dataclass(frozen=True)
class _Program:
    """Each trace of a period makes a new jaxpr, and its plans must still have one structure."""

    jaxpr: Any = dataclasses.field(compare=False)
    text: str


class LongSwitch(Move):
    """A `Switch` that holds how to compute its chances, a block at a time, and not the chances themselves."""

    constants: tuple[Array, ...]
    program: _Program = eqx.field(static=True)
    count: int = eqx.field(static=True)
    block: int = eqx.field(static=True)
    axis: int = eqx.field(static=True)

    def _chances(self, index: Any, *constants: Array) -> Array:
        return core.jaxpr_as_fun(core.ClosedJaxpr(self.program.jaxpr, constants or self.constants))(index)[0]

    @property
    def options(self) -> Options:
        return Options(lambda index: (index, self._chances(index)), self.count, self.block)

    def push(self, mass: Array) -> Array:
        return jnp.moveaxis(
            self.options.every(lambda table: total(table[1] * mass, self.axis + 1)), 0, self.axis
        )

    def expect(self, x: Array) -> Array:
        mean = self.options.over(jnp.add, lambda table: table[1] * of_options(x, self.axis, table[0]))
        return jnp.broadcast_to(mean, x.shape)

    def walk(self, walkers: Walkers, key: Array) -> Walkers:
        draw, lanes, chances = walkers.uniform(key), len(walkers.lane), self._chances
        for _ in range(lanes):
            chances = jax.vmap(chances, (None, *(0,) * len(self.constants)))

        def passed(so_far: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], None]:
            sums = so_far[0] + jnp.cumsum(
                jax.vmap(walkers.read, lanes)(chances(index, *self.constants)), axis=0
            )
            return (sums[-1], so_far[1] + jnp.sum(sums <= draw, axis=0, dtype=jnp.int32)), None

        option = lax.scan(passed, (0 * draw, jnp.zeros(draw.shape, jnp.int32)), self.options.blocks)[0][1]
        return walkers.moved(self.axis, jnp.minimum(option, self.count - 1))


def options_of(move: Any) -> Options:
    """Those of a choice's move. Its table has their indices and their chances."""
    if isinstance(move, Switch):
        count = len(move.chances)
        return Options(lambda _: (jnp.arange(count), move.chances), count, count)
    return move.options if isinstance(move, LongSwitch) else options_of(move.own)
