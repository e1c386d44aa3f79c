"""Compiles the pieces of a program side by side, each with as much care as its work repays.

On a CPU, XLA takes 25 ms for each fused kernel. Its older emitters with no optimisation take 3, and their
code is five times slower, which is nothing to a piece that only does sums on a few numbers.
"""

import functools
import math
import os
import pickle
import threading
import uuid
import weakref
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax

from jaxha.compiling import cache, notice, traces
from jaxha.compiling.fingerprints import fingerprint
from jaxha.numerics import platform
from jaxha.numerics.internals import core, serialize_executable

Options = dict[str, Any]

_OLD_EMITTERS = "xla_cpu_use_fusion_emitters"
_LEVEL = "xla_backend_optimization_level"
_HASTY = {_OLD_EMITTERS: False, _LEVEL: 0, "xla_cpu_parallel_codegen_split_count": 1}
_BRISK = {_OLD_EMITTERS: False, _LEVEL: 2, "xla_cpu_parallel_codegen_split_count": 2}
# XLA splits any operation of about 10 microseconds between threads, and any sum into several kernels, which
# costs more than it saves. By default it also uses half the width of the newest vector units.
_FOR_SMALL_ARRAYS = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_prefer_vector_width": 512,
}
_WORTH_SPLITTING = 20_000
# In numbers computed: by one run of a piece, and by all runs of a part that was compiled in haste.
_LITTLE_WORK, _MUCH_WORK, _WORTH_COMPILING_AGAIN = 1e6, 2e7, 2e10
# The most for a piece that is compiled in haste: the mean size of its arrays, and the size of the largest.
_SHORT_ARRAY, _FEW_STATES = 3000, 8000

# The pieces whose names start so are left out of the haste of `one_off`; with None there is no such haste.
_spared = ContextVar[tuple[str, ...] | None]("spared", default=None)
_unknown_options: set[str] = set()
_in_use: weakref.WeakValueDictionary[str, Future[Any]] = weakref.WeakValueDictionary()


class Piece(NamedTuple):
    """A closed jaxpr, with its count of operations and a rough one of the numbers that they compute."""

    name: str
    jaxpr: Any
    operations: int = 0
    # Of a whole program these are not counted, and it gets all of XLA's care.
    work: float = math.inf
    states: float = math.inf
    is_part: bool = False

    def lower(self, suffix: str) -> Any:
        function: Any = functools.partial(core.jaxpr_as_fun(self.jaxpr))
        function.__name__ = self.name + suffix
        return jax.jit(function).lower(*self.jaxpr.in_avals)


@contextmanager
def one_off(*, only_between_parts: bool = False) -> Iterator[None]:
    """For a process that solves once: small parts are compiled in haste too, and again if they run often."""
    token = _spared.set((traces.PART, traces.SECTION) if only_between_parts and _spared.get() != () else ())
    try:
        yield
    finally:
        _spared.reset(token)


class Executable:
    """A piece that is compiled in the background once it is started."""

    def __init__(self, piece: Piece) -> None:
        self.effort = piece.operations * (5 if piece.is_part else 1)
        self._piece, self._lock = piece, threading.Lock()
        self._future: Future[Any] | None = None
        self._compiled: Any = None
        self._options: Options = {}
        self._hasty_runs_left = -1

    def start(self) -> "Executable":
        with self._lock:
            if (last := self._future) is None or last.cancelled() or (last.done() and last.exception()):
                piece = self._piece
                self._options = _options(piece)
                is_one_off = (spared := _spared.get()) is not None and not piece.name.startswith(spared)
                if is_one_off and self._options and piece.states <= _WORTH_SPLITTING and _haste_pays():
                    self._options |= _HASTY | {_LEVEL: int(piece.is_part)}
                    self._hasty_runs_left = int(_WORTH_COMPILING_AGAIN / (piece.work + 1))
                self._future = _fetch_or_compile(piece, self._options)
        return self

    def cancel(self) -> None:
        if self._future is not None:
            self._future.cancel()

    def compiled(self) -> Any:
        if self._compiled is None:
            self.start()
            assert self._future is not None
            self._compiled = (
                self._future.result() or _fetch_or_compile(self._piece, self._options, False).result()
            )
        return self._compiled

    def __call__(self, arguments: Sequence[Any]) -> Sequence[Any]:
        self.compiled()
        if self._hasty_runs_left == 0:
            self._compiled = _fetch_or_compile(self._piece, _options(self._piece), False).result()
        self._hasty_runs_left -= 1
        return self._compiled(*arguments)


