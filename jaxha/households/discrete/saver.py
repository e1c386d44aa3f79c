"""The consumption-saving household with one asset, in discrete time."""

import dataclasses
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.households.arguments import (
    as_static,
    call,
    check_chain,
    check_function,
    check_labor,
    check_matrices,
    check_size,
    check_utility,
    checked_type_names,
    inputs_of,
)
from jaxha.households.consumers import Consumers
from jaxha.households.discrete import audit, diagnostics, egm, windfalls
from jaxha.households.discrete.base import GridHousehold, by_type
from jaxha.households.discrete.budget import Budget, terms, with_kink
from jaxha.households.discrete.policy import first_guess, solve_policy
from jaxha.households.discrete.transport import Transport
from jaxha.households.interface import Prices, Report, State, Stationary
from jaxha.households.rivals import Forgone
from jaxha.households.status import judge
from jaxha.households.wealth import Grids
from jaxha.numerics import platform
from jaxha.numerics.extrema import larger, largest, smaller, smallest
from jaxha.numerics.krylov import solve_or_nan
from jaxha.numerics.products import matmul, row_sums
from jaxha.outcomes.failures import Status
from jaxha.primitives.chains import MarkovChain, product
from jaxha.primitives.checks import (
    POSITIVE,
    Interval,
    as_flag,
    as_real,
    check_nodes,
    first_failure,
    is_traced,
    require,
)
from jaxha.primitives.labor import CobbDouglas, Labor
from jaxha.primitives.utility import CRRA, Utility, non_negative, positive

# At the natural limit itself, the poorest consume nothing and their marginal utility is infinite.
_PART_OF_NATURAL_LIMIT = 1 - 1e-4


