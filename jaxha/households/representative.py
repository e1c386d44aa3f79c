"""Households without a distribution: none at all, or a saver and a spender."""

import abc
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxha.households.interface import Prices, State, Stationary, pinned
from jaxha.households.reporting import Reporting
from jaxha.primitives.checks import as_floats


class KnownSteadyState(Reporting):
    """Both fixed points are closed forms, so their linear systems are the identity."""

    @abc.abstractmethod
    def steady(self, prices: Prices) -> State:
        """The closed forms."""

    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        state = self.steady(prices)
        return Stationary(state, self.backward(state.continuation, prices)[1], jnp.int32(0), jnp.zeros(()))

    def optimality(self, continuation: Array, prices: Prices) -> tuple[Array, Any]:
        return continuation - self.steady(prices).continuation, self.backward(continuation, prices)[1]

    def solve_backward(self, state: State, prices: Prices, b: Array, transposed: bool) -> Array:
        return b

    def solve_forward(self, state: State, policy: Any, b: Array, transposed: bool) -> Array:
        return b


class NoHouseholds(KnownSteadyState):
    """For models that are aggregate equations alone."""

    @property
    def inputs(self) -> tuple[str, ...]:
        return ()

    @property
    def shape(self) -> tuple[int, ...]:
        return (1,)

    def steady(self, prices: Prices) -> State:
        return State(jnp.zeros(1), jnp.ones(1))

    def backward(self, continuation: Array, prices: Prices) -> tuple[Array, Any]:
        return continuation, ()

    def forward(self, distribution: Array, policy: Any) -> Array:
        return distribution

    def outputs(self, policy: Any) -> dict[str, Array]:
        return {}

    def roughness(self, prices: Prices) -> None:
        return None


class _Plan(NamedTuple):
    """Savers' consumption and next bonds if they hold 0 or 1 bond, and spenders' consumption."""

    saver: Array
    bonds: Array
    spender: Array


_NODES = np.array([0.0, 1.0])


class SaverAndSpender(KnownSteadyState):
    """A permanent-income saver in continuous time, and a share `spenders` who consume their income.

    The saver has db/dt = r b + Y + T_savers - c and dc/dt = c (r - rho) / sigma, both integrated by the
    trapezoid rule. Then c = m (b + h), and the continuation is (m, h, r, income). All is linear in b, so the
    "distribution" (1 - b, b) on the nodes 0 and 1 stands for holdings of b, whatever b is.

    Args:
        rho: The saver's rate of time preference.
        sigma: Relative risk aversion.
        spenders: Their share of the population.
        bonds: The saver's holdings in the steady state.
    """

    rho: Array
    sigma: Array
    spenders: Array
    bonds: Array
    dt: Array

    def __init__(self, *, rho: ArrayLike, sigma: ArrayLike, spenders: ArrayLike, bonds: ArrayLike) -> None:
        given = map(as_floats, ("rho", "sigma", "spenders", "bonds"), (rho, sigma, spenders, bonds))
        self.rho, self.sigma, self.spenders, self.bonds = given
        self.dt = jnp.ones(())

    @property
    def inputs(self) -> tuple[str, ...]:
        return "r", "Y", "T_savers", "T_spenders"

    @property
    def shape(self) -> tuple[int, ...]:
        return 1, 2

    def blank_state(self) -> State:
        return State(jnp.full(4, jnp.nan), jnp.full(self.shape, jnp.nan))

    def with_step(self, dt: Any, *, rough: bool = False) -> Self:
        return eqx.tree_at(lambda household: household.dt, self, jnp.asarray(dt))

    def time_preference(self, prices: Prices) -> Array:
        return self.rho

    def structure(self) -> Any:
        return self.spenders, self.bonds

    def _holdings(self) -> Array:
        held = self.bonds / (1 - self.spenders)
        return jnp.stack([1 - held, held])[None]

    def steady(self, prices: Prices) -> State:
        income = prices["Y"] + prices["T_savers"]
        return State(jnp.stack([self.rho, income / self.rho, self.rho, income]), self._holdings())

    def backward(self, continuation: Array, prices: Prices) -> tuple[Array, _Plan]:
        next_m, next_h, next_r, next_income = continuation
        r, income, half = prices["r"], prices["Y"] + prices["T_savers"], self.dt / 2
        growth = jnp.exp((half * (r + next_r) - self.dt * self.rho) / self.sigma)
        m = (1 + half * r) / (growth * (1 - half * next_r) / next_m + half * (1 + growth))
        h = (half * (income + next_income) + next_h * (1 - half * next_r)) / (1 + half * r)
        consumption = m * (_NODES + h)
        plan = _Plan(consumption, growth * consumption / next_m - next_h, prices["Y"] + prices["T_spenders"])
        return jnp.stack([m, h, r, income]), plan

    def forward(self, distribution: Array, policy: _Plan) -> Array:
        held = jnp.sum(distribution * policy.bonds)
        return jnp.stack([distribution.sum() - held, held])[None]

    def imbalance(self, distribution: Array, policy: _Plan) -> Array:
        # At r = rho any holding is stationary; the government's debt picks one.
        return pinned(distribution - self._holdings() * distribution.sum(), distribution)

    def outputs(self, policy: _Plan) -> dict[str, Array]:
        return {
            "A": (1 - self.spenders) * _NODES,
            "C": (1 - self.spenders) * policy.saver + self.spenders * policy.spender,
            "C_savers": policy.saver,
        }
