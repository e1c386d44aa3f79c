"""Reading and cutting JAX's traces. Jitted functions mark the places to cut by their names."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from jaxha.numerics.internals import core, dce_jaxpr, inner_jaxprs

# What those names start with, and may end with.
PART, SECTION, PROGRAM, UNCUT = "jaxha_part_", "jaxha_section_", "jaxha_program_", "jaxha_uncut_"
COMPLETE, SHARED = "_complete", "_shared_complete"
LINEAR, _RETRIES = "jaxha_linear", "jaxha_retries"

Atoms = Sequence[Any]

_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vmap_call": "call"}
_STEPS_OF_A_WHILE = 10
_have_cuts: weakref.WeakKeyDictionary[Any, bool] = weakref.WeakKeyDictionary()


def name_of(equation: Any) -> str:
    return equation.params["name"] if equation.primitive.name == "jit" else ""


def variables(atoms: Atoms) -> Iterator[Any]:
    return (atom for atom in atoms if isinstance(atom, core.Var))


def is_cut(equation: Any) -> bool:
    """Whether an equation is compiled apart, or leads to one that is, by a way that Python can follow."""
    kind, name = equation.primitive.name, name_of(equation)
    if kind == LINEAR or name.startswith((PART, SECTION)):
        return True
    is_batched = kind == "while" and equation.params["cond_jaxpr"].out_avals[0].shape
    if is_batched or name.startswith(UNCUT) or equation.params.get("length") == 0:
        return False
    return kind in (*_CALLS, "while", "cond", "scan") and any(map(_has_cuts, inner_jaxprs(equation)))


def _has_cuts(jaxpr: Any) -> bool:
    if jaxpr not in _have_cuts:
        _have_cuts[jaxpr] = any(map(is_cut, jaxpr.eqns))
    return _have_cuts[jaxpr]


class Listing:
    """The equations of jaxprs in one list, with unmarked calls opened, so that runs between cuts are long."""

    def __init__(self, closed: Any) -> None:
        self.equations: list[Any] = []
        self.constants: dict[Any, Any] = {}
        self.debug_info = closed.jaxpr.debug_info.with_unknown_names()

    def add(self, closed: Any, inputs: Atoms) -> Atoms:
        """Append a copy that reads `inputs`, and return its outputs. A loop also reads its first test."""
        jaxpr = closed.jaxpr
        copies = dict(zip(jaxpr.invars, inputs, strict=True))
        for variable, value in zip(jaxpr.constvars, closed.consts, strict=True):
            copies[variable] = core.Var(variable.aval)
            self.constants[copies[variable]] = value

        def read(atoms: Atoms) -> list[Any]:
            return [atom if isinstance(atom, core.Literal) else copies[atom] for atom in atoms]

        for equation in jaxpr.eqns:
            kind, parameters, operands = equation.primitive.name, equation.params, read(equation.invars)
            if (
                kind in _CALLS
                and is_cut(equation)
                and not name_of(equation).startswith((PART, SECTION, PROGRAM))
            ):
                results = self.add(parameters[_CALLS[kind]], operands)
            else:
                if kind == "while" and is_cut(equation):
                    tested, fixed = parameters["cond_nconsts"], parameters["body_nconsts"]
                    operands += self.add(
                        parameters["cond_jaxpr"], operands[:tested] + operands[tested + fixed :]
                    )
                results = fresh(equation.outvars)
                self.equations.append(equation.replace(invars=operands, outvars=results))
            copies.update(zip(equation.outvars, results, strict=True))
        return read(jaxpr.outvars)

    def pieces(self) -> Iterator[list[Any]]:
        """Each cut by itself, and the other equations in runs, put off until one of them is needed."""
        run: list[Any] = []
        written: set[Any] = set()
        for equation in self.equations:
            if not is_cut(equation):
                run.append(equation)
                written.update(equation.outvars)
                continue
            if run and (equation.effects or written.intersection(variables(equation.invars))):
                yield run
                run, written = [], set()
            yield [equation]
        if run:
            yield run

    def extract(self, equations: Atoms, outputs: Atoms, *, inputs: Atoms | None = None) -> tuple[Any, Atoms]:
        """The closed jaxpr of `outputs` with no dead code, and what it reads, unless `inputs` say."""
        written = {v for equation in equations for v in equation.outvars}
        read = (v for equation in equations for v in variables(equation.invars) if v not in written)
        given = list(dict.fromkeys(read) if inputs is None else inputs)
        effects = frozenset().union(*(equation.effects for equation in equations))
        whole = core.Jaxpr([], given, outputs, equations, effects, self.debug_info)
        jaxpr, used = dce_jaxpr(whole, [True] * len(outputs), instantiate=inputs is not None)
        return core.ClosedJaxpr(jaxpr, []), [v for v, is_used in zip(given, used, strict=True) if is_used]


def fresh(atoms: Atoms) -> list[Any]:
    return [core.Var(atom.aval) for atom in atoms]


def without_dead_code(closed: Any) -> Callable[..., Any]:
    """The function of a jaxpr's leaves."""
    source = closed.jaxpr
    live, _ = Listing(closed).extract(source.eqns, source.outvars, inputs=[*source.constvars, *source.invars])
    function = core.jaxpr_as_fun(live)
    return lambda *leaves: function(*closed.consts, *leaves)


class Size(NamedTuple):
    """A jaxpr's operations, roughly how many numbers they touch in a run, and whether it holds a part."""

    operations: int
    work: float
    has_part: bool


def size_of(jaxpr: Any) -> Size:
    operations, work, has_part = 0, 0.0, False
    for equation in jaxpr.eqns:
        if inner := [size_of(sub) for sub in inner_jaxprs(equation)]:
            steps = (
                _STEPS_OF_A_WHILE if equation.primitive.name == "while" else equation.params.get("length", 1)
            )
            steps /= _STEPS_OF_A_WHILE if name_of(equation) == _RETRIES else 1
            operations += sum(size.operations for size in inner)
            work += steps * sum(size.work for size in inner)
            has_part |= name_of(equation).startswith(PART) or any(size.has_part for size in inner)
        else:
            operations += 1
            work += max(
                (getattr(v.aval, "size", 0) for v in (*equation.invars, *equation.outvars)), default=0
            )
    return Size(operations, work, has_part)
