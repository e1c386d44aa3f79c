"""`jaxha models`."""

import inspect
from typing import Any

from jaxha.cli.inputs import model_class
from jaxha.cli.output import print_json, print_table
from jaxha.equilibrium.parameters import declarations
from jaxha.models.catalogue import CATALOGUE

_WIDTH = 80


def run(name: str | None, as_json: bool) -> None:
    header: tuple[str, ...]
    rows: list[tuple[Any, ...]]
    if name is None:
        title, header = "Models (`jaxha models NAME` lists the parameters)", ("name", "class", "economy")
        rows = [(key, model.__name__, _summary(model)) for key, model in CATALOGUE.items()]
    else:
        model = model_class(name)
        title, header = f"{model.__name__}: {_summary(model)}", ("parameter", "default", "allowed", "meaning")
        rows = [(key, d.default, d.allowed, d.doc) for key, d in declarations(model, old=as_json).items()]
    if as_json:
        print_json({row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows})
    elif name is None:
        print_table(title, header[::2], [row[::2] for row in rows], _WIDTH)
    else:
        print_table(title, header, rows, _WIDTH)


def _summary(model: type) -> str:
    return (inspect.getdoc(model) or "").partition("\n")[0]
