"""The HJB equation with two assets, in the form that `solve_hjb` iterates on."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.households.continuous.consumption import Choice, Flows, upwind_choice
from jaxha.households.two_assets.costs import FixedCost, KinkedCost
from jaxha.households.two_assets.generator import Drift, Generator, Jumps
from jaxha.numerics.elementary import log
from jaxha.numerics.krylov import solve_gcr


class Policy(NamedTuple):
    """`saving` is the liquid drift before deposits and their cost, and `earnings` the illiquid one."""

    consumption: Array
    hours: Array
    saving: Array
    earnings: Array
    deposit: Array
    cost: Array
    jumps: Jumps | None


class Problem(NamedTuple):
    """`rho` includes mortality. `flows` is the liquid budget, and `earnings` the illiquid asset's income."""

    rho: Array
    flows: Flows
    rest: Choice
    switching: Array
    earnings: Array
    a_grid: Array
    cost: KinkedCost | FixedCost

    def improve(self, value: Array) -> tuple[Policy, Generator, Array]:
        """The best policy given `value`, its generator, and the residual of the HJB equation.

        Each part of each drift is upwinded on its own, which keeps the scheme monotone. Under a fixed cost
        the residual is max(u + A V - rho V, rate (W - V)) for the value W of adjusting: the complementarity
        problem whose zero solves the variational inequality, whatever the positive rate.
        """
        b_grid, choice = self.flows.grid, upwind_choice(self.flows, self.rest, value)
        earnings, deposit, cost = jnp.broadcast_to(self.earnings, value.shape), 0 * value, 0 * value
        if isinstance(self.cost, KinkedCost):
            most = 100 * (self.a_grid[:, None] + jnp.max(self.rest.consumption))
            deposit, cost = self.cost.best_deposit(value, self.a_grid, b_grid, most)
        policy = Policy(choice.consumption, choice.hours, choice.saving, earnings, deposit, cost, None)
        generator = Generator(
            Drift.of([earnings, deposit], [choice.saving, -deposit - cost], self.a_grid, b_grid),
            self.switching,
        )
        residual = choice.utility + generator.expect(value) - self.rho * value
        if isinstance(self.cost, KinkedCost):
            return policy, generator, residual

        jumps, adjusted = self.cost.best_portfolio(value, self.a_grid, b_grid)
        rate = sum(generator.drift) + self.rho - jnp.diag(self.switching)[:, None, None]
        adjusts = rate * (adjusted - value) > residual
        jumps = jumps._replace(rate=adjusts * rate)
        generator = Generator(Drift(*(x * ~adjusts for x in generator.drift)), self.switching, jumps)
        return (
            policy._replace(jumps=jumps),
            generator,
            jnp.where(adjusts, rate * (adjusted - value), residual),
        )

    def solve(self, generator: Generator, discount: Array, residual: Array) -> Array:
        """A rough solve is enough for a Newton step."""
        system = generator.system(discount, transposed=False)
        return solve_gcr(system, residual, norm=lambda x: jnp.max(jnp.abs(x)), rtol=1e-2, max_steps=200)[0]

    @property
    def first_step(self) -> Array:
        """Full Newton steps from a first guess swing wildly; these grow to them."""
        return 0.3 / self.rho

    def first_guess(self) -> Array:
        wealth = self.a_grid[:, None] - self.a_grid[0] + self.flows.grid - self.flows.grid[0]
        consumption = self.rest.consumption[..., :1, :1] + self.rho * wealth
        return self.flows.choose(consumption, log(consumption)).utility / self.rho

    def placeholder(self, value: Array) -> Policy:
        shapes = jax.eval_shape(lambda: self.improve(value)[0])
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
