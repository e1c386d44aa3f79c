"""Whether households' fixed points count as found."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import first_failure


def allowed_error(tolerance: Array) -> Array:
    return jnp.maximum(10 * tolerance, acceptable_error())


def judge(
    precondition: Array,
    excess_patience: Array,
    subsistence: Array,
    policy_error: Array,
    distribution_error: Array,
    tolerance: Array,
    below_grid: ArrayLike = 0.0,
) -> tuple[Array, Array]:
    """The status of a stationary solve, and the residual that goes with it."""
    allowed = allowed_error(tolerance)
    status = first_failure(
        (precondition == Status.OK, precondition),
        (policy_error <= allowed, Status.POLICY_NOT_CONVERGED),
        (distribution_error <= allowed, Status.DISTRIBUTION_NOT_CONVERGED),
        (below_grid <= allowed, Status.BELOW_GRID),
    )
    error = jnp.where(
        status == Status.LIMIT_TOO_LOOSE, subsistence, jnp.maximum(policy_error, distribution_error)
    )
    error = jnp.where(status == Status.BELOW_GRID, below_grid, error)
    return status, jnp.where(status == Status.TOO_PATIENT, excess_patience, error)
