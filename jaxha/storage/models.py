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
from jaxha.equilibrium import equations
from jaxha.equilibrium.assembly import describe
from jaxha.equilibrium.model import USER_FILE_PREFIX, Model
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.interface import Prices, State
from jaxha.models.catalogue import CATALOGUE
from jaxha.numerics.precision import epsilon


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


def warn_if_changed(path: Any, saved: Equilibrium, stored_epsilon: float) -> None:
    """Warn if the model's equations do not give the saved numbers. The file opens all the same."""
    if saved.ok and (change := _change(saved, max(epsilon(), stored_epsilon))):
        name = type(saved.model).__name__
        warnings.warn(
            f"{path} was not solved with the equations that {name} has now: at the saved point {change}. "
            "Its numbers are as they were saved, but a path or anything else computed from them is wrong; "
            "solve again, or load it with model= and the class as it was",
            stacklevel=3,
        )


def _change(saved: Equilibrium, rounding: float) -> str | None:
    unknowns, given = np.zeros(0), None if saved._clears_markets else saved._prices
    if given is None:
        if (names := set(saved.model.unknowns())) != set(saved._unknowns):
            return f"the unknowns are {sorted(names)}, and were {sorted(saved._unknowns)}"
        unknowns = np.array([saved._unknowns[name] for name in saved.model.unknowns()])
    try:
        results, residuals, gap = _at_saved_point(saved.model, given, unknowns, saved._state)
    # A user's equations can raise anything.
    except Exception as error:
        return f"they cannot be evaluated ({error})"

    largest = max((abs(float(x)) for name, x in saved.results.items() if name in results), default=1.0)
    atol, rtol = rounding**0.6 * largest, rounding**0.4
    solved_to = 10 * float(saved._error)
    for name, now in residuals.items():
        then = saved.residuals.get(name)
        # An equation that was added or renamed need only hold.
        if not abs(now - (then or 0)) <= atol + rtol + (solved_to * largest if then is None else 0):
            return f"the equation {name!r} is off by {float(now):.3g}"
    for name, now in results.items():
        if name in saved.results and not np.isclose(now, saved[name], rtol, atol):
            return f"{name} is {float(now):.6g}, and was {float(saved[name]):.6g}"
    if not gap <= 10 * rtol + solved_to:
        return f"the households' choices or distribution are off by {float(gap):.2g} of their size"
    return None


@program(lambda model, given, unknowns, state: state.distribution.size)
def _at_saved_point(
    model: Model, given: Prices | None, unknowns: Array, state: State
) -> tuple[Mapping[str, Array], Mapping[str, Array], Array]:
    """The aggregates, the residuals, and the households' relative distance from their fixed points."""
    found = describe(model, given, unknowns, state)
    results = dict(found.aggregates)
    if given is None:
        results |= equations.evaluate(found.equilibrium.model, unknowns, found.aggregates).variables
    gaps = jax.tree.map(_relative, found.gaps, state)
    return results, found.equilibrium.residuals, jnp.maximum(*gaps)


def _relative(gap: Array, x: Array) -> Array:
    """The mean of |gap| / |x|, with small x counted as typical ones, over the states that can be reached."""
    counts = jnp.isfinite(x)
    size = jnp.where(counts, jnp.abs(x), 0)
    ratios = jnp.abs(gap) / (size + jnp.sqrt(size).mean() ** 2)
    return jnp.nan_to_num(jnp.where(counts & (gap != 0), ratios, 0).mean(), nan=0)
