"""Checks on the arguments of the dynamic functions."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.compiling.programs import prepare
from jaxha.dynamics.closure import fits_by_entry
from jaxha.dynamics.limits import check_path_limits
from jaxha.dynamics.result import Transition
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.parameters import declarations, real_parameters
from jaxha.equilibrium.patience import on_paths
from jaxha.equilibrium.result import Equilibrium
from jaxha.numerics.precision import default_tolerance
from jaxha.outcomes.failures import require_known, unknown_name
from jaxha.primitives.checks import FINITE, as_count, as_names, as_real, is_traced, require
from jaxha.primitives.spellings import former_gaps, old_names
from jaxha.readers.tables import read_shocks

_DEFAULT_PERIODS = 300
MAX_PERIODS = 5000


def require_solved(equilibrium: Any, name: str = "equilibrium", *, markets: bool = True) -> None:
    prepare()
    if not isinstance(equilibrium, Equilibrium):
        raise ValueError(f"{name} must be the result of ha.solve, not {type(equilibrium).__name__}")
    equilibrium.require_solved(name)
    if markets and not equilibrium.clears_markets:
        raise ValueError(f"{name} comes from solve_households, where no market clears; use ha.solve")


def require_numbers(equilibrium: Equilibrium, what: str) -> None:
    arrays = ", ".join(equilibrium.terms.arrays)
    require(not arrays, f"{what} and aggregates that are arrays do not combine, as {arrays} are")


def horizon(T: Any) -> int:
    return as_count("T", _DEFAULT_PERIODS if T is None else T, 2, MAX_PERIODS)


def path_tolerance() -> float:
    """The relative error that a path aims for in its unknowns."""
    return min(100 * default_tolerance(), 1e-4)


def shock_names(model: Model, given: Iterable[str]) -> tuple[str, ...]:
    known = [name for name in real_parameters(model) if name != "dt"]
    given = as_names("shocks", given)
    spelled = [old_names(model).get(name, name) for name in given]
    require_known("shock", spelled, known, "a shock is a path of a parameter")
    return given


def shock_paths(model: Model, shocks: Any, T: Any, *, by_entry: bool = False) -> tuple[dict[str, Any], int]:
    """The paths as arrays, and the horizon: T, or else their length, or else the model's own."""
    if isinstance(shocks, Mapping) and shocks and all(map(_has_index, shocks.values())):
        shocks = read_shocks(shocks, model, horizon(max(map(len, shocks.values())) if T is None else T))
    elif isinstance(shocks, str | os.PathLike) or _has_index(shocks):
        check_path_limits(model, horizon(T))
        shocks = read_shocks(shocks, model, horizon(T))
    if not isinstance(shocks, Mapping):
        raise ValueError('shocks must be a dict of paths, such as {"Gamma": 0.01 * 0.9 ** jnp.arange(300)}')
    declared: Any = declarations(model)
    axes = {name: min(1 + by_entry * declared[name].ndim, 2) for name in shock_names(model, shocks)}
    paths = {name: as_real(f"the shock {name}", shocks[name], ndim) for name, ndim in axes.items()}
    T = horizon(next((len(path) for path in paths.values() if path.ndim), None) if T is None else T)
    check_path_limits(model, T)
    for name, path in paths.items():
        if path.shape[:1] != (T,):
            raise ValueError(
                f"the shock {name} has {len(jnp.atleast_1d(path))} values, but T is {T}; pad it with zeros"
            )
        require(
            path.ndim == 1 or fits_by_entry(model, name, path.shape[1:]),
            f"the shock {name} has {path.shape[-1]} columns, but {name} has "
            f"{np.size(getattr(model, name))} entries",
        )
        if not is_traced((path, model)):
            _check_values(model, name, path)
    return paths, T


def _has_index(table: Any) -> bool:
    """Whether this is a pandas table or series, whose rows may have dates."""
    return hasattr(table, "iloc")


def _check_values(model: Model, name: str, path: np.ndarray) -> None:
    if not np.isfinite(path).all():
        first = tuple(np.argwhere(~np.isfinite(path))[0])
        raise ValueError(f"the shock {name} is {path[first]} in period {first[0]}")
    declared: Any = declarations(model)[name]
    values = np.ravel(getattr(model, name)) + path.reshape(len(path), -1)
    # Only a shock that leaves the steady range is worth a look at the households.
    allowed = (declared if declared.interval.contains(values).all() else on_paths(model, name)).interval
    inside = allowed.contains(values).all(axis=1)
    if not inside.all():
        raise ValueError(
            f"the shock takes {name} outside {allowed} in period {int(np.argmin(inside))}; "
            "a shock is a deviation from the steady state, not a level. If only the steady state needs "
            "that bound, declare the parameter with steady_only="
        )


def require_path(path: Any) -> None:
    if not isinstance(path, Transition):
        raise ValueError(f"expected the result of ha.transition, not {type(path).__name__}")
    path.require_solved("the path")


def checked_guess(equilibrium: Equilibrium, guess: Any, T: int) -> dict[str, Array]:
    """Paths in levels of some unknowns, cut to T periods or continued at their steady values."""
    if guess is None:
        return {}
    unknowns = outline(equilibrium.model).along_paths
    if isinstance(guess, Transition):
        require_path(guess)
        guess = {name: guess[name] for name in unknowns if name in guess}
    if not hasattr(guess, "keys"):
        raise ValueError("guess must be an earlier transition, or a dict of paths of the unknowns in levels")
    former = {old: x for old, x in former_gaps(equilibrium.model).items() if old in guess and x in unknowns}
    guess = {x: jnp.asarray(guess[old]) + equilibrium[x] for old, x in former.items()} | {
        x: guess[x] for x in guess if x not in former
    }
    for name in guess:
        if name not in equilibrium.results:
            raise ValueError(unknown_name("variable", name, unknowns) + " (in guess)")
    given = [name for name in unknowns if name in guess]
    require(len(given) > 0, f"guess needs a path for one of the unknowns: {', '.join(unknowns) or 'none'}")
    paths = {}
    for name in given:
        steady = equilibrium[name]
        path = as_real(f"the guess for {name}", guess[name], min(1 + steady.ndim, 2))
        FINITE.check(f"the guess for {name}", path)
        require(
            path.shape[1:] == steady.shape or not path.ndim,
            f"the guess for {name} needs a row for each period",
        )
        rest = jnp.broadcast_to(steady, (T, *steady.shape))
        paths[name] = 0 * rest + path if path.ndim == 0 else rest.at[: len(path)].set(path[:T])
    return paths
