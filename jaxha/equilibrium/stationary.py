"""`solve` and `solve_households`."""

import math
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.equilibrium import equations, implicit
from jaxha.equilibrium.assembly import assemble, one_if
from jaxha.equilibrium.clearing import Solution, clear_markets
from jaxha.equilibrium.model import (
    Model,
    at_unknowns,
    blank_state,
    households_of,
    is_valid,
    parameter_values,
    state_shape,
)
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.verdict import deliver
from jaxha.failures import Status, unknown_name
from jaxha.household import Prices, State
from jaxha.numerics.platform import lane_by_lane, run_tuned
from jaxha.numerics.precision import default_tolerance
from jaxha.primitives.checks import FINITE, Interval, as_real, first_failure


def solve(
    model: Model, *, start: Equilibrium | None = None, tol: float | None = None, throw: bool = True
) -> Equilibrium:
    """The stationary equilibrium of `model`. Works under `jit`, `vmap` and `grad`.

    `start`, the equilibrium of a nearby economy on grids of the same size, saves time. `tol` is the relative
    error to aim for in aggregates and markets. A failure raises `SolveError`; with `throw=False` or under a
    JAX transformation it gives `ok` false and results of NaN.
    """
    require_model(model)
    warm = None if start is None else (start._unknowns, start._state)
    aim = tolerance(tol)
    return deliver(run_program(equilibrium_program, model, warm, aim), model, throw, aim)


def solve_households(
    model: Model, *, tol: float | None = None, throw: bool = True, **prices: ArrayLike
) -> Equilibrium:
    """The households' stationary policy and distribution at given prices, with no market cleared.

    An input that is also a parameter of the model may be left out. Otherwise as `solve`.
    """
    require_model(model)
    aim = tolerance(tol)
    return deliver(run_program(households_program, model, checked_prices(prices), aim), model, throw, aim)


def run_program(program: Any, model: Model, *arguments: Any) -> Equilibrium:
    return run_tuned(program, math.prod(state_shape(model)), model, *arguments)


def checked_prices(prices: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: as_real(name, value) for name, value in prices.items()}
    for name, value in given.items():
        FINITE.check(name, value)
    return given


def complete_prices(owner: Any, inputs: tuple[str, ...], given: Prices) -> Prices:
    """A value for each of the households' `inputs`: as given, or else the model's parameter of that name."""
    for name in given:
        if name not in inputs:
            raise ValueError(unknown_name("household input", name, inputs))
    available = {**(parameter_values(owner) if isinstance(owner, Model) else {}), **given}
    if missing := [name for name in inputs if name not in available]:
        raise ValueError(f"the households need a value for {' and '.join(missing)}")
    return OrderedDict((name, available[name]) for name in inputs)


def blank_start(model: Model) -> tuple[Prices, State]:
    """A start of NaN: as good as none, but it shares its compiled program with real ones."""
    shapes = jax.eval_shape(lambda m: (dict.fromkeys(m.unknowns(), jnp.zeros(())), blank_state(m)), model)
    return jax.tree.map(lambda leaf: np.full(leaf.shape, np.nan, leaf.dtype), shapes)


def tolerance(tol: float | None) -> Any:
    tol = as_real("tol", default_tolerance() if tol is None else tol)
    Interval(0, 0.01).check("tol", tol)
    return tol


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise ValueError(f"expected a model such as ha.models.HANC(), not {model!r}")


@jax.jit
def equilibrium_program(model: Model, warm: tuple[Prices, State] | None, tol: Array) -> Equilibrium:
    names, blank = list(model.unknowns()), blank_state(model)
    guesses, start = warm or ({}, blank)
    if start.distribution.shape != blank.distribution.shape:
        raise ValueError("start must be an equilibrium with the same types and grid sizes")
    if not names:
        prices = equations.household_inputs(model, households_of(model), jnp.zeros(0))
        return _given_prices(model, prices, tol, in_equilibrium=True)
    guess = jnp.stack([guesses.get(name, jnp.nan) for name in names])
    solution = lane_by_lane(clear_markets)(*lax.stop_gradient((model, guess, start, tol)))
    model = implicit.undefined_unless(model, one_if(solution.status == Status.OK))
    unknowns, state = implicit.attach_equilibrium(model, solution.unknowns, solution.state)
    model = at_unknowns(model, unknowns)
    prices = equations.household_inputs(model, households_of(model), unknowns)
    return assemble(
        model, prices, solution._replace(unknowns=unknowns, state=state), tol, in_equilibrium=True
    )


@jax.jit
def households_program(model: Model, given: Prices, tol: Array) -> Equilibrium:
    prices = complete_prices(model, households_of(model).inputs, given)
    return _given_prices(model, prices, tol, in_equilibrium=False)


def _given_prices(model: Model, prices: Prices, tol: Array, *, in_equilibrium: bool) -> Equilibrium:
    solution = lane_by_lane(_households_at)(*lax.stop_gradient((model, prices, tol)))
    model, prices = implicit.undefined_unless((model, prices), one_if(solution.status == Status.OK))
    state = implicit.attach_households(model, prices, solution.state)
    return assemble(model, prices, solution._replace(state=state), tol, in_equilibrium=in_equilibrium)


def _households_at(model: Model, prices: Prices, tol: Array) -> Solution:
    household, valid = households_of(model), is_valid(model)
    solved = household.stationary(prices, household.blank_state(), jnp.where(valid, tol, jnp.nan))
    status = first_failure((valid, Status.BAD_PARAMETER), (False, solved.status))
    return Solution(jnp.zeros(0), solved.state, status, solved.error)
