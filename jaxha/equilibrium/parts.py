"""Parts: named groups of equations, which a model holds as methods, and which can be swapped."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jaxha.equilibrium.parameters import Parameter
from jaxha.equilibrium.variables import Variables
from jaxha.households.expectations import Expectations
from jaxha.primitives.checks import is_traced, require, require_kind

# A method that has this attribute is a part.
_IS_PART = "jaxha_part"
# The parameters that a method brings to its class, with their defaults.
_BRINGS = "jaxha_parameters"
# The methods in which equations stand in the order of their evaluation.
ORDERED = "prices", "markets", "path_equations"


def part(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a method of a model as a group of its equations, which may stand in any order.

    It sets variables, as in `v.T = ...`, and may return a dict of residuals by name.

    Args:
        function: A method `(self, v)`, or a plain function of `v`. Further arguments with numbers as their
            defaults are parameters, which the model gains if it does not have them.

    Returns:
        The method.
    """
    require_kind("a part", function, Callable, "a function of v")
    if hasattr(function, _IS_PART):
        return function
    required, brought = _arguments(function)
    require(
        len(required) in (1, 2),
        f"a part takes v, or self and v, and not ({', '.join(required)}); read variables as v.name",
    )

    def method(self: Any, v: Variables) -> Any:
        leading = (self, v)[-len(required) :]
        return function(*leading, **{name: getattr(v, name) for name in brought})

    method.__doc__ = function.__doc__
    vars(method).update({_IS_PART: True, _BRINGS: brought})
    return method


def _arguments(function: Callable[..., Any]) -> tuple[list[str], dict[str, Any]]:
    """The names of those with no default, and the defaults of those that are parameters."""
    arguments = inspect.signature(function).parameters.values()
    required = [x.name for x in arguments if x.default is x.empty]
    return required, {x.name: x.default for x in arguments if _is_parameter(x.default)}


def _is_parameter(default: Any) -> bool:
    is_number = isinstance(default, int | float | list | tuple) or hasattr(default, "dtype")
    return isinstance(default, Parameter) or (is_number and not isinstance(default, bool))


def brought_by(body: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that the methods in the body of a class bring."""
    methods = (x for x in body.values() if inspect.isfunction(x))
    return {name: default for x in methods for name, default in getattr(x, _BRINGS, {}).items()}


@functools.lru_cache
def part_names(kind: type) -> tuple[str, ...]:
    """A subclass may override a part without marking it again, or remove it with None."""
    # A model of the catalogue may have kept its ordered equations for subclasses that were written for them.
    is_ordered = getattr(kind, "jaxha_is_ordered", False)
    owners = (
        x for x in reversed(kind.__mro__) if not (is_ordered and x.__module__.startswith("jaxha.models"))
    )
    bodies = (vars(own).items() for own in owners)
    marked = (name for body in bodies for name, x in body if inspect.isfunction(x) and hasattr(x, _IS_PART))
    return tuple(name for name in dict.fromkeys(marked) if getattr(kind, name) is not None)


def freed(kind: type) -> tuple[str, ...]:
    """The parameters that `with_parts` has made unknown along paths."""
    return getattr(kind, "jaxha_freed", ())


def household_class(kind: Any) -> Any:
    """The class from which `with_parts` made this one, as far back as the households are the same."""
    while vars(kind).get("jaxha_keeps_households"):
        kind = kind.__base__
    return kind


@functools.lru_cache
def variant(
    kind: type, parts: tuple[tuple[str, Any], ...], free: tuple[str, ...], household: Any, expectations: Any
) -> Any:
    """One subclass for each such change, so that its compiled programs are found again."""
    body: dict[str, Any] = {name: x and part(x) for name, x in parts}
    if household is not None:
        body["household"] = _method("household", household)
    if isinstance(expectations, Expectations | tuple):
        rules = dict(expectations) if isinstance(expectations, tuple) else expectations
        body["household_expectations"] = lambda self: rules
    elif expectations is not None:
        body["household_expectations"] = _method("expectations", expectations)
    changed = [
        *(name for name, _ in parts),
        *["household"] * bool(household),
        *["expectations"] * bool(expectations),
    ]
    body |= {"jaxha_freed": (*freed(kind), *free), "jaxha_keeps_households": household is None}
    make: Any = type(kind)
    name = f"{kind.__name__}[{', '.join([*changed, *free])}]"
    return make(name, (kind,), {**body, "__module__": __name__})


def _method(what: str, function: Any) -> Callable[..., Any]:
    """From a function of the model, of any variables, and of the parameters that it brings."""
    require_kind(what, function, Callable, "a function of the model")
    required, brought = _arguments(function)
    require(len(required) > 0, f"{what} must be a function of the model, as in `lambda self: ...`")

    def method(self: Any, **variables: Any) -> Any:
        return function(self, **variables, **{name: getattr(self, name) for name in brought})

    arguments = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in required]
    vars(method).update({"__signature__": inspect.Signature(arguments), _BRINGS: brought})
    return method


def hashable(expectations: Any) -> Any:
    """For `variant`. A class cannot hold a tracer."""
    rules: Iterable[Any] = expectations.values() if isinstance(expectations, Mapping) else [expectations]
    require(
        not is_traced([getattr(rule, "parameter", None) for rule in rules]),
        "to differentiate in a parameter of expectations, give it a name, as in "
        "expectations=lambda self, theta=0.9: ha.expectations.sticky(theta), theta=value",
    )
    return tuple(expectations.items()) if isinstance(expectations, Mapping) else expectations
