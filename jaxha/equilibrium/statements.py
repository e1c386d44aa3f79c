"""What each equation of a model sets and reads, from a trace of its parts on placeholders."""

import itertools
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxha.equilibrium.model import Model, parameter_values, with_values
from jaxha.equilibrium.parameters import real_parameters
from jaxha.equilibrium.parts import ORDERED, part_names
from jaxha.equilibrium.variables import RESERVED, STEADY, Relay, Variables
from jaxha.numerics.dependence import inputs_of_each
from jaxha.primitives.checks import as_floats, as_names
from jaxha.primitives.spellings import old_names

# Before a name in the graph of who reads whom: the parameter, and not a variable.
SELF = "self."

Parts = Mapping[str, Callable[[Any, Variables], Any]]


class Read(NamedTuple):
    """Of a `name`, when its part had set so many variables."""

    name: str
    is_steady: bool
    after: int


class Statement(NamedTuple):
    """The `place`-th definition of a part, or else one of the residuals that it returns."""

    name: str
    part: str
    place: int | None
    shape: tuple[int, ...]
    dtype: Any
    reads: frozenset[Read]


def parts_of(model: Model) -> dict[str, Callable[[Any, Variables], Any]]:
    """Beside parts, the ordered methods count as three more."""
    kind = type(model)
    ordered = [name for name in ORDERED if getattr(kind, name) is not getattr(Model, name)]
    return {name: getattr(kind, name) for name in [*ordered, *part_names(kind)]}


def residuals_of(model: Model, part: str, returned: Any) -> Mapping[str, Any]:
    if returned is not None and not isinstance(returned, Mapping):
        raise ValueError(
            f"the part {part} of {type(model).__name__} must return a dict of residuals by name, or nothing"
        )
    as_names(f"the names of the residuals of {part}", returned or ())
    return returned or {}


class _Run(NamedTuple):
    reads: list[Read]
    definitions: dict[str, Any]
    residuals: dict[str, Any]


def _run(model: Model, name: str, part: Callable[..., Any], value: Callable[[Read], Any], run: _Run) -> None:
    """Fills `run`, as far as the part gets."""

    def read(date: str, variable: str) -> Any:
        spelled = old_names(model).get(variable, variable)
        run.reads.append(Read(spelled, date == "steady", len(run.definitions)))
        return value(run.reads[-1])

    def write(variable: str, x: Any) -> None:
        if variable in run.definitions or variable in RESERVED:
            raise _Final(
                f"variable {variable!r} is defined twice, in the part {name} of {type(model).__name__}"
            )
        as_floats(f"the variable {variable}", x)
        run.definitions[variable] = jnp.asarray(x)

    returned = residuals_of(model, name, part(model, Relay(read, write, STEADY)))
    run.residuals.update((key, as_floats(f"the residual {key}", x)) for key, x in returned.items())


class _Final(ValueError):
    """No other shape of a placeholder would mend it."""


def _settled(model: Model, parts: Parts, known: Mapping[str, Any]) -> tuple[dict[str, _Run], dict[str, Any]]:
    """Each part's run, and a value for each name, once their shapes agree.

    What is read before it is set counts as a number. If that fails, it is tried as each kind of list.
    """
    parameters = parameter_values(model)
    lists = dict.fromkeys((n,) for x in [*known.values(), *jax.tree.leaves(model)] for n in jnp.shape(x))
    values, tries = dict(known), dict[str, Any]()

    def value(read: Read) -> Any:
        if read.name not in values and read.name not in parameters:
            guessed.append(read.name)
            return jnp.ones(tries.get(read.name, [()])[0])
        found = values.get(read.name, parameters.get(read.name))
        seen.add((read.name, _form(found)))
        return found

    first_error = None
    for _ in range(100):
        guessed: list[str] = []
        seen: set[tuple[str, Any]] = set()
        runs, error, before = {name: _Run([], {}, {}) for name in parts}, None, len(values)
        for name, run in runs.items():
            try:
                _run(model, name, parts[name], value, run)
            except _Final as final:
                raise ValueError(str(final)) from None
            # A user's equations can raise anything.
            except Exception as raised:
                error = error or raised
            values |= {key: x for key, x in run.definitions.items() if key not in known}
        seen.update((name, _form(jnp.ones(tries.get(name, [()])[0]))) for name in guessed)
        if any(name in values and _form(values[name]) != form for name, form in seen):
            continue
        if error is None:
            return runs, {name: jnp.ones(tries.get(name, [()])[0]) for name in guessed} | values
        if len(values) > before:
            continue
        first_error = first_error or error
        open_names = [x for x in guessed if x not in values and len(tries.setdefault(x, [(), *lists])) > 1]
        if not open_names:
            break
        tries[open_names[-1]].pop(0)
    raise first_error or ValueError(f"the shapes of the variables of {type(model).__name__} keep growing")


def _form(x: Any) -> Any:
    return (jnp.shape(x), x.dtype.kind) if hasattr(x, "dtype") else None


def statements_of(
    model: Model, parts: Parts, known: Mapping[str, Any]
) -> tuple[list[Statement], dict[str, Any]]:
    """The statements, and a value of the right shape for each variable. `known` has those of some."""
    runs, values = _settled(model, parts, known)
    parameters = {name: getattr(model, name) for name in real_parameters(model)}
    sources = {(name, x): values[x.name] for name, run in runs.items() for x in run.reads if x.name in values}

    def trace(variables: list[Any], numbers: list[Any]) -> list[Any]:
        own = with_values(model, dict(zip(parameters, numbers, strict=True)))
        given, results = dict(zip(sources, variables, strict=True)), []

        def value(part: str, read: Read) -> Any:
            return given[part, read] if read.name in values else getattr(own, read.name)

        for name, part in parts.items():
            _run(own, name, part, partial(value, name), run := _Run([], {}, {}))
            results += [*run.definitions.values(), *run.residuals.values()]
        return results

    program = jax.make_jaxpr(trace)([*sources.values()], [*parameters.values()]).jaxpr
    inputs = [*(x for _, x in sources), *(Read(SELF + name, False, 0) for name in parameters)]
    read = (frozenset(inputs[k] for k in own) for own in inputs_of_each(program))
    statements = [
        Statement(key, name, place, x.shape, x.dtype, next(read))
        for name, run in runs.items()
        for place, (key, x) in [
            *enumerate(run.definitions.items()),
            *zip(itertools.repeat(None), run.residuals.items()),
        ]
    ]
    return statements, values
