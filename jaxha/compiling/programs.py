"""Pure functions that are traced as a whole and, when nothing transforms them, compiled in parts.

A part, such as the households' solver, is then compiled once for every program that calls it, outlives an
edit of the code around it, and compiles beside the others. Inside a caller's `jit` it is all one program.
"""

import functools
import gc
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxha.compiling import errors, memory, notice, plans, traces, waiting
from jaxha.compiling.compiler import Executable, Piece
from jaxha.numerics import platform
from jaxha.numerics.internals import is_traced

Function = Callable[..., Any]
# To be called before anything is compiled.
prepare = memory.make_room


def part(function: Function, name: str = "", *, complete: bool = False, **jit_options: Any) -> Any:
    """`function`, jitted, as a unit that is compiled by itself and for speed. It may close over tracers.

    With `complete` it computes all its results, so that callers who read different ones share it.
    """
    return jax.jit(_marked(function, traces.PART, name, complete), **jit_options)


def shared_part(function: Function, name: str) -> Any:
    """A complete `part` that is traced in several places of one program, and must be compiled only once."""
    return jax.jit(_marked(function, traces.PART, name + traces.SHARED))


def section(function: Function, name: str = "", **jit_options: Any) -> Any:
    """As `part`, for work that is brief. It is compiled in haste, unless its arrays are large."""
    return jax.jit(_marked(function, traces.SECTION, name), **jit_options)


def uncut(function: Function, name: str = "") -> Any:
    """`function`, jitted, and compiled in one piece with whatever parts it has."""
    return jax.jit(_marked(function, traces.UNCUT, name))


def pruned(function: Function, *arguments: Any) -> Function:
    """`function` for arguments like these, uncut, and without the work that its results do not need.

    The compiler would drop that work too, but only after it had been differentiated.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    try:
        flat = uncut(traces.without_dead_code(closed), function.__name__)
    except Exception:
        return uncut(lambda *arguments: function(*arguments), function.__name__)
    return lambda *arguments: jax.tree.unflatten(
        jax.tree.structure(shapes), flat(*jax.tree.leaves(arguments))
    )


def _marked(function: Function, kind: str, name: str, complete: bool = False) -> Function:
    @functools.wraps(function)
    def marked(*arguments: Any, **options: Any) -> Any:
        return function(*arguments, **options)

    marked.__name__ = kind + (name or function.__name__.lstrip("_")) + complete * traces.COMPLETE
    return marked


@contextmanager
def expecting_nans() -> Iterator[None]:
    """Turns `jax_debug_nans` off, since NaN marks a missing start, a failed trial and an idle lane."""
    with jax.debug_nans(False), jax.debug_infs(False):
        yield


class _Jits(NamedTuple):
    """A program's jitted functions for arguments of one form. All that was compiled for it dies with them."""

    whole: Any
    # It only puts the arguments on the device. But `jit` knows best which calls share a trace.
    find_trace: Any
    # The transformations that `whole` has been through, as told by the types of its arguments.
    transformed: set[frozenset[type]]


