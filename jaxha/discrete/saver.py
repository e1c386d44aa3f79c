"""The consumption-saving household with one asset, in discrete time."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxha.analysis import inequality
from jaxha.discrete import diagnostics, egm, histogram
from jaxha.discrete.policy import solve_policy
from jaxha.discrete.transport import Transport
from jaxha.failures import Status
from jaxha.household import Household, Prices, Report, State, Stationary, check_size, judge
from jaxha.numerics import markov
from jaxha.numerics.krylov import solve_or_nan
from jaxha.numerics.platform import lane_by_lane, map_lanes
from jaxha.primitives.chains import MarkovChain
from jaxha.primitives.checks import POSITIVE, Interval, as_real, check_nodes, first_failure
from jaxha.primitives.utility import crra


class Budget(NamedTuple):
    """c + price a' = gross_return a + income. Only `income` may differ between households."""

    income: ArrayLike
    gross_return: ArrayLike = 1.0
    price: ArrayLike = 1.0


class Saver(Household):
    """Households who maximise E sum beta^t c^(1-sigma) / (1-sigma) and hold assets on `grid`.

    `budget(z, *, ...)` returns their `Budget`, for productivity z = ability * chain.levels; its keyword
    arguments are the households' inputs. The grid starts at the borrowing limit. `beta`, `ability` and
    `shares` are numbers or have one entry for each permanent type. The aggregates are assets A,
    consumption C, productivity L and flow utility U.
    """

    beta: Array
    ability: Array
    weights: Array
    sigma: Array
    chain: MarkovChain
    grid: Array
    budget: Callable[..., Budget] = eqx.field(static=True)

    def __init__(
        self,
        *,
        beta: Any,
        sigma: ArrayLike,
        chain: MarkovChain,
        grid: Any,
        budget: Callable[..., Budget],
        ability: Any = 1.0,
        shares: Any = 1.0,
    ) -> None:
        by_type = as_real("beta", beta, 1), as_real("ability", ability, 1), as_real("shares", shares, 1)
        if len({value.size for value in by_type} - {1}) > 1:
            raise ValueError("beta, ability and shares must be numbers or have one entry for each type")
        sigma, nodes = as_real("sigma", sigma), as_real("grid", grid, 1)
        valid = (
            Interval(0, 1).check("beta", by_type[0])
            & POSITIVE.check("shares", by_type[2])
            & POSITIVE.check("sigma", sigma)
            & check_nodes("the asset grid", nodes)
        )
        self.beta, self.ability, self.weights = jnp.broadcast_arrays(*map(jnp.atleast_1d, by_type))
        self.sigma = jnp.where(valid, sigma, jnp.nan)
        self.chain, self.grid, self.budget = chain, jnp.asarray(nodes), budget
        check_size(*self.shape)

    @property
    def shares(self) -> Array:
        return self.weights / self.weights.sum()

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(inspect.signature(self.budget).parameters)[1:]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.beta.size, self.chain.levels.size, self.grid.size

    @property
    def productivity(self) -> Array:
        return self.ability[:, None, None] * self.chain.levels[:, None]

    def problem(self, prices: Prices) -> egm.Problem:
        budget = self.budget(self.productivity, **prices)
        return egm.Problem(
            beta=self.beta[:, None, None],
            income=jnp.broadcast_to(budget.income, self.productivity.shape),
            sigma=self.sigma,
            gross_return=jnp.asarray(as_real("a budget's gross_return", budget.gross_return)),
            price=jnp.asarray(as_real("a budget's price", budget.price)),
            transition=self.chain.transition,
            grid=self.grid,
        )

    def backward(self, continuation: Array, prices: Prices) -> tuple[Array, egm.Policy]:
        problem = self.problem(prices)
        policy = egm.step(problem, continuation).policy
        return egm.to_continuation(problem, policy.consumption), policy

    def forward(self, distribution: Array, policy: egm.Policy) -> Array:
        return histogram.lottery(policy.node, policy.weight, self.chain.transition).push(distribution)

    def outputs(self, policy: egm.Policy) -> dict[str, Array]:
        return {
            "A": policy.assets(self.grid),
            "C": policy.consumption,
            "L": self.productivity,
            "U": crra(policy.consumption, self.sigma),
        }

    def is_riskless(self) -> Array:
        return jnp.all(self.chain.levels == self.chain.levels[0])

    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        problem = self.problem(prices)
        status = _precondition(problem, self.chain)
        # A NaN tolerance ends each loop at once.
        aim = jnp.where(status == Status.OK, tolerance, jnp.nan)
        at_limit = self.chain.stationary[:, None] * (jnp.arange(self.grid.size) == 0)

        def solve_type(beta: Array, income: Array, start: State) -> tuple[egm.Policy, Array, Array, Array]:
            own = problem._replace(beta=beta, income=income)
            consumption = start.continuation / egm.to_continuation(own, jnp.ones(()))
            policy, policy_error = solve_policy(own, consumption, aim)
            motion = histogram.lottery(policy.node, policy.weight, own.transition)
            guess = jnp.where(jnp.isnan(start.distribution), at_limit, start.distribution)
            wealth = (self.grid - self.grid[0]) / jnp.sum(self.chain.stationary[:, None] * own.subsistence)
            return policy, policy_error, *markov.stationary_distribution(motion, guess, wealth, aim)

        policy, policy_error, distribution, distribution_error = map_lanes(
            solve_type, self.beta, problem.income, start
        )
        # Income states that almost never meet would hide a wrong split of mass between them.
        misplaced = jnp.max(jnp.abs(distribution.sum(-1) - self.chain.stationary))
        errors = policy_error.max(), jnp.maximum(distribution_error.max(), misplaced)
        status, error = judge(
            status, -problem.impatience.min(), problem.subsistence.min(), *errors, tolerance
        )
        state = State(egm.to_continuation(problem, policy.consumption), distribution)
        return Stationary(state, policy, status, error)

    def solve_backward(self, state: State, prices: Prices, b: Array, transposed: bool) -> Array:
        def solve(derivative: Transport, level: Array, b: Array) -> Array:
            # The derivative acts on relative changes.
            unit = 1 / level if transposed else level
            return unit * solve_or_nan(derivative.system(transposed=transposed), b / unit)

        problem = self.problem(prices)
        derivative = egm.derivative(problem, egm.step(problem, state.continuation))
        return self._by_type(solve, derivative, state.continuation, b)

    def solve_forward(self, state: State, policy: egm.Policy, b: Array, transposed: bool) -> Array:
        motion = histogram.lottery(policy.node, policy.weight, self.chain.transition)
        return self._by_type(
            partial(markov.solve_pinned, transposed=transposed), motion, state.distribution, b
        )

    def _by_type(self, solve: Callable[..., Array], operator: Any, at: Array, b: Array) -> Array:
        transitions = jnp.broadcast_to(operator.transition, (len(b), *operator.transition.shape))
        return lane_by_lane(partial(map_lanes, solve))(operator._replace(transition=transitions), at, b)

    def report(self, state: State, policy: egm.Policy, prices: Prices) -> Report:
        problem = self.problem(prices)
        mpc = diagnostics.mpc(problem, policy.consumption)
        errors = diagnostics.euler_errors(problem, policy)
        wealth = (self.shares[:, None, None] * state.distribution).sum((0, 1))
        return Report(
            grids={"z": self.chain.levels, "a": self.grid},
            types={"share": self.shares, "beta": self.beta, "ability": self.ability},
            policies={
                "a": policy.assets(self.grid),
                "c": policy.consumption,
                "mpc": mpc,
                "euler_error": errors,
            },
            averaged={"mpc": mpc, "constrained_share": self.grid == self.grid[0], "euler_error": errors},
            statistics=inequality.summary(self.grid, wealth),
            top_mass=wealth[-1],
        )


def _precondition(problem: egm.Problem, chain: MarkovChain) -> Array:
    """Whether a stationary distribution exists at these prices."""
    finite = jnp.isfinite(problem.subsistence.sum() + problem.sigma + chain.stationary.sum())
    return first_failure(
        (finite & (problem.gross_return > 0) & (problem.price > 0), Status.BAD_PARAMETER),
        (problem.impatience.min() > 0, Status.TOO_PATIENT),
        (problem.subsistence.min() > 0, Status.LIMIT_TOO_LOOSE),
    )
