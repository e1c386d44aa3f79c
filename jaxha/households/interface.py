"""The household interface: all that the solvers know of the households' problem."""

import abc
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxha.households.means import Means, overall, sums_by_type

Prices = Mapping[str, Array]
Grids = Mapping[str, Array]

# Households who would hold any wealth at rest take it as this input, and have an aggregate that must be one.
STEADY_WEALTH, PATIENCE = "steady_wealth", "beta_R"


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


class Troubles(NamedTuple):
    """What is wrong in one period. An entry is None if it cannot happen, or would show as NaN."""

    # The shares of households who would save less than a grid holds, and who cannot pay their debts.
    below_grid: Array | None = None
    insolvent: Array | None = None
    # The `Status` of a problem that is ill-posed.
    fault: Array | None = None


class Traits(NamedTuple):
    """What is known of households before they are solved. Ask for these, and not for a class."""

    # The names of the types, if each is to have aggregates of its own.
    type_names: tuple[str, ...] = ()
    # In words, what their functions may name beside their inputs.
    own_names: str = ""
    # The first stage's name, if the distribution that users see is that of a later one.
    entrance: str | None = None
    # The assets with which they can arrive on other nodes than those that they choose among.
    movable_grids: tuple[str, ...] = ()
    # Arrays beside the grids that place their nodes, and are the same all along a path.
    fixed_nodes: Any = ()
    # Whether the grid follows prices, until `at_prices` fixes it.
    has_natural_limit: bool = False
    has_unit_mass: bool = True
    # Whether the mass counts permanent income, and not heads.
    weighs_by_income: bool = False
    # Whether a period starts with the assets chosen in the last, as it does if no one leaves.
    keeps_wealth: bool = True
    # Whether the "distribution" is (1 - a, a), for one household that has the wealth a.
    is_representative: bool = False
    # Whether the axis after the type is the age.
    has_ages: bool = False
    # Whether time is discrete, so that policies are straight lines between nodes.
    is_staged: bool = False
    # Whether a choice or an output may jump at a level of wealth.
    has_thresholds: bool = False
    # Whether even a packed policy takes several times a continuation's memory, and little time to find again.
    has_large_policy: bool = False
    # Whether mass moves by a spline, so that on a node it may be negative.
    has_splines: bool = False
    # Whether a solve takes so little time for its size that calling it as a separate program would show.
    is_quick: bool = False
    # Whether agents in a panel may hold wealth between the nodes: they save in a, and then draw z.
    moves_freely: bool = False


