"""From the values that a fit or a sweep sets to a model, and whether that model then has them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax

from jaxha.equilibrium.model import Model, parameter_values, with_values
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.parameters import Parameter, declarations
from jaxha.equilibrium.stationary import require_model
from jaxha.numerics.dependence import reads
from jaxha.outcomes.failures import unknown_name, warn
from jaxha.primitives.checks import as_real, require


class Values(dict[str, Any]):
    """As a user's function gets them."""

    def __missing__(self, name: str) -> Any:
        raise ValueError(f"{unknown_name('parameter', str(name), self)} (it needs a prior, or to be free)")


class Builder(eqx.Module):
    """A `base` model whose parameters are replaced, or a `function`. It takes the values of `names`."""

    base: Model | None
    function: Callable[..., Model] | None = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    takes_a_dict: bool = eqx.field(static=True, default=False)

    def __call__(self, values: Mapping[str, Any]) -> Model:
        own = {name: values[name] for name in self.names}
        if self.function is not None:
            model = self.function(Values(own)) if self.takes_a_dict else self.function(**own)
            require_model(model)
            return model
        assert self.base is not None
        for name, value in own.items():
            if getattr(present := getattr(self.base, name), "size", 0) == value.size == 1:
                own[name] = as_real(name, value, 2).reshape(present.shape)[()]
        return self.base.replace(**own) if own and _is_replaceable(self.base) else with_values(self.base, own)


def _binds(function: Any, *arguments: Any, **options: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **options)
    except TypeError:
        return False
    return True


def _is_replaceable(model: Model) -> bool:
    return _binds(type(model).__init__, None, **parameter_values(model))


def is_function(model: Any) -> bool:
    """Or else it must be a model."""
    if callable(model) and not isinstance(model, type | Model):
        return True
    require_model(model)
    return False


def declared(model: Any, name: str, verb: str) -> Parameter | None:
    """That of the model's parameter of this name, if it has one. `verb` is such as "calibrated"."""
    found = None if is_function(model) else declarations(model).get(name)
    if not isinstance(found, Parameter | None):
        raise ValueError(f"{name} is not a real parameter, so it cannot be {verb}")
    return found


def builder(model: Any, starts: Mapping[str, Any], verb: str) -> Builder:
    """For a model, or a function of a dict or of named arguments, which may leave some of the values out."""
    if not is_function(model):
        found = Builder(model, None, tuple(name for name in starts if name in declarations(model)))
        if found.names and not _is_replaceable(model):
            message = (
                f"{type(model).__name__} cannot be built anew from its parameters, so what its constructor "
                "derives from them would stay put; give a function that makes the model"
            )
            # An estimate of such a model is right if nothing is derived, and releases have allowed it.
            require(verb == "estimated" and not hasattr(model, "__post_init__"), message)
            warn(message)
    else:
        parameters = inspect.signature(model).parameters.values()
        takes_all = any(own.kind == own.VAR_KEYWORD for own in parameters)
        names = tuple(name for name in starts if takes_all or name in [own.name for own in parameters])
        found, by_dict = Builder(None, model, names), Builder(None, model, tuple(starts), takes_a_dict=True)
        if not (names and _binds(model, **dict.fromkeys(names))):
            if not _binds(model, starts):
                raise ValueError(f"the model's function must take a dict, or some of {', '.join(starts)}")
            found = by_dict
        # In `lambda p: ...` with a parameter that is called p, only a trial can tell.
        elif _binds(model, starts) and not _works(found, starts) and _works(by_dict, starts):
            found = by_dict
    require_settable(found, starts, verb)
    return found


def _works(build: Builder, values: Mapping[str, Any]) -> bool:
    try:
        build(values)
    except Exception:
        return False
    return True


def require_settable(build: Builder, values: Mapping[str, Any], verb: str) -> None:
    """Refuse a value that the model overwrites, or replaces by an unknown that it solves for."""
    first = build(values)
    owner, unknowns = type(first).__name__, outline(first).unknowns

    def reaches(name: str, fields: list[str]) -> bool:
        def moved(shift: Any) -> list[Any]:
            economy = build({**values, name: values[name] + shift})
            return [x for field in fields for x in _arrays(getattr(economy, field))]

        return reads(moved)

    kept = [field for field in parameter_values(first) if field not in unknowns]
    for name in values:
        if build.base is not None and name in unknowns:
            raise ValueError(
                f"{name} is an unknown of {owner}, which solves for {name}, so it cannot be {verb}"
            )
        if name not in build.names or reaches(name, kept):
            continue
        if build.base is not None:
            raise ValueError(
                f"{owner} sets {name} itself, as in __post_init__, so it cannot be {verb}; "
                "choose the parameter that it is set from"
            )
        for field in unknowns:
            if field in parameter_values(first) and reaches(name, [field]):
                raise ValueError(f"{name} only sets {field}, an unknown of {owner}, so it cannot be {verb}")


def _arrays(value: Any) -> list[Any]:
    return [leaf for leaf in jax.tree.leaves(value) if isinstance(leaf, jax.Array)]
