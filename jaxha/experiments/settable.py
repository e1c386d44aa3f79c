"""Whether the values that a sweep or a calibration sets are the ones that the economy then has."""

from collections.abc import Callable, Mapping
from typing import Any

import jax

from jaxha.equilibrium.model import Model, outline, parameter_values
from jaxha.equilibrium.stationary import require_model
from jaxha.numerics.dependence import reads


def require_settable(model: Model | Callable[..., Model], values: Mapping[str, Any], verb: str) -> None:
    """Refuse a value that the model overwrites, or replaces by an unknown that it solves for.

    `model` may be a function that makes one from the `values`. `verb` is such as "swept".
    """
    build = model.replace if isinstance(model, Model) else model
    first = build(**values)
    require_model(first)
    owner, unknowns = type(first).__name__, outline(first).unknowns

    def reaches(name: str, fields: list[str]) -> bool:
        def moved(shift: Any) -> list[Any]:
            economy = build(**{**values, name: values[name] + shift})
            return [x for field in fields for x in _arrays(getattr(economy, field))]

        return reads(moved)

    kept = [field for field in parameter_values(first) if field not in unknowns]
    for name in values:
        if isinstance(model, Model) and name in unknowns:
            raise ValueError(f"{name} is an unknown of {owner}, so it cannot be {verb}")
        if reaches(name, kept):
            continue
        if isinstance(model, Model):
            raise ValueError(
                f"{owner} sets {name} itself, as in __post_init__, so it cannot be {verb}; "
                "choose the parameter that it is set from"
            )
        for field in unknowns:
            if field in parameter_values(first) and reaches(name, [field]):
                raise ValueError(f"{name} only sets {field}, an unknown of {owner}, so it cannot be {verb}")


def _arrays(value: Any) -> list[Any]:
    return [leaf for leaf in jax.tree.leaves(value) if isinstance(leaf, jax.Array)]
