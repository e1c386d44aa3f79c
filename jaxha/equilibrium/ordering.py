"""The order in which to evaluate equations that were written in any, and the variables that must be guessed.

A variable that depends on itself, at any date, is torn: it becomes an unknown, and its definition a residual.
All the others then follow from the unknowns, before the households or after them.
"""

from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxha.equilibrium.model import Model
from jaxha.equilibrium.statements import Parts, Statement
from jaxha.equilibrium.variables import Relay, Variables, defined
from jaxha.numerics.matching import reached

# In the graph, they read their inputs, and their aggregates read them.
HOUSEHOLDS = "the households"

Graph = Mapping[str, Collection[str]]


def torn(graph: Graph, unknowns: Collection[str]) -> list[str]:
    """Few further variables that break every cycle. The `graph` has what each variable is computed from."""

    def cycles(cut: Collection[str]) -> dict[str, set[str]]:
        """For each variable that is in one, those that are in one with it."""
        edges = {name: read for name, read in graph.items() if name not in cut and name not in unknowns}
        below = {name: reached([name], lambda x: edges.get(x, ())) for name in edges}
        return {x: {y for y in own if x in below.get(y, ())} for x, own in below.items() if x in own}

    def merit(name: str, others: set[str]) -> tuple[Any, ...]:
        # What follows the households is a quantity, for which one is a fair guess. A price is not.
        follows = any(HOUSEHOLDS in graph.get(x, ()) for x in others.intersection(graph[name]))
        readers = sum(name in graph[x] for x in others)
        return name in graph[name], follows, readers * len(others.intersection(graph[name]))

    cut: list[str] = []
    while found := cycles(cut):
        candidates = [name for name in found if name != HOUSEHOLDS and HOUSEHOLDS not in graph[name]]
        if not candidates:
            own = ", ".join(name for name in found if name != HOUSEHOLDS)
            raise ValueError(f"the households read their own aggregate {own}; give that input another name")
        cut.append(max(candidates, key=lambda name: merit(name, found[name])))
    for name in list(cut):
        if not cycles([x for x in cut if x != name]):
            cut.remove(name)
    return [name for name in graph if name in cut]


class Step(NamedTuple):
    """One run of a part, of which these definitions and residuals are kept."""

    part: str
    definitions: frozenset[str]
    residuals: frozenset[str]


def steps_for(wanted: Iterable[Statement], waiting: list[Statement], known: set[str]) -> list[Step]:
    """Runs that evaluate the `wanted`. What they do leaves `waiting`, and what they set joins `known`."""

    def ready(part: str) -> list[Statement]:
        places: dict[str, int] = {}
        found = []
        for s in (s for s in waiting if s.part == part):
            if all(x.name in known or places.get(x.name, x.after) < x.after for x in s.reads):
                found.append(s)
                places |= {} if s.place is None else {s.name: s.place}
        return found

    steps, wanted = [], set(wanted)
    while wanted.intersection(waiting):
        options = [
            own for part in dict.fromkeys(s.part for s in waiting) if wanted.intersection(own := ready(part))
        ]
        # Best is a run that finishes its part.
        chosen = min(options, key=lambda own: sum(s.part == own[0].part for s in waiting) > len(own))
        sets, returns = (frozenset(s.name for s in chosen if (s.place is None) == x) for x in (False, True))
        steps.append(Step(chosen[0].part, sets, returns))
        waiting[:] = [s for s in waiting if s not in chosen]
        known |= sets
    return steps


class Order(NamedTuple):
    """The steps `before` the households and `after` them, and the shape and type of each variable."""

    parts: Parts
    before: list[Step]
    after: list[Step]
    forms: Mapping[str, tuple[tuple[int, ...], Any]]

    def run(self, steps: Iterable[Step], model: Model, v: Variables, xp: Any = jnp) -> dict[str, Any]:
        """Sets variables on `v`, and returns residuals. What a run does not keep may read placeholders."""
        residuals: dict[str, Any] = {}

        def read(date: str, name: str) -> Any:
            if name in self.forms and name not in defined(v):
                shape, dtype = self.forms[name]
                return xp.ones(v._dates.shape + shape, dtype)
            return getattr(v, name) if date == "today" else getattr(v, date)(name)

        def write(kept: Collection[str], name: str, value: Any) -> None:
            if name in kept and name in defined(v):
                residuals[name] = getattr(v, name) - value
            elif name in kept:
                setattr(v, name, value)

        for part, definitions, returns in steps:
            returned = self.parts[part](model, Relay(read, partial(write, definitions), v._dates))
            residuals.update((name, returned[name]) for name in returns)
        return residuals
