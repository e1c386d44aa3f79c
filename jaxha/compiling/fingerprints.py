"""A hash of all that a trace computes, by which its compiled program is found without lowering it first.

A trace that holds anything unfamiliar has one only together with the text of its lowered form. That text
alone would not do: it leaves out which arguments are read and, in some versions of JAX, the constants.
"""

import enum
import functools
import hashlib
import os
import weakref
from collections.abc import Mapping
from typing import Any

import jax
import jaxlib
import numpy as np

from jaxha.numerics.internals import core

_ALSO_OF_JAX = {"custom_vmap_call", "platform_index", "xla_metadata_value", "stop_gradient", "split", "stack"}
_ALSO_OF_JAX |= {"unstack", "tile", "one_minus_square"}
# These serve transformations, and a piece has been through them all.
_UNUSED = {"jvp_jaxpr_fun", "rule", "in_tree", "out_tree"}
_PLAIN = (type(None), bool, int, complex, str, bytes, np.dtype, enum.Enum)
# It stands for what is unfamiliar, and ends the hash of all that holds it.
_UNFAMILIAR = "?"

_digests: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()


def fingerprint(jaxpr: Any, *circumstances: Any, lowered: str = "") -> str | None:
    """Of a jaxpr, the `circumstances` of its compiling, and JAX's version and settings."""
    versions = jax.__version__, jaxlib.__version__
    settings = versions, os.environ.get("XLA_FLAGS"), sorted(jax.config.values.items())
    own = digest(jaxpr, lowered)
    return own and _hash([own, repr(settings), repr(circumstances)]).rstrip(_UNFAMILIAR)


def digest(jaxpr: Any, lowered: str = "") -> str | None:
    """Of a jaxpr alone, with its constants if it is closed."""
    try:
        own = _hash([_of_value(jaxpr), lowered])
    except Exception:
        return None
    return own if lowered or _UNFAMILIAR not in own else None


@functools.cache
def _of_jax() -> set[Any]:
    """A primitive from elsewhere is lowered by code that may have changed."""
    return {x for x in vars(core.primitives).values() if isinstance(x, core.Primitive)}


def _hash(words: list[str]) -> str:
    text = "\0".join(words)
    return hashlib.sha256(text.encode()).hexdigest() + _UNFAMILIAR * (_UNFAMILIAR in text)


def _of_jaxpr(jaxpr: Any) -> str:
    if jaxpr in _digests:
        return _digests[jaxpr]
    numbers: dict[Any, str] = {}
    words: list[str] = []

    def define(variables: Any) -> None:
        for variable in variables:
            numbers[variable] = f"v{len(words)}"
            words.append(_of_type(variable.aval))

    def read(atoms: Any) -> None:
        words.extend(
            _of_type(x.aval) + _of_value(x.val) if isinstance(x, core.Literal) else numbers[x] for x in atoms
        )

    define([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        primitive = equation.primitive
        if equation.effects or (primitive not in _of_jax() and primitive.name not in _ALSO_OF_JAX):
            words.append(_UNFAMILIAR)
        words += primitive.name, _of_value({k: x for k, x in equation.params.items() if k not in _UNUSED})
        read(equation.invars)
        words.append(f"-> {getattr(equation.ctx, 'compute_type', '')} {equation.ctx.xla_metadata}")
        define(equation.outvars)
    words.append("return")
    read(jaxpr.outvars)
    _digests[jaxpr] = _hash(words)
    return _digests[jaxpr]


# NumPy takes long to spell a type.
_name_of = functools.cache(repr)


def _of_type(aval: Any) -> str:
    return f"{_name_of(aval.dtype)}{aval.shape}"


def _of_value(value: Any) -> str:
    if isinstance(value, float):
        return float.hex(value)
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_of_value(x)}" for key, x in sorted(value.items())) + "}"
    if isinstance(value, tuple | list):
        return "(" + ",".join(map(_of_value, value)) + ")"
    if hasattr(value, "eqns"):
        return _of_jaxpr(getattr(value, "jaxpr", value)) + _of_value(list(getattr(value, "consts", ())))
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        return f"{_of_type(array)}{hashlib.sha256(array.tobytes()).hexdigest()}"
    text = repr(value)
    if not type(value).__module__.startswith("jax") or "0x" in text or "..." in text:
        return _UNFAMILIAR
    return text
