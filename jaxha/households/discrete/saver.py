"""The consumption-saving household with one asset, in discrete time."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.failures import Status
from jaxha.households.discrete import diagnostics, egm, windfalls
from jaxha.households.discrete.base import GridHousehold, by_type
from jaxha.households.discrete.policy import first_guess, solve_policy
from jaxha.households.discrete.transport import Transport
from jaxha.households.interface import (
    Consumers,
    Prices,
    Report,
    State,
    Stationary,
    as_static,
    check_size,
    inputs_of,
    judge,
)
from jaxha.numerics import platform
from jaxha.numerics.extrema import smaller, smallest
from jaxha.numerics.krylov import solve_or_nan
from jaxha.numerics.products import row_sums
from jaxha.primitives.chains import MarkovChain, is_constant, product
from jaxha.primitives.checks import POSITIVE, Interval, as_real, check_nodes, first_failure, require
from jaxha.primitives.labor import Labor
from jaxha.primitives.utility import CRRA, Utility, crumb, positive

# At the natural limit itself, the poorest consume nothing and their marginal utility is infinite.
_PART_OF_NATURAL_LIMIT = 1 - 1e-4
# In crumbs, between what the insolvent consume and what the destitute do.
_INSOLVENT = 0.6


class Budget(NamedTuple):
    """c + price a' = gross_return a + income + wage * hours. The first two may differ between households."""

    income: ArrayLike
    wage: ArrayLike = 0.0
    gross_return: ArrayLike = 1.0
    price: ArrayLike = 1.0


