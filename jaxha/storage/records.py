"""Each kind of result as NetCDF groups, and back. The root group holds what a reader most wants."""

import dataclasses
import json
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from jaxha.cycles.result import GlobalSolution
from jaxha.dynamics.households import Inputs, in_period_0
from jaxha.dynamics.result import Transition, Trouble
from jaxha.dynamics.system import Scenario
from jaxha.equilibrium.metadata import attributes
from jaxha.equilibrium.model import Model, state_shape
from jaxha.equilibrium.result import Equilibrium
from jaxha.estimation.result import Estimate
from jaxha.experiments.fit import Calibration
from jaxha.households.interface import State
from jaxha.outcomes import doubts
from jaxha.storage import cycles, estimates, migrations
from jaxha.storage.layout import Group, arrays_by_role
from jaxha.storage.models import origin, saved_model

Groups = dict[str, xr.Dataset]


def encode(result: Any) -> Groups:
    if isinstance(result, Equilibrium):
        return {"/": _encode_equilibrium(result)}
    if isinstance(result, Transition):
        return _encode_transition(result)
    if isinstance(result, Calibration):
        return _encode_calibration(result)
    if isinstance(result, GlobalSolution):
        return {"/": cycles.encode(result), "equilibrium": _encode_equilibrium(result.equilibrium)}
    if isinstance(result, Estimate):
        return {**estimates.encode(result), "equilibrium": _encode_equilibrium(result.equilibrium)}
    if isinstance(result, xr.Dataset) and result.attrs.get("jaxha_kind") == "sweep":
        group = Group(result.attrs, result.coords)
        for name, values in result.data_vars.items():
            group.add("result", {str(name): values}, [str(d) for d in values.dims], prefix=False)
        return {"/": group.finish()}
    raise ValueError(
        "only an equilibrium, sweep, calibration, path, estimate or global solution can be saved, not "
        + type(result).__name__
    )


def decode(read: Callable[[str], xr.Dataset], model_class: type[Model] | None) -> Any:
    root = read("/")
    kind = root.attrs["jaxha_kind"]
    if kind == "sweep":
        renamed = root.rename(
            {name: key for key, name in json.loads(root.attrs.pop("layout"))["result"].items()}
        )
        return renamed.assign(
            {name: v.astype(object) for name, v in renamed.data_vars.items() if v.dtype.kind == "U"}
        )
    if kind == "equilibrium":
        return _decode_equilibrium(root, model_class)
    equilibrium = _decode_equilibrium(read("equilibrium"), model_class)
    if kind == "calibration":
        return _decode_calibration(root, equilibrium)
    if kind == "estimate":
        return estimates.decode(read, equilibrium)
    if kind == "global solution":
        solution = cycles.decode(root, saved_model(root, model_class), equilibrium)
        return migrations.global_solution(solution, root.attrs["jaxha_format"])
    start = _decode_equilibrium(read("start"), model_class) if root.attrs["has_start"] else None
    return _decode_transition(root, equilibrium, start)


def _outcome(result: Equilibrium | Transition) -> dict[str, Any]:
    result.require_concrete()
    return {"ok": result.ok, "status": result.status_code, **doubts.fields_of(result)}


def _doubts_of(kind: type[Equilibrium | Transition]) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.name in doubts.DOUBTS]


