"""Having another process call a function, though it lacks the source of the user's model, or even jaxha.

A task is `pickle.loads` and a parcel of bytes whose loading does the work. A scheduler so needs no jaxha, and
a worker that cannot import something raises an error. With a task that it could not load, it would die.
"""

import dataclasses
import functools
import io
import pickle
import sys
import types
import uuid
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle
import equinox as eqx
import jax

import jaxha
from jaxha.equilibrium.model import USER_FILE_PREFIX, Model
from jaxha.experiments.chunks import Chunk
from jaxha.numerics import platform

_tokens: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()
_rebuilt: weakref.WeakValueDictionary[str, type] = weakref.WeakValueDictionary()


class Reply(NamedTuple):
    """What the job returned, and the digest of the program that the worker's copy of the model gave."""

    value: Any
    digest: str | None


class _Call:
    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return _serve, self.arguments


def parcel(job: Callable[[Chunk], Any], chunk: Chunk) -> bytes:
    """Bytes that load as the `Reply` of job(chunk), with this thread's precision and algorithms."""
    settings = platform.config.jax_enable_x64, platform.algorithms.value
    rest = pickle.dumps((job, chunk._replace(model=None)))  # type: ignore[arg-type]
    return pickle.dumps(_Call(jaxha.__version__, settings, _packed(chunk.model), rest))


def _serve(version: str, *contents: Any) -> Reply:
    """Every release must keep this name and its first argument, by which it knows another release."""
    if version != jaxha.__version__:
        raise ImportError(f"it has jaxha {jaxha.__version__}, and this process has {version}")
    (x64, algorithms), model, rest = contents
    with jax.enable_x64(x64), platform.algorithms(algorithms):
        job, chunk = pickle.loads(rest)
        chunk = chunk._replace(model=_unpacked(model, x64))
        return Reply(job(chunk), chunk.digest() if chunk.points else None)


def why_unfit(error: BaseException) -> str | None:
    """What is wrong with the installation of the worker that raised `error`, if that is the cause."""
    if isinstance(error, ImportError | AttributeError) and __name__ in str(error):
        return f"it has an earlier jaxha than this process's {jaxha.__version__}"
    return str(error) if isinstance(error, ImportError) else None


def _packed(model: Model) -> bytes:
    for name in [name for name in sys.modules if name.startswith(USER_FILE_PREFIX)]:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump(model)
    except (TypeError, pickle.PicklingError) as error:
        raise ValueError(
            f"{type(model).__name__}, or a global that it reads, cannot be sent to other processes: {error}"
        ) from None
    return buffer.getvalue()


# One copy for all chunks: a function in a static field equals only itself, and each would compile anew.
@functools.lru_cache(maxsize=16)
def _unpacked(packed: bytes, x64: bool) -> Model:
    return pickle.loads(packed)


class _Pickler(cloudpickle.Pickler):
    """cloudpickle makes an empty class and then fills it, but a pytree's fields are fixed when it is made.

    So the empty class gets the names of the fields, and cloudpickle does all the rest.
    """

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or not (isinstance(value, type) and issubclass(value, eqx.Module)):
            return reduced
        _, _, contents, _, _, fill = reduced
        token = _tokens.setdefault(value, uuid.uuid4().hex)
        is_static = {field.name: field.metadata.get("static", False) for field in dataclasses.fields(value)}
        outline = token, type(value), value.__name__, value.__bases__, is_static
        return _empty_class, outline, (fill, contents, value.__init__), None, None, _fill_class


def _empty_class(
    token: str, meta: type, name: str, bases: tuple[type, ...], is_static: dict[str, bool]
) -> type:
    if (made := _rebuilt.get(token)) is None:
        body = {field: eqx.field(static=static, kw_only=True) for field, static in is_static.items()}
        body["__annotations__"] = dict.fromkeys(is_static, Any)
        made = types.new_class(name, bases, {"metaclass": meta}, lambda namespace: namespace.update(body))
    return _rebuilt.setdefault(token, made)


def _fill_class(made: Any, state: tuple[Any, ...]) -> None:
    fill, contents, initialise = state
    fill(made, contents)
    # Even an inherited one, which the empty class may have hidden behind a dataclass's.
    made.__init__ = initialise
