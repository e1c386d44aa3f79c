"""What to estimate, from a TOML or JSON file."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxha.primitives.checks import as_real, require
from jaxha.primitives.spellings import ARGUMENTS
from jaxha.readers.settings import parse
from jaxha.readers.text import blaming, match_name

_TABLES = "parameters", "series", "shocks", "priors", "measurement_sd", "targets", "responses"
_ARMA = "sd", "ar", "ma", "roots"


@dataclasses.dataclass(frozen=True)
class Plan:
    """Paths are as seen from the file's folder. A shock's numbers may be names of parameters."""

    model: str
    data: Path | None
    horizon: Any
    tables: Mapping[str, Mapping[str, Any]]


def fields(where: str, table: Any, known: Iterable[str], needed: Iterable[str] = ()) -> dict[str, Any]:
    """A table's entries, under the `known` names that they mean."""
    require(isinstance(table, Mapping), f"{where} must be a table, not {table!r}")
    with blaming(f"in {where}"):
        found = {match_name("key", key, known): value for key, value in table.items()}
    require(len(found) == len(table), f"{where} gives a key twice")
    for name in needed:
        require(name in found, f"{where} needs {name}")
    return found


def read_plan(path: str | os.PathLike[str]) -> Plan:
    content = parse(path)
    with blaming(path):
        return _plan(Path(path).parent, content)


def _plan(folder: Path, content: Any) -> Plan:
    lengths = ["T", *(old for old, new in ARGUMENTS.items() if new == "T")]
    top = fields("the file", content, ("model", "data", *lengths, *_TABLES), ("model", "shocks", "priors"))
    T, *others = [top[name] for name in lengths if name in top] or [None]
    require(not others, "the file gives T twice")
    for name in ("model", "data"):
        require(isinstance(top.get(name, ""), str), f"{name} must be a name in quotes")
    tables = {name: top.get(name, {}) for name in _TABLES}
    for name, table in tables.items():
        require(isinstance(table, Mapping), f"{name} must be a table, as in [{name}]")
    tables["shocks"] = {
        name: fields(f"the shock {name}", table, _ARMA, ["sd"]) for name, table in tables["shocks"].items()
    }
    for name, shock in tables["shocks"].items():
        for key, entry in shock.items():
            for number in entry if isinstance(entry, list) else [entry]:
                if not isinstance(number, str):
                    as_real(f"{key} of the shock {name}", number)
    model = str(folder / top["model"]) if ":" in top["model"] else top["model"]
    return Plan(model, folder / top["data"] if "data" in top else None, T, tables)