class Saver(GridHousehold, Consumers):
    """Households who maximise E sum beta^t u(c, h) and hold assets on `grid`, from the borrowing limit up.

    The aggregates are assets A, consumption C, hours H, effective labour L = E[z h] and flow utility U; with
    a premium, the debt chosen D; with a tax in the budget, labor_tax.

    Args:
        beta: The discount factor: a number, or one for each permanent type.
        chain: Of income, from `ha.income`.
        grid: Of assets, from `ha.grids`.
        budget: `budget(z, *, ...)` returns their `Budget` at productivity z = ability * chain.levels. Its
            keyword arguments are the households' inputs.
        sigma: Relative risk aversion, for CRRA utility.
        utility: In place of that, `CARA` or `Quadratic`.
        labor: With a `Labor` they choose their hours, and otherwise work one.
        ability: A number, or one for each type.
        shares: The types' weights in the population.
        patience: A chain of factors on beta. Its state joins z.
        natural_limit: Whether the grid moves down by the largest debt that the lowest income can service.
        max_debt: A cap on that debt.
        debt_premium: What debt pays on top of the gross return. The grid then gains a node, to have one at
            zero and one just below.
        type_names: With these each type has aggregates of its own, such as C_patient.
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
    debt_premium: Array | None
    # The nodes of today's wealth, if they are not those of the grid.
    held: Array | None
    # The states of the chain, before those of any patience join them.
    income_states: int = eqx.field(static=True)
    type_names: tuple[str, ...] = eqx.field(static=True)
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
        debt_premium: ArrayLike | None = None,
        type_names: Iterable[str] = (),
    ) -> None:
        types = as_real("beta", beta, 1), as_real("ability", ability, 1), as_real("shares", shares, 1)
        require(
            len({x.size for x in types} - {1}) < 2, "beta, ability and shares need one entry for each type"
        )
        require((sigma is None) != (utility is None), "give either sigma or utility")
        natural_limit = natural_limit is not None and as_flag("natural_limit", natural_limit)
        require(natural_limit or max_debt is None, "max_debt needs natural_limit")
        check_chain("chain", chain)
        check_function("budget", budget, "z")
        check_utility(utility)
        self.utility = CRRA(sigma=sigma) if sigma is not None else utility  # type: ignore[assignment]
        require(labor is None or isinstance(self.utility, CRRA), "a choice of hours needs CRRA utility")
        require(not isinstance(labor, CobbDouglas), "Cobb-Douglas utility needs the stage ha.stages.Save")
        check_labor(labor)
        nodes = as_real("grid", grid, 1)
        valid = check_nodes("the asset grid", nodes) & POSITIVE.check("shares", types[2])
        # Along a path, where it is traced, beta may pass 1 for a while. `stationary` checks that bound.
        valid &= (POSITIVE if is_traced(beta) else Interval(0, 1, includes_upper=True)).check(
            "beta", types[0]
        )
        beta, self.ability, self.weights = jnp.broadcast_arrays(*map(jnp.atleast_1d, types))
        self.beta = jnp.where(valid, beta, jnp.nan)
        self.patience, self.long_run_patience = jnp.ones((1, 1)), jnp.ones(())
        self.income_states = chain.levels.size
        if patience is not None:
            check_chain("patience", patience)
            self.patience = jnp.repeat(patience.levels, chain.levels.size)[:, None]
            self.long_run_patience = patience.growth_factor()
            chain = product(dataclasses.replace(patience, levels=jnp.ones_like(patience.levels)), chain)
        self.max_debt = None
        if natural_limit:
            self.max_debt = jnp.array(jnp.inf) if max_debt is None else positive("max_debt", max_debt)
        self.held, self.debt_premium = None, None
        if debt_premium is not None:
            require(
                not natural_limit,
                "debt_premium and natural_limit do not combine; start the grid at the limit",
            )
            self.debt_premium, nodes = non_negative("debt_premium", debt_premium), with_kink(nodes)
        self.type_names = checked_type_names(type_names, self.beta.size)
        self.chain, self.grid, self.budget, self.labor = chain, jnp.asarray(nodes), budget, labor
        check_size(*self.shape)
        check_matrices(*self.shape[1:])

    @property
    def inputs(self) -> tuple[str, ...]:
        return inputs_of(self.budget, states=1)

    @property
    def shares(self) -> Array:
        return self.weights / self.weights.sum()

    def named_types(self) -> tuple[str, ...]:
        return self.type_names

    @property
    def movable_grids(self) -> tuple[str, ...]:
        return ("a",)

    def arriving_on(self, grids: Grids) -> Self:
        return eqx.tree_at(lambda saver: saver.held, self, grids["a"], is_leaf=lambda leaf: leaf is None)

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
        return self.shares, self.utility

    def is_riskless(self) -> Array:
        return super().is_riskless() & self.chain.foretells(self.patience.ravel())

    def time_preference(self, prices: Prices) -> Array:
        return 1 / (largest(self.beta) * largest(self.patience)) - 1

    def problem(self, prices: Prices, productivity: Array | None = None) -> egm.Problem:
        z = self.productivity if productivity is None else productivity
        stated = terms(call(self.budget, z, prices=prices), self.labor, z.shape)
        grid = self.grid
        if self.max_debt is not None:
            repayable = self.repayable(stated["income"], stated["gross_return"] - stated["price"])
            grid -= smaller(_PART_OF_NATURAL_LIMIT * repayable, self.max_debt)
        return egm.Problem(
            beta=self.beta[:, None, None] * self.patience,
            long_run_beta=self.beta * self.long_run_patience,
            utility=self.utility,
            premium=self.debt_premium,
            transition=self.chain.transition,
            grid=grid,
            wealth=grid if self.held is None else self.held,
            **stated,
        )

    def repayable(self, income: Array, interest: Array) -> Array:
        """The largest debt on which the lowest income can pay the interest."""
        require(
            self.labor is None, "with a choice of hours any debt can be repaid, so there is no natural limit"
        )
        return smallest(jnp.where(interest > 0, income / jnp.where(interest > 0, interest, 1), jnp.inf))

    def at_prices(self, prices: Prices) -> Self:
        if self.max_debt is None:
            return self
        return eqx.tree_at(lambda h: (h.grid, h.max_debt), self, (self.problem(prices).grid, None))

    def first_continuation(self, prices: Prices) -> Array:
        problem = self.problem(prices)
        return problem.subsistence + 0.05 * (problem.grid - problem.grid[0])

    def backward(self, continuation: Array, prices: Prices) -> tuple[Array, egm.Policy]:
        problem = self.problem(prices)
        policy = egm.step(problem, continuation, forgiving=self.can_be_insolvent).policy
        return egm.to_continuation(problem, policy.consumption), policy

    @property
    def can_be_insolvent(self) -> bool:
        return isinstance(self.utility, CRRA) and self.labor is None

    def insolvent(self, distribution: Array, policy: egm.Policy) -> Array | None:
        if not self.can_be_insolvent:
            return None
        return row_sums(jnp.where(egm.cannot_pay(policy, self.utility), distribution, 0)).sum()

    def linear_backward(self, continuation: Array, prices: Prices) -> Callable[[Array], tuple[Array, Any]]:
        if not isinstance(self.utility, CRRA):
            return super().linear_backward(continuation, prices)
        return egm.linearize(self.problem(prices), continuation)

    def enjoyed(self, policy: egm.Policy) -> Array:
        return egm.enjoyed(policy.consumption, policy, self.utility)

    def effort(self, policy: egm.Policy) -> Any:
        return 0 if self.labor is None or policy.worked is None else self.labor.cost(policy.worked)

    def outputs(self, policy: egm.Policy) -> dict[str, Array]:
        utility = self.utility(self.enjoyed(policy)) - self.effort(policy)
        if self.can_be_insolvent:
            # A path fails if anyone is there, and rounding error in the mass must not count.
            utility = jnp.where(egm.cannot_pay(policy, self.utility), 0, utility)
        outputs = {"A": policy.assets, **policy.outputs()}
        outputs |= {"L": self.productivity * outputs.get("H", 1), "U": utility}
        return outputs if self.debt_premium is None else {**outputs, "D": larger(-outputs["A"], 0)}

    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        problem = self.problem(prices)
        subsistence, impatience = problem.subsistence, problem.impatience.min()
        finite = jnp.isfinite(
            subsistence.sum() + impatience + self.chain.stationary.sum() + self.utility(jnp.ones(()))
        )
        status = first_failure(
            (finite & jnp.all(problem.gross_return > 0) & (problem.price > 0), Status.BAD_PARAMETER),
            (jnp.all(self.beta <= 1), Status.BAD_PARAMETER),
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

    def value_to_audit(self, state: State, prices: Prices) -> Array:
        policy = self.backward(state.continuation, prices)[1]
        return self.present_value(self.outputs(policy)["U"], policy)

    def forgone(self, continuation: Array, value: Array, prices: Prices, thorough: bool) -> Forgone:
        problem = self.problem(prices)
        step = egm.step(problem, continuation, forgiving=self.can_be_insolvent)
        gain = audit.forgone(problem, step.policy, matmul(problem.transition, value), step.expected, thorough)
        return Forgone(gain, jnp.abs(step.policy.consumption))

    def report(self, state: State, policy: egm.Policy, prices: Prices) -> Report:
        problem = self.problem(prices)
        mpc, errors = diagnostics.mpc(problem, policy.consumption), diagnostics.euler_errors(problem, policy)
        expected = matmul(problem.transition, problem.utility.marginal(state.continuation[..., :1]))
        at_kink = audit.near_the_limit(problem.resources, egm.knots_of(problem, expected))
        hours = {} if policy.worked is None else {"h": policy.worked}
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
            kink_mass=row_sums(self.population(state.distribution) * at_kink).sum(),
        )


def _newton_by_type(problem: egm.Problem, start: Array, tolerance: Array) -> tuple[egm.Policy, Array]:
    """On a CPU the types are solved in turn, and each starts from the shape of the last one's policy."""

    def solve_type(shape: Any, arrays: Any) -> tuple[Any, Any]:
        fields, start = arrays
        own = problem._replace(**fields)
        policy, error = solve_policy(own, start / egm.to_continuation(own, jnp.ones(())), tolerance, shape)
        return None if shape is None else policy.consumption / first_guess(own), (policy, error)

    types = problem.by_type(), start
    if platform.is_parallel() or len(start) == 1:
        _, (policy, errors) = platform.map_lanes(partial(solve_type, None), types)
    else:
        _, (policy, errors) = lax.scan(solve_type, jnp.full_like(start[0], jnp.nan), types)
    return policy._replace(grid=problem.grid), errors.max()
