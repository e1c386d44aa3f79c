"""What households in continuous time share, whatever their assets."""

from abc import abstractmethod
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxha.household import Consumers, Prices


class ContinuousConsumers(Consumers):
    """Households whose values solve an HJB equation, and whose distribution moves in implicit steps."""

    dt: eqx.AbstractVar[Array]

    @abstractmethod
    def problem(self, prices: Prices) -> Any:
        """The HJB equation at these prices. Its `improve(V)` gives the policy, generator and residual."""

    def with_step(self, dt: Any) -> Self:
        return eqx.tree_at(lambda household: household.dt, self, jnp.asarray(dt))

    def period(self, distribution: Array, policy: Any) -> tuple[Array, Array]:
        # In an implicit step the flows act on the distribution at its end; measured there, budgets add up.
        moved = self.forward(distribution, policy)
        return moved, moved

    def optimality(self, continuation: Array, prices: Prices) -> tuple[Array, Any]:
        policy, _, residual = self.problem(prices).improve(continuation[0])
        return -residual[None], policy
