"""The arguments of `jaxha estimate`."""

import dataclasses
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax

from jaxha import priors
from jaxha.estimation.arma import arma
from jaxha.estimation.observed import Observed
from jaxha.output.atomic import check_writable
from jaxha.primitives.checks import as_count, require
from jaxha.readers.estimation import Plan, fields
from jaxha.readers.text import match_name


def _prior(name: str, table: Any) -> tuple[Any, Any]:
    """The distribution, and any start."""
    where = f"the prior of {name}"
    given = fields(where, table, ("distribution", "start", "mean", "sd", "lower", "upper"), ["distribution"])
    kind = str(given.pop("distribution")).replace("-", "_")
    build, start = getattr(priors, match_name("distribution", kind, priors.__all__)), given.pop("start", None)
    arguments = list(inspect.signature(build).parameters)
    try:
        return build(**fields(where, given, arguments, arguments)), start
    except ImportError as error:
        raise ValueError(str(error)) from None
    except ValueError as error:
        raise ValueError(str(error) if where in str(error) else f"in {where}: {error}") from None


def arguments_of(plan: Plan) -> dict[str, Any]:
    """Those of `estimate`, from the tables of a file."""
    tables, options = plan.tables, [field.name for field in dataclasses.fields(Observed)]
    stated = {name: _prior(name, table) for name, table in tables["priors"].items()}

    def shocks(values: Mapping[str, Any]) -> dict[str, Any]:
        numbers = jax.tree.map(lambda x: values[x] if isinstance(x, str) else x, dict(tables["shocks"]))
        return {name: arma(**numbers[name], T=plan.horizon) for name in tables["shocks"]}

    series = {
        name: Observed(**fields(f"the series {name}", x, options)) for name, x in tables["series"].items()
    }
    return {
        "shocks": shocks,
        "priors": {name: prior for name, (prior, _) in stated.items()},
        "start": {name: start for name, (_, start) in stated.items() if start is not None},
        "series": series or None,
        **{name: tables[name] for name in ("measurement_sd", "targets", "responses")},
    }


def sampling_of(draws: int, chains: int, warmup: int, seed: int, checkpoint: Path | None) -> dict[str, Any]:
    """Those of `sample`, checked before the long search for the mode."""
    require(draws or checkpoint is None, "--checkpoint keeps draws, so it needs --draws")
    if checkpoint is not None:
        check_writable(checkpoint)
    return {
        "draws": as_count("--draws", draws, 4 if draws else 0),
        "chains": as_count("--chains", chains, 1),
        "warmup": as_count("--warmup", warmup, 0),
        "key": jax.random.key(as_count("--seed", seed, -(2**63), 2**63 - 1)),
        "checkpoint": checkpoint,
    }
