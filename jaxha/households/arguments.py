"""What the constructors of all households share."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.primitives.chains import MarkovChain
from jaxha.primitives.checks import as_floats, as_names, require, require_kind
from jaxha.primitives.jumps import PoissonProcess
from jaxha.primitives.labor import Labor

MAX_STATES = 2_000_000
# Solvers with one chain hold a matrix over its states for each node, of eight bytes an entry.
_MAX_MATRIX_ENTRIES = 300_000_000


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


def over_states(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A term of a budget, in every state."""
    value = as_floats(f"a budget's {name}", value)
    try:
        return jnp.broadcast_to(value, shape)
    except ValueError:
        raise ValueError(f"a budget's {name} has shape {value.shape}, which does not fit {shape}") from None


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


def check_matrices(income_states: int, nodes: int) -> None:
    if nodes > (most := _MAX_MATRIX_ENTRIES // income_states**2):
        raise ValueError(
            f"{income_states:,} income states allow at most {most:,} nodes, not {nodes:,}; use fewer of "
            "either or, in discrete time, a StageHousehold"
        )


def check_function(name: str, function: Any, *states: str) -> None:
    """Raise unless `function` can take these `states` first."""
    wanted = f"a function of {', '.join(states)} and any inputs"
    require_kind(name, function, Callable, wanted)
    taken = inspect.signature(function).parameters
    require(len(taken) >= len(states), f"{name} must be {wanted}, but it takes ({', '.join(taken)})")


def check_chain(name: str, chain: Any) -> None:
    require_kind(name, chain, MarkovChain, "a MarkovChain, such as ha.income.rouwenhorst(...)")


def check_process(process: Any) -> None:
    require_kind("process", process, PoissonProcess, "a PoissonProcess, such as ha.income.poisson(...)")


def check_labor(labor: Any) -> None:
    require_kind("labor", labor, Labor | None, "an ha.Labor, or None")


def check_utility(utility: Any) -> None:
    if utility is not None and (isinstance(utility, type) or not hasattr(utility, "inverse_marginal")):
        wanted = "ha.CARA(...) or ha.Quadratic(...), or left out for sigma (any other needs ha.stages.Save)"
        require_kind("utility", utility, (), wanted)


def checked_names(what: str, names: Any) -> tuple[str, ...]:
    """Names that become parts of the names of aggregates."""
    names = as_names(what, names)
    for name in names:
        is_word = f"A_{name}".isidentifier() and name != ""
        require(is_word, f"{what} must be words of letters, digits and underscores, not {name!r}")
    require(len(set(names)) == len(names), f"{what} must differ, but are {names}")
    return names


def checked_type_names(names: Any, count: int) -> tuple[str, ...]:
    names = checked_names("type_names", names)
    require(len(names) in (0, count), f"there are {count} types, but {len(names)} type_names")
    return names
