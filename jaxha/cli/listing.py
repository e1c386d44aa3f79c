"""`jaxha models`."""

import inspect
from typing import Any

from jaxha.cli.inputs import model_class
from jaxha.cli.output import print_json, print_table
from jaxha.equilibrium.parameters import declarations
from jaxha.models.catalogue import CATALOGUE


def run(name: str | None, as_json: bool) -> None:
    header: tuple[str, ...]
    rows: list[tuple[Any, ...]]
    if name is None:
        title, header = "Models (`jaxha models NAME` lists the parameters)", ("name", "class", "economy")
        rows = [(key, model.__name__, _summary(model)) for key, model in CATALOGUE.items()]
    else:
        model = model_class(name)
        title, header = f"{model.__name__}: {_summary(model)}", ("parameter", "default", "allowed", "meaning")
        rows = [(key, d.default, d.allowed, d.doc) for key, d in declarations(model).items()]
    if as_json:
        print_json({row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows})
    else:
        print_table(title, header, rows)


def _summary(model: type) -> str:
    return (inspect.getdoc(model) or "").partition("\n")[0]
