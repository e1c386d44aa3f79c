"""Print the lowest versions that pyproject.toml allows, as constraints for pip."""

import re
import tomllib
from pathlib import Path

_FLOOR = re.compile(r"([\w.-]+)[^;]*?>=\s*([\w.]+)[^;]*(;.*)?")
# The extras that only those who work on jaxha install.
_TOOLS = {"test", "docs", "dev"}


def pin(requirement: str) -> str:
    if not (match := _FLOOR.fullmatch(requirement)):
        raise SystemExit(f"pyproject.toml gives {requirement!r} no lowest version; add one with >=")
    name, version, marker = match.groups("")
    return f"{name}=={version}{marker}"


project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [x for name, extra in project["optional-dependencies"].items() if name not in _TOOLS for x in extra]
print(*dict.fromkeys(map(pin, project["dependencies"] + extras)), sep="\n")
