"""A one-asset budget as users state it, and as the endogenous grid method needs it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxha.households.arguments import over_states
from jaxha.households.stages import egm
from jaxha.numerics.elementary import power_or_zero
from jaxha.numerics.precision import acceptable_error
from jaxha.primitives.checks import POSITIVE, Interval, as_floats, as_real, require
from jaxha.primitives.labor import Labor


class Budget(NamedTuple):
    """c + price a' = gross_return a + income + wage * hours. In a `Save` these may all differ between states.

    Attributes:
        income: What comes whatever is worked.
        wage: For each hour. Without a choice of hours, one is worked.
        gross_return: On the assets brought in.
        price: Of a unit of tomorrow's assets.
        progressivity: If given, earnings y = wage * hours leave net_of_tax * y^(1 - progressivity) after tax.
        net_of_tax: The factor in that.
    """

    income: ArrayLike
    wage: ArrayLike = 0.0
    gross_return: ArrayLike = 1.0
    price: ArrayLike = 1.0
    progressivity: ArrayLike | None = None
    net_of_tax: ArrayLike | None = None


def by_state(budget: Budget, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Its income, wage and gross return over states of this shape. One return for all stays one number."""
    if not isinstance(budget, Budget):
        raise ValueError(f"a budget must return an ha.Budget, not {type(budget).__name__}")
    income, wage = (over_states(name, getattr(budget, name), shape) for name in ("income", "wage"))
    gross_return = as_floats("a budget's gross_return", budget.gross_return)
    return (
        income,
        wage,
        over_states("gross_return", gross_return, shape) if gross_return.ndim else gross_return,
    )


def terms(budget: Budget, labor: Labor | None, shape: tuple[int, ...]) -> dict[str, Any]:
    """The fields of an `egm.Problem` that follow from a budget, over states of this shape.

    A progressive tax is a change of units: earnings are linear in x = h^(1 - progressivity), whose cost has
    the same form as that of h.
    """
    income, wage, gross_return = by_state(budget, shape)
    tax, price = None, as_floats("a budget's price", budget.price)
    if budget.progressivity is not None or budget.net_of_tax is not None:
        kept = 1 - _number("progressivity", budget.progressivity, 0.0, Interval(upper=1))
        net = _number("net_of_tax", budget.net_of_tax, 1.0, POSITIVE) * power_or_zero(wage, kept)
        tax, wage = egm.Tax(wage, net, jnp.broadcast_to(kept, wage.shape)), net
        labor = labor and labor.of_a_power(kept)
    return {
        "income": income + wage if labor is None else income,
        "wage": wage,
        "labor": labor,
        "tax": tax,
        "gross_return": gross_return,
        "price": over_states("price", price, shape) if price.ndim else price,
    }


def _number(name: str, value: Any, default: float, allowed: Interval) -> Array:
    value = as_real(f"a budget's {name}", default if value is None else value)
    return jnp.where(allowed.check(name, value), value, jnp.nan)


def with_kink(grid: Array) -> Array:
    """`grid` with its node nearest to zero at zero, and one more just below.

    The marginal value of wealth jumps there if debt is dearer, and two nodes can hold both its values.
    """
    valid = require((grid[0] < 0) & (grid[-1] > 0), "debt_premium needs a grid from below zero to above it")
    require(grid.size > 2, "debt_premium needs a grid of at least three points")
    grid, index = jnp.asarray(grid), jnp.arange(grid.size + 1)
    nearest = 1 + jnp.argmin(jnp.abs(grid[1:-1]))
    moved = jnp.where(index == nearest + 1, 0, grid[index - (index > nearest)])
    return jnp.where(
        valid, jnp.where(index == nearest, 5 * acceptable_error() * grid[nearest - 1], moved), jnp.nan
    )
