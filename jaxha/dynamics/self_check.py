"""Checks that any correct model passes."""

import math
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.compiling.programs import stored
from jaxha.dynamics.arguments import horizon, shock_names
from jaxha.dynamics.determinacy import singularity
from jaxha.dynamics.households import Households
from jaxha.dynamics.limits import check_limits
from jaxha.dynamics.linear import LinearModel
from jaxha.dynamics.reach import StatesCannotMove
from jaxha.dynamics.system import System
from jaxha.equilibrium.equations import flat, largest_error
from jaxha.equilibrium.model import Model, household_shapes, households_of, members
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.stationary import require_model, solve
from jaxha.equilibrium.terms import Kind
from jaxha.households.blocks import blocks_in, blocks_of
from jaxha.households.consumers import choice_error, is_audited
from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes.doubts import DOUBTS
from jaxha.outcomes.failures import SolveError, Status
from jaxha.outcomes.result import Result

_FIXED_POINT = "the steady state is a fixed point of the path"
_ON_THE_GRID = "saving stays on the grid"
_DETERMINED = "the equations determine the unknowns"
_BEST = "no other choice on the grid does better"
_WALRAS = "Walras' law in the steady state"
# The failures of a solve that are mistakes in the model, by the check that they fail.
_MISTAKES = {
    Status.NOT_STEADY: _FIXED_POINT,
    Status.BELOW_GRID: _ON_THE_GRID,
    Status.SINGULAR: _DETERMINED,
    Status.NOT_OPTIMAL: _BEST,
}


@dataclass(frozen=True, repr=False)
class SelfCheck(Result):
    """The relative error that each check found. It passes if that is at most `tolerance`.

    `notes` explain a failure, or why some checks were left out.
    """

    kind = "self-check"

    errors: dict[str, float]
    tolerance: float
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return all(error <= self.tolerance for error in self.errors.values())

    @property
    def status(self) -> Status:
        return Status.OK if self.ok else Status.CHECK_FAILED

    def to_pandas(self) -> Any:
        """The error of each check."""
        import pandas as pd

        return pd.Series(self.errors, name="error").rename_axis("check")

    def _body(self) -> str:
        marks = {name: "pass" if error <= self.tolerance else "FAIL" for name, error in self.errors.items()}
        lines = (f"{marks[name]}  {error:8.1e}  {name}" for name, error in self.errors.items())
        return "\n".join([*lines, *self.notes])


def self_check(model: Model, *, shocks: Iterable[str] = (), T: int = 30) -> SelfCheck:
    """Solve `model`, and check its choices, mass, steady state as a path, Jacobians and Walras' law.

    Choices are checked by brute force: given the value that was found, every household tries every node of
    the grid. The error is the part of their consumption that they gain, beyond the limit of `choice_error`.

    Walras' law is checked on the model's `identities`: in the steady state and, if you name parameters as
    `shocks`, in the response to them. That second check is the one that finds mistakes in timing. The
    equations must also determine the unknowns, and saving must stay on the grid when they or the shocks move.

    Args:
        model: The model to check.
        shocks: Parameters to shock in the checks of paths.
        T: Their horizon.

    Returns:
        `ok`, and the `errors` of each check. Print it for a table.
    """
    tolerance, T = 5 * acceptable_error(), horizon(T)
    require_model(model)
    shocks, notes = shock_names(model, shocks), []
    check_limits(model, T)
    try:
        equilibrium = solve(model)
    except SolveError as error:
        if error.status not in _MISTAKES:
            raise
        return SelfCheck({_MISTAKES[error.status]: math.inf}, tolerance, (str(error),))
    try:
        errors = _along_paths(equilibrium, shocks=shocks, T=T)
    except StatesCannotMove as refusal:
        if shocks:
            raise
        errors = _at_rest(equilibrium)
        notes.append(f"Paths were not checked: {refusal}.")
    if (forgone := _by_brute_force(equilibrium)) is not None:
        errors = {**errors, _BEST: jnp.maximum(forgone - DOUBTS["choice_error"].limit, 0)}
    households = [block.household for block in blocks_in(household_shapes(model))]
    if any(household.asset_grids and not is_audited(household, True) for household in households):
        notes.append(
            "Choices beside a step of your own were not checked by brute force, which needs a budget."
        )
    if errors.get(_DETERMINED, 0):
        notes.append(str(singularity(equilibrium, T, math.nan)))
    return SelfCheck({name: float(error) for name, error in errors.items()}, tolerance, tuple(notes))


