"""The household interface: all that the equilibrium layer knows of the households' problem."""

import abc
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxha.failures import Status
from jaxha.numerics.precision import acceptable_error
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
    statistics: dict[str, Array]
    top_mass: Array


class Household(eqx.Module):
    """A continuum of households in permanent types, who take some prices as given."""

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

    def with_step(self, dt: Array) -> Self:
        """These households with periods of length `dt`, if time is continuous."""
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
) -> tuple[Array, Array]:
    """The status of a stationary solve, and the residual that goes with it."""
    allowed = jnp.maximum(10 * tolerance, acceptable_error())
    status = first_failure(
        (precondition == Status.OK, precondition),
        (policy_error <= allowed, Status.POLICY_NOT_CONVERGED),
        (distribution_error <= allowed, Status.DISTRIBUTION_NOT_CONVERGED),
    )
    error = jnp.where(
        status == Status.LIMIT_TOO_LOOSE, subsistence, jnp.maximum(policy_error, distribution_error)
    )
    return status, jnp.where(status == Status.TOO_PATIENT, excess_patience, error)
