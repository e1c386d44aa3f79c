"""Files of older formats, as this release holds them.

Before format 7 `TwoAssetHANK` and `CanonicalHANK` had ordered equations, and other unknowns.
Before format 6 each kind of result had roles of its own in place of its fields' names, an equation's kind was
its position, and a global solution kept the coordinates of its search. Before format 5, a `Saver` kept its
marginal value as the consumption that has it, and Epstein-Zin households with exits kept no span. Before
format 3 there were no stages, and a step of the user's own had no axis to list its continuations.
"""

import contextlib
import dataclasses
import json
import math
from collections import OrderedDict, defaultdict
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from jaxha.cycles.declaration import declared
from jaxha.cycles.law import Counts, Grid, Scale
from jaxha.cycles.result import GlobalSolution
from jaxha.dynamics.households import Inputs, in_period_0
from jaxha.dynamics.system import Scenario
from jaxha.equilibrium.assembly import describe
from jaxha.equilibrium.conditions import Trouble
from jaxha.equilibrium.model import Model, blank_shapes, household_shapes, households_of
from jaxha.equilibrium.parts import part_names
from jaxha.equilibrium.restating import carried_over
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.terms import Terms
from jaxha.households.blocks import blocks_in
from jaxha.households.discrete.saver import Saver
from jaxha.households.interface import Prices
from jaxha.numerics.iteration import iterate
from jaxha.numerics.precision import default_tolerance

_ONE_ENGINE, _BY_FIELD, _IN_PARTS = 5, 6, 7
_ROLES = {
    **{f"{x}s": x for x in ("result", "residual", "size", "unknown", "price", "shock", "law")},
    **{role: role for role in ("by_type", "by_age", "state")},
    "policies": "policy",
    "responses": "response",
    "observations": "data",
}


def fields(dataset: xr.Dataset, stored: Any) -> Any:
    """The contents of a group, by the names of the result's fields. A doubt that it lacks reads as NaN."""
    if dataset.attrs["jaxha_format"] >= _BY_FIELD:
        return stored
    roles = defaultdict(OrderedDict, stored)
    outcome, (own_fields, doubts) = roles["outcome"], _KINDS[dataset.attrs["jaxha_kind"]]
    common = {
        **outcome,
        **roles["table"],
        **{field: roles[role] for field, role in _ROLES.items()},
        **{name: name for name in ("model", "equilibrium")},
        "status": dataset.attrs.get("status"),
        "status_code": outcome.get("status"),
        "measured": {name: outcome.get(name, np.nan) for name in doubts.split()},
        "trouble": {name: outcome.get(name, np.nan) for name in Trouble._fields},
    }
    return common | own_fields(dataset, roles)


def _of_equilibrium(dataset: xr.Dataset, roles: Any) -> dict[str, Any]:
    axes = [name for name in "zab" if name in dataset.coords]
    layout = {"axes": axes and ["type", *axes], "assets": axes[:0:-1], "stages": []}
    layout |= json.loads(dataset.attrs.get("states", "{}"))
    return layout | {
        **roles["mass"],
        "grids": roles["grid"] or {name: dataset[name].values for name in "zba" if name in dataset.coords},
        "by_stage": {stage: roles[f"stage_{stage}"] for stage in layout["stages"]},
        "terms": (),
    }


def _of_transition(dataset: xr.Dataset, roles: Any) -> dict[str, Any]:
    first, offsets, time = roles["first"]["distribution"], roles["offset"], dataset["t"].values
    return {
        **{name: roles["outcome"].get(name, np.nan) for name in ("error", "reached")},
        "time": time,
        "start": "start" if dataset.attrs["has_start"] else None,
        "scenario": Scenario(roles["shock"], first, roles["before"], offsets)._asdict(),
        "inputs": Inputs(roles["price"], roles["household_shock"], in_period_0(offsets, len(time)))._asdict(),
    }


def _of_global_solution(dataset: xr.Dataset, roles: Any) -> dict[str, Any]:
    search, breach = roles["search"], roles["breach"]
    grid = Grid(search["lowest"], search["highest"], Counts(json.loads(dataset.attrs["nodes"])))
    return {
        **{name: search[name] for name in ("error", "rounds", "history")},
        "nodes": dict(zip(roles["law"], grid.axes(Scale(search["centre"], search["unit"])), strict=True)),
        "continuation": search["ahead"],
        "distribution": roles["outcome"].get("distribution", roles["distribution"]),
        "trouble": dict(zip(Trouble._fields, breach.values() or (-1, *[np.nan] * 3), strict=True)),
    }


def _table(data: Any, index: Any, columns: Any = None) -> dict[str, Any]:
    return {"data": data, "index": index, "columns": columns}


def _of_calibration(dataset: xr.Dataset, roles: Any) -> dict[str, Any]:
    names, targets = (dataset[name].values.tolist() for name in ("parameter", "target"))
    return {
        "parameters": _table(roles["parameter"], names),
        "targets": _table(roles["target"], targets),
        "sensitivity": _table(roles["table"]["sensitivity"], names, targets),
        "covariance": _table(roles["table"]["covariance"], names, names),
        "history": roles["table"]["loss"],
    }


