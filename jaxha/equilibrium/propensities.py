"""`mpc`: propensities to consume in a stationary equilibrium."""

from jax import Array
from jax.typing import ArrayLike

from jaxha.compiling.programs import stored
from jaxha.equilibrium.model import household_shapes, households_of
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.slopes import warn_of_kinks
from jaxha.households.consumers import require_valued
from jaxha.primitives.checks import FINITE, POSITIVE, as_count, as_real, require, require_kind
from jaxha.primitives.spellings import respelled


@respelled
def mpc(
    equilibrium: Equilibrium, *, windfall: ArrayLike | None = None, T: ArrayLike = 1, delay: int = 0
) -> Array:
    """The part of a windfall that each household spends within `T`; `Equilibrium.mean` averages it.

    Args:
        equilibrium: A result of `solve` or `solve_households`.
        windfall: Any amount of either sign; marginal if left out.
        T: A count of periods in discrete time, and a length of time in continuous time.
        delay: After how many periods the windfall arrives. It is news today.

    Returns:
        An array over the households' states.
    """
    require_kind("equilibrium", equilibrium, Equilibrium, "a result of ha.solve or ha.solve_households")
    length = as_real("T", T)
    POSITIVE.check("T", length)
    if windfall is not None:
        windfall = as_real("windfall", windfall)
        FINITE.check("windfall", windfall)
        require(windfall != 0, "windfall must not be zero; leave it out for the marginal propensity")
    else:
        warn_of_kinks(equilibrium)
    household = household_shapes(equilibrium.model)
    periods = as_count("T", T, 1, 1000) if household.traits.is_staged else None
    return _program(equilibrium, windfall, length, periods=periods, delay=as_count("delay", delay, 0, 1000))


@stored("periods", "delay")
def _program(
    equilibrium: Equilibrium, windfall: Array | None, length: Array, *, periods: int | None, delay: int
) -> Array:
    household = require_valued("mpc", households_of(equilibrium.model, equilibrium.prices))
    return household.mpc(equilibrium.state, equilibrium.prices, periods or length, windfall, delay)
