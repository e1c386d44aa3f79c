"""What every stored result says about itself."""

import json
from typing import Any

import jaxha
from jaxha.equilibrium.model import Model, parameter_values
from jaxha.output.plain import plain

FORMAT_VERSION = 7


def describe(model: Model, *, old: bool = False) -> dict[str, Any]:
    return {"model": type(model).__name__, "parameters": plain(parameter_values(model, old=old))}


def attributes(kind: str, model: Model) -> dict[str, Any]:
    """NetCDF attributes."""
    description = describe(model)
    return {
        "jaxha_kind": kind,
        "jaxha_format": FORMAT_VERSION,
        "jaxha_version": jaxha.__version__,
        "model": description["model"],
        "parameters": json.dumps(description["parameters"], default=repr),
    }
