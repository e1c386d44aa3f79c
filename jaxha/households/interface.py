"""The household interface: all that the equilibrium layer knows of the households' problem."""

import abc
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxha.households.wealth import Wealth
from jaxha.numerics.products import row_sums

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


class Means(NamedTuple):
    """The aggregates that a model's equations read, and the means of the outputs in each type."""

    overall: Mapping[str, Array]
    by_type: Mapping[str, Array]


class Report(NamedTuple):
    """What households show beside their aggregates."""

    # The values of the states that are not assets, in the order of their axes.
    grids: dict[str, Array]
    types: dict[str, Array]
    policies: dict[str, Array]
    # Individual quantities whose means are results, overall and by type.
    averaged: dict[str, Array]
    # The distribution that `policies` go with, if it is not that at the start of the period.
    distribution: Array | None = None
    by_stage: Mapping[str, Mapping[str, Array]] = {}
    by_age: Mapping[str, Array] = {}
    taste_error: ArrayLike = 0.0
    kink_mass: ArrayLike = 0.0


class Household(Wealth):
    """A continuum of households in permanent types, who take some prices as given.

    A new kind writes the abstract methods. The others are derived from those, and may be replaced for speed.
    """

    # Whether a solve takes so little time for its size that calling it as a separate program would show.
    is_quick: ClassVar[bool] = False
    # Whether a policy takes several times the memory of a continuation, and little time to find again.
    is_cheap_to_repeat: ClassVar[bool] = False

    @property
    def shares(self) -> Array:
        """The population share of each type."""
        return jnp.ones(1)

    def named_types(self) -> tuple[str, ...]:
        """The names of the types, if each is to have aggregates of its own."""
        return ()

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

    def flow_utility(self, continuation: Array, policy: Any) -> Array | None:
        """All that a period adds to each state's value in a steady state, if that is known."""
        return self.outputs(policy).get("U")

    def own_names(self) -> str:
        """In words, what their functions may name beside their inputs."""
        return ""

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

    def imbalance(self, distribution: Array, policy: Any) -> Array:
        """A residual that is zero only at that fixed point, with each type's mass at one."""
        excess = distribution.sum(tuple(range(1, distribution.ndim)), keepdims=True) - 1
        return self.balance(distribution, policy) + distribution * excess

    def linear_backward(self, continuation: Array, prices: Prices) -> Callable[[Array], tuple[Array, Any]]:
        """The derivative of `backward` in the continuation, at its fixed point."""
        return jax.linearize(lambda later: self.backward(later, prices), continuation)[1]

    def imprint(self, distribution: Array, policy: Any) -> Array:
        """An array whose change, to first order, fixes that of tomorrow's distribution."""
        return self.forward(distribution, policy)

    def chances(self) -> Any:
        """The arrays whose changes `imprint` leaves out."""
        return ()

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
        """x with (d imbalance / d distribution) x = b, or its transpose; NaN on failure."""

    def below_grid(self, distribution: Array, policy: Any) -> Array | None:
        """The share of households whom `policy` would take below a grid, or None if it never can."""
        return None

    def insolvent(self, distribution: Array, policy: Any) -> Array | None:
        """The share of households who cannot pay their debts, or None if that would show as NaN."""
        return None

    def fault(self, policy: Any) -> Array | None:
        """The `Status` of what makes one period's problem ill-posed, or None if that would show as NaN."""
        return None

    def time_preference(self, prices: Prices) -> Array | None:
        """The rate at which the most patient discount, 1 / beta - 1 or rho, if it is known."""
        return None

    @property
    def chain_error(self) -> Array:
        """The relative miss of the income chain, in persistence or s.d."""
        return jnp.zeros(())

    def distortions(
        self, state: State, prices: Prices, longer: Callable[[Array], Any]
    ) -> tuple[Array, Array]:
        """What the illiquid grid's gaps add to the return and its top takes off it, relative to impatience.

        `longer(nodes)` gives the households on these nodes of a, as if the model's a_max were far higher.
        """
        return jnp.zeros(()), jnp.zeros(())

    def structure(self) -> Any:
        """Beside the grids, the arrays that give the states their meaning and cannot change along a path."""
        return self.shares, self.fixed_nodes()

    def report(self, state: State, policy: Any, prices: Prices) -> Report:
        """What the user sees beside the aggregates."""
        return Report({}, {}, {}, {})

    @property
    def entrance(self) -> str | None:
        """The first stage's name, if the distribution in `report` is that of a later one."""
        return None

    def is_riskless(self) -> Array:
        """Whether households face no risk, which explains a market that does not clear."""
        return jnp.bool(False)

    def complaints(self, prices: Prices) -> list[str]:
        """What is wrong with the households' problem at these concrete prices, to explain a failure."""
        return []

    def means_by_type(self, quantities: Mapping[str, Array], distribution: Array) -> dict[str, Array]:
        axes = tuple(range(1, distribution.ndim - 1))
        return OrderedDict((name, row_sums(distribution * x).sum(axes)) for name, x in quantities.items())

    def means(self, distribution: Array, policy: Any, *, gross: bool = False) -> Means:
        """The means of the outputs or, with `gross`, of their absolute values."""
        outputs = {name: jnp.abs(x) if gross else x for name, x in self.outputs(policy).items()}
        return self.aggregated(self.means_by_type(outputs, distribution))

    def averaged(self, quantities: Mapping[str, Array], distribution: Array) -> Means:
        """The means of `quantities` over agents, whatever their total mass."""
        totals, mass = (
            self.means_by_type(quantities, distribution),
            self.means_by_type({"": jnp.ones(())}, distribution)[""],
        )
        return self.from_totals(totals, mass)

    def from_totals(self, totals: Mapping[str, Array], mass: Array) -> Means:
        """The means, from each type's totals and mass."""
        by_type = OrderedDict((name, total / mass) for name, total in totals.items())
        overall = {name: jnp.sum(self.shares * x) / jnp.sum(self.shares * mass) for name, x in totals.items()}
        return Means(OrderedDict({**self.aggregated(by_type).overall, **overall}), by_type)

    def aggregated(self, by_type: Mapping[str, Array]) -> Means:
        overall = OrderedDict((name, (self.shares * means).sum()) for name, means in by_type.items())
        for k, kind in enumerate(self.named_types()):
            overall.update((f"{name}_{kind}", means[k]) for name, means in by_type.items())
        return Means(overall, by_type)
