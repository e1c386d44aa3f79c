"""The household interface: all that the equilibrium layer knows of the households' problem."""

import abc
import functools
import inspect
import math
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxha.failures import Status
from jaxha.numerics.extrema import largest
from jaxha.numerics.interpolation import locate, spread
from jaxha.numerics.precision import acceptable_error
from jaxha.numerics.products import row_sums
from jaxha.primitives import inequality
from jaxha.primitives.checks import first_failure

MAX_STATES = 2_000_000

Prices = Mapping[str, Array]


class State(NamedTuple):
    """The two fixed points of a household. The first axis is the type; each type's mass sums to one."""

    continuation: Array
    distribution: Array


class Stationary(NamedTuple):
    """The outcome of a stationary solve, with a `Status` code and an estimate of its relative error."""

    state: State
    policy: Any
    status: Array
    error: Array


class Report(NamedTuple):
    """What households show beside their aggregates."""

    grids: dict[str, Array]
    types: dict[str, Array]
    policies: dict[str, Array]
    # Individual quantities whose means are results, overall and by type.
    averaged: dict[str, Array]


class Household(eqx.Module):
    """A continuum of households in permanent types, who take some prices as given."""

    # The error of their aggregates falls with this power of the gaps in the asset grids.
    grid_order: ClassVar[int] = 1
    # Whether a solve takes so little time for its size that calling it as a separate program would show.
    is_quick: ClassVar[bool] = False

    @property
    def shares(self) -> Array:
        """The population share of each type."""
        return jnp.ones(1)

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the distribution."""

    @property
    @abc.abstractmethod
    def inputs(self) -> tuple[str, ...]:
        """The names of the prices."""

    @abc.abstractmethod
    def backward(self, continuation: Array, prices: Prices) -> tuple[Array, Any]:
        """Today's continuation and policy, from tomorrow's continuation and today's prices."""

    @abc.abstractmethod
    def forward(self, distribution: Array, policy: Any) -> Array:
        """Tomorrow's distribution, from today's distribution and policy."""

    @abc.abstractmethod
    def outputs(self, policy: Any) -> dict[str, Array]:
        """Individual quantities, under the names that their means have in the aggregate equations."""

    def with_step(self, dt: Any) -> Self:
        """These households with periods of length `dt`, if time is continuous."""
        return self

    def loosened(self) -> Self:
        """These households, with leave to take their steps in time less accurately."""
        return self

    def at_prices(self, prices: Prices) -> Self:
        """These households with their grid fixed, if it moves with prices."""
        return self

    def period(self, distribution: Array, policy: Any) -> tuple[Array, Array]:
        """Tomorrow's distribution, and the one under which today's outputs are averaged."""
        return self.forward(distribution, policy), distribution

    def optimality(self, continuation: Array, prices: Prices) -> tuple[Array, Any]:
        """A residual that is zero at the fixed point of `backward`, and the policy."""
        today, policy = self.backward(continuation, prices)
        return continuation - today, policy

    def balance(self, distribution: Array, policy: Any) -> Array:
        """A residual, linear in the distribution, that is zero at the fixed point of `forward`."""
        return distribution - self.forward(distribution, policy)

    def gaps(self, state: State, residual: Array, policy: Any) -> State:
        """What is zero at both fixed points, with each type's mass at one, from `optimality`'s results."""
        mass = state.distribution
        excess = mass.sum(tuple(range(1, mass.ndim)), keepdims=True) - 1
        return State(residual, self.balance(mass, policy) + mass * excess)

    def linear_backward(self, continuation: Array, prices: Prices) -> Callable[[Array], tuple[Array, Any]]:
        """The derivative of `backward` in the continuation, at its fixed point."""
        return jax.linearize(lambda later: self.backward(later, prices), continuation)[1]

    def imprint(self, distribution: Array, policy: Any) -> Array:
        """An array whose change, to first order, fixes that of tomorrow's distribution."""
        return self.forward(distribution, policy)

    def expectation(self, distribution: Array, policy: Any) -> Callable[[Array], tuple[Array, Array]]:
        """Maps x to its expectation a period earlier, and to the derivative of its mean in `imprint`."""
        _, transpose = jax.vjp(lambda mass: self.forward(mass, policy), distribution)
        return lambda x: (transpose(x)[0], x)

    def blank_state(self) -> State:
        """A state of NaN, from which `stationary` starts afresh."""
        return State(jnp.full(self.shape, jnp.nan), jnp.full(self.shape, jnp.nan))

    @abc.abstractmethod
    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        """The fixed points of `backward` and `forward`. This is never differentiated."""

    @abc.abstractmethod
    def solve_backward(self, state: State, prices: Prices, b: Array, transposed: bool) -> Array:
        """x with (d optimality / d continuation) x = b, or its transpose; NaN on failure."""

    @abc.abstractmethod
    def solve_forward(self, state: State, policy: Any, b: Array, transposed: bool) -> Array:
        """x with balance(x) + distribution sum(x) = b in each type, or its transpose; NaN on failure."""

    @property
    def asset_grids(self) -> dict[str, Array]:
        """The grid of each asset. The liquid one comes first, and is the last axis of the distribution."""
        return {}

    def marginals(self, distribution: Array) -> dict[str, Array]:
        """The population's mass on each asset's grid."""
        mass = (self.shares.reshape(-1, *(1,) * (distribution.ndim - 1)) * distribution).sum(0)
        axes = {name: mass.ndim - 1 - k for k, name in enumerate(self.asset_grids)}
        return OrderedDict(
            (name, mass.sum([k for k in range(mass.ndim) if k != axis])) for name, axis in axes.items()
        )

    def with_grid(self, asset: str, nodes: Array) -> Self:
        """These households with another grid for one asset."""
        return eqx.tree_at(lambda household: household.asset_grids[asset], self, nodes)

    def on_top(self, marginals: Mapping[str, Array]) -> tuple[Array, Array]:
        """The largest shares of households and of an asset on a top node, also over leading axes."""
        masses, shares = [jnp.zeros(())], [jnp.zeros(())]
        for name, mass in marginals.items():
            grid = self.asset_grids[name]
            held = mass * jnp.abs(grid)
            masses.append(largest(mass[..., -1]))
            # Where no one holds any, rounding error must not pass for all there is.
            shares.append(largest(held[..., -1] / (held.sum(-1) + 0.01 * (grid[1] - grid[0]))))
        return largest(jnp.stack(masses)), largest(jnp.stack(shares))

    def below_grid(self, distribution: Array, policy: Any) -> Array | None:
        """The share of households whom `policy` would take below a grid, or None if it never can."""
        return None

    def insolvent(self, distribution: Array, policy: Any) -> Array | None:
        """The share of households who cannot pay their debts, or None if that would show as NaN."""
        return None

    @property
    def chain_error(self) -> Array:
        """The relative miss of the income chain, in persistence or s.d."""
        return jnp.zeros(())

    def distortions(self, state: State, prices: Prices, longer: Callable[[], Any]) -> tuple[Array, Array]:
        """What the illiquid grid's gaps add to the return and its top takes off it, relative to impatience.

        `longer()` gives the households on the same nodes, as if the model's a_max were far higher.
        """
        return jnp.zeros(()), jnp.zeros(())

    def statistics(self, marginals: Mapping[str, Array]) -> Mapping[str, Array]:
        """Inequality in wealth."""
        return inequality.summary(self.asset_grids["a"], marginals["a"]) if marginals else {}

    def with_wealth(self, distribution: Array, wealth: Array | None) -> Array:
        """The distribution after those on each node of the grid of a are given this `wealth` in its place."""
        if wealth is None:
            return distribution
        mass = jnp.moveaxis(distribution, 2, -1)
        node, weight = locate(self.asset_grids["a"], jnp.broadcast_to(wealth, mass.shape))
        weight = jnp.where(weight > 1, 1, jnp.where(weight < 0, 0, weight))
        return jnp.moveaxis(spread(node, (1 - weight) * mass, weight * mass), -1, 2)

    def structure(self) -> Any:
        """The arrays that give the states their meaning, and so cannot change along a path."""
        return self.shares, self.asset_grids

    def report(self, state: State, policy: Any, prices: Prices) -> Report:
        """What the user sees beside the aggregates."""
        return Report({}, {}, {}, {})

    def is_riskless(self) -> Array:
        """Whether households face no risk, which explains a market that does not clear."""
        return jnp.bool(False)

    def means_by_type(self, quantities: Mapping[str, Array], distribution: Array) -> dict[str, Array]:
        axes = tuple(range(1, distribution.ndim - 1))
        return {name: row_sums(distribution * quantity).sum(axes) for name, quantity in quantities.items()}

    def means(self, quantities: Mapping[str, Array], distribution: Array) -> dict[str, Array]:
        by_type = self.means_by_type(quantities, distribution)
        return {name: (self.shares * means).sum() for name, means in by_type.items()}

    def gross_means(self, quantities: Mapping[str, Array], distribution: Array) -> dict[str, Array]:
        return self.means({name: jnp.abs(x) for name, x in quantities.items()}, distribution)


