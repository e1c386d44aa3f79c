"""What a model solves for and with which equations, at rest and along a path, before anything is solved."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxha.equilibrium.model import (
    Model,
    by_shape,
    checked_path_unknowns,
    checked_unknowns,
    for_households,
    household_shapes,
    households_of,
    inputs_for,
    members,
)
from jaxha.equilibrium.ordering import Order
from jaxha.equilibrium.parts import freed, part_names
from jaxha.equilibrium.statements import parts_of
from jaxha.equilibrium.steady_plan import Inner, steady_plan
from jaxha.equilibrium.structure import Structure
from jaxha.equilibrium.terms import ALONG_PATHS, AT_REST, Kind, Term, Terms
from jaxha.equilibrium.unknowns import Unknown
from jaxha.equilibrium.variables import Variables
from jaxha.households.blocks import blocks_in
from jaxha.households.interface import PATIENCE, STEADY_WEALTH
from jaxha.numerics.matching import Matching
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import require

# The name of the target that a representative saver adds.
EULER = "steady_euler"


@dataclasses.dataclass(frozen=True)
class Outline:
    """`solved` has the unknowns of all kinds. Only a model in parts has an `order`, and its `equations`.

    Its steady search leaves some unknowns to equations that are solved `before` and `after` the households.
    """

    solved: Terms
    targets: tuple[str, ...]
    # The aggregate that the target EULER sets to one, if there is one.
    patience: str | None
    # Where they are needed for the shapes of others.
    aggregates: Terms = dataclasses.field(default_factory=Terms)
    order: Order | None = None
    equations: Terms = dataclasses.field(default_factory=Terms)
    before: Inner = dataclasses.field(default_factory=Inner)
    after: Inner = dataclasses.field(default_factory=Inner)
    partners: Mapping[str, list[str]] = dataclasses.field(default_factory=dict)

    @property
    def unknowns(self) -> list[str]:
        """Those of the steady state."""
        return self.solved.named(*AT_REST)

    @property
    def outer(self) -> list[str]:
        """Those of them that are sought with the households."""
        return [name for name in self.unknowns if name not in (*self.before.unknowns, *self.after.unknowns)]

    @property
    def inner_equations(self) -> tuple[str, ...]:
        return *self.before.equations, *self.after.equations

    @property
    def along_paths(self) -> list[str]:
        return self.solved.named(*ALONG_PATHS)

    @property
    def width(self) -> int:
        """How many numbers a path solves for in each period."""
        return sum(math.prod(term.shape) for term in self.solved if term.kind in ALONG_PATHS)


def unknowns_of(model: Model) -> dict[str, Unknown]:
    """Each unknown of the steady state. One that the model does not name starts from one."""
    stated, terms = model.unknowns(), outline(model).solved
    return {
        x.name: stated.get(x.name) or Unknown(guess=jnp.ones(x.shape)) for x in terms if x.kind in AT_REST
    }


def euler(patience: str, v: Variables) -> dict[str, Any]:
    return {EULER: getattr(v, patience) - 1}


def aggregates_of(model: Model) -> Terms:
    return _traced_aggregates(for_households(model)).aggregates


@by_shape
def _traced_aggregates(model: Model) -> Outline:
    def means() -> Any:
        prices = dict.fromkeys(inputs_for(model, household_shapes(model)), jnp.ones(()))
        household = households_of(model, prices)
        continuation, mass = household.blank_state()
        return household.means(mass, household.optimality(continuation, prices)[1]).overall

    return Outline(
        Terms(), (), None, Terms((k, Kind.AGGREGATE, x.shape) for k, x in jax.eval_shape(means).items())
    )


def _declared(model: Model) -> Outline:
    """What the model names itself, and what a representative saver adds."""
    stated, given = checked_unknowns(model), checked_path_unknowns(model)
    given |= {name: jnp.shape(getattr(model, name)) for name in freed(type(model))}
    for name in stated.keys() & given.keys():
        raise ValueError(f"{name!r} is in both unknowns and path_unknowns of {type(model).__name__}")
    targets = [x.target for x in stated.values() if x.target]
    require(len(set(targets)) == len(targets), f"two unknowns of {type(model).__name__} have the same target")
    terms = [Term(name, Kind.CALIBRATED if x.target else Kind.UNKNOWN, x.shape) for name, x in stated.items()]
    savers = [x for x in blocks_in(household_shapes(model)) if STEADY_WEALTH in x.household.inputs]
    require(
        len(savers) < 2, "of two Representative blocks only one can have a beta; give the other its assets"
    )
    if savers:
        terms.append(Term(STEADY_WEALTH, Kind.CALIBRATED, members(model)))
    terms += [Term(name, Kind.PATH_UNKNOWN, shape) for name, shape in given.items()]
    return Outline(
        Terms(terms), (*targets, *[EULER] * len(savers)), savers[0].label(PATIENCE) if savers else None
    )


def structure_of(model: Model) -> Structure:
    """Of any model, in a trace."""
    stated, parts = _declared(model), parts_of(model)
    if patience := stated.patience:
        parts["household"] = lambda _, v: euler(patience, v)
    declared, given, aggregates = (
        {x.name: jnp.ones(x.shape) for x in [*stated.solved, *aggregates_of(model)] if x.kind in kinds}
        for kinds in (AT_REST, [Kind.PATH_UNKNOWN], [Kind.AGGREGATE])
    )
    return Structure(model, parts, declared, given, aggregates, inputs_for(model, household_shapes(model)))


def path_sizes(structure: Structure, stated: Outline) -> tuple[dict[str, int], dict[str, int]]:
    """Of the equations and the unknowns that a path solves."""
    require_known("equation", stated.targets, structure.equations, "the target of an unknown")
    fixed = stated.solved.named(Kind.CALIBRATED)
    equations = [name for name in structure.equations if name not in stated.targets]
    return structure.sizes(equations, [name for name in structure.unknowns if name not in fixed])


@by_shape
def outline(model: Model) -> Outline:
    stated = _declared(model)
    if not (part_names(type(model)) or freed(type(model))):
        return dataclasses.replace(stated, aggregates=aggregates_of(model)) if members(model) else stated
    structure = structure_of(model)
    matching = Matching(*path_sizes(structure, stated), structure.reads(steady=False))
    structure.require_determined(matching, "along a path")
    order = structure.order()
    plan = steady_plan(model, structure, order, stated.targets)
    kinds: Mapping[str, Kind] = dict.fromkeys(structure.given, Kind.PATH_UNKNOWN)
    kinds = {**kinds, **{term.name: term.kind for term in stated.solved}}
    roles = dict.fromkeys(plan.equations, Kind.MARKET) | dict.fromkeys(stated.targets, Kind.TARGET)
    for name in set(stated.targets) - set(plan.equations):
        raise ValueError(f"the target {name!r} of {structure.owner} determines nothing in the steady state")
    return dataclasses.replace(
        stated,
        solved=Terms((x, kinds.get(x, Kind.UNKNOWN), structure.shape(x)) for x in structure.unknowns),
        aggregates=aggregates_of(model),
        order=order,
        equations=Terms(
            (x, roles.get(x, Kind.PATH_EQUATION), structure.equation_shape(x)) for x in structure.equations
        ),
        before=plan.before,
        after=plan.after,
        partners=plan.partners,
    )
