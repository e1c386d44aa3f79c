"""Asset supply and demand, and the natural borrowing limit."""

import math
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxha.compiling.programs import program
from jaxha.equilibrium import equations
from jaxha.equilibrium.model import Model, household_shapes, state_shape
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.program import solved
from jaxha.equilibrium.search_space import SearchSpace
from jaxha.equilibrium.stationary import checked_prices, require_model, tolerance
from jaxha.equilibrium.terms import Kind
from jaxha.numerics.extrema import smaller
from jaxha.numerics.platform import map_lanes
from jaxha.primitives.checks import FINITE, as_floats, as_real, require
from jaxha.toolbox.arguments import require_household, unpack


def asset_curves(model: Model, values: Any = None) -> Mapping[str, Array]:
    """The two sides of a model's one market.

    Args:
        model: A model with one unknown.
        values: Of that unknown; a wide range by default.

    Returns:
        "supply", the assets that households hold; "demand", the amount that would clear the market; the
        model's aggregates at each point; and "ok", which is false where households have no stationary
        distribution.
    """
    require_model(model)
    if values is not None:
        values = jnp.atleast_1d(as_real("values", values, 1))
        FINITE.check("values", values)
    return _program(model, values)


@program(lambda model, values: math.prod(state_shape(model)))
def _program(model: Model, values: Array | None) -> Mapping[str, Array]:
    unknowns, household = outline(model).unknowns, household_shapes(model)
    require(
        len(unknowns) == 1 and "a" in household.asset_grids, "asset_curves needs households and one market"
    )
    if values is None:
        (values,) = jax.vmap(SearchSpace(model).unknowns)(jnp.linspace(-5, 2, 29)[:, None]).values()

    def point(value: Array) -> Mapping[str, Array]:
        unknown = dict.fromkeys(unknowns, value)
        evaluation = equations.at_rest(model, unknown)
        prices = evaluation.households()[1]
        found = solved(evaluation.model, tolerance(None), given=prices)
        aggregates = found.terms.among(found.results, Kind.AGGREGATE)

        def excess(assets: Array) -> tuple[Array, Mapping[str, Array]]:
            concluded = equations.at_rest(model, unknown).concluded({**aggregates, "A": assets})
            return *concluded.equations(Kind.MARKET).values(), concluded.variables  # type: ignore[return-value]

        (residual, variables), slope = jax.value_and_grad(excess, has_aux=True)(found["A"])
        sides = {"supply": found["A"], "demand": found["A"] - residual / slope}
        doubts = {"top_mass": found.top_mass, "top_wealth": found.top_wealth}
        return OrderedDict({**sides, **prices, **variables, **doubts, "ok": found.ok})

    return map_lanes(point, values)


def natural_limit(households: Any, *, max_debt: ArrayLike = jnp.inf, **prices: ArrayLike) -> Array:
    """The lowest assets from which the lowest income can pay the interest.

    Args:
        households: An `ha.Saver`, or a model that has one.
        max_debt: A cap on the debt.
        **prices: The households' inputs.

    Returns:
        That level of assets, or -max_debt if that is higher.
    """
    require_household(households)
    saver, complete = unpack(households, checked_prices(prices))
    problem = saver.problem(complete)
    return -smaller(
        saver.repayable(problem.income, problem.gross_return - problem.price), as_floats("max_debt", max_debt)
    )
