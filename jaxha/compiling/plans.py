"""A traced program as steps: compiled pieces, and the loops and branches around them, which Python runs."""

import functools
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxha.compiling import traces, waiting
from jaxha.compiling.compiler import Executable, Piece
from jaxha.compiling.traces import Atoms, Listing, fresh, variables
from jaxha.numerics.internals import core

Values = Sequence[Any]
Mask = tuple[bool, ...]

_linking = threading.RLock()
_plans: weakref.WeakKeyDictionary[Any, dict[Mask, "Plan"]] = weakref.WeakKeyDictionary()


class _Step(NamedTuple):
    """`run` maps the values of `reads` to those of `writes`. What is not needed is None, in both."""

    run: Callable[[Values], Values]
    reads: Atoms
    writes: Atoms
    # What the step is sure to need compiled.
    executables: Sequence[Executable]


class Plan:
    """The steps that compute the `outputs` of a listing, from those of its `inputs` that it `needs`."""

    def __init__(self, listing: Listing, inputs: Atoms, outputs: Atoms, states: int, name: str) -> None:
        live, steps = set(variables(outputs)), []
        for piece in reversed(list(listing.pieces())):
            written = [v for equation in piece for v in equation.outvars]
            if live.intersection(written) or any(equation.effects for equation in piece):
                if traces.is_cut(piece[0]):
                    steps.append(_cut(piece[0], tuple(v in live for v in written), states))
                else:
                    steps.append(_compiled(listing, piece, [v for v in written if v in live], states, name))
                live.update(variables(steps[-1].reads))
        self.needs = tuple(v in live for v in inputs)
        self.executables = [executable for step in reversed(steps) for executable in step.executables]

        self._start: list[Any] = [None]
        slots = {id(None): 0}

        def slot(atom: Any) -> int:
            if id(atom) not in slots:
                value = atom.val if isinstance(atom, core.Literal) else listing.constants.get(atom)
                slots[id(atom)] = len(self._start)
                self._start.append(None if value is None else _on_device(value, atom.aval))
            return slots[id(atom)]

        self._inputs, self._outputs = list(map(slot, inputs)), list(map(slot, outputs))
        self._steps: list[tuple[Any, ...]] = []
        later = set(self._outputs)
        for step in steps:
            reads, writes = list(map(slot, step.reads)), list(map(slot, step.writes))
            self._steps.insert(0, (step.run, reads, writes, [0, *{*reads, *writes} - later]))
            later.update(reads)

    def __call__(self, arguments: Values) -> Values:
        waiting.check_stop()
        values = self._start.copy()
        for k, argument in zip(self._inputs, arguments, strict=True):
            values[k] = argument
        for run, reads, writes, spent in self._steps:
            for k, result in zip(writes, run([values[k] for k in reads]), strict=True):
                values[k] = result
            for k in spent:
                values[k] = None
        return [values[k] for k in self._outputs]

    @functools.cached_property
    def started(self) -> "Plan":
        """This plan, with its compiling under way: the largest piece first, and the others beside it."""
        for executable in sorted(self.executables, key=lambda executable: -executable.effort):
            executable.start()
        return self


def link(closed: Any, states: int) -> Plan:
    """The plan of a program."""
    with _linking:
        return _plan(closed, (True,) * len(closed.out_avals), states)


def _plan(closed: Any, wanted: Mask, states: int, name: str = "jaxha") -> Plan:
    known = _plans.setdefault(closed.jaxpr, {})
    if wanted not in known:
        listing, inputs = Listing(closed), fresh(closed.jaxpr.invars)
        known[wanted] = Plan(listing, inputs, _keep(listing.add(closed, inputs), wanted), states, name)
    return known[wanted]


def _on_device(value: Any, aval: Any) -> jax.Array:
    return jax.device_put(value if isinstance(value, jax.Array) else np.asarray(value, aval.dtype))


def _keep(atoms: Atoms, mask: Sequence[bool]) -> list[Any]:
    return [atom if kept else None for atom, kept in zip(atoms, mask, strict=True)]


