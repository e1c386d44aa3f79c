"""No layer reaches into another's private names."""

import ast
from collections import defaultdict
from pathlib import Path

import jaxha

# Python documents these as public: the members of a named tuple, `os._exit` and `sys._getframe`.
PUBLIC = {"_replace", "_asdict", "_fields", "_make", "_exit", "_getframe"}
# They are of pandas, which has no public name for the formats and labels of a Stata file.
PUBLIC |= {"_fmtlist", "_lbllist"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def is_own(value):
    """Whether an expression is `self`, `cls` or `super()`."""
    return ast.unparse(value) in ("self", "cls", "super()")


def members(tree):
    """The methods and fields of a module's classes, and the attributes that they set on `self`."""
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(value=value, attr=name, ctx=ast.Store()) if is_own(value):
                yield name
            case ast.ClassDef(body=body):
                for statement in body:
                    match statement:
                        case ast.FunctionDef(name=name) | ast.AnnAssign(target=ast.Name(id=name)):
                            yield name
                        case ast.Assign(targets=targets):
                            yield from map(ast.unparse, targets)


def trespasses(root):
    """Each private attribute or keyword that no class of the same package has, and each private import.

    What a class inherits is its own.
    """
    trees = {path.relative_to(root): ast.parse(path.read_text("utf-8")) for path in root.rglob("*.py")}
    allowed = defaultdict(PUBLIC.copy)
    for path, tree in trees.items():
        allowed[path.parts[0]].update(members(tree))
    found = []
    for path, tree in trees.items():
        for node in ast.walk(tree):
            match node:
                case ast.Attribute(value=value, attr=name) if not is_own(value):
                    names = {name} - allowed[path.parts[0]]
                case ast.keyword(arg=str(name)):
                    names = {name} - allowed[path.parts[0]]
                # A package may import a private module of its own.
                case ast.ImportFrom(names=aliases):
                    names = {x.name for x in aliases if path.with_name(f"{x.name}.py") not in trees}
                case _:
                    continue
            found += [f"{path.as_posix()}:{node.lineno} {name}" for name in names if is_private(name)]
    return sorted(found)


def test_no_module_uses_the_private_names_of_another_layer():
    found = trespasses(Path(jaxha.__file__).parent)
    assert not found, "\n".join(found)


def test_planted_trespasses_are_noticed(tmp_path):
    sources = {
        "low/box.py": "_LIMIT = 1\nclass Box:\n    _lid: int\n    def open(self): self._hinge = self._lid",
        "low/friend.py": "box._lid, box._hinge\nfrom low.box import _LIMIT",
        "high/user.py": "box._lid\nbox._replace(), box.__doc__, super()._lid\nself.box._hinge = 1",
        "high/writer.py": "def _lid(): ...\nbox._lid\nBox(_hinge=1, **others)",
    }
    for name, source in sources.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(source)
    assert trespasses(tmp_path) == [
        "high/user.py:1 _lid",
        "high/user.py:3 _hinge",
        "high/writer.py:2 _lid",
        "high/writer.py:3 _hinge",
        "low/friend.py:2 _LIMIT",
    ]