class Program:
    """`function`, which takes pytrees by position and `static` values by name, and closes over no tracer.

    `states(*arguments, **static)` is the size of the arrays in its long loops, by which they are tuned.
    """

    def __init__(
        self,
        function: Function,
        states: Callable[..., int],
        static: tuple[str, ...] = (),
        complete: bool = False,
    ) -> None:
        self._function, self._states, self._static, self._is_complete = function, states, static, complete

    def _jits(self, arguments: Any, static: dict[str, Any]) -> _Jits:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple(getattr(leaf, "shape", ()) for leaf in leaves)
        return memory.kept((self, structure, shapes, frozenset(static.items())), self._new_jits)

    def _new_jits(self) -> _Jits:
        marked = _marked(self._function, traces.PROGRAM, "", self._is_complete)
        whole = jax.jit(marked, static_argnames=self._static)

        def jaxha_trace(*arguments: Any, **static: Any) -> tuple["_Traced", list[Any]]:
            with _tracing():
                trace = jax.make_jaxpr(functools.partial(whole, **static), return_shape=True)
                jaxpr, shapes = trace(*arguments)
            states = self._states(*arguments, **static)
            traced = _Traced(marked.__name__, jaxpr, jax.tree.structure(shapes), states)
            # Some of JAX's caches would hold on to it, as part of a result's structure.
            weakref.finalize(marked, _empty, weakref.ref(traced)).atexit = False
            return traced, [jnp.bool(True), *jax.tree.leaves(arguments)]

        return _Jits(whole, jax.jit(jaxha_trace, static_argnames=self._static), set())

    @contextmanager
    def _guarded(self, arguments: Any, static: dict[str, Any]) -> Iterator[_Jits]:
        states = functools.partial(self._states, *arguments, **static)
        with errors.explained(states), expecting_nans(), waiting.abandonable():
            yield self._jits(arguments, static)

    def whole(self, *arguments: Any, **static: Any) -> Any:
        """The same call, compiled in one piece."""
        return self._run(arguments, static, in_pieces=False)

    def trace(self, *arguments: Any, **static: Any) -> Any:
        """JAX's trace of the whole. Mistakes show here, and the call that follows is not traced again."""
        with self._guarded(arguments, static) as jits, _tracing():
            return jits.whole.trace(*arguments, **static)

    def compiled(self, *arguments: Any, **static: Any) -> Any:
        """What `whole` runs for these arguments."""
        prepare()
        with self._guarded(arguments, static) as jits, _tracing():
            whole = jits.find_trace(*arguments, **static)[0].whole
            return whole.compiled() if whole else jits.whole.lower(*arguments, **static).compile()

    def shapes(self, *arguments: Any, **static: Any) -> Any:
        """The shapes of the results, from that trace."""
        with self._guarded(arguments, static) as jits, _tracing():
            return jits.whole.eval_shape(*arguments, **static)

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        prepare()
        return self._run(arguments, static, in_pieces=True)

    def _run(self, arguments: Any, static: dict[str, Any], in_pieces: bool) -> Any:
        leaves = jax.tree.leaves(arguments)
        if platform.config.jax_disable_jit or is_traced(leaves):
            return self._left_to_jax(arguments, static)
        devices = {device for x in leaves if getattr(x, "committed", False) for device in x.devices()}
        if len(devices) > 1:
            return self._left_to_jax(arguments, static)
        # The algorithms follow the default device, and the work follows arrays that were put on one.
        device = devices.pop() if devices else platform.config.jax_default_device
        with jax.default_device(device), self._guarded(arguments, static) as jits:
            traced, (probe, *leaves) = jits.find_trace(*arguments, **static)
            # Inside a `jit`, even a constant is traced.
            if is_traced(probe) or not (run := (in_pieces and traced.plan) or traced.whole):
                return self._left_to_jax(arguments, static)
            try:
                # Awaited here, or a lack of memory would show only where the results are read.
                results = waiting.finished(run(leaves), watchfully=not platform.is_cpu())
            except KeyboardInterrupt:
                for executable in getattr(run, "executables", [run]):
                    executable.cancel()
                raise
            return traced.structure.unflatten(results)

    def _left_to_jax(self, arguments: Any, static: dict[str, Any]) -> Any:
        with self._guarded(arguments, static) as jits:
            kinds = frozenset(map(type, jax.tree.leaves(arguments)))
            with _one_trace(), nullcontext() if kinds in jits.transformed else notice.compiling():
                results = jits.whole(*arguments, **static)
            jits.transformed.add(kinds)
            return results if is_traced(results) else waiting.finished(results, not platform.is_cpu())

    def lane_by_lane(self, *arguments: Any) -> Any:
        """The same call, which `vmap` on a CPU turns into a loop over the same parts. No derivatives."""
        prepare()
        is_plain = platform.is_parallel() or not is_traced(arguments)
        return (self if is_plain else self._batchable)(*arguments)

    @functools.cached_property
    def _batchable(self) -> Function:
        def lanes(arguments: Any, *, batched: tuple[bool, ...]) -> Any:
            moving = list(compress(jax.tree.leaves(arguments), batched))
            return jax.lax.map(lambda lane: batchable(*replaced(arguments, batched, lane)), moving)

        def states(arguments: Any, *, batched: tuple[bool, ...]) -> int:
            moving = compress(jax.tree.leaves(arguments), batched)
            first = [jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype) for leaf in moving]
            return self._states(*replaced(arguments, batched, first))

        batchable, loop = jax.custom_batching.custom_vmap(self.whole), Program(lanes, states, ("batched",))

        @batchable.def_vmap
        def in_turn(size: int, batched: Any, *arguments: Any) -> Any:
            results = loop(arguments, batched=tuple(jax.tree.leaves(batched)))
            return results, jax.tree.map(lambda _: True, results)

        return batchable


def program(
    states: Callable[..., int], static: tuple[str, ...] = (), *, complete: bool = False
) -> Callable[[Function], Program]:
    """The decorator that makes a `Program`."""
    return lambda function: Program(function, states, static, complete)


def stored(*static: str) -> Callable[[Function], Function]:
    """As `jax.jit`, for an entry point that is compiled in one piece, which later runs find in the store."""

    def decorate(function: Function) -> Function:
        whole = Program(function, lambda *_, **__: 0, static).whole

        def call(*arguments: Any, **options: Any) -> Any:
            prepare()
            return whole(*arguments, **options)

        return call

    return decorate


def replaced(tree: Any, which: Any, values: list[Any]) -> Any:
    """`tree` with `values` in place of the leaves for which `which` is true."""
    leaves, structure = jax.tree.flatten(tree)
    new = iter(values)
    return jax.tree.unflatten(
        structure, [next(new) if chosen else x for x, chosen in zip(leaves, which, strict=True)]
    )


@jax.tree_util.register_static
class _Traced:
    """Each way to run it is None if this version of JAX cannot be read. A true error comes up again later."""

    def __init__(self, name: str, jaxpr: Any, structure: Any, states: int) -> None:
        self.jaxpr, self.structure, self.states = jaxpr, structure, states
        self._whole = Executable(Piece(name, jaxpr))

    @functools.cached_property
    def plan(self) -> plans.Plan | None:
        with _tracing(), suppress(Exception):
            return plans.link(self.jaxpr, self.states).started
        return None

    @functools.cached_property
    def whole(self) -> Executable | None:
        with _tracing(), suppress(Exception):
            return self._whole.start()
        return None


def _empty(reference: "weakref.ref[_Traced]") -> None:
    if (traced := reference()) is not None:
        vars(traced).clear()


def _one_trace() -> Any:
    """JAX's own rules set an empty mesh, and it traces a function again for that if none was set."""
    return jax.sharding.use_abstract_mesh(jax.sharding.get_abstract_mesh())


@contextmanager
def _tracing() -> Iterator[None]:
    # Tracing makes many objects that live on, and the garbage collector would search them again and again.
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        with _one_trace():
            yield
    finally:
        if was_enabled:
            gc.enable()