class Household(eqx.Module):
    """A continuum of households in permanent types, who take some prices as given.

    A new kind writes the abstract methods, and the others follow from those. It subclasses `Reporting`, which
    adds what its user sees, or `Valued`, which adds what the tools need.
    """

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

    @abc.abstractmethod
    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        """The fixed points of `backward` and `forward`. This is never differentiated."""

    @abc.abstractmethod
    def solve_backward(self, state: State, prices: Prices, b: Array, transposed: bool) -> Array:
        """x with (d optimality / d continuation) x = b, or its transpose; NaN on failure."""

    @abc.abstractmethod
    def solve_forward(self, state: State, policy: Any, b: Array, transposed: bool) -> Array:
        """x with (d imbalance / d distribution) x = b, or its transpose; NaN on failure."""

    def optimality(self, continuation: Array, prices: Prices) -> tuple[Array, Any]:
        """A residual that is zero at the fixed point of `backward`, and the policy."""
        today, policy = self.backward(continuation, prices)
        return continuation - today, policy

    def imbalance(self, distribution: Array, policy: Any) -> Array:
        """A residual that is zero only at the fixed point of `forward`."""
        return pinned(distribution - self.forward(distribution, policy), distribution)

    def blank_state(self) -> State:
        """A state of NaN, from which `stationary` starts afresh."""
        return State(jnp.full(self.shape, jnp.nan), jnp.full(self.shape, jnp.nan))

    def period(self, distribution: Array, policy: Any) -> tuple[Array, Array]:
        """Tomorrow's distribution, and the one under which today's outputs are averaged."""
        return self.forward(distribution, policy), distribution

    def means(self, distribution: Array, policy: Any, *, gross: bool = False) -> Means:
        """The means of the outputs or, with `gross`, of their absolute values."""
        outputs = {name: jnp.abs(x) if gross else x for name, x in self.outputs(policy).items()}
        return overall(sums_by_type(outputs, distribution), self.shares, self.traits.type_names)

    def troubles(self, distribution: Array, policy: Any) -> Troubles:
        return Troubles()

    @property
    def traits(self) -> Traits:
        return Traits()

    @property
    def shortcuts(self) -> "Shortcuts":
        return Shortcuts(self)

    @property
    def shares(self) -> Array:
        """The population share of each type."""
        return jnp.ones(1)

    @property
    def asset_grids(self) -> dict[str, Array]:
        """The grid of each asset. The liquid one comes first, and is the last axis of the distribution."""
        return {}

    def structure(self) -> Any:
        """Beside the grids, the arrays that give the states their meaning and cannot change along a path."""
        return self.shares, self.traits.fixed_nodes

    def population(self, distribution: Array) -> Array:
        """The distribution with each type weighted by its share."""
        return self.shares.reshape(-1, *(1,) * (distribution.ndim - 1)) * distribution

    def marginals(self, distribution: Array) -> dict[str, Array]:
        """The population's mass on each asset's grid."""
        mass = self.population(distribution).sum(0)
        axes = {name: mass.ndim - 1 - k for k, name in enumerate(self.asset_grids)}
        return OrderedDict(
            (name, mass.sum([k for k in range(mass.ndim) if k != axis])) for name, axis in axes.items()
        )

    def with_step(self, dt: Any, *, rough: bool = False) -> Self:
        """These households with periods of length `dt`, if time is continuous, which may be taken roughly."""
        return self

    def at_prices(self, prices: Prices) -> Self:
        """These households with their grid fixed, if it moves with prices."""
        return self

    def on_grids(self, grids: Grids, *, arriving: bool = False) -> Self:
        """These households with other nodes for some assets; if `arriving`, only as their period starts."""
        return eqx.tree_at(lambda own: [own.asset_grids[name] for name in grids], self, list(grids.values()))


class Shortcuts:
    """What paths and Jacobians are made of, found in the general way. Households may offer faster ones."""

    def __init__(self, household: Any) -> None:
        self.household = household

    def linear_backward(self, continuation: Array, prices: Prices) -> Callable[[Array], tuple[Array, Any]]:
        """The derivative of `backward` in the continuation."""
        return jax.linearize(lambda later: self.household.backward(later, prices), continuation)[1]

    def packed(self, policy: Any) -> Any:
        """As little as a path need keep of each period's policy."""
        return policy

    def unpacked(self, packed: Any, prices: Prices) -> Any:
        return packed

    def imprint(self, distribution: Array, policy: Any) -> Array:
        """An array whose change, to first order, fixes that of tomorrow's distribution."""
        return self.household.forward(distribution, policy)

    def left_out(self, policy: Any) -> Any:
        """The part of `policy` whose changes `imprint` does not see. It never depends on the continuation."""
        return ()

    def expectation(self, distribution: Array, policy: Any) -> Callable[[Array], tuple[Array, Array]]:
        """Maps x to its expectation a period earlier, and to the derivative of its mean in `imprint`."""
        _, transpose = jax.vjp(lambda mass: self.household.forward(mass, policy), distribution)
        return lambda x: (transpose(x)[0], x)


def pinned(balance: Array, distribution: Array) -> Array:
    """A `balance` of flows, which any multiple of a stationary distribution meets, with each mass at one."""
    return balance + distribution * (distribution.sum(tuple(range(1, distribution.ndim)), keepdims=True) - 1)
