"""The choice between sequential algorithms, for a CPU, and parallel ones, for a GPU.

A batched loop runs every lane until the slowest ends. A GPU has the width to hide that; a CPU does not.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata

_WORTH_SPLITTING = 20_000


def is_parallel() -> bool:
    """Whether programs traced now are meant for an accelerator."""
    return jax.default_backend() != "cpu"


def map_lanes(function: Callable[..., Any], *arguments: Any) -> Any:
    """Apply an iterative `function` along the leading axis of its arguments."""
    if is_parallel():
        return jax.vmap(function)(*arguments)
    return jax.lax.map(lambda lane: function(*lane), arguments)


def lane_by_lane(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, such that `vmap` runs it on a CPU as a loop. It must close over no traced value."""
    return function if is_parallel() else jax.custom_batching.sequential_vmap(function)


@jax.custom_batching.custom_vmap
def most_of_any_lane(count: jax.Array) -> jax.Array:
    """`count`, or under `vmap` its maximum: a loop whose length differs by lane copies its whole state."""
    return count


@most_of_any_lane.def_vmap
def _share(size: int, batched: Any, count: jax.Array) -> tuple[jax.Array, bool]:
    return most_of_any_lane(count.max(axis=0)), False


def run_tuned(program: Callable[..., Any], size: int, *arguments: Any, **static: Any) -> Any:
    """Call a jitted `program` of long loops over `size` numbers, compiled for that if nothing transforms it.

    XLA splits any operation of about 10 microseconds between CPU threads, which costs more than it saves,
    and by default it uses half the width of the newest vector units. Only the outermost `jit` takes options.
    """
    if not is_parallel() and size <= _WORTH_SPLITTING:
        # Inside a `jit`, even a constant is traced.
        leaves = jax.tree.leaves((arguments, jax.device_put(0)))
        if not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            program = _for_small_arrays(program, tuple(static))
    return program(*arguments, **static)


@cache
def _for_small_arrays(program: Callable[..., Any], static: tuple[str, ...]) -> Callable[..., Any]:
    options = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_prefer_vector_width": 512}
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        # This version of XLA does not know them.
        return program
    return jax.jit(program, static_argnames=static, compiler_options=options)


def as_one_kernel(function: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """Ask XLA's CPU compiler to make native loops of `function`, in place of a dispatch for each operation.

    It does so by itself only for loops that touch under a kilobyte. The two attributes are hints: a
    compiler that does not know them gives the same result, more slowly. `function` must hold no sum or
    product of matrices: XLA hands large ones to a library, which it cannot call from such a kernel.
    """
    called = jax.jit(function)

    def hinted(*arguments: jax.Array) -> jax.Array:
        # A loop over the first axis that is short enough to be optimised away makes XLA abort.
        if len(arguments[0]) < 8:
            return function(*arguments)
        return set_xla_metadata(called(*arguments), xla_cpu_small_call="true", inlineable="false")

    return hinted
