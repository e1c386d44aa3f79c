"""A global solution as a NetCDF group, and back."""

import json
from collections import OrderedDict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxha.cycles.conditions import Breach
from jaxha.cycles.law import Counts, Grid, Scale
from jaxha.cycles.result import GlobalSolution
from jaxha.cycles.search import Found, Options
from jaxha.equilibrium.metadata import attributes
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.result import Equilibrium
from jaxha.storage.layout import Group, arrays_by_role

_VERDICTS = "ok", "top_mass", "top_wealth", "identity_error", "choice_error", "winding_number"
_ACCURACY = "den_haan_mean", "den_haan_max", "euler_mean", "euler_max"


def encode(solution: GlobalSolution) -> xr.Dataset:
    solution.require_concrete()
    options, (scale, grid, *rest) = solution.options, solution.found
    settings = {"options": json.dumps(options._asdict()), "nodes": json.dumps(grid.counts)}
    coordinates = {"t": np.arange(options.burn, len(solution.history)), "term": solution.terms()}
    group = Group({**attributes("global solution", solution.model), **settings}, coordinates)
    group.add("result", solution.results, ["t"], prefix=False)
    group.add("shown", {"aggregate_state": solution.states}, ["t"], prefix=False)
    group.add("residual", solution.residuals, ["t"])
    group.add("law", solution.laws, ["state", "term"])
    outcome = {name: getattr(solution, name) for name in _VERDICTS + _ACCURACY}
    group.add("outcome", {**outcome, "status": solution.status_code}, prefix=False)
    group.add("outcome", {"r_squared": solution.r_squared}, ["state"], prefix=False)
    if axes := solution.equilibrium.axes:
        group.add("outcome", {"distribution": solution.distribution}, ["state", *axes], False)
    else:
        group.add("distribution", solution.distribution, None)
    group.add("breach", solution.breach._asdict())
    search = {
        "lowest": grid.lowest,
        "highest": grid.highest,
        **dict(zip(Found._fields[2:], rest, strict=True)),
    }
    group.add("search", {**search, **scale._asdict(), "history": solution.history}, None)
    return group.finish()


def decode(dataset: xr.Dataset, model: Model, equilibrium: Equilibrium) -> GlobalSolution:
    arrays: Any = jax.tree.map(jnp.asarray, arrays_by_role(dataset))
    outcome, search = OrderedDict(arrays["outcome"]), arrays["search"]
    grid = Grid(search["lowest"], search["highest"], Counts(json.loads(dataset.attrs["nodes"])))
    return GlobalSolution(
        model=model,
        equilibrium=equilibrium,
        results=arrays["result"],
        residuals=arrays["residual"],
        laws=arrays["law"],
        distribution=outcome.pop("distribution", arrays["distribution"]),
        status_code=outcome.pop("status"),
        # Older files lack these three.
        choice_error=outcome.pop("choice_error", equilibrium.choice_error),
        winding_number=outcome.pop("winding_number", jnp.full((), jnp.nan)),
        breach=Breach(**arrays["breach"])
        if arrays.get("breach")
        else Breach(jnp.array(-1), *jnp.full(3, jnp.nan)),
        history=search["history"],
        found=Found(
            Scale(search["centre"], search["unit"]), grid, *(search[name] for name in Found._fields[2:])
        ),
        options=Options(**json.loads(dataset.attrs["options"])),
        **outcome,
    )