def _of_estimate(dataset: xr.Dataset, roles: Any) -> dict[str, Any]:
    words, names = json.loads(dataset.attrs["words"]), dataset["parameter"].values.tolist()
    return {
        **words,
        **roles["number"],
        **({"draws": "posterior", "sample_stats": "sample_stats"} if words["has_draws"] else {}),
        "shocks": dataset["shock"].values.tolist(),
        "parameters": _table({**roles["parameter"], "reach": words["reach"]}, names, words["columns"]),
        "covariance": _table(roles["table"]["covariance"], names, names),
        "other_modes": _table(roles["table"]["other_modes"], None, [*names, "log density"]),
    }


# Each kind's other fields, and the doubts that it had by format 5.
_COMMON = "top_mass top_wealth identity_error choice_error"
_KINDS = {
    "equilibrium": (
        _of_equilibrium,
        f"{_COMMON} chain_error diffusion_error taper_error taste_error kink_mass",
    ),
    "transition": (_of_transition, f"{_COMMON} chain_error unsettled winding_number branch_gap kink_periods"),
    "global solution": (_of_global_solution, f"{_COMMON} den_haan_max winding_number"),
    "calibration": (_of_calibration, ""),
    "estimate": (_of_estimate, ""),
}


def upgraded(result: Any, version: int) -> Any:
    """With what only its model can supply."""
    if isinstance(result, Equilibrium) and "shock_error" not in result.measured:
        # It was saved before there were continuous shocks.
        result = dataclasses.replace(result, measured={**result.measured, "shock_error": jnp.zeros(())})
    if isinstance(result, Equilibrium) and version < _BY_FIELD:
        result = eqx.tree_at(lambda own: own.state.continuation, result, _continuation(result, version))
        result = dataclasses.replace(result, terms=_terms(result))
    if isinstance(result, Equilibrium) and version < _IN_PARTS and part_names(type(result.model)):
        return _in_parts(result)
    is_old_cycle = isinstance(result, GlobalSolution) and version < _ONE_ENGINE
    if is_old_cycle and isinstance(household_shapes(result.model), Saver):
        ahead = jnp.expand_dims(result.continuation, -3)
        if declared(result.model).chances is None:
            ahead = _before_the_draw(result, ahead)
        return dataclasses.replace(result, continuation=ahead)
    return result


def _in_parts(saved: Equilibrium) -> Equilibrium:
    """With the unknowns and equations that its model has now. Its results stay."""
    if not (saved.clears_markets and saved.ok):
        return saved
    # A user's equations can raise anything, and `load` warns of that.
    with contextlib.suppress(Exception):
        if (found := carried_over(saved, saved.model)[0]).ok:
            results = OrderedDict({**saved.results, **found.results, **saved.results})
            return dataclasses.replace(found, results=results, measured=saved.measured)
    return saved


def _terms(saved: Equilibrium) -> Terms:
    given = None if saved.clears_markets else saved.prices
    try:
        return jax.eval_shape(describe, saved.model, given, saved.unknowns, saved.state).equilibrium.terms
    # A user's equations can raise anything, and `load` warns of that.
    except Exception:
        return Terms()


def _continuation(equilibrium: Equilibrium, version: int) -> Array:
    model, stored = equilibrium.model, equilibrium.state.continuation
    households = [block.household for block in blocks_in(household_shapes(model))]
    if version < _ONE_ENGINE and any(isinstance(own, Saver) or _has_span(own) for own in households):
        stored = _of_blocks(stored.ravel(), model, equilibrium.prices)
    return stored.reshape(blank_shapes(model).continuation.shape)


def _has_span(household: Any) -> bool:
    return household.traits.is_staged and household.space({}).carries_span


@jax.jit
def _of_blocks(stored: Array, model: Model, prices: Prices) -> Array:
    parts = []
    for block in blocks_in(households_of(model, prices)):
        household, shape = block.household, block.household.blank_state().continuation.shape
        own, stored = jnp.split(
            stored, [math.prod(shape) - _has_span(household) * math.prod(household.shape)]
        )
        if isinstance(household, Saver):
            own = household.utility.marginal(own)
        elif _has_span(household):
            own = _with_span(own.reshape(shape[0], -1, *shape[2:]), household, block.own_prices(prices))
        parts.append(own.ravel())
    return jnp.concatenate([*parts, stored])


def _with_span(others: Array, household: Any, prices: Prices) -> Array:
    """It is the last entry, since its name is in small letters."""

    def joined(span: Array) -> Array:
        return jnp.concatenate([others, span], axis=1)

    def earlier(span: Array) -> Array:
        return household.backward(joined(span), prices)[0][:, -1:]

    return joined(iterate(earlier, jnp.ones_like(others[:, :1]), jnp.asarray(default_tolerance()))[0])


@jax.jit
def _before_the_draw(solution: GlobalSolution, expected: Array) -> Array:
    """A `Saver` looked ahead over its own chain, which is now a stage of its period. One step undoes that."""

    def today(agents: Any, entry: Array, prices: Prices) -> Array:
        saver = agents.household
        still = eqx.tree_at(lambda own: own.chain.transition, saver, jnp.eye(saver.shape[1]))
        return still.backward(entry, prices)[0]

    beliefs = solution.beliefs()
    return beliefs.ahead_of(beliefs.by_agents(today, expected))
