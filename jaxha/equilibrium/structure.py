"""A model's equations as a graph: what must be solved for, and whether the equations can determine it."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from jaxha.equilibrium.model import Model
from jaxha.equilibrium.ordering import HOUSEHOLDS, Order, steps_for, torn
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.parts import ORDERED, freed
from jaxha.equilibrium.statements import SELF, Parts, Statement, statements_of
from jaxha.numerics.matching import Matching, reached
from jaxha.outcomes.failures import unknown_name


def listed(names: Iterable[str]) -> str:
    *most, last = [name.removeprefix(SELF) for name in names] or ["none"]
    return f"{', '.join(most)} and {last}" if most else last


class Structure:
    """`declared` and `given` have a value for each steady unknown and path unknown that the model names.

    The `unknowns` are those, the parameters that an equation sets, each name that is read and never set, and
    the variables that break cycles. The `equations` are the residuals, and the definitions of unknowns.
    """

    def __init__(
        self,
        model: Model,
        parts: Parts,
        declared: Mapping[str, Any],
        given: Mapping[str, Any],
        aggregates: Mapping[str, Any],
        inputs: Collection[str],
    ) -> None:
        self.owner, self.parts, self.aggregates = type(model).__name__, parts, aggregates
        self._parameters = parameters = declarations(model)
        statements, self.values = statements_of(model, parts, {**declared, **given, **aggregates})
        self.statements = self._without_rivals(statements, type(model))
        self.definitions = {s.name: s for s in self.statements if s.place is not None}
        # `v.B = self.B` only makes a result of a parameter.
        moved = [x for x, s in self.definitions.items() if x in parameters and _reads(s, True) != {SELF + x}]
        self.given = [*given, *(x for x in moved if x not in {*declared, *given})]
        for name in [x for x in inputs if x not in self.values and x not in parameters][:1]:
            raise ValueError(f"the households ask for an {unknown_name('variable', name, self.values)}")
        named = {*declared, *given, *aggregates, *self.definitions}
        self.unset = [name for name in self.values if name not in named]
        self._replacing = [x for x in [*declared, *freed(type(model))] if x in parameters]
        self._inputs = [x if x in self.values else SELF + x for x in inputs]
        # They may read any parameter.
        self._inputs += [x for x in [*declared, *self.given] if x in parameters]
        known = [*declared, *self.unset, *self.given]
        self.found = [*self.unset, *torn(self.graph(), known)]
        self.unknowns = [*declared, *self.found, *self.given]
        self.equations = self._named(s for s in self.statements if s.place is None or s.name in self.unknowns)

    def _without_rivals(self, statements: list[Statement], kind: type) -> list[Statement]:
        """Of namesakes in a part and in an ordered method, that of the subclass counts."""

        def age(part: str) -> tuple[int, bool]:
            return next(k for k, own in enumerate(kind.__mro__) if part in vars(own)), part in ORDERED

        def replaces(new: Statement, old: Statement) -> bool:
            is_rival = (new.name, new.place is None) == (old.name, old.place is None)
            return (
                is_rival and (new.part in ORDERED) != (old.part in ORDERED) and age(new.part) < age(old.part)
            )

        kept = [s for s in statements if not any(replaces(other, s) for other in statements)]
        for s in (s for s in kept if s.place is not None):
            if s.name in self.aggregates:
                raise ValueError(
                    f"the part {s.part} of {self.owner} sets {s.name}, which is an aggregate of the "
                    f'households; return a residual instead, as in {{"market": v.{s.name} - ...}}'
                )
            if len(owners := [x.part for x in kept if x.name == s.name and x.place is not None]) > 1:
                raise ValueError(
                    f"variable {s.name!r} is defined twice, in the parts {listed(owners)} of {self.owner}. "
                    "Replace one part, or return one of the two equations as a residual"
                )
        return kept

    def _named(self, statements: Iterable[Statement]) -> dict[str, Statement]:
        found = list(statements)
        for name, count in Counter(s.name for s in found).items():
            if count > 1:
                owners = listed(s.part for s in found if s.name == name)
                raise ValueError(f"{self.owner} has {count} equations that are named {name!r}, in {owners}")
        return {s.name: s for s in found}

    def shape(self, name: str) -> tuple[int, ...]:
        return self.values[name].shape

    def equation_shape(self, name: str) -> tuple[int, ...]:
        statement = self.equations[name]
        return statement.shape if statement.place is None else self.shape(name)

    def sizes(
        self, equations: Iterable[str], unknowns: Iterable[str]
    ) -> tuple[dict[str, int], dict[str, int]]:
        return {x: math.prod(self.equation_shape(x)) for x in equations}, {
            x: math.prod(self.shape(x)) for x in unknowns
        }

    def graph(self, *, steady: bool = True) -> dict[str, set[str]]:
        """What each name is computed from, with or without the `steady` values that it reads."""
        graph = {name: _reads(s, steady) for name, s in self.definitions.items()}
        graph |= {name: {HOUSEHOLDS} for name in self.aggregates} | {HOUSEHOLDS: set(self._inputs)}
        return graph | {SELF + name: {name} for name in self._replacing}

    def sources(self, names: Iterable[str], *, steady: bool = True) -> set[str]:
        """These names, and all that they are computed from, as far back as the unknowns."""
        graph = {name: x for name, x in self.graph(steady=steady).items() if name not in self.unknowns}
        return {*names} | reached(names, lambda name: graph.get(name, ()))

    def reads(self, *, steady: bool = True) -> dict[str, list[str]]:
        """The sources of each equation: first the variable that it defines, if any, and then the unknowns."""
        found = {}
        for name, s in self.equations.items():
            sources = self.sources(_reads(s, steady), steady=steady)
            in_order = [*[name] * (s.place is not None), *(x for x in self.unknowns if x in sources)]
            found[name] = list(dict.fromkeys([*in_order, *sorted(sources)]))
        return found

    def order(self) -> Order:
        for s in self.definitions.values():
            if s.part in ORDERED and s.name in self._parameters and s.name in _reads(s, steady=False):
                raise ValueError(
                    f"{self.owner}.{s.part} reads the parameter {s.name} as v.{s.name}, and then sets it. "
                    f"Beside parts v.{s.name} is always the variable; write self.{s.name} for the parameter"
                )
        waiting, known = list(self.statements), {*self.unknowns, *(SELF + x for x in self._parameters)}
        needed = self.sources([HOUSEHOLDS]) - known
        before = steps_for([s for name, s in self.definitions.items() if name in needed], waiting, known)
        after = steps_for(waiting, waiting, known | set(self.aggregates))
        return Order(self.parts, before, after, {name: (x.shape, x.dtype) for name, x in self.values.items()})

    def require_determined(self, matching: Matching, where: str, advice: str = "") -> None:
        """Raise, with the equations and variables concerned, unless each has its own partner."""
        (open_unknowns, few), (spare, crowded) = matching.underdetermined(), matching.overdetermined()
        said = []
        if open_unknowns:
            verb = "appears" if len(open_unknowns) == 1 else "appear"
            them = f"only in {self._described(few)}" if few else "in no equation"
            missing = sum(matching.spare_unknowns.values())
            said.append(f"too few equations, by {missing}: {listed(open_unknowns)} {verb} {them}")
        if extra := sum(matching.spare_equations.values()):
            them = f"can determine only {listed(crowded)}" if crowded else "can determine nothing"
            said.append(f"too many equations, by {extra}: {self._described(spare)} {them}")
        if not said:
            return
        others = [name for name in [*self.values, *self._parameters] if name not in self.unset]
        hints = [unknown_name("variable", x, others) for x in open_unknowns if x in self.unset]
        hints = [f"If it is not to be solved for, there is an {x}" for x in hints if x.endswith("?")]
        raise ValueError(
            ". ".join([f"{self.owner} has {'; and '.join(said)}, {where}", *hints, *[advice] * bool(advice)])
        )

    def _described(self, equations: Iterable[str]) -> str:
        def one(name: str) -> str:
            if name not in self.equations:
                return repr(name)
            s = self.equations[name]
            return f"{repr(name) if s.place is None else f'the equation for {name}'} (in {s.part})"

        return listed(map(one, equations))


def _reads(statement: Statement, steady: bool) -> set[str]:
    return {x.name for x in statement.reads if steady or not x.is_steady}
