"""The side of `Saver` that holds for any utility: the histogram, and general-purpose solvers."""

import abc
from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.discrete import histogram
from jaxha.households.discrete.transport import Transport
from jaxha.households.interface import Household, Prices, State
from jaxha.numerics import markov
from jaxha.numerics.interpolation import take
from jaxha.numerics.iteration import iterate
from jaxha.numerics.krylov import System, solve_or_nan
from jaxha.numerics.platform import lane_by_lane, map_lanes
from jaxha.numerics.products import matmul
from jaxha.primitives.chains import MarkovChain, miss_of

_POLYNOMIAL_DEGREE = 100


class GridHousehold(Household):
    """Households over (type, z, a) whose policy has a `node` and a `weight` for its saving."""

    chain: eqx.AbstractVar[MarkovChain]
    grid: eqx.AbstractVar[Array]
    weights: eqx.AbstractVar[Array]

    grid_order = 2
    interpolates = True

    @abc.abstractmethod
    def first_continuation(self, prices: Prices) -> Array:
        """Where plain iteration starts."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.weights.size, self.chain.levels.size, self.grid.size

    @property
    def asset_grids(self) -> dict[str, Array]:
        return {"a": self.grid}

    def chances(self) -> Any:
        return self.chain.transition

    def is_riskless(self) -> Array:
        return self.chain.foretells(self.chain.levels)

    @property
    def chain_error(self) -> Array:
        return miss_of(self.chain)

    def motion(self, policy: Any) -> Transport:
        return histogram.lottery(policy.node, policy.weight, self.chain.transition)

    def forward(self, distribution: Array, policy: Any) -> Array:
        return self.motion(policy).push(distribution)

    def imprint(self, distribution: Array, policy: Any) -> Array:
        return distribution * self.motion(policy).upper

    def expectation(self, distribution: Array, policy: Any) -> Callable[[Array], tuple[Array, Array]]:
        upper = self.motion(policy).upper

        def earlier(x: Array) -> tuple[Array, Array]:
            expected = matmul(self.chain.transition, x)
            below = take(expected, policy.node)
            rise = take(expected, policy.node + 1) - below
            return below + upper * rise, rise

        return earlier

    def iterate_policy(self, prices: Prices, start: Array, tolerance: Array) -> tuple[Array, Any, Array]:
        """The stationary continuation, policy and error, by plain iteration from `start`, or NaN."""
        start = jnp.where(jnp.isnan(start), self.first_continuation(prices), start)
        # Wealth magnifies an error in the policy, by a factor that is not known here.
        continuation, error = iterate(lambda x: self.backward(x, prices)[0], start, tolerance / 100)
        return continuation, self.backward(continuation, prices)[1], error

    def solve_distribution(
        self, policy: Any, start: Array, unit: Array, tolerance: Array
    ) -> tuple[Array, Array]:
        """The stationary distribution and its error, with wealth measured in `unit`s of income by type."""
        at_limit = self.chain.stationary[:, None] * (jnp.arange(self.grid.size) == 0)

        def solve_type(node: Array, weight: Array, start: Array, unit: Array) -> tuple[Array, Array]:
            motion = histogram.lottery(node, weight, self.chain.transition)
            return markov.stationary_distribution(motion, start, (self.grid - self.grid[0]) / unit, tolerance)

        start = jnp.where(jnp.isnan(start), at_limit, start)
        distribution, error = map_lanes(solve_type, policy.node, policy.weight, start, unit)
        # Income states that almost never meet would hide a wrong split of mass between them.
        misplaced = jnp.max(jnp.abs(distribution.sum(-1) - self.chain.stationary))
        return distribution, jnp.maximum(error.max(), misplaced)

    def solve_backward(self, state: State, prices: Prices, b: Array, transposed: bool) -> Array:
        _, derivative = jax.linearize(lambda x: self.backward(x, prices)[0], state.continuation)

        def step(x: Array) -> Array:
            return jax.linear_transpose(derivative, b)(x)[0] if transposed else derivative(x)

        return solve_or_nan(
            System(
                lambda x: x - step(x),
                lambda b: lax.fori_loop(0, _POLYNOMIAL_DEGREE, lambda _, x: b + step(x), b),
            ),
            b,
        )

    def solve_forward(self, state: State, policy: Any, b: Array, transposed: bool) -> Array:
        return by_type(
            partial(markov.solve_pinned, transposed=transposed), self.motion(policy), state.distribution, b
        )


def by_type(solve: Callable[..., Array], operator: Transport, *arrays: Array) -> Array:
    """solve(operator, *arrays) for each type in turn."""
    transitions = jnp.broadcast_to(operator.transition, (len(operator.node), *operator.transition.shape))
    return lane_by_lane(partial(map_lanes, solve))(operator._replace(transition=transitions), *arrays)