class Saver(GridHousehold, Consumers):
    """Households who maximise E sum beta^t u(c, h) and hold assets on `grid`, from the borrowing limit up.

    `budget(z, *, ...)` returns their `Budget` at productivity z = ability * chain.levels; its keyword
    arguments are the households' inputs. Give `sigma` for CRRA utility, or another `utility`. With `labor`
    they choose their hours, and otherwise work one. `beta`, `ability` and `shares` are numbers or have one
    entry for each permanent type. `patience` is a chain of factors on beta; its state joins z.

    With `natural_limit` the grid moves down by the largest debt that the lowest income can service, or by
    `max_debt` if that is less. The aggregates are assets A, consumption C, hours H, effective labour
    L = E[z h] and flow utility U.
    """

    beta: Array
    ability: Array
    weights: Array
    patience: Array
    long_run_patience: Array
    utility: Utility
    labor: Labor | None
    chain: MarkovChain
    grid: Array
    max_debt: Array | None
    budget: Callable[..., Budget] = eqx.field(static=True, converter=as_static)

    def __init__(
        self,
        *,
        beta: Any,
        chain: MarkovChain,
        grid: Any,
        budget: Callable[..., Budget],
        sigma: ArrayLike | None = None,
        utility: Utility | None = None,
        labor: Labor | None = None,
        ability: Any = 1.0,
        shares: Any = 1.0,
        patience: MarkovChain | None = None,
        natural_limit: bool = False,
        max_debt: ArrayLike | None = None,
    ) -> None:
        types = as_real("beta", beta, 1), as_real("ability", ability, 1), as_real("shares", shares, 1)
        require(
            len({x.size for x in types} - {1}) < 2, "beta, ability and shares need one entry for each type"
        )
        require((sigma is None) != (utility is None), "give either sigma or utility")
        require(natural_limit or max_debt is None, "max_debt needs natural_limit")
        self.utility = CRRA(sigma=sigma) if sigma is not None else utility  # type: ignore[assignment]
        require(labor is None or isinstance(self.utility, CRRA), "a choice of hours needs CRRA utility")
        nodes = as_real("grid", grid, 1)
        valid = check_nodes("the asset grid", nodes) & POSITIVE.check("shares", types[2])
        valid &= Interval(0, 1, includes_upper=True).check("beta", types[0])
        beta, self.ability, self.weights = jnp.broadcast_arrays(*map(jnp.atleast_1d, types))
        self.beta = jnp.where(valid, beta, jnp.nan)
        self.patience, self.long_run_patience = jnp.ones((1, 1)), jnp.ones(())
        if patience is not None:
            self.patience = jnp.repeat(patience.levels, chain.levels.size)[:, None]
            self.long_run_patience = patience.growth_factor()
            chain = product(dataclasses.replace(patience, levels=jnp.ones_like(patience.levels)), chain)
        self.max_debt = None
        if natural_limit:
            self.max_debt = jnp.array(jnp.inf) if max_debt is None else positive("max_debt", max_debt)
        self.chain, self.grid, self.budget, self.labor = chain, jnp.asarray(nodes), budget, labor
        check_size(*self.shape)

    @property
    def inputs(self) -> tuple[str, ...]:
        return inputs_of(self.budget, states=1)

    @property
    def shares(self) -> Array:
        return self.weights / self.weights.sum()

    @property
    def natural_limit(self) -> bool:
        return self.max_debt is not None

    @property
    def productivity(self) -> Array:
        return self.ability[:, None, None] * self.chain.levels[:, None]

    @property
    def risk_aversion(self) -> Array | None:
        return self.utility.sigma if isinstance(self.utility, CRRA) else None

    def structure(self) -> Any:
        return super().structure(), self.utility

    def is_riskless(self) -> Array:
        return super().is_riskless() & is_constant(self.patience.ravel(), self.chain.stationary)

    def problem(self, prices: Prices, productivity: Array | None = None) -> egm.Problem:
        z = self.productivity if productivity is None else productivity
        budget = self.budget(z, **prices)
        gross_return, price = (
            jnp.asarray(as_real(f"a budget's {k}", getattr(budget, k))) for k in Budget._fields[2:]
        )
        income, wage = (jnp.broadcast_to(jnp.asarray(x, z.dtype), z.shape) for x in budget[:2])
        if self.labor is None:
            income += wage
        grid = self.grid
        if self.max_debt is not None:
            grid -= smaller(
                _PART_OF_NATURAL_LIMIT * self.repayable(income, gross_return - price), self.max_debt
            )
        beta = self.beta[:, None, None]
        return egm.Problem(
            beta=beta * self.patience,
            long_run_beta=self.beta * self.long_run_patience,
            income=income,
            wage=wage,
            utility=self.utility,
            labor=self.labor,
            gross_return=gross_return,
            price=price,
            transition=self.chain.transition,
            grid=grid,
            wealth=grid,
        )

    def repayable(self, income: Array, interest: Array) -> Array:
        """The largest debt on which the lowest income can pay the interest."""
        require(
            self.labor is None, "with a choice of hours any debt can be repaid, so there is no natural limit"
        )
        return jnp.where(interest > 0, smallest(income) / jnp.where(interest > 0, interest, 1), jnp.inf)

    def at_prices(self, prices: Prices) -> Self:
        if self.max_debt is None:
            return self
        return eqx.tree_at(lambda h: (h.grid, h.max_debt), self, (self.problem(prices).grid, None))

    def first_continuation(self, prices: Prices) -> Array:
        problem = self.problem(prices)
        return problem.subsistence + 0.05 * (problem.grid - problem.grid[0])

    def backward(self, continuation: Array, prices: Prices) -> tuple[Array, egm.Policy]:
        problem = self.problem(prices)
        policy = egm.step(problem, continuation, forgiving=self._can_be_insolvent).policy
        return egm.to_continuation(problem, policy.consumption), policy

    @property
    def _can_be_insolvent(self) -> bool:
        return isinstance(self.utility, CRRA) and self.labor is None

    def _in_crumbs(self, consumption: Array, policy: egm.Policy, least: float, most: float) -> Array:
        """Whether consumption is within these crumbs: one with no means, a half with less than none."""
        unit = crumb(policy.grid, self.utility.sigma)  # type: ignore[attr-defined]
        return (consumption > least * unit) & (consumption < most * unit)

    def _cannot_pay(self, policy: egm.Policy) -> Array:
        return self._in_crumbs(policy.consumption, policy, 0, _INSOLVENT)

    def insolvent(self, distribution: Array, policy: egm.Policy) -> Array | None:
        if not self._can_be_insolvent:
            return None
        return row_sums(jnp.where(self._cannot_pay(policy), distribution, 0)).sum()

    def linear_backward(self, continuation: Array, prices: Prices) -> Callable[[Array], tuple[Array, Any]]:
        if not isinstance(self.utility, CRRA):
            return super().linear_backward(continuation, prices)
        return egm.linearize(self.problem(prices), continuation)

    def enjoyed(self, policy: egm.Policy) -> Array:
        """No one would risk having nothing. Those whom the lottery leaves so count as one node richer."""
        c = policy.consumption
        if not isinstance(self.utility, CRRA):
            return c
        destitute = self._in_crumbs(c[..., :1], policy, _INSOLVENT, 2 - _INSOLVENT)
        # A selection over the whole grid would keep the compiler from vectorising what follows.
        return lax.dynamic_update_slice_in_dim(
            c, jnp.where(destitute, c[..., 1:2], c[..., :1]), 0, c.ndim - 1
        )

    def effort(self, policy: egm.Policy) -> Any:
        return 0 if self.labor is None or policy.hours is None else self.labor.cost(policy.hours)

    def outputs(self, policy: egm.Policy) -> dict[str, Array]:
        utility = self.utility(self.enjoyed(policy)) - self.effort(policy)
        if self._can_be_insolvent:
            # A path fails if anyone is there, and rounding error in the mass must not count.
            utility = jnp.where(self._cannot_pay(policy), 0, utility)
        return {
            "A": policy.assets,
            "C": policy.consumption,
            **({} if policy.hours is None else {"H": policy.hours}),
            "L": self.productivity * (1 if policy.hours is None else policy.hours),
            "U": utility,
        }

    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        problem = self.problem(prices)
        subsistence, impatience = problem.subsistence, problem.impatience.min()
        finite = jnp.isfinite(
            subsistence.sum() + impatience + self.chain.stationary.sum() + self.utility(jnp.ones(()))
        )
        status = first_failure(
            (finite & (problem.gross_return > 0) & (problem.price > 0), Status.BAD_PARAMETER),
            (impatience > 0, Status.TOO_PATIENT),
            (problem.can_subsist, Status.LIMIT_TOO_LOOSE),
        )
        # A NaN tolerance ends each loop at once.
        aim = jnp.where(status == Status.OK, tolerance, jnp.nan)
        if isinstance(self.utility, CRRA):
            policy, policy_error = _newton_by_type(problem, start.continuation, aim)
        else:
            _, policy, policy_error = self.iterate_policy(prices, start.continuation, aim)
        unit = jnp.sum(self.chain.stationary * subsistence[..., 0], axis=1)
        distribution, error = self.solve_distribution(policy, start.distribution, unit, aim)
        status, error = judge(status, -impatience, subsistence.min(), policy_error, error, tolerance)
        return Stationary(
            State(egm.to_continuation(problem, policy.consumption), distribution), policy, status, error
        )

    def solve_backward(self, state: State, prices: Prices, b: Array, transposed: bool) -> Array:
        if not isinstance(self.utility, CRRA):
            return super().solve_backward(state, prices, b, transposed)

        def solve(derivative: Transport, level: Array, b: Array) -> Array:
            # The derivative acts on relative changes.
            unit = 1 / level if transposed else level
            return unit * solve_or_nan(derivative.system(transposed=transposed), b / unit)

        problem = self.problem(prices)
        return by_type(
            solve, egm.derivative(problem, egm.step(problem, state.continuation)), state.continuation, b
        )

    def _discounted(self, policy: egm.Policy) -> Transport:
        motion, beta = self.motion(policy), self.beta[:, None, None] * self.patience
        return motion._replace(lower=beta * motion.lower, upper=beta * motion.upper)

    def value_step(self, flow: Array, value: Array, policy: egm.Policy) -> Array:
        return flow + self._discounted(policy).expect(value)

    def present_value(self, flow: Array, policy: egm.Policy) -> Array:
        discounted = self._discounted(policy)

        def solver(transposed: bool) -> Callable[..., Array]:
            return lambda _, b: by_type(
                lambda own, b: solve_or_nan(own.system(transposed=transposed), b), discounted, b
            )

        return lax.custom_linear_solve(lambda x: x - discounted.expect(x), flow, solver(False), solver(True))

    def mpc(self, state: State, prices: Prices, horizon: Any, windfall: Any, delay: int) -> Array:
        return windfalls.propensity(self.problem(prices), state.continuation, horizon, windfall, delay)

    def report(self, state: State, policy: egm.Policy, prices: Prices) -> Report:
        problem = self.problem(prices)
        mpc, errors = diagnostics.mpc(problem, policy.consumption), diagnostics.euler_errors(problem, policy)
        hours = {} if policy.hours is None else {"h": policy.hours}
        return Report(
            grids={"z": self.chain.levels},
            types={"beta": problem.long_run_beta, "ability": self.ability},
            policies={
                "a": policy.assets,
                "c": policy.consumption,
                **hours,
                "mpc": mpc,
                "euler_error": errors,
            },
            averaged={"mpc": mpc, "constrained_share": self.grid == self.grid[0], "euler_error": errors},
        )


def _newton_by_type(problem: egm.Problem, start: Array, tolerance: Array) -> tuple[egm.Policy, Array]:
    """On a CPU the types are solved in turn, and each starts from the shape of the last one's policy."""

    def solve_type(shape: Any, arrays: Any) -> tuple[Any, Any]:
        beta, long_run_beta, income, wage, start = arrays
        own = problem._replace(beta=beta, long_run_beta=long_run_beta, income=income, wage=wage)
        policy, error = solve_policy(own, start / egm.to_continuation(own, jnp.ones(())), tolerance, shape)
        return None if shape is None else policy.consumption / first_guess(own), (policy, error)

    types = *problem[:4], start
    if platform.is_parallel() or len(start) == 1:
        _, (policy, errors) = platform.map_lanes(partial(solve_type, None), types)
    else:
        _, (policy, errors) = lax.scan(solve_type, jnp.full_like(start[0], jnp.nan), types)
    return policy._replace(grid=problem.grid), errors.max()
