"""Sending a chunk to another process, which may not have the source of the user's model."""

import abc
import functools
import io
import pickle
import sys
import types
import uuid
from typing import Any

import cloudpickle

from jaxha.equilibrium.model import USER_FILE_PREFIX, Model
from jaxha.equilibrium.parameters import declarations
from jaxha.experiments.chunks import Chunk, solve_chunk

_rebuilt: dict[str, type] = {}


def pack(chunk: Chunk) -> bytes:
    """Bytes, because a Dask worker that cannot unpickle its task dies, and the sweep would wait for ever."""
    for name in [name for name in sys.modules if name.startswith(USER_FILE_PREFIX)]:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    buffer = io.BytesIO()
    _Pickler(buffer).dump(chunk)
    return buffer.getvalue()


def solve_packed(packed: bytes) -> Any:
    return solve_chunk(pickle.loads(packed))


class _Pickler(cloudpickle.Pickler):
    """cloudpickle adds a class's attributes after making it, which is too late for a pytree's fields."""

    def reducer_override(self, value: Any) -> Any:
        if not (isinstance(value, type) and issubclass(value, Model)) or _is_importable(value):
            return super().reducer_override(value)
        attributes = {
            name: member
            for name, member in vars(value).items()
            if not name.startswith(("__", "_abc")) and name not in declarations(value)
        }
        arguments = _token(value), value.__name__, value.__bases__, declarations(value)
        return _make_class, arguments, attributes, None, None, _fill_class


def _is_importable(model: type) -> bool:
    in_script = model.__module__ == "__main__" or model.__module__.startswith(USER_FILE_PREFIX)
    return not in_script and getattr(sys.modules.get(model.__module__), model.__qualname__, None) is model


@functools.cache
def _token(model: type) -> str:
    return uuid.uuid4().hex


def _make_class(token: str, name: str, bases: tuple[type, ...], declared: dict[str, Any]) -> type:
    # One class for all chunks, so that a worker compiles once.
    if token not in _rebuilt:
        body = {**declared, "__annotations__": dict.fromkeys(declared, Any)}
        _rebuilt[token] = types.new_class(name, bases, exec_body=lambda namespace: namespace.update(body))
    return _rebuilt[token]


def _fill_class(model: type, attributes: dict[str, Any]) -> None:
    for name, member in attributes.items():
        setattr(model, name, member)
    abc.update_abstractmethods(model)