def _magnitude(values: object) -> Array:
    return jnp.max(jnp.abs(jnp.concatenate([jnp.zeros(1), *map(jnp.ravel, jax.tree.leaves(values))])))


@stored()
def _by_brute_force(equilibrium: Equilibrium) -> Array | None:
    prices = equilibrium.prices
    return choice_error(households_of(equilibrium.model, prices), equilibrium.state, prices, thorough=True)


@stored()
def _at_rest(equilibrium: Equilibrium) -> dict[str, Array]:
    own = (
        [equilibrium.block(k) for k in (0, members(equilibrium.model)[0] - 1)]
        if members(equilibrium.model)
        else [equilibrium]
    )
    errors = OrderedDict([("mass sums to one and is conserved", _magnitude(list(map(_lost_mass, own))))])
    if equilibrium.terms.named(Kind.IDENTITY):
        errors[_WALRAS] = equilibrium.identity_error
    return errors


def _lost_mass(equilibrium: Equilibrium) -> Array:
    households = Households(equilibrium)
    policy = households.backward(households.state.continuation, households.inputs)[1]
    mass = households.state.distribution
    moved = households.steady.forward(mass, policy)
    blocks = blocks_of(households.steady, households.state)
    excess = [
        block.household.population(own.distribution).sum() - 1
        for block, own in blocks
        if block.household.traits.has_unit_mass
    ]
    return _magnitude([excess, moved.sum() / mass.sum() - 1])


@stored("shocks", "T")
def _along_paths(equilibrium: Equilibrium, *, shocks: tuple[str, ...], T: int) -> dict[str, Array]:
    system = System(equilibrium, shocks, T)
    households, errors = system.households, _at_rest(equilibrium)
    linear, rest = LinearModel(system, many=True), system.evaluate(system.zero, system.rest)
    scale = jnp.abs(
        flat({name: system.steady[name] for name in rest.variables if name.partition("_")[0] != "U"})
    ).max()
    drift = [path - system.steady[name] for name, path in rest.variables.items()]
    errors[_FIXED_POINT] = _magnitude([drift, rest.gaps]) / scale
    if identities := rest.equations(Kind.IDENTITY):
        errors[_WALRAS] = largest_error(identities, equilibrium.sizes)

    steady, simulate = households.constant(T), partial(households.path, distribution=system.rest.distribution)
    wiggles = jax.tree.map(lambda x: jnp.cos(jnp.arange(x.size) ** 2).reshape(x.shape), steady)
    if jax.tree.leaves(wiggles):
        direct = jax.jvp(simulate, (steady,), (wiggles,))[1].means
        gaps = jax.tree.map(jnp.subtract, direct, linear.informed.respond(wiggles))
        errors["fake news equals the direct derivative"] = _magnitude(gaps) / _magnitude(direct)
    if rest.outcome.below_grid is not None:
        nudge = 1e-4 * jnp.cos(jnp.arange(T) ** 2)
        scenario = system.rest._replace(shocks=dict.fromkeys(shocks, nudge))
        nudged = system.evaluate(jnp.tile(nudge, len(system.labels)), scenario)
        errors[_ON_THE_GRID] = _magnitude(nudged.outcome.below_grid)

    if system.unknowns:
        errors[_DETERMINED] = jnp.where(linear.verdict.is_singular, jnp.inf, 0)
    if identities and system.shocks:
        response = linear.response({name: 0.7 ** jnp.arange(T) for name in system.shocks})
        # Beside an idle unknown the last equations hold only if the path has settled, and T is short here.
        counts = 1 if linear.factors is None else ~linear.factors.idle.any(axis=0)
        gaps = jax.tree.map(lambda gap: counts * gap.T, response.equations(Kind.IDENTITY))
        errors["Walras' law along a path"] = _magnitude(gaps) / _magnitude(response.variables)
    return errors
