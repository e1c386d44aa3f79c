"""The upwind choice of consumption and hours along a grid of liquid wealth, the last axis."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.households.rivals import best_rival, in_goods
from jaxha.numerics.elementary import log, power
from jaxha.primitives.labor import Labor
from jaxha.primitives.utility import crra_for_values, crumb

# Where the value does not rise with wealth, as can happen before it converges, consumption needs a limit.
_MOST_CONSUMPTION = 1e4
# The logs of the multiples of consumption that brute force tries, closest together near one.
_RIVALS = 3 * np.linspace(-1, 1, 101) ** 3


class Choice(NamedTuple):
    """Consumption, hours, saving = income + wage * hours - consumption, and flow utility."""

    consumption: Array
    hours: Array
    saving: Array
    utility: Array


class Flows(NamedTuple):
    """Preferences, and the budget: `income` includes interest, and `wage` is paid for each hour."""

    sigma: Array
    labor: Labor | None
    income: Array
    wage: Array
    grid: Array

    def choose(self, consumption: Array, log_consumption: Array) -> Choice:
        """The best hours at this consumption. Without a choice of hours, everyone works one."""
        utility = crra_for_values(log_consumption, self.sigma)
        hours = jnp.ones_like(consumption)
        if self.labor is not None:
            hours = self.labor.hours(self.wage, jnp.exp(-self.sigma * log_consumption))
            utility = utility - self.labor.cost(hours)
        return Choice(consumption, hours, self.income + self.wage * hours - consumption, utility)

    def at_rest(self) -> Choice:
        """The choice that keeps wealth constant. Its consumption is <= 0 where there is none.

        Those at the limit with no means at all get a crumb, which keeps their value finite.
        """
        consumption = self.income + self.wage
        if self.labor is not None:
            consumption = self.labor.consumption(self.income, self.wage, self.sigma)
        least = crumb(self.grid, self.sigma)
        consumption += jnp.where((self.grid == self.grid[0]) & (jnp.abs(consumption) < least), least, 0)
        choice = self.choose(consumption, log(jnp.where(consumption > 0, consumption, 1)))
        return choice._replace(saving=jnp.zeros_like(consumption))


def forgone(flows: Flows, consumption: Array, value: Array) -> Array:
    """The flow of goods that each state would gain by the best of a ladder of other rates of consumption."""
    slope, rows = jnp.diff(value) / jnp.diff(flows.grid), [(0, 0)] * (value.ndim - 1)
    above, below = (jnp.pad(slope, [*rows, side], constant_values=jnp.nan) for side in [(0, 1), (1, 0)])

    def hamiltonian(log_multiple: Array, off_the_grid: float) -> Array:
        choice = flows.choose(consumption * jnp.exp(log_multiple), log(consumption) + log_multiple)
        side = jnp.where(choice.saving > 0, above, below)
        return choice.utility + jnp.where(jnp.isnan(side), off_the_grid, side) * choice.saving

    ladder = jnp.asarray(_RIVALS, value.dtype)
    rival = best_rival(lambda k: hamiltonian(ladder[k], jnp.nan), ladder.size, value.shape, thorough=True)
    # Those who rest at an end of the grid save a rounding error of either sign.
    return in_goods(rival, hamiltonian(jnp.zeros(()), 0), power(consumption, -flows.sigma))


def upwind_choice(flows: Flows, rest: Choice, value: Array) -> Choice:
    """The choice that maximises u + V_a saving, with V_a taken on the side to which wealth moves.

    u'(c) = V_a gives a candidate for each side, which counts if it does move that way. Where both do, V is
    convex and the higher Hamiltonian wins; where neither does, the household stays put. It cannot leave
    the grid at either end.
    """
    resources = jnp.max(jnp.abs(rest.consumption)) + flows.grid[-1] - flows.grid[0]
    flattest = jnp.maximum(power(_MOST_CONSUMPTION * resources, -flows.sigma), jnp.finfo(value.dtype).tiny)
    slope = (value[..., 1:] - value[..., :-1]) / jnp.diff(flows.grid)
    slope = jnp.where(slope < flattest, lax.stop_gradient(flattest), slope)
    log_consumption = -log(slope) / flows.sigma
    on_edges = slope, log_consumption, jnp.exp(log_consumption)

    def candidate(side: tuple[int, int]) -> tuple[Choice, Array]:
        padding = [(0, 0)] * (value.ndim - 1) + [side]
        slope, log_consumption, consumption = (jnp.pad(x, padding, constant_values=1) for x in on_edges)
        choice = flows.choose(consumption, log_consumption)
        return choice, choice.utility + slope * choice.saving

    (forward, gain_forward), (backward, gain_backward) = candidate((0, 1)), candidate((1, 0))
    node = jnp.arange(flows.grid.size)
    falls = (backward.saving < 0) & (node > 0)
    rises = (forward.saving > 0) & (node < node.size - 1) & ~(falls & (gain_backward >= gain_forward))
    return Choice(
        *(
            jnp.where(rises, f, jnp.where(falls, b, r))
            for f, b, r in zip(forward, backward, rest, strict=True)
        )
    )
