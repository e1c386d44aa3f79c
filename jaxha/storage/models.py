"""Which class a file's model is of. A file holds no code, so the class is checked against what was saved."""

import json
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from jaxha.compiling.programs import program
from jaxha.dynamics.result import Transition
from jaxha.dynamics.system import System
from jaxha.equilibrium.assembly import describe
from jaxha.equilibrium.model import USER_FILE_PREFIX, Model, state_shape
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.result import Equilibrium, Results
from jaxha.households.interface import Prices, State
from jaxha.models.catalogue import CATALOGUE
from jaxha.numerics.precision import epsilon
from jaxha.outcomes.failures import warn


def origin(model: Model) -> dict[str, str]:
    """The attribute that tells a class of the user's from its namesake in the catalogue."""
    return {"model_module": type(model).__module__.removeprefix(USER_FILE_PREFIX)}


def saved_model(dataset: xr.Dataset, given: type[Model] | None) -> Model:
    """The model of a group, of the class `given` or else of the catalogue's."""
    name, module = dataset.attrs["model"], dataset.attrs.get("model_module")
    known = {candidate.__name__: candidate for candidate in ([given] if given else CATALOGUE.values())}
    mend = f"pass that class, as in ha.load(path, model={name})"
    if name not in known:
        raise ValueError(f"it holds the model {name}; {mend}")
    if module and not _is_ours(module) and _is_ours(known[name].__module__):
        raise ValueError(f"it holds the model {name} of {module}, not the catalogue's; {mend}")
    return known[name](**json.loads(dataset.attrs["parameters"]))


def _is_ours(module: str) -> bool:
    return module.startswith("jaxha.")


def require_fitting(equilibrium: Equilibrium) -> None:
    shape, name = state_shape(equilibrium.model), type(equilibrium.model).__name__
    if equilibrium.state.distribution.shape != shape:
        raise ValueError(f"its distribution does not have the shape {shape} of {name}'s")


def warn_if_changed(file: Any, result: Any, stored_epsilon: float) -> None:
    """Warn if the model's equations do not give the saved numbers. The file opens all the same."""
    steady = result if isinstance(result, Equilibrium) else result.equilibrium
    rounding = max(epsilon(), stored_epsilon)
    try:
        change = _steady_change(steady, rounding) if steady.ok else None
        if not change and isinstance(result, Transition) and result.ok:
            results, residuals = _along_saved_path(result)
            change = _difference(result, results, residuals, rounding, "along the saved path")
    # A user's equations can raise anything.
    except Exception as error:
        change = f"at the saved point they cannot be evaluated ({error})"
    if change:
        warn(
            f"{file} was not solved with the equations that {type(steady.model).__name__} has now: {change}. "
            "Its numbers are as they were saved, but do not belong to this model; solve again, or load it "
            "with model= and the class as it was"
        )


def _steady_change(saved: Equilibrium, rounding: float) -> str | None:
    where = "at the saved point"
    given, names = None if saved.clears_markets else saved.prices, sorted(outline(saved.model).unknowns)
    if given is None and names != sorted(saved.unknowns):
        return f"{where} the unknowns are {names}, and were {sorted(saved.unknowns)}"
    results, residuals, gap = _at_saved_point(saved.model, given, saved.unknowns, saved.state)
    if difference := _difference(saved, results, residuals, rounding, where):
        return difference
    if not gap <= 10 * (rounding**0.4 + saved.error):
        return f"{where} the households' choices or distribution are off by {float(gap):.2g} of their size"
    return None


def _difference(
    saved: Results, results: Mapping[str, Array], residuals: Mapping[str, Array], rounding: float, where: str
) -> str | None:
    """The first residual or result that differs from the saved one by more than rounding explains."""
    shared = [name for name in results if name in saved.results]
    largest = max((np.abs(saved[name]).max() for name in shared), default=1.0)
    atol, rtol = rounding**0.6 * largest, rounding**0.4
    worst = max((np.abs(x).max() for x in saved.residuals.values()), default=0.0)
    for name, now in residuals.items():
        # An equation that was added or renamed need only hold as well as the others did.
        then, slack = (saved.residuals[name], 0) if name in saved.residuals else (0, 10 * worst)
        if not np.allclose(now, then, 0, atol + rtol + slack, equal_nan=True):
            return f"{where} the equation {name!r} is off by {np.abs(now).max():.3g}"
    for name in shared:
        if not np.allclose(results[name], saved[name], rtol, atol):
            return f"{where} {name} differs by {np.abs(results[name] - saved[name]).max():.3g}"
    return None


@program(lambda path: path.time.size)
def _along_saved_path(path: Transition) -> tuple[Mapping[str, Array], Mapping[str, Array]]:
    """The aggregates and the residuals, with the households' aggregates as they were saved."""
    steady = path.equilibrium
    with warnings.catch_warnings(action="ignore"):
        system = System(steady, path.shocks, path.time.size)
    before = {name: path.scenario.before.get(name, x) for name, x in system.rest.before.items()}
    x, scenario = system.position(path.results, system.zero), path.scenario._replace(before=before)
    names = jax.eval_shape(describe, steady.model, steady.prices, {}, steady.state).gross

    def evaluate(size: Array) -> tuple[Mapping[str, Array], Mapping[str, Array]]:
        means = {name: path[name] + (size - 1) * path.deviation(name) for name in names}
        found = system.with_means(size * x, system.part_of(scenario, size), means)
        return found.variables, found.residuals

    zero, one = jnp.zeros(()), jnp.ones(())
    return jax.tree.map(jnp.add, *jax.jvp(evaluate, (zero,), (one,))) if path.linear else evaluate(one)


@program(lambda model, given, unknowns, state: state.distribution.size)
def _at_saved_point(
    model: Model, given: Prices | None, unknowns: Prices, state: State
) -> tuple[Mapping[str, Array], Mapping[str, Array], Array]:
    """The aggregates, the residuals, and the households' relative distance from their fixed points."""
    found = describe(model, given, unknowns, state)
    gaps = jax.tree.map(_relative, found.gaps, state)
    return found.variables, found.equilibrium.residuals, jnp.maximum(*gaps)


def _relative(gap: Array, x: Array) -> Array:
    """The mean of |gap| / |x|, with small x counted as typical ones, over the states that can be reached."""
    counts = jnp.isfinite(x)
    size = jnp.where(counts, jnp.abs(x), 0)
    ratios = jnp.abs(gap) / (size + jnp.sqrt(size).mean() ** 2)
    return jnp.nan_to_num(jnp.where(counts & (gap != 0), ratios, 0).mean(), nan=0)
