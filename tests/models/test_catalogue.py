"""Any catalogue model is a template to copy, so it may use only what users have."""

import ast
from importlib import import_module
from pathlib import Path

import pytest

import jaxha as ha

# former.py is no template: it keeps old subclasses working, and a copy has ha.Model in place of its class.
FILES = sorted(
    x for x in Path(ha.models.__file__).parent.glob("*.py") if x.stem not in ("__init__", "former")
)

PYTHONS = {"__signature__"}


def private_names(source):
    tree = ast.parse(source)
    own = {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.ImportFrom)
            and node.module.startswith("jaxha")
            and node.module != "jaxha.models.former"
        ):
            # Within their package, models reach each other's exports by file.
            module = "jaxha.models" if node.module.startswith("jaxha.models.") else node.module
            is_public = module == "jaxha" or module.removeprefix("jaxha.") in ha.__all__
            offered = import_module(module).__all__ if is_public else ()
            yield from (alias.name for alias in node.names if alias.name not in offered)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name.startswith("jaxha."))
        elif isinstance(node, ast.Attribute) and node.attr.startswith("_") and node.attr not in own | PYTHONS:
            yield node.attr
    yield from (name for name in own if name.startswith("_") and hasattr(ha.Model, name))


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_models_use_public_names_only(file):
    assert list(private_names(file.read_text(encoding="utf-8"))) == []


def test_a_private_name_would_be_noticed():
    source = "from jaxha.numerics.extrema import largest\nfrom jaxha import Saver, doubts\nmodel._state"
    assert set(private_names(source)) == {"largest", "doubts", "_state"}
