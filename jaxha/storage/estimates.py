"""An estimate as NetCDF groups, and back. Any draws are in the two groups that ArviZ looks for."""

import json
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from jaxha.equilibrium.metadata import attributes
from jaxha.equilibrium.result import Equilibrium
from jaxha.estimation.result import Estimate
from jaxha.storage.layout import Group, arrays_by_role

_NUMBERS = "log_likelihood", "log_marginal_likelihood", "roughness"
_DRAWN = {"posterior": "draws", "sample_stats": "sample_stats"}


def encode(fit: Estimate) -> dict[str, xr.Dataset]:
    words = {
        "dates": fit.dates,
        "reach": list(fit.parameters["reach"]),
        "columns": list(fit.parameters),
        "maximum_likelihood": fit.maximum_likelihood,
        "failures": dict(fit.failures),
        "has_draws": fit.draws is not None,
    }
    described = {**attributes("estimate", fit.model), "status": fit.status, "words": json.dumps(words)}
    group = Group(described, {"parameter": list(fit.parameters.index), "shock": list(fit.shocks)})
    group.add("parameter", dict(fit.parameters.drop(columns="reach")), ["parameter"])
    group.add("number", {name: getattr(fit, name) for name in _NUMBERS}, prefix=False)
    group.add("table", {"covariance": fit.covariance}, ["parameter", "other_parameter"], prefix=False)
    tables = {"other_modes": fit.other_modes, "measurement_sd": fit.measurement_sd}
    group.add("table", tables, None, prefix=False)
    group.add("response", fit.responses, ["lag", "shock"])
    group.add("data", fit.observations, ["t"])
    groups = {"/": group.finish()}
    for name, field in _DRAWN.items():
        if (dataset := getattr(fit, field)) is not None:
            group = Group({}, dataset.coords)
            group.add("draw", dict(dataset.data_vars), ["chain", "draw"], prefix=False)
            groups[name] = group.finish()
    return groups


def decode(read: Callable[[str], xr.Dataset], equilibrium: Equilibrium) -> Estimate:
    root = read("/")
    arrays = arrays_by_role(root)
    words = json.loads(root.attrs["words"])
    names = root["parameter"].values.tolist()
    drawn = {}
    for name, field in _DRAWN.items() if words["has_draws"] else ():
        dataset = read(name)
        columns = {key: (("chain", "draw"), x) for key, x in arrays_by_role(dataset)["draw"].items()}
        drawn[field] = xr.Dataset(columns, dataset.coords)
    return Estimate(
        equilibrium=equilibrium,
        shocks=tuple(root["shock"].values.tolist()),
        responses=dict(arrays["response"]),
        observations=dict(arrays["data"]),
        dates=tuple(words["dates"]),
        measurement_sd=np.asarray(arrays["table"]["measurement_sd"]),
        status=root.attrs["status"],
        parameters=pd.DataFrame({**arrays["parameter"], "reach": words["reach"]}, index=names)[
            words["columns"]
        ],
        covariance=pd.DataFrame(arrays["table"]["covariance"], index=names, columns=names),
        other_modes=pd.DataFrame(arrays["table"]["other_modes"], columns=[*names, "log density"]),
        failures=words["failures"],
        maximum_likelihood=words.get("maximum_likelihood", False),
        **{name: float(arrays["number"][name]) for name in _NUMBERS},  # type: ignore[arg-type]
        **drawn,  # type: ignore[arg-type]
    )
