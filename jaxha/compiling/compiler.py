"""Compiles the pieces of a program side by side, each with as much care as its work repays.

On a CPU, XLA takes 25 ms for each fused kernel. Its older emitters with no optimisation take 3, and their
code is five times slower, which is nothing to a piece that only does sums on a few numbers.
"""

import functools
import os
import pickle
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
from jax.experimental import serialize_executable

from jaxha.compiling import cache, traces
from jaxha.compiling.fingerprints import fingerprint
from jaxha.numerics import platform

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

_is_one_off = ContextVar("one_off", default=False)
_unknown_options: set[str] = set()


class Piece(NamedTuple):
    """A jaxpr, with its count of operations and a rough one of the numbers that they compute."""

    name: str
    jaxpr: Any
    operations: int
    work: float
    states: int
    is_part: bool

    def lower(self) -> Any:
        function: Any = functools.partial(traces.as_function(self.jaxpr))
        function.__name__ = self.name
        return jax.jit(function).lower(*(variable.aval for variable in self.jaxpr.invars))


@contextmanager
def one_off() -> Iterator[None]:
    """For a process that solves once: small parts are compiled in haste too, and again if they run often."""
    token = _is_one_off.set(True)
    try:
        yield
    finally:
        _is_one_off.reset(token)


class Executable:
    """A piece that is compiled in the background once it is started."""

    def __init__(self, piece: Piece) -> None:
        self.effort = piece.operations * (5 if piece.is_part else 1)
        self._piece, self._lock = piece, threading.Lock()
        self._future: Future[Any] | None = None
        self._compiled: Any = None
        self._options: Options = {}
        self._hasty_runs_left = -1

    def start(self) -> None:
        with self._lock:
            if self._future is None or self._future.cancelled():
                piece = self._piece
                self._options = _options(piece)
                if _is_one_off.get() and self._options and piece.states <= _WORTH_SPLITTING and _haste_pays():
                    self._options |= _HASTY | {_LEVEL: int(piece.is_part)}
                    self._hasty_runs_left = int(_WORTH_COMPILING_AGAIN / (piece.work + 1))
                self._future = _fetch_or_compile(piece, self._options)

    def cancel(self) -> None:
        if self._future is not None:
            self._future.cancel()

    def __call__(self, arguments: Sequence[Any]) -> Sequence[Any]:
        if self._compiled is None:
            self.start()
            assert self._future is not None
            self._compiled = (
                self._future.result() or _fetch_or_compile(self._piece, self._options, False).result()
            )
        if self._hasty_runs_left == 0:
            self._compiled = _fetch_or_compile(self._piece, _options(self._piece), False).result()
        self._hasty_runs_left -= 1
        return self._compiled(*arguments)


def _fetch_or_compile(piece: Piece, options: Options, may_fetch: bool = True) -> Future[Any]:
    """The compiled piece, or None if it was fetched and could not be loaded."""
    store, device = cache.own_store(), platform.devices()[0]
    key = store and fingerprint(
        piece.jaxpr, options, device.id, device.device_kind, device.client.platform_version
    )
    key = key and f"{piece.name}-{key}"
    if store and key and may_fetch and (stored := store.get(key)):
        return _pool().submit(_load, stored, device)
    lowered = piece.lower()

    def compile_and_keep() -> Any:
        # Lowering a call to a library, such as LAPACK, also loads it. Without that the call would crash.
        if not (store and key) or "custom_call" in lowered.as_text():
            return _compile(lowered, options)
        # What JAX has loaded from disk has lost its machine code, and would be stored without it.
        with store.bypassed():
            compiled = _compile(lowered, options)
        with suppress(ValueError, NotImplementedError, pickle.PicklingError, jax.errors.JaxRuntimeError):
            store.put(key, pickle.dumps(serialize_executable.serialize(compiled)))
        return compiled

    return _pool().submit(compile_and_keep)


def _load(stored: bytes, device: Any) -> Any:
    with suppress(Exception):
        code, inputs, outputs = pickle.loads(stored)
        return serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])
    return None


def _options(piece: Piece) -> Options:
    if not platform.is_cpu():
        return {}
    options: Options = dict(_FOR_SMALL_ARRAYS) if piece.states <= _WORTH_SPLITTING else {}
    if not piece.is_part and piece.work < _MUCH_WORK:
        is_brief = (
            piece.work < min(_LITTLE_WORK, _SHORT_ARRAY * piece.operations) and piece.states < _FEW_STATES
        )
        options |= _HASTY if is_brief or jax.config.values["jax_disable_most_optimizations"] else _BRISK
    return options


def _compile(lowered: Any, options: Options) -> Any:
    """Options come and go with the versions of XLA, and none changes a result by more than rounding."""
    while True:
        known = {name: value for name, value in options.items() if name not in _unknown_options}
        try:
            with cache.keeping_small_programs():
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