def _compiled(listing: Listing, equations: Atoms, outputs: Atoms, states: int, name: str) -> _Step:
    jaxpr, inputs = listing.extract(equations, outputs)
    operations, work, has_part = traces.size_of(jaxpr)
    executable = Executable(
        Piece(name, jaxpr, operations, work, states, has_part or name.startswith(traces.PART))
    )

    def awaited(arguments: Values) -> Values:
        """Or else more pieces would queue up in XLA, and still run after Ctrl-C."""
        return waiting.finished(executable(arguments), watchfully=True)

    return _Step(awaited if waiting.is_slow(states) else executable, inputs, outputs, [executable])


def _cut(equation: Any, wanted: Mask, states: int) -> _Step:
    control = {"while": _while, "cond": _cond, "scan": _scan}.get(equation.primitive.name, _call)
    run, needs, executables = control(equation, wanted, states)
    return _Step(run, _keep(equation.invars, needs), equation.outvars, executables)


_Control = tuple[Callable[[Values], Values], Sequence[bool], Sequence[Executable]]


def _call(equation: Any, wanted: Mask, states: int) -> _Control:
    if name := traces.name_of(equation):
        wanted = (True,) * len(wanted) if name.endswith(traces.COMPLETE) else wanted
        plan = _plan(equation.params["jaxpr"], wanted, states, name)
    else:
        expand = jax.make_jaxpr(functools.partial(equation.primitive.impl, **equation.params))
        plan = _plan(expand(*(v.aval for v in equation.invars)), wanted, states)
    return plan, plan.needs, plan.executables


def _while(equation: Any, wanted: Mask, states: int) -> _Control:
    """The last operand says whether to begin, and each pass ends with the test for the next."""
    test, body = equation.params["cond_jaxpr"], equation.params["body_jaxpr"]
    tested = equation.params["cond_nconsts"]
    fixed = tested + equation.params["body_nconsts"]
    listing, inputs = Listing(body), fresh(equation.invars[:-1])
    carry = listing.add(body, inputs[tested:])
    plan = Plan(listing, inputs, [*carry, *listing.add(test, [*inputs[:tested], *carry])], states, "jaxha")

    def run(arguments: Values) -> Values:
        *carry, goes_on = arguments[fixed:]
        while goes_on:
            *carry, goes_on = plan([*arguments[:fixed], *carry])
        return carry

    return run, (*plan.needs[:fixed], *(True,) * (len(wanted) + 1)), plan.executables


def _cond(equation: Any, wanted: Mask, states: int) -> _Control:
    """A branch is compiled when it is first taken."""
    branches = [_plan(branch, wanted, states) for branch in equation.params["branches"]]
    needs = True, *map(any, zip(*(branch.needs for branch in branches), strict=True))
    return lambda arguments: branches[int(arguments[0])].started(arguments[1:]), needs, []


def _scan(equation: Any, wanted: Mask, states: int) -> _Control:
    closed, length = equation.params["jaxpr"], equation.params["length"]
    # What is scanned over, or stacked, has one more axis outside than inside.
    whole, carried = (
        sum(outer.aval.ndim == inner.ndim for outer, inner in zip(outside, inside, strict=True))
        for outside, inside in [(equation.invars, closed.in_avals), (equation.outvars, closed.out_avals)]
    )
    body = _plan(closed, (*(True,) * carried, *wanted[carried:]), states)
    order = -1 if equation.params["reverse"] else 1

    def run(arguments: Values) -> Values:
        fixed, carry, rows = arguments[: whole - carried], arguments[whole - carried : whole], []
        # Through the host: one program to stack them would take long to compile, and again for each length.
        scanned = [None if x is None else np.asarray(x) for x in arguments[whole:]]
        for k in range(length)[::order]:
            results = body([*fixed, *carry, *(None if x is None else x[k] for x in scanned)])
            carry = results[:carried]
            rows.append(results[carried:])
        columns = zip(*rows[::order], strict=True)
        return [*carry, *jax.device_put([None if x[0] is None else np.stack(x) for x in columns])]

    return run, (*body.needs[: whole - carried], *(True,) * carried, *body.needs[whole:]), body.executables
