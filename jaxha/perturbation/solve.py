"""`second_order`."""

import dataclasses
from collections import OrderedDict
from typing import Any

import jax

from jaxha.dynamics import unread
from jaxha.dynamics.arguments import require_numbers, require_solved, shock_paths
from jaxha.dynamics.beliefs import require_foresight
from jaxha.dynamics.limits import check_limits
from jaxha.equilibrium.model import roughness
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.slopes import warn_of_kinks
from jaxha.numerics.precision import epsilon
from jaxha.outcomes.doubts import DOUBTS
from jaxha.outcomes.failures import Status
from jaxha.perturbation import program
from jaxha.perturbation.result import SecondOrder
from jaxha.primitives.checks import as_count, as_flag, is_traced, require

_RANK, _RANK_OF_A_FURTHER_SHOCK, _MOST_RANK = 21, 10, 100
# Each result has the square of this many second derivatives: 70 MB.
_MOST_INNOVATIONS = 3000


def second_order(
    equilibrium: Equilibrium,
    *,
    shocks: Any,
    T: int | None = None,
    rank: int | None = None,
    throw: bool = True,
) -> SecondOrder:
    """A smooth economy with aggregate risk, to second order. Works under `jit`, `vmap` and `grad`.

    Each shock has an independent innovation in every period, with mean zero and variance one. An equation
    that has a `lead` holds in expectation, and a variable that is set from one is the expectation of what
    sets it.

    Args:
        equilibrium: A result of `solve`. Households who save need a continuous shock.
        shocks: For some parameters, the path of their deviations after an innovation of one, as
            `ha.arma(0.01, ar=0.9)` gives.
        T: The horizon, after which an innovation is forgotten; by default the length of those paths.
        rank: The number of dates by which the households' responses are represented. Time grows with its
            square. By default it is 21, and 10 for each further shock, and is raised if that falls short.
        throw: Whether a failure raises `SolveError`. If not, or under a JAX transformation, `ok` is false and
            results are NaN.

    Returns:
        The risky steady state, the ergodic means, and the terms from which responses, simulations and welfare
        follow.
    """
    require_solved(equilibrium)
    require_foresight(equilibrium.model, "second_order")
    require_numbers(equilibrium, "second_order")
    require(epsilon() < 1e-10, "second_order needs 64-bit floats: its terms are finer than 32 bits can tell")
    name, why = type(equilibrium.model).__name__, roughness(equilibrium.model)
    require(why is None, f"second_order needs smooth households, and those of {name} are not: {why}")
    require(
        not hasattr(equilibrium.model, "dt"), f"second_order needs discrete time, but {name} has a step dt"
    )
    (paths, T), throw = shock_paths(equilibrium.model, shocks, T), as_flag("throw", throw)
    require(len(paths) > 0, "shocks must hold at least one path")
    as_count("the number of shocks times T", len(paths) * T, 2, _MOST_INNOVATIONS)
    check_limits(equilibrium.model, T)
    usual = _RANK + _RANK_OF_A_FURTHER_SHOCK * (len(paths) - 1)
    tried = usual if rank is None else as_count("rank", rank, len(paths), 1000)
    unread.warn_of_shocks(equilibrium.model, paths)

    # As in `jacobian`, a sample of the dates serves unless it proves too few, or cannot be judged here.
    is_judged = not is_traced((equilibrium, paths, jax.device_put(0)))
    accuracy = "close" if is_judged else "exact"
    while True:
        found = program.solved(equilibrium, OrderedDict(paths), T=T, rank=tried, accuracy=accuracy)
        if accuracy == "close" and found.status in (Status.SINGULAR, Status.NOT_FINITE):
            accuracy = "exact"
        elif is_judged and rank is None and tried < _MOST_RANK and found.ok and _is_too_low(found):
            tried = min(2 * tried, _MOST_RANK)
        else:
            break
    warn_of_kinks(equilibrium)
    return dataclasses.replace(found, equilibrium=equilibrium).ended(throw)


def _is_too_low(found: SecondOrder) -> bool:
    """A path that has not settled needs a longer horizon, which no rank makes up for."""
    limits = {name: DOUBTS[name].limit for name in ("rank_error", "unsettled")}
    return bool(found.rank_error > limits["rank_error"] and not found.unsettled > limits["unsettled"])
