"""The closure of an experiment: variables that are held on paths, and the instruments that are freed."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.dynamics.reach import reaching_households
from jaxha.equilibrium.model import Model, by_shape
from jaxha.equilibrium.ordering import HOUSEHOLDS
from jaxha.equilibrium.outline import outline, path_sizes, structure_of
from jaxha.equilibrium.parameters import declarations, real_parameters
from jaxha.equilibrium.parts import freed
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.statements import SELF
from jaxha.equilibrium.structure import listed
from jaxha.equilibrium.terms import ALONG_PATHS, Kind
from jaxha.numerics.matching import Matching
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import as_dict, as_names, as_real, is_traced, require


class Hold(NamedTuple):
    """A variable's `levels` over (period, entries), which are NaN where its instrument is not free."""

    levels: Array
    instrument: Any


@jax.tree_util.register_static
class Instrument(str):
    """The name of a parameter that is freed."""


Closure = Mapping[str, Hold]


def holding(variable: str) -> str:
    """The name of the equation that holds it."""
    return f"hold {variable}"


def checked_closure(equilibrium: Equilibrium, hold: Any, free: Any, T: int) -> dict[str, Hold]:
    model, held, free = equilibrium.model, as_dict("hold", hold, '{"Y": 1.0}'), as_names("free", free or ())
    require(
        len(held) == len(set(free)) == len(free),
        f"each variable that is held needs a parameter of its own that is freed, but hold has {listed(held)} "
        f"and free has {listed(free)}",
    )
    kinds = *ALONG_PATHS, Kind.AGGREGATE, Kind.DEFINED
    require_known("variable", held, equilibrium.terms.named(*kinds), "in hold; for a parameter use shocks")
    require_known("parameter", free, [name for name in real_parameters(model) if name != "dt"], "in free")
    for name in set(free).intersection([*outline(model).solved.named(Kind.UNKNOWN), *freed(type(model))]):
        raise ValueError(f"{name} is an unknown of {type(model).__name__} already, so it cannot be freed")
    closure = {}
    for (name, given), instrument in zip(held.items(), free, strict=True):
        levels = _levels(name, given, np.shape(equilibrium[name]), T)
        require(
            levels.ndim == 1 or fits_by_entry(model, instrument, levels.shape[1:]),
            f"{name} has the shape {levels.shape[1:]}, so {instrument} must be a list like it",
        )
        closure[name] = Hold(levels, Instrument(instrument))
    if closure:
        _require_determined(
            model, tuple((name, x.instrument, x.levels.shape[1:]) for name, x in closure.items())
        )
    return closure


def fits_by_entry(model: Model, parameter: str, shape: tuple[int, ...]) -> bool:
    """Whether it has this shape, or is one number that stands for all the entries of a list."""
    declared: Any = declarations(model)[parameter]
    return np.shape(getattr(model, parameter)) in ((), shape) and len(shape) <= declared.ndim


def _levels(name: str, given: Any, shape: tuple[int, ...], T: int) -> Any:
    """One value stands for all periods, and a short path for the first ones."""
    levels = as_real(f"the path of {name} in hold", given, 2)
    xp: Any = jnp if is_traced(levels) else np
    levels = xp.broadcast_to(levels, (T, *shape)) if levels.shape in ((), shape) else levels
    require(
        levels.shape[1:] == shape and len(levels) <= T,
        f"{name} can be held on at most {T} values of the shape {shape}, not on an array of {levels.shape}",
    )
    require(~xp.isinf(levels), f"the path of {name} in hold is infinite; use NaN where it is not held")
    if xp is np:
        require(not np.isnan(levels).all(), f"the path of {name} in hold has no period with a value")
    return xp.concatenate([levels, xp.full((T - len(levels), *shape), np.nan)])


@by_shape
def _require_determined(model: Model, closure: tuple[tuple[str, str, tuple[int, ...]], ...]) -> None:
    """As far as who reads whom can tell."""
    structure = structure_of(model)
    equations, unknowns = path_sizes(structure, outline(model))
    reads = structure.reads(steady=False)
    for variable, instrument, shape in closure:
        equations[holding(variable)] = unknowns[SELF + instrument] = math.prod(shape)
        reads[holding(variable)] = sorted(structure.sources([variable], steady=False))
    for name in reaching_households(model, [str(name) for _, name, _ in closure]):
        reads |= {equation: [*own, SELF + name] for equation, own in reads.items() if HOUSEHOLDS in own}
    structure.require_determined(Matching(equations, unknowns, reads), "under this closure")
