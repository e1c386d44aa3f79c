"""Households whose step the user writes."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxha.failures import Status
from jaxha.households.discrete.base import GridHousehold
from jaxha.households.interface import (
    Prices,
    Report,
    State,
    Stationary,
    as_static,
    check_size,
    inputs_of,
    judge,
)
from jaxha.numerics.interpolation import locate
from jaxha.numerics.precision import epsilon
from jaxha.numerics.products import matmul
from jaxha.primitives.chains import MarkovChain
from jaxha.primitives.checks import as_real, check_nodes


class _Policy(NamedTuple):
    outputs: Mapping[str, Array]
    node: Array
    weight: Array


class CustomHousehold(GridHousehold):
    """Households with income states z and one asset a, and a backward step of your own.

    `step(expected, z, a, *, ...)` gets the expectation of tomorrow's continuation (a value, a marginal
    value, or whatever your method needs) over (z, a'), the column z and the row a. Its keyword arguments
    are the households' inputs. It returns today's continuation over (z, a) and a dict of individual
    outputs, named as their means are in the aggregate equations. The output "A" is the assets chosen.
    `guess(z, a, **inputs)` is a continuation to start from.
    """

    chain: MarkovChain
    grid: Array
    step: Callable[..., tuple[Array, Mapping[str, Array]]] = eqx.field(static=True, converter=as_static)
    guess: Callable[..., Array] = eqx.field(static=True, converter=as_static)

    def __init__(
        self, *, step: Callable[..., Any], guess: Callable[..., Array], chain: MarkovChain, grid: Any
    ) -> None:
        nodes = as_real("grid", grid, 1)
        self.grid = jnp.where(check_nodes("the asset grid", nodes), nodes, jnp.nan)
        self.step, self.guess, self.chain = step, guess, chain
        check_size(*self.shape)

    @property
    def inputs(self) -> tuple[str, ...]:
        return inputs_of(self.step, states=3)

    def first_continuation(self, prices: Prices) -> Array:
        return jnp.broadcast_to(self.guess(self.chain.levels[:, None], self.grid, **prices), self.shape)

    def backward(self, continuation: Array, prices: Prices) -> tuple[Array, _Policy]:
        expected = matmul(self.chain.transition, continuation[0])
        result = self.step(expected, self.chain.levels[:, None], self.grid, **prices)
        if not (isinstance(result, tuple) and len(result) == 2 and "A" in result[1]):
            raise ValueError(
                'a household step must return (continuation, outputs), with assets as outputs["A"]'
            )
        for name, values in [("continuation", result[0]), *result[1].items()]:
            if any(
                n not in (1, m)
                for n, m in zip(jnp.shape(values)[::-1], (*expected.shape[::-1], 0), strict=False)
            ):
                raise ValueError(
                    f"the step's {name} has shape {jnp.shape(values)}, not (z, a) = {expected.shape}"
                )
        outputs = OrderedDict(
            (name, jnp.broadcast_to(1.0 * values, self.shape)) for name, values in result[1].items()
        )
        return jnp.broadcast_to(result[0], self.shape), _Policy(outputs, *locate(self.grid, outputs["A"]))

    def outputs(self, policy: _Policy) -> dict[str, Array]:
        return dict(policy.outputs)

    def below_grid(self, distribution: Array, policy: _Policy) -> Array:
        return jnp.sum(jnp.where(policy.weight < -max(1e-6, 100 * epsilon()), distribution, 0))

    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        continuation, policy, policy_error = self.iterate_policy(prices, start.continuation, tolerance)
        unit = (self.grid[-1:] - self.grid[0]) / 100
        distribution, error = self.solve_distribution(policy, start.distribution, unit, tolerance)
        below, zero = self.below_grid(distribution, policy), jnp.zeros(())
        status, error = judge(jnp.int32(0), zero, zero, policy_error, error, tolerance, below)
        # A step that has no limit of its own may extrapolate below the grid, and then not converge at all.
        unlimited = (status == Status.POLICY_NOT_CONVERGED) & (below > 0)
        status = jnp.where(unlimited, jnp.int32(Status.BELOW_GRID), status)
        return Stationary(State(continuation, distribution), policy, status, error)

    def report(self, state: State, policy: _Policy, prices: Prices) -> Report:
        policies = {name.lower(): values for name, values in policy.outputs.items()}
        return Report(
            {"z": self.chain.levels}, {}, policies, {"constrained_share": self.grid == self.grid[0]}
        )
