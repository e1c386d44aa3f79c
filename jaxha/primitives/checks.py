"""Checks on input. A concrete value that fails raises ValueError; a traced one gives a mask."""

import contextlib
import inspect
import math
import numbers
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxha.numerics.internals import is_traced


def as_real(name: str, value: Any, max_ndim: int = 0) -> Any:
    """`value` as floats of one strong type, so that 2 and 2.0 share a compiled program."""
    wanted = ("a number", "a number or a list of numbers", "a table of numbers")[max_ndim]
    if is_traced(value):
        array: Any = jnp.asarray(value, dtype=jnp.result_type(float))
    else:
        try:
            array = np.array(value)
        except ValueError:
            raise ValueError(f"{name} must be {wanted}, but its rows differ in length") from None
        if array.dtype.kind not in "iuf":
            raise ValueError(f"{name} must be {wanted}, not {value!r}")
        array = array.astype(float)
        array.flags.writeable = False
        array = array[()]
    if array.ndim > max_ndim or array.size == 0:
        raise ValueError(f"{name} must be {wanted}, not an array of shape {array.shape}")
    return array


def as_floats(name: str, value: Any) -> jax.Array:
    """What a user's function gave, as an array of any shape."""
    if not isinstance(value, str | None):
        with contextlib.suppress(TypeError, ValueError):
            return jnp.asarray(value, jnp.result_type(float))
    raise ValueError(f"{name} must be a number or an array of numbers, not {_in_words(value)}")


def as_flag(name: str, value: Any) -> bool:
    """None counts as False. A word does not count at all, since "no" would be true."""
    is_number = isinstance(value, numbers.Real | np.bool_ | np.ndarray | jax.Array) and not is_traced(value)
    is_flag = value is None or (is_number and np.ndim(value) == 0 and value in (0, 1))
    require(is_flag, f"{name} must be True or False, not {_in_words(value)}")
    return bool(value)


def as_names(name: str, value: Any) -> tuple[str, ...]:
    """One name, or several."""
    require_kind(name, value, Iterable, "a list of names")
    names = (value,) if isinstance(value, str) else tuple(value)
    for each in names:
        require_kind(f"each of {name}", each, str, "a name")
    return names


def as_dict(name: str, value: Any, example: str) -> dict[str, Any]:
    """Values by name, from a mapping or a pandas Series. None stands for no values."""
    if value is not None and not hasattr(value, "items"):
        raise ValueError(f"{name} must be a dict such as {example}, not {_in_words(value)}")
    values = {} if value is None else dict(value.items())
    as_names(f"the keys of {name}", values)
    return values


def as_path(name: str, value: Any) -> Path:
    require_kind(name, value, str | os.PathLike, "a path, as a string")
    return Path(value)


def as_key(value: Any) -> Any:
    """A random key. None stands for a fixed one."""
    if value is None:
        return jax.random.key(0)
    dtype = getattr(value, "dtype", None) if isinstance(value, jax.Array | np.ndarray) else None
    is_key = dtype is not None and (dtype == np.uint32 or jnp.issubdtype(dtype, jax.dtypes.prng_key))
    require(is_key, f"key must be a random key, such as jax.random.key(0), not {_in_words(value)}")
    return value


def _in_words(value: Any) -> str:
    if value is None or isinstance(value, str | numbers.Number):
        return repr(value)
    return "a function" if inspect.isroutine(value) else f"a value of type {type(value).__name__}"


def as_count(name: str, value: Any, at_least: int, at_most: float = math.inf) -> int:
    if is_traced(value):
        raise ValueError(f"{name} sets the size of arrays, so it cannot be traced, batched or differentiated")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    count = int(float(value))
    if count < at_least:
        raise ValueError(f"{name} must be at least {at_least}, not {count}")
    if count > at_most:
        raise ValueError(f"{name} must be at most {at_most:,}, not {count:,}")
    return count


def require_kind(name: str, value: Any, kind: Any, wanted: str) -> None:
    """Raise unless `value` is an instance of `kind`, which `wanted` says in words."""
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be {wanted}, not {_in_words(value)}")


def require(condition: Any, message: str) -> Any:
    """Raise a ValueError if a concrete condition is false anywhere.

    Args:
        condition: A bool, or an array of them.
        message: The error's words.

    Returns:
        Whether it holds everywhere. A traced condition cannot raise, so return this from a model's `check`.
    """
    if is_traced(condition):
        return jnp.all(condition)
    if not np.all(condition):
        raise ValueError(message)
    return True


@dataclass(frozen=True)
class Interval:
    """The values that a real parameter may take. NaN and infinity are never among them."""

    lower: float = -math.inf
    upper: float = math.inf
    includes_lower: bool = False
    includes_upper: bool = False

    def __str__(self) -> str:
        left, right = "(["[self.includes_lower], ")]"[self.includes_upper]
        return f"{left}{self.lower:g}, {self.upper:g}{right}"

    def contains(self, value: Any) -> Any:
        above = value >= self.lower if self.includes_lower else value > self.lower
        below = value <= self.upper if self.includes_upper else value < self.upper
        return above & below

    def check(self, name: str, value: Any) -> Any:
        inside = self.contains(value)
        if is_traced(inside):
            return jnp.all(inside)
        if not np.all(inside):
            culprit = np.asarray(value)[~np.asarray(inside)].flat[0]
            raise ValueError(f"{name} must be in {self}, not {culprit:.10g}")
        return True


FINITE = Interval()
POSITIVE = Interval(0)
NON_NEGATIVE = Interval(0, includes_lower=True)


def first_failure(*conditions: tuple[Any, Any]) -> jax.Array:
    """Among pairs (holds, status code), the code of the first that does not hold, or zero."""
    status = jnp.int32(0)
    for holds, code in reversed(conditions):
        status = jnp.where(holds, status, jnp.asarray(code, jnp.int32))
    return status


def check_sums(name: str, shares: Any) -> Any:
    """Whether a list of shares, or each row of a table of them, sums to one."""
    sums = shares.sum(axis=-1) if shares.ndim else shares
    adds_up = abs(sums - 1) <= 1e-6
    if is_traced(shares):
        return jnp.all(adds_up)
    if shares.ndim == 2 and not adds_up.all():
        row = int(np.argmin(adds_up))
        raise ValueError(f"each row of {name} must sum to 1, but row {row + 1} sums to {sums[row]:.8g}")
    return require(adds_up, f"{name} must sum to 1, not {sums}")


def check_nodes(name: str, nodes: Any) -> Any:
    require(nodes.size >= 2, f"{name} needs at least two points")
    return FINITE.check(name, nodes) & require(nodes[1:] > nodes[:-1], f"{name} must increase")
