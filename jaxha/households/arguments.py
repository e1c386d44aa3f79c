"""What the constructors of all households share."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax

from jaxha.primitives.checks import require

MAX_STATES = 2_000_000


def inputs_of(function: Callable[..., Any], states: int) -> tuple[str, ...]:
    """The names of a budget's or a step's arguments, after those for the `states`."""
    return tuple(inspect.signature(function).parameters)[states:]


def call(function: Callable[..., Any], *states: Any, prices: Mapping[str, Any]) -> Any:
    """`function` at these `states`, and at those of the `prices` that it names."""
    return function(*states, **{name: prices[name] for name in inputs_of(function, len(states))})


def as_static(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` with no arrays in sight: a model's method is a pytree of the model's parameters."""
    is_plain = jax.tree_util.treedef_is_leaf(jax.tree.structure(function))
    return function if is_plain else functools.partial(function)


def check_size(*shape: int) -> None:
    """Raise if households have too many states.

    Args:
        *shape: The numbers of types, income states and grid points.
    """
    if math.prod(shape) > MAX_STATES:
        raise ValueError(
            f"{' x '.join(f'{n:,}' for n in shape)} states (types, income, assets) is past the limit of "
            f"{MAX_STATES:,} states; use fewer grid points"
        )


def checked_names(what: str, names: Any) -> tuple[str, ...]:
    """Names that become parts of the names of aggregates."""
    names = (names,) if isinstance(names, str) else tuple(names)
    for name in names:
        is_word = isinstance(name, str) and f"A_{name}".isidentifier() and name != ""
        require(is_word, f"{what} must be words of letters, digits and underscores, not {name!r}")
    require(len(set(names)) == len(names), f"{what} must differ, but are {names}")
    return names


def checked_type_names(names: Any, count: int) -> tuple[str, ...]:
    names = checked_names("type_names", names)
    require(len(names) in (0, count), f"there are {count} types, but {len(names)} type_names")
    return names
