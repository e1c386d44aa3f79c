"""The spellings of earlier releases, which keep working. The manual teaches only the new ones."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

ARGUMENTS = {
    "outputs": "results",
    "names": "results",
    "keep": "results",
    "output": "result",
    "name": "result",
    "periods": "T",
    "horizon": "T",
    "horizons": "T",
}
# By the class of the catalogue that declares the new name.
PARAMETERS = {"_StickyPriceEconomy": {"epsilon": "demand_elasticity"}}
# Results that were the distance of a variable from its steady value, by the class that had them.
GAPS = {"TwoAssetHANK": {"K_gap": "K", "p_gap": "p"}}

Function = TypeVar("Function", bound=Callable[..., Any])


def respelled(function: Function) -> Function:
    """`function`, which also takes the old spellings of its arguments."""
    code = function.__code__
    own = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    spellings = {old: new for old, new in ARGUMENTS.items() if new in own}

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        for old in options.keys() & spellings.keys():
            if spellings[old] in options:
                raise ValueError(f"{old} is an old spelling of {spellings[old]}; give only {spellings[old]}")
            options[spellings[old]] = options.pop(old)
        return function(*arguments, **options)

    return call  # type: ignore[return-value]


def respelled_constructor(initialise: Function, spellings: Mapping[str, str]) -> Function:
    """That of a model, which takes either spelling, and hands on the one that `initialise` knows."""
    own = inspect.signature(initialise).parameters

    @functools.wraps(initialise)
    def call(self: Any, *arguments: Any, **values: Any) -> None:
        for old, new in spellings.items():
            # The old one counts, since `dataclasses.replace` adds the present value under the new one.
            if given := [values.pop(name) for name in (old, new) if name in values]:
                values[old if old in own else new] = given[0]
        initialise(self, *arguments, **values)

    return call  # type: ignore[return-value]


def old_names(model: Any) -> dict[str, str]:
    """The new name for each old one, among the parameters of a model or its class."""
    return _old_names(model if isinstance(model, type) else type(model))


def former_gaps(model: Any) -> dict[str, str]:
    """The variable behind each such result."""
    ours = (own.__name__ for own in type(model).__mro__ if own.__module__.startswith("jaxha."))
    return next((GAPS[name] for name in ours if name in GAPS), {})


# Asked for each parameter of each model that is made.
@functools.lru_cache
def _old_names(kind: type) -> dict[str, str]:
    ours = (own.__name__ for own in kind.__mro__ if own.__module__.startswith("jaxha."))
    return next((PARAMETERS[name] for name in ours if name in PARAMETERS), {})
