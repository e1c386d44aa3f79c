"""The search for the unknowns that clear the markets. Nothing here is differentiated."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxha.equilibrium.conditions import is_valid
from jaxha.equilibrium.equations import at_rest, with_prices
from jaxha.equilibrium.many_markets import by_newton
from jaxha.equilibrium.markets import Markets, Work, respond
from jaxha.equilibrium.model import Model
from jaxha.households.interface import Prices, State
from jaxha.numerics.roots import REACH, find_root
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import first_failure


class Solution(NamedTuple):
    """Unknowns and household state, a `Status` code, and the relative error of the stage that it names."""

    unknowns: Prices
    state: State
    status: Array
    error: Array


def clear_markets(model: Model, guess: Prices, start: State, tolerance: Array) -> Solution:
    """Search from `guess` and `start`, or from the model's own guesses where those are NaN."""
    markets = Markets(model)
    valid = is_valid(model)
    aim = jnp.where(valid, tolerance, jnp.nan)
    t = markets.space.position(guess)
    t = jnp.where(jnp.all(jnp.abs(t) < REACH), t, 0)
    inner = {name: jnp.asarray(x) for name, x in guess.items() if name not in markets.plan.outer}
    work = Work(start, jnp.array(jnp.nan, t.dtype), inner, (t[0], 0 * t[0], start) if t.size == 1 else None)
    if not t.size:
        _, status, work, *_ = markets.trial(t, work, aim)
    elif markets.space.has_arrays:
        t, work, status = by_newton(markets, t, work, aim)
    else:
        root = find_root(markets.one_residual if t.size == 1 else markets.residuals, t, work, aim)
        t, work, status = root.best, root.work, first_failure((root.converged, markets.diagnosis(root)))
    status = first_failure((valid, Status.BAD_PARAMETER), (False, status))
    return Solution(markets.unknowns(t, work.inner), work.state, status, work.error)


def solve_at(model: Model, given: Prices | None, start: State, tolerance: Array) -> Solution:
    """The households alone: at `given` prices, or at those of a model with no unknowns."""
    valid = is_valid(model)
    found = at_rest(model, {}).households() if given is None else with_prices(model, given)
    solved, _, _ = respond(*found, start, jnp.where(valid, tolerance, jnp.nan))
    status = first_failure((valid, Status.BAD_PARAMETER), (False, solved.status))
    return Solution({}, solved.state, status, solved.error)