def _measured(outcome: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """A doubt that an earlier format lacks was not measured: NaN."""
    return {name: outcome.get(name, jnp.array(np.nan)) for name in names}


def _encode_equilibrium(equilibrium: Equilibrium) -> xr.Dataset:
    outcome = {
        **_outcome(equilibrium),
        "error": equilibrium.error,
        "clears_markets": equilibrium.clears_markets,
    }
    states, grids = list(equilibrium.axes) or None, equilibrium.grids
    layout = {"axes": equilibrium.axes, "assets": equilibrium.assets, "stages": list(equilibrium.by_stage)}
    model = equilibrium.model
    described = {**attributes("equilibrium", model), **origin(model), "states": json.dumps(layout)}
    group = Group(described, {name: np.asarray(grids[name]) for name in equilibrium.axes[1:]})
    group.add("outcome", outcome, prefix=False)
    group.add("mass", {"distribution": equilibrium.distribution}, states, prefix=False)
    group.add("by_type", equilibrium.by_type, ["type"] if states or not grids else None)
    group.add("policy", equilibrium.policies, states)
    group.add("by_age", equilibrium.by_age, states and ["age"])
    group.add("grid", grids, None)
    for stage, arrays in equilibrium.by_stage.items():
        group.add(f"stage_{stage}", arrays, states)
    group.add("result", equilibrium.results, prefix=False)
    group.add("residual", equilibrium.residuals)
    group.add("size", equilibrium.sizes)
    group.add("unknown", equilibrium.unknowns)
    group.add("price", equilibrium.prices)
    group.add("state", {"continuation": equilibrium.state.continuation}, None)
    group.add("state", {"distribution": equilibrium.state.distribution}, states)
    return group.finish()


def _on_device(dataset: xr.Dataset) -> Mapping[str, Any]:
    return jax.tree.map(jnp.asarray, arrays_by_role(dataset))


def _layout(dataset: xr.Dataset) -> dict[str, Any]:
    """Before format 3 there were no stages, and the axes were always among z, a and b."""
    if "states" in dataset.attrs:
        return json.loads(dataset.attrs["states"])
    axes = [name for name in "zab" if name in dataset.coords]
    return {"axes": axes and ["type", *axes], "assets": axes[:0:-1], "stages": []}


def _decode_equilibrium(dataset: xr.Dataset, model_class: type[Model] | None) -> Equilibrium:
    model, arrays = saved_model(dataset, model_class), _on_device(dataset)
    shape, layout = state_shape(model), _layout(dataset)
    if arrays["state"]["distribution"].shape != shape:
        raise ValueError(f"its distribution does not have the shape {shape} of {type(model).__name__}'s")
    version = dataset.attrs["jaxha_format"]
    continuation = migrations.continuation(arrays["state"]["continuation"], version, model, arrays["price"])
    return Equilibrium(
        results=arrays["result"],
        residuals=arrays["residual"],
        **_measured(arrays["outcome"], _doubts_of(Equilibrium)),
        sizes=arrays["size"],
        ok=arrays["outcome"]["ok"],
        status_code=arrays["outcome"]["status"],
        model=model,
        by_type=arrays["by_type"],
        policies=arrays["policy"],
        distribution=arrays["mass"]["distribution"],
        grids=arrays["grid"]
        or OrderedDict((name, jnp.asarray(dataset[name].values)) for name in "zba" if name in dataset.coords),
        by_stage=OrderedDict((stage, arrays[f"stage_{stage}"]) for stage in layout["stages"]),
        by_age=arrays["by_age"],
        axes=tuple(layout["axes"]),
        assets=tuple(layout["assets"]),
        error=arrays["outcome"]["error"],
        unknowns=dict(arrays["unknown"]),
        prices=arrays["price"],
        state=State(continuation, arrays["state"]["distribution"]),
        clears_markets=bool(arrays["outcome"]["clears_markets"]),
    )


def _encode_transition(path: Transition) -> Groups:
    outcome = {**_outcome(path), "evaluations": path.evaluations, **path.trouble._asdict()}
    outcome |= {"linear": path.linear, "starts_elsewhere": path.starts_elsewhere}
    described = {
        **attributes("transition", path.equilibrium.model),
        "has_start": int(path.start is not None),
    }
    group = Group(described, {"t": np.asarray(path.time)})
    group.add("outcome", outcome, prefix=False)
    is_one_block = path.equilibrium.axes or not path.equilibrium.grids
    group.add("by_type", path.by_type, ["t", "type"] if is_one_block else None)
    group.add("result", path.results, ["t"], prefix=False)
    group.add("residual", path.residuals, ["t"])
    group.add("shock", path.shocks, ["t"])
    group.add("price", path.inputs.prices, ["t"])
    group.add("household_shock", path.inputs.shocks, ["t"])
    group.add("first", {"distribution": path.scenario.distribution}, None)
    group.add("offset", path.scenario.offsets, None)
    group.add("before", path.scenario.before, None)
    start = {} if path.start is None else {"start": _encode_equilibrium(path.start)}
    return {"/": group.finish(), "equilibrium": _encode_equilibrium(path.equilibrium), **start}


def _decode_transition(
    dataset: xr.Dataset, equilibrium: Equilibrium, start: Equilibrium | None
) -> Transition:
    arrays = _on_device(dataset)
    outcome, shocks, offsets = arrays["outcome"], dict(arrays["shock"]), dict(arrays["offset"])
    return Transition(
        results=arrays["result"],
        residuals=arrays["residual"],
        **_measured(outcome, _doubts_of(Transition)),
        trouble=Trouble(**_measured(outcome, Trouble._fields)),
        ok=outcome["ok"],
        status_code=outcome["status"],
        equilibrium=equilibrium,
        shocks=shocks,
        time=jnp.asarray(dataset["t"].values),
        by_type=dict(arrays["by_type"]),
        evaluations=outcome["evaluations"],
        linear=bool(outcome["linear"]),
        starts_elsewhere=bool(outcome["starts_elsewhere"]),
        start=start,
        scenario=Scenario(shocks, arrays["first"]["distribution"], dict(arrays["before"]), offsets),
        inputs=Inputs(
            dict(arrays["price"]), dict(arrays["household_shock"]), in_period_0(offsets, len(dataset["t"]))
        ),
    )


def _encode_calibration(fit: Calibration) -> Groups:
    described = {**attributes("calibration", fit.model), "status": fit.status}
    group = Group(described, {"parameter": list(fit.parameters.index), "target": list(fit.targets.index)})
    group.add("outcome", {"ok": fit.ok}, prefix=False)
    group.add("parameter", dict(fit.parameters), ["parameter"])
    group.add("target", dict(fit.targets), ["target"])
    group.add("table", {"sensitivity": fit.sensitivity}, ["parameter", "target"], prefix=False)
    group.add("table", {"covariance": fit.covariance}, ["parameter", "other_parameter"], prefix=False)
    group.add("table", {"loss": fit.history}, ["step"], prefix=False)
    return {"/": group.finish(), "equilibrium": _encode_equilibrium(fit.equilibrium)}


def _decode_calibration(dataset: xr.Dataset, equilibrium: Equilibrium) -> Calibration:
    arrays = arrays_by_role(dataset)
    parameters, targets = dataset["parameter"].values.tolist(), dataset["target"].values.tolist()
    return Calibration(
        equilibrium=equilibrium,
        ok=bool(arrays["outcome"]["ok"]),
        status=dataset.attrs["status"],
        parameters=pd.DataFrame(arrays["parameter"], index=parameters),
        targets=pd.DataFrame(arrays["target"], index=targets),
        sensitivity=pd.DataFrame(arrays["table"]["sensitivity"], index=parameters, columns=targets),
        covariance=pd.DataFrame(arrays["table"]["covariance"], index=parameters, columns=parameters),
        history=arrays["table"]["loss"],
    )
