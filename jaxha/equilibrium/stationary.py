"""`solve` and `solve_households`."""

from collections.abc import Mapping
from typing import Any

from jax.typing import ArrayLike

from jaxha.equilibrium.first_guess import start_from
from jaxha.equilibrium.model import Model, household_shapes, members
from jaxha.equilibrium.program import solved
from jaxha.equilibrium.reading import warn_of_unread_parameters
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.verdict import deliver
from jaxha.households.interface import STEADY_WEALTH
from jaxha.numerics.precision import default_tolerance
from jaxha.primitives.checks import FINITE, Interval, as_dict, as_flag, as_real, require


def solve(
    model: Model,
    *,
    start: Equilibrium | Mapping[str, ArrayLike] | None = None,
    tol: float | None = None,
    throw: bool = True,
) -> Equilibrium:
    """The stationary equilibrium of `model`. Works under `jit`, `vmap` and `grad`.

    Args:
        model: A model with its parameters, such as `ha.models.HANC(sigma=3)`.
        start: The equilibrium of a nearby economy on grids of the same size, which saves time. Or a dict
            of numbers to start from: unknowns, or prices that follow from them.
        tol: The relative error to aim for in aggregates and markets; 1e-10 by default.
        throw: Whether a failure raises `SolveError`. If not, or under a JAX transformation, `ok` is false and
            results are NaN.

    Returns:
        The results by name, with the households' policies and distribution.
    """
    require_model(model)
    warn_of_unread_parameters(model)
    aim, throw = tolerance(tol), as_flag("throw", throw)
    warm: Any = (start.unknowns, start.state) if isinstance(start, Equilibrium) else None
    if not isinstance(start, Equilibrium | None):
        values = checked_prices(as_dict("start", start, '{"r": 0.01}, or an equilibrium'))
        warm = start_from(model, values, aim)
    return deliver(solved(model, aim, start=warm), model, throw, aim)


def solve_households(
    model: Model, *, tol: float | None = None, throw: bool = True, **prices: ArrayLike
) -> Equilibrium:
    """The households' stationary policy and distribution at given prices, with no market cleared.

    Args:
        model: The model whose households are solved.
        tol: As for `solve`.
        throw: As for `solve`.
        **prices: Each input of the households. One that is also a parameter of the model may be left out.

    Returns:
        Their aggregates, policies and distribution.
    """
    require_model(model)
    warn_of_unread_parameters(model)
    aim, throw = tolerance(tol), as_flag("throw", throw)
    require(
        STEADY_WEALTH not in household_shapes(model).inputs,
        "a Representative with a given beta has a steady state only at one interest rate, and then at any "
        "wealth; for solve_households give it its assets",
    )
    for name, value in (given := checked_prices(prices)).items():
        as_real(name, value, len(members(model)))
    return deliver(solved(model, aim, given=given), model, throw, aim)


def checked_prices(prices: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: as_real(name, value, 2) for name, value in prices.items()}
    for name, value in given.items():
        FINITE.check(name, value)
    return given


def tolerance(tol: float | None) -> Any:
    tol = as_real("tol", default_tolerance() if tol is None else tol)
    Interval(0, 0.01).check("tol", tol)
    return tol


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise ValueError(f"expected a model such as ha.models.HANC(), not {model!r}")
