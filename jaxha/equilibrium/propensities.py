"""`mpc`: propensities to consume in a stationary equilibrium."""

import jax
from jax import Array
from jax.typing import ArrayLike

from jaxha.equilibrium.result import Equilibrium
from jaxha.primitives.checks import FINITE, POSITIVE, as_real, require

_STEPS = 64


def mpc(equilibrium: Equilibrium, *, windfall: ArrayLike | None = None, horizon: ArrayLike = 1) -> Array:
    """The share of a windfall that each household spends within `horizon`; see `Equilibrium.mean`."""
    horizon = as_real("horizon", horizon)
    POSITIVE.check("horizon", horizon)
    if windfall is not None:
        windfall = as_real("windfall", windfall)
        FINITE.check("windfall", windfall)
        require(windfall != 0, "windfall must not be zero; leave it out for the marginal propensity")
    return _program(equilibrium, windfall, horizon)


@jax.jit
def _program(equilibrium: Equilibrium, windfall: Array | None, horizon: Array) -> Array:
    household = equilibrium.model.household()
    _, policy = household.optimality(equilibrium._state.continuation, equilibrium._prices)
    return household.mpc(policy, horizon, windfall, _STEPS)  # type: ignore[attr-defined]