def _fetch_or_compile(piece: Piece, options: Options, may_fetch: bool = True) -> Future[Any]:
    """The compiled piece, or None if it was fetched and could not be loaded."""
    hardware = [(x.id, x.device_kind, x.client.platform_version) for x in platform.devices()]
    key = fingerprint(piece.jaxpr, options, hardware)
    if not (key and may_fetch and piece.name.endswith(traces.SHARED)):
        return _from_store_or_compiler(piece, options, hardware, key, may_fetch)
    found = _in_use.get(key)
    if found is None or found.cancelled() or (found.done() and found.exception()):
        found = _in_use[key] = _from_store_or_compiler(piece, options, hardware, key, may_fetch)
    return found


def _from_store_or_compiler(
    piece: Piece, options: Options, hardware: Any, key: str | None, may_fetch: bool
) -> Future[Any]:
    store, devices = serialize_executable and cache.own_store(), platform.devices()
    if not store:
        return _pool().submit(_compile, piece.lower(""), options)
    if key and may_fetch and (stored := store.get(f"{piece.name}-{key}")):
        return _pool().submit(_load, stored, devices)
    # A new name keeps JAX's cache from serving it: what that has loaded would be stored without its code.
    suffix = uuid.uuid4().hex if platform.config.jax_compilation_cache_dir else ""
    lowered = piece.lower(suffix)
    text = lowered.as_text().replace(suffix, "")
    # Lowering a call to a library, such as LAPACK, also loads it. Without that the call would crash.
    if not key or "custom_call" in text:
        key = fingerprint(piece.jaxpr, options, hardware, lowered=text)
        # A callback is a function of this process alone.
        if not key or "callback" in text:
            return _pool().submit(_compile, lowered, options)
        if may_fetch and (stored := store.get(f"{piece.name}-{key}")):
            return _pool().submit(_load, stored, devices)

    def compile_and_keep() -> Any:
        compiled = _compile(lowered, options)
        with suppress(Exception):
            used = {device.id for sharding in compiled.output_shardings for device in sharding.device_set}
            store.put(f"{piece.name}-{key}", pickle.dumps((used, serialize_executable.serialize(compiled))))
        return compiled

    return _pool().submit(compile_and_keep)


def _load(stored: bytes, devices: list[Any]) -> Any:
    with suppress(Exception):
        used, executable = pickle.loads(stored)
        own = [device for device in devices if device.id in used] or devices[:1]
        return serialize_executable.deserialize_and_load(*executable, own[0].client, own)
    return None


def _options(piece: Piece) -> Options:
    if not platform.is_cpu():
        return {}
    options: Options = dict(_FOR_SMALL_ARRAYS) if piece.states <= _WORTH_SPLITTING else {}
    if not piece.is_part and piece.work < _MUCH_WORK:
        is_brief = (
            piece.work < min(_LITTLE_WORK, _SHORT_ARRAY * piece.operations) and piece.states < _FEW_STATES
        )
        options |= _HASTY if is_brief or jax.config.values.get("jax_disable_most_optimizations") else _BRISK
    return options


def _compile(lowered: Any, options: Options) -> Any:
    """Options come and go with the versions of XLA, and none changes a result by more than rounding."""
    while True:
        known = {name: value for name, value in options.items() if name not in _unknown_options}
        try:
            with notice.compiling():
                return lowered.compile(known)
        except jax.errors.JaxRuntimeError as error:
            if not (refused := [name for name in known if name in str(error)]):
                raise
            _unknown_options.update(refused)


@functools.cache
def _haste_pays() -> bool:
    """Without the old emitters, haste saves a fifth of the compiling and makes a solver six times slower."""
    _compile(jax.jit(lambda: None).lower(), {_OLD_EMITTERS: False})
    return _OLD_EMITTERS not in _unknown_options


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(cores() + 1, 8), "jaxha-compiler")
