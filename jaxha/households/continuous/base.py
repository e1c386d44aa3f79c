"""What households in continuous time share, whatever their assets."""

from abc import abstractmethod
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxha.households.consumers import Lifetime, Valued
from jaxha.households.continuous import consumption
from jaxha.households.interface import Prices, State
from jaxha.households.rivals import Forgone
from jaxha.primitives.chains import miss_of
from jaxha.primitives.checks import as_real, is_traced
from jaxha.primitives.jumps import PoissonProcess
from jaxha.primitives.labor import Labor
from jaxha.primitives.utility import crra_for_values, crumb, level_of_values, positive


def discount_rate(rho: Any) -> Array:
    """Along a path, where it is traced, rho may pass zero for a while. `stationary` checks that bound."""
    return as_real("rho", rho) if is_traced(rho) else positive("rho", rho)


class ContinuousConsumers(Valued):
    """Households whose values solve an HJB equation, and whose distribution moves in implicit steps."""

    rho: eqx.AbstractVar[Array]
    sigma: eqx.AbstractVar[Array]
    labor: eqx.AbstractVar[Labor | None]
    dt: eqx.AbstractVar[Array]
    process: eqx.AbstractVar[PoissonProcess]

    @abstractmethod
    def problem(self, prices: Prices) -> Any:
        """The HJB equation at these prices. Its `improve(V)` gives the policy, generator and residual."""

    @abstractmethod
    def present_value(self, flow: Array, policy: Any) -> Array:
        """The expected discounted integral of `flow` from each state, if `policy` is followed for ever."""

    @abstractmethod
    def value_step(self, flow: Array, value: Array, policy: Any) -> Array:
        """The same for one period, followed by `value`."""

    @abstractmethod
    def events(self, policy: Any, at: Array) -> list[tuple[Any, Array]]:
        """Death, and then each move of wealth: its rate, and where it leads among the positions `at`."""

    def effort(self, policy: Any) -> Any:
        """The utility that work costs."""
        return 0 if self.labor is None else self.labor.cost(policy.hours)

    def _flow(self, policy: Any) -> Array:
        return crra_for_values(jnp.log(policy.consumption), self.sigma) - self.effort(policy)

    def lifetime(self, state: State, policy: Any, prices: Prices) -> Lifetime:
        return Lifetime(
            value=self.present_value(self._flow(policy), policy),
            constant=level_of_values(self.sigma) * self.lifespan(policy),
            worth=self.present_value(policy.consumption ** (1 - self.sigma), policy),
            sigma=jnp.broadcast_to(self.sigma, self.shares.shape),
        )

    def earlier_value(self, value: Array, continuation: Array, policy: Any) -> Array:
        return self.value_step(self._flow(policy), value, policy)

    def lifespan(self, policy: Any) -> Array:
        return self.present_value(jnp.ones_like(policy.consumption), policy)

    def earlier_lifespan(self, later: Array, policy: Any) -> Array:
        return self.value_step(jnp.ones_like(policy.consumption), later, policy)

    def structure(self) -> Any:
        return self.sigma

    @property
    def chain_error(self) -> Array:
        return miss_of(self.process)

    def time_preference(self, prices: Prices) -> Array:
        return self.rho

    def long_run_return(self, income: Array, grid: Array) -> Array:
        """The slope of `income` at the top of the liquid grid, averaged over time in the income states.

        Wealth is unbounded if that reaches the discount rate, but not for a high return in a passing state.
        """
        slopes = (income[..., -1] - income[..., -2]) / (grid[-1] - grid[-2])
        return jnp.sum(self.process.stationary * slopes.reshape(len(slopes), -1).max(axis=1))

    def can_subsist(self, problem: Any) -> Array:
        """Whether everyone can consume something for ever. Those with no income must do so from savings.

        They spend a positive part of those only if rho + (sigma - 1) r plus the rate of finding an income is
        above zero.
        """
        flows, states = problem.flows, len(problem.switching)
        subsistence = problem.rest.consumption[..., 0].reshape(states, -1).min(axis=1)
        destitute = subsistence < 2 * crumb(flows.grid, flows.sigma)
        slopes = (flows.income[..., 1] - flows.income[..., 0]) / (flows.grid[1] - flows.grid[0])
        r = slopes.reshape(states, -1).min(axis=1)
        lasts = problem.rho + (flows.sigma - 1) * r + jnp.sum(problem.switching * ~destitute, axis=1) > 0
        return jnp.all((subsistence > 0) & (lasts | ~destitute))

    def with_step(self, dt: Any, *, rough: bool = False) -> Self:
        return eqx.tree_at(lambda household: household.dt, self, jnp.asarray(dt))

    def period(self, distribution: Array, policy: Any) -> tuple[Array, Array]:
        # In an implicit step the flows act on the distribution at its end; measured there, budgets add up.
        moved = self.forward(distribution, policy)
        return moved, moved

    def value_to_audit(self, state: State, prices: Prices) -> Array:
        return state.continuation

    def forgone(
        self, continuation: Array, value: Array, prices: Prices, thorough: bool, policy: Any = None
    ) -> Forgone:
        problem = self.problem(prices)
        chosen = problem.improve(continuation[0])[0].consumption
        return Forgone(consumption.forgone(problem.flows, chosen, value[0])[None], chosen[None])

    def optimality(self, continuation: Array, prices: Prices) -> tuple[Array, Any]:
        policy, _, residual = self.problem(prices).improve(continuation[0])
        return -residual[None], policy
