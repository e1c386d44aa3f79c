"""Parameters and targets from TOML or JSON files."""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from jaxha.equilibrium.parameters import declarations
from jaxha.primitives.checks import FINITE, as_real, require
from jaxha.readers.text import blaming, decode, match_name, read_bytes

_SECTIONS = ("parameters", "targets")


def read_parameters(path: str | os.PathLike[str], model: Any) -> dict[str, Any]:
    """Parameters from a TOML or JSON file: its top level, or its table "parameters".

    Args:
        path: The file.
        model: The model or its class, whose names and ranges they must fit.

    Returns:
        Values for `model.replace(**values)`.
    """
    require(hasattr(model, "__dataclass_fields__"), f"model must be a model or its class, not {model!r}")
    return checked_parameters(path, read_section(path, "parameters", "parameter", declarations(model)), model)


def checked_parameters(path: str | os.PathLike[str], given: Mapping[str, Any], model: Any) -> dict[str, Any]:
    declared, values = declarations(model), {}
    for key, value in given.items():
        with blaming(path):
            values[name := match_name("parameter", key, declared)] = value
            if isinstance(value, str) and (choices := getattr(declared[name], "choices", ())):
                values[name] = match_name(name, value, choices)
            declared[name].convert(name, values[name])
    return values


def read_section(
    path: str | os.PathLike[str], section: str, kind: str, known: Iterable[str]
) -> dict[str, Any]:
    """Values under `known` names, or under ratios of them, from that section or from a file without any."""
    content = parse(path)
    sections = {key.strip().lower(): key for key in content if key.strip().lower() in _SECTIONS}
    if sections:
        if stray := [key for key in content if key not in sections.values()]:
            raise ValueError(f"{path}: {stray[0]!r} is outside the tables {' and '.join(_SECTIONS)}")
        content = content[sections[section]] if section in sections else None
    if not isinstance(content, Mapping) or not content:
        raise ValueError(f"{path} has no {section}")
    values: dict[str, Any] = {}
    for key, value in content.items():
        with blaming(path):
            parts = key.split("/") if section == "targets" else [key]
            name = "/".join(match_name(kind, part, known) for part in parts)
            if section == "targets":
                FINITE.check(f"the target {name}", as_real(f"the target {name}", value, 1))
        if name in values:
            raise ValueError(f"{path} gives {name} twice")
        values[name] = value
    return values


def parse(path: str | os.PathLike[str]) -> Any:
    text = decode(path, read_bytes(path))
    try:
        if text.lstrip().startswith("{") or str(path).lower().endswith(".json"):
            content = json.loads(text, object_pairs_hook=_without_repeats)
        else:
            content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML or JSON: {error}{_hint(text, error)}") from None
    if not isinstance(content, Mapping):
        raise ValueError(f"{path} must hold one object of names and values")
    return content


def _hint(text: str, error: Exception) -> str:
    """The mend for a common slip on the line that TOML refuses."""
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1 if number else -1].partition("#")[0]
    if not isinstance(error, tomllib.TOMLDecodeError) or not line.strip():
        return ""
    name, equals, value = (part.strip() for part in line.partition("="))
    if not equals:
        return "; write name = value" if re.match(r"\s*[A-Za-z]", line) else ""
    if re.fullmatch(r"\w[\w /]*", name) and not re.fullmatch(r"\w+", name):
        return f'; a name with a slash or a space needs quotes, as in "{name}" = {value}'
    if re.fullmatch(r"[+-]?\d+,\d+", value):
        return "; decimals need a point, and a list needs [brackets]"
    if re.fullmatch(r"[+-]?(\.\d+|\d+\.)", value):
        return f"; a point needs a digit on each side, as in {name} = {float(value)}"
    if value in ("True", "False", "TRUE", "FALSE"):
        return f"; write {name} = {value.lower()}"
    if re.fullmatch(r"[A-Za-z][\w-]*", value) and value not in ("true", "false", "inf", "nan"):
        return f'; a word needs quotes, as in {name} = "{value}"'
    return ""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"{key!r} appears twice")
        content[key] = value
    return content
