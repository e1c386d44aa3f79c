"""The household interface: all that the equilibrium layer knows of the households' problem."""

import abc
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
from jax import Array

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
    statistics: dict[str, Array]
    top_mass: Array


class Household(eqx.Module):
    """A continuum of households in permanent types, who take some prices as given."""

    shares: eqx.AbstractVar[Array]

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
    def blank_state(self) -> State:
        """A state of NaN, from which `stationary` starts afresh."""

    @abc.abstractmethod
    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        """The fixed points of `backward` and `forward`. This is never differentiated."""

    @abc.abstractmethod
    def solve_backward(self, state: State, prices: Prices, b: Array, transposed: bool) -> Array:
        """x with (I - d backward / d continuation) x = b, or its transpose; NaN on failure."""

    @abc.abstractmethod
    def solve_forward(self, state: State, policy: Any, b: Array, transposed: bool) -> Array:
        """x with x - forward(x) + distribution sum(x) = b in each type, or its transpose; NaN on failure."""

    @abc.abstractmethod
    def report(self, state: State, policy: Any, prices: Prices) -> Report:
        """Grids, policies and statistics for the user."""

    @abc.abstractmethod
    def is_riskless(self) -> Array:
        """Whether households face no risk, which explains a market that does not clear."""

    def means_by_type(self, quantities: Mapping[str, Array], distribution: Array) -> dict[str, Array]:
        axes = tuple(range(1, distribution.ndim))
        return {name: (distribution * quantity).sum(axes) for name, quantity in quantities.items()}

    def means(self, quantities: Mapping[str, Array], distribution: Array) -> dict[str, Array]:
        by_type = self.means_by_type(quantities, distribution)
        return {name: (self.shares * means).sum() for name, means in by_type.items()}
