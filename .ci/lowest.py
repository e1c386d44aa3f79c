"""Print the lowest versions that pyproject.toml allows, as constraints for pip."""

import re
import tomllib
from pathlib import Path

_FLOOR = re.compile(r"([\w.-]+)[^;]*?>=\s*([\w.]+)[^;]*(;.*)?")


def pin(requirement: str) -> str:
    if not (match := _FLOOR.fullmatch(requirement)):
        raise SystemExit(f"pyproject.toml gives {requirement!r} no lowest version; add one with >=")
    name, version, marker = match.groups("")
    return f"{name}=={version}{marker}"


project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
print(*map(pin, project["dependencies"] + project["optional-dependencies"]["cluster"]), sep="\n")