class Consumers(Household):
    """Households whose policy has a `consumption`, and whose welfare and MPCs can be measured."""

    @property
    @abc.abstractmethod
    def risk_aversion(self) -> Array | None:
        """None unless utility is CRRA."""

    def enjoyed(self, policy: Any) -> Array:
        """The consumption at which utility is measured."""
        return policy.consumption

    @abc.abstractmethod
    def effort(self, policy: Any) -> Any:
        """The utility that work costs."""

    @abc.abstractmethod
    def present_value(self, flow: Array, policy: Any) -> Array:
        """The expected discounted sum of `flow` from each state, if `policy` is followed for ever."""

    @abc.abstractmethod
    def value_step(self, flow: Array, value: Array, policy: Any) -> Array:
        """The same for one period, followed by `value`."""

    @abc.abstractmethod
    def mpc(self, state: State, prices: Prices, horizon: Any, windfall: Any, delay: int) -> Array:
        """The part of a windfall, due in `delay` periods, that each state spends within `horizon`."""


def inputs_of(function: Callable[..., Any], states: int) -> tuple[str, ...]:
    """The names of a budget's or a step's arguments, after those for the `states`."""
    return tuple(inspect.signature(function).parameters)[states:]


def as_static(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` with no arrays in sight: a model's method is a pytree of the model's parameters."""
    is_plain = jax.tree_util.treedef_is_leaf(jax.tree.structure(function))
    return function if is_plain else functools.partial(function)


def check_size(*shape: int) -> None:
    if math.prod(shape) > MAX_STATES:
        raise ValueError(
            f"{' x '.join(f'{n:,}' for n in shape)} states (types, income, assets) is past the limit of "
            f"{MAX_STATES:,} states; use fewer grid points"
        )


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
    allowed = jnp.maximum(10 * tolerance, acceptable_error())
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
