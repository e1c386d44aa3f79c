"""From the words on a command line to a model."""

import ast
import importlib.util
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from jaxha.cli.output import plain_warnings
from jaxha.compiling.compiler import one_off
from jaxha.equilibrium.model import USER_FILE_PREFIX, Model
from jaxha.equilibrium.parameters import declarations
from jaxha.models.catalogue import CATALOGUE
from jaxha.outcomes.failures import SolveError, unknown_name
from jaxha.primitives.checks import as_real
from jaxha.readers.settings import checked_parameters, read_parameters
from jaxha.readers.tables import read_chain

_WORDS = {"true": True, "false": False, "none": None, "null": None}


def parse_value(text: str) -> Any:
    """A number, a list or table of numbers, true, false or none. Other text stays text."""
    text = text.strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for parse in (int, float, ast.literal_eval):
        try:
            return parse(text)
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            continue
    return text


def assignments(option: str, texts: list[str] | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise ValueError(f"{option} takes NAME=VALUE, not {text!r}")
        if name in values:
            raise ValueError(f"{option} gives {name} twice")
        values[name] = value
    return values


def numbers(option: str, texts: list[str] | None) -> dict[str, Any]:
    return {
        name: as_real(f"{option} {name}", parse_value(text))
        for name, text in assignments(option, texts).items()
    }


@contextmanager
def open_model(
    name: str,
    changes: list[str] | None,
    parameters: Path | None,
    chain: Path | None,
    *,
    solves_once: bool = False,
    table: Mapping[str, Any] | None = None,
) -> Iterator[Model]:
    """The model to run. A mistake in a user's file becomes bad input, with its line, inside the block.

    `table` is what has been read from the file of `parameters` already.
    """
    values = {key: parse_value(text) for key, text in assignments("--set", changes).items()}
    file, colon, _ = name.rpartition(":")
    try:
        economy = model_class(name)
        if chain is not None and "z_transition" not in declarations(economy):
            raise ValueError(f"{economy.__name__} takes no discrete-time income chain")
        from_files = {}
        if parameters is not None:
            from_files = (
                read_parameters(parameters, economy)
                if table is None
                else checked_parameters(parameters, table, economy)
            )
        from_files |= read_chain(chain) if chain else {}
        model = economy(**from_files | values)
        # A user's file is run again after each edit, which repays compiling its households with care.
        with plain_warnings(), one_off() if solves_once and not colon else nullcontext():
            yield model
    except SolveError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if colon and Path(frame.filename) == Path(file).resolve()]
        if not lines:
            raise
        first_line = str(error).strip().partition("\n")[0]
        raise ValueError(f"{file}, line {lines[-1]}: {first_line or type(error).__name__}") from None


def model_class(name: str) -> type[Model]:
    for key, model in CATALOGUE.items():
        if name.lower() in (key, model.__name__.lower()):
            return model
    file, colon, class_name = name.rpartition(":")
    if name.endswith(".py"):
        raise ValueError(f"name the model's class too, as in {name}:MyModel")
    if not colon:
        raise ValueError(unknown_name("model", name, CATALOGUE))
    found = {
        key: value
        for key, value in _run_file(Path(file)).items()
        if isinstance(value, type) and issubclass(value, Model)
    }
    if class_name not in found:
        raise ValueError(unknown_name("model", class_name, found) if found else f"{file} defines no Model")
    return found[class_name]


def _run_file(path: Path) -> dict[str, Any]:
    spec = importlib.util.spec_from_file_location(USER_FILE_PREFIX + path.stem, path.resolve())
    if not path.is_file() or spec is None:
        raise ValueError(f"there is no Python file {str(path)!r}")
    module = importlib.util.module_from_spec(spec)
    sys.modules[spec.name] = module
    # As for a script, the file may import its neighbours.
    sys.path.append(str(path.resolve().parent))
    try:
        # Cached bytecode would miss an edit that keeps the file's size and the second of its last change.
        exec(compile(path.read_bytes(), str(spec.origin), "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        raise ValueError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
    return vars(module)
