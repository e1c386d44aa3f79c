"""Which equations of a model in parts pin down its steady state, and which need no households for that.

At rest lags, leads and steady values are one, so terms cancel, and a rule in deviations says nothing at all.
Only numbers show that, so the equations are tried at some arbitrary ones.
"""

import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxha.equilibrium.model import Model, given_values, parameter_values, with_values
from jaxha.equilibrium.ordering import HOUSEHOLDS, Order
from jaxha.equilibrium.parameters import real_parameters
from jaxha.equilibrium.structure import Structure
from jaxha.equilibrium.variables import Variables
from jaxha.numerics.matching import Matching
from jaxha.numerics.precision import epsilon

_POINTS = 2


class Inner(NamedTuple):
    """Unknowns that these equations give, with no call of the households."""

    unknowns: tuple[str, ...] = ()
    equations: tuple[str, ...] = ()


class SteadyPlan(NamedTuple):
    """The `equations` that are solved at rest; the others must hold by themselves."""

    equations: list[str]
    before: Inner
    after: Inner
    # For each unknown, equations that give it if all the others are known.
    partners: Mapping[str, list[str]]


def steady_plan(model: Model, structure: Structure, order: Order, targets: Collection[str]) -> SteadyPlan:
    unknowns = [name for name in structure.unknowns if name not in structure.given]
    possible = reads = structure.reads()
    if structure.found or structure.given:
        still = _cancelled(model, structure, order, unknowns)
        reads = {name: [x for x in own if x not in still[name]] for name, own in possible.items()}

    def rank(name: str) -> tuple[bool, ...]:
        s = structure.equations[name]
        is_for_paths = s.part == "path_equations" or (s.place is not None and name in structure.given)
        is_own = name in unknowns and reads[name][:1] == [name]
        return name not in targets, not is_own, is_for_paths, HOUSEHOLDS not in reads[name]

    sizes = structure.sizes(sorted(structure.equations, key=rank), unknowns)
    if any((matching := Matching(*sizes, reads)).spare_unknowns.values()):
        # Beside a kink an equation may be flat at those numbers, and not at its solution.
        reads = {name: possible[name] if set(own) & set(unknowns) else [] for name, own in reads.items()}
        matching = Matching(*sizes, reads)
    used = matching.equations_of(unknowns)
    structure.require_determined(
        Matching(*structure.sizes([x for x in sizes[0] if x in used], unknowns), reads),
        "in the steady state, where a rule in deviations from it says nothing",
        "Give a steady value that is known in path_unknowns",
    )
    used = [name for name in structure.equations if name in used]

    def inner(candidates: Collection[str], equations: Collection[str]) -> Inner:
        """As many of the candidates as have whole equations of their own."""
        ranked = sorted(equations, key=lambda name: name not in candidates)
        found = Matching(*structure.sizes(ranked, candidates), reads)
        split = {x for x in candidates if any(found.spare_equations[y] for y in found.equations_of([x]))}
        if left_out := split | {x for x in candidates if found.spare_unknowns[x]}:
            return inner([x for x in candidates if x not in left_out], equations)
        return Inner(tuple(candidates), tuple(found.equations_of(candidates)))

    before = inner(structure.found, [name for name in used if HOUSEHOLDS not in possible[name]])
    needed = structure.sources([HOUSEHOLDS]).union(before.unknowns, *(possible[x] for x in before.equations))
    later = [name for name in structure.found if name not in needed]
    after = inner(later, [name for name in used if name not in before.equations])
    own_first = Matching(
        *structure.sizes(sorted(used, key=lambda name: name not in unknowns), unknowns), reads
    )
    return SteadyPlan(used, before, after, {name: own_first.equations_of([name]) for name in unknowns})


def _cancelled(
    model: Model, structure: Structure, order: Order, unknowns: list[str]
) -> Mapping[str, set[str]]:
    """For each equation, the unknowns that do not move it at rest; or none, if that cannot be tried."""
    still = {name: {*unknowns, HOUSEHOLDS} for name in structure.equations}
    random = np.random.default_rng(0)

    def near(value: Any, shape: tuple[int, ...]) -> Any:
        centre = np.asarray(value, float) if value is not None and np.shape(value) in ((), shape) else 0.5
        return centre * random.uniform(0.9, 0.99, shape) + random.uniform(0.001, 0.002, shape)

    def residuals(own: Model, values: Mapping[str, Any]) -> Mapping[str, Any]:
        v = Variables({**given_values(own, structure.given), **values}, parameter_values(own))
        return order.run([*order.before, *order.after], own, v, np)

    def try_one_point() -> None:
        numbers = {x: near(own.default, getattr(model, x).shape) for x, own in real_parameters(model).items()}
        own = with_values(model, numbers)
        centres = {name: x.guess for name, x in own.unknowns().items()}
        point = {x: near(centres.get(x, 1), structure.shape(x)) for x in [*unknowns, *structure.aggregates]}

        def at(moved: Collection[str]) -> Mapping[str, Any]:
            values = point | {x: near(point[x], structure.shape(x)) for x in moved}
            return residuals(with_values(own, {x: values[x] for x in unknowns if x in numbers}), values)

        usual, felt = at(()), structure.sources([HOUSEHOLDS])
        for cause in [*unknowns, HOUSEHOLDS]:
            for name, x in at(structure.aggregates if cause == HOUSEHOLDS else [cause]).items():
                if not np.allclose(x, usual[name], 0, 1e3 * epsilon()):
                    still[name] -= {cause, *felt} if cause == HOUSEHOLDS else {cause}

    try:
        with (
            jax.ensure_compile_time_eval(),
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="ignore"),
        ):
            for _ in range(_POINTS):
                try_one_point()
    # A user's equations can raise anything.
    except Exception:
        return {name: set() for name in still}
    return still
