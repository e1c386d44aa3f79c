"""The household with a liquid and an illiquid asset."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxha.households.arguments import (
    as_static,
    call,
    check_function,
    check_labor,
    check_matrices,
    check_process,
    check_size,
    inputs_of,
    over_states,
)
from jaxha.households.continuous import feynman_kac
from jaxha.households.continuous.base import ContinuousConsumers, discount_rate
from jaxha.households.continuous.consumption import Flows
from jaxha.households.continuous.hjb import solve_hjb
from jaxha.households.interface import Prices, Shortcuts, State, Stationary, Troubles, pinned
from jaxha.households.reporting import Report
from jaxha.households.status import judge
from jaxha.households.two_assets.costs import FixedCost, KinkedCost
from jaxha.households.two_assets.distortions import distortions
from jaxha.households.two_assets.generator import Drift, Generator
from jaxha.households.two_assets.problem import Policy, Problem
from jaxha.numerics import markov
from jaxha.numerics.extrema import larger
from jaxha.numerics.krylov import solve_or_nan
from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import NON_NEGATIVE, as_real, check_nodes, first_failure, require, require_kind
from jaxha.primitives.jumps import PoissonProcess
from jaxha.primitives.labor import Labor
from jaxha.primitives.utility import crra, level_of_values, positive

# Adjusters leave their state at this rate, and so hold a billionth of a period's flow of mass.
_INSTANT = 1e9
# The preconditioner sees neither slow switches of income nor rebirth, so its error estimates run low.
_CAUTION = 30
# The relative error of a step in time that only steers a search. It takes half the sweeps.
_ROUGH = 1e-7


class TwoAssetBudget(NamedTuple):
    """db/dt = liquid_income + wage * hours - c - d - cost, and da/dt = illiquid_income + deposits d.

    Attributes:
        liquid_income: With the interest on b.
        illiquid_income: With the return on a.
        wage: For each hour.
    """

    liquid_income: ArrayLike
    illiquid_income: ArrayLike
    wage: ArrayLike = 0.0


class TwoAssetSaver(ContinuousConsumers):
    """Households who maximise E integral of exp(-(rho + mortality) t) u(c, h) dt with two assets.

    The aggregates are illiquid assets A, liquid assets B, `borrowing`, consumption C, hours H, effective
    labour L, `illiquid_income`, `adjustment_costs` and flow utility U. Under a fixed cost the region of
    adjustment moves in jumps, so there are no derivatives (they are NaN) and no transitions.

    Args:
        rho: The rate of time preference.
        sigma: Relative risk aversion.
        process: Of income z, from `ha.income`.
        a_grid: Of the illiquid asset.
        b_grid: Of the liquid asset, from the borrowing limit up.
        budget: `budget(z, a, b, *, ...)` returns their `TwoAssetBudget`. Its keyword arguments are their
            inputs.
        cost: A `KinkedCost` or a `FixedCost`.
        labor: With a `Labor` they choose their hours.
        mortality: The rate of death. The dead are replaced by newborns with the same z and no assets.
        windfall: The result "mpc" is out of this amount, within one unit of time.
    """

    rho: Array
    sigma: Array
    mortality: Array
    process: PoissonProcess
    a_grid: Array
    b_grid: Array
    cost: KinkedCost | FixedCost
    labor: Labor | None
    windfall: Array | None
    dt: Array
    slack: float | None
    budget: Callable[..., TwoAssetBudget] = eqx.field(static=True, converter=as_static)

    def __init__(
        self,
        *,
        rho: ArrayLike,
        sigma: ArrayLike,
        process: PoissonProcess,
        a_grid: Any,
        b_grid: Any,
        budget: Callable[..., TwoAssetBudget],
        cost: KinkedCost | FixedCost,
        labor: Labor | None = None,
        mortality: ArrayLike = 0.0,
        windfall: ArrayLike | None = None,
    ) -> None:
        check_process(process)
        check_function("budget", budget, "z", "a", "b")
        check_labor(labor)
        require_kind("cost", cost, KinkedCost | FixedCost, "an ha.KinkedCost or an ha.FixedCost")
        a, b, mortality = (
            as_real("a_grid", a_grid, 1),
            as_real("b_grid", b_grid, 1),
            as_real("mortality", mortality),
        )
        valid = (
            check_nodes("a_grid", a) & check_nodes("b_grid", b) & NON_NEGATIVE.check("mortality", mortality)
        )
        self.rho, self.sigma = jnp.where(valid, discount_rate(rho), jnp.nan), positive("sigma", sigma)
        self.a_grid, self.b_grid, self.mortality = jnp.asarray(a), jnp.asarray(b), jnp.asarray(mortality)
        self.process, self.budget, self.cost, self.labor = process, budget, cost, labor
        self.windfall, self.dt = (
            None if windfall is None else jnp.asarray(as_real("windfall", windfall)),
            jnp.ones(()),
        )
        self.slack = None
        check_size(*self.shape)
        check_matrices(self.shape[1], a.size * b.size)
        require(a.size <= 200, "a_grid may have at most 200 points, since the solver's cost is cubic in them")

    @property
    def inputs(self) -> tuple[str, ...]:
        return inputs_of(self.budget, states=3)

    @property
    def shape(self) -> tuple[int, ...]:
        return 1, self.process.levels.size, self.a_grid.size, self.b_grid.size

    @property
    def asset_grids(self) -> dict[str, Array]:
        return {"b": self.b_grid, "a": self.a_grid}

    def with_step(self, dt: Any, *, rough: bool = False) -> Self:
        require(isinstance(self.cost, KinkedCost), "households with a fixed cost have no transitions")
        # Income switches explicitly within a step, which a longer one would turn into negative mass.
        own = super().with_step(jnp.where(dt * jnp.max(-self.process.generator) <= 1, dt, jnp.nan))
        return eqx.tree_at(lambda x: x.slack, own, _ROUGH, is_leaf=lambda x: x is None) if rough else own

    @property
    def shortcuts(self) -> Shortcuts:
        return _ByTheEnvelopeTheorem(self)

    def problem(self, prices: Prices) -> Problem:
        budget = call(
            self.budget, self.process.levels[:, None, None], self.a_grid[:, None], self.b_grid, prices=prices
        )
        require_kind("what the budget returns", budget, TwoAssetBudget, "an ha.TwoAssetBudget")
        for name, term in zip(budget._fields, budget, strict=True):
            over_states(name, term, self.shape[1:])
        # Not broadcast over a unless they depend on it, which keeps the stay-put choice cheap.
        base = jnp.zeros((self.shape[1], 1, self.shape[3]))
        income, wage = jnp.broadcast_arrays(base + budget.liquid_income, budget.wage)
        flows = Flows(self.sigma, self.labor, income, wage, self.b_grid)
        earnings = jnp.asarray(budget.illiquid_income)
        return Problem(
            self.rho + self.mortality,
            flows,
            flows.at_rest(),
            self.process.generator,
            earnings,
            self.a_grid,
            self.cost,
        )

    @property
    def _without_liquidity(self) -> Array:
        return jnp.arange(self.b_grid.size) == jnp.argmin(jnp.abs(self.b_grid))

    @property
    def _newborn(self) -> Array:
        return (self.a_grid == self.a_grid[0])[:, None] & self._without_liquidity

    def _motion(self, policy: Policy) -> Generator:
        """How one household moves: by its net drifts, so this is not the HJB equation's generator."""
        moves = 1 if policy.jumps is None else policy.jumps.rate == 0
        net_a, net_b = policy.earnings + policy.deposit, policy.saving - policy.deposit - policy.cost
        jumps = policy.jumps and policy.jumps._replace(rate=_INSTANT * (policy.jumps.rate > 0))
        return Generator(
            Drift.of([moves * net_a], [moves * net_b], self.a_grid, self.b_grid),
            self.process.generator,
            jumps,
        )

    def _population(self, policy: Policy) -> Generator:
        return self._motion(policy)._replace(mortality=self.mortality, newborn=self._newborn)

    def events(self, policy: Policy, at: Array) -> list[tuple[Any, Array]]:
        (drift, _, jumps, *_), first, n = self._motion(policy), at[:, :1, :1], self.b_grid.size
        events = [(self.mortality, first + jnp.argmax(self._newborn).astype(at.dtype))]
        events += zip(drift, (at - n, at + n, at - 1, at + 1), strict=True)
        if jumps is not None:
            events += [(jumps.rate * jumps.chances[..., k], first + jumps.nodes[..., k]) for k in (0, 1)]
        return events

    def backward(self, continuation: Array, prices: Prices) -> tuple[Array, Policy]:
        """One step, implicit in both assets and explicit in income."""
        problem = self.problem(prices)
        policy, generator, residual = problem.improve(continuation[0])
        return continuation + generator.drift.resolvent(problem.rho + 1 / self.dt)(residual), policy

    def forward(self, distribution: Array, policy: Policy) -> Array:
        motion = self._motion(policy)
        mass = distribution[0] + self.dt * motion.switch(distribution[0], transposed=True)
        births = self.mortality * self._newborn * mass.sum((1, 2), keepdims=True)
        solve = motion.drift.resolvent(1 / self.dt + self.mortality, transposed=True, slack=self.slack or 0)
        return solve(mass / self.dt + births)[None]

    def imbalance(self, distribution: Array, policy: Policy) -> Array:
        return pinned(-self._population(policy).push(distribution[0])[None], distribution)

    def outputs(self, policy: Policy) -> dict[str, Array]:
        costs = policy.cost
        if isinstance(self.cost, FixedCost) and policy.jumps is not None:
            costs = self.cost.kappa * _INSTANT * (policy.jumps.rate > 0)
        return {
            "A": self.a_grid[:, None],
            "B": self.b_grid,
            "C": policy.consumption,
            **({} if self.labor is None else {"H": policy.hours}),
            "L": self.process.levels[:, None, None] * policy.hours,
            "borrowing": larger(-self.b_grid, 0),
            "illiquid_income": policy.earnings,
            "adjustment_costs": costs,
            "U": crra(policy.consumption, self.sigma) - self.effort(policy),
        }

    def troubles(self, distribution: Array, policy: Policy) -> Troubles:
        sinks = policy.earnings[:, 0] + policy.deposit[:, 0] < -acceptable_error() * policy.consumption[:, 0]
        return Troubles(below_grid=jnp.sum(jnp.where(sinks, distribution[0, :, 0], 0)))

    def distortions(
        self, state: State, prices: Prices, longer: Callable[[Array], Any]
    ) -> tuple[Array, Array]:
        if isinstance(self.cost, FixedCost):
            return super().distortions(state, prices, longer)
        problem, untapered = (household.problem(prices) for household in (self, longer(self.a_grid)))
        impatience = problem.rho + self.sigma * self.mortality
        return distortions(
            problem, untapered.earnings, state.continuation[0], state.distribution[0], impatience
        )

    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        problem = self.problem(prices)
        income, subsistence = problem.flows.income, problem.rest.consumption[..., 0]
        impatience = problem.rho - self.long_run_return(income, self.b_grid)
        finite = jnp.isfinite(
            impatience
            + problem.earnings.sum()
            + sum(jax.tree.leaves((self.cost, self.process.stationary.sum())))
        )
        status = first_failure(
            (finite & (self.rho > 0), Status.BAD_PARAMETER),
            (impatience + self.mortality > 1e-9 * self.rho, Status.TOO_PATIENT),
            (self.can_subsist(problem), Status.LIMIT_TOO_LOOSE),
        )
        aim = jnp.where(status == Status.OK, tolerance, jnp.nan)
        value, policy, policy_error, _ = solve_hjb(
            problem, start.continuation[0], aim, step_size=None, explicit=False
        )
        newborns = self.process.stationary[:, None, None] * self._newborn
        guess = jnp.where(jnp.isnan(start.distribution[0]), newborns, start.distribution[0])
        wealth = (self.a_grid[:, None] + self.b_grid - self.b_grid[0]) / (100 * subsistence.mean())
        population = self._population(policy)
        distribution, error = markov.with_restarts(lambda _: population, guess, wealth, aim / _CAUTION)
        error = jnp.maximum(
            _CAUTION * error, jnp.max(jnp.abs(distribution.sum((1, 2)) - self.process.stationary))
        )
        below: Any = self.troubles(distribution[None], policy).below_grid
        status, error = judge(status, -impatience, subsistence.min(), policy_error, error, tolerance, below)
        return Stationary(State(value[None], distribution[None]), policy, status, error)

    def solve_backward(self, state: State, prices: Prices, b: Array, transposed: bool) -> Array:
        if isinstance(self.cost, FixedCost):
            return jnp.nan * b
        problem = self.problem(prices)
        return solve_or_nan(
            problem.improve(state.continuation[0])[1].system(problem.rho, transposed=transposed), b[0]
        )[None]

    def solve_forward(self, state: State, policy: Policy, b: Array, transposed: bool) -> Array:
        return markov.solve_pinned(
            self._population(policy), state.distribution[0], b[0], transposed=transposed
        )[None]

    def present_value(self, flow: Array, policy: Policy) -> Array:
        return self._motion(policy).resolvent(self.rho + self.mortality)(flow)[None]

    def value_step(self, flow: Array, value: Array, policy: Policy) -> Array:
        motion, discount = self._motion(policy), self.rho + self.mortality + 1 / self.dt
        return motion.drift.resolvent(discount)(flow + value[0] / self.dt + motion.switch(value[0]))[None]

    def mpc(self, state: State, prices: Prices, horizon: Any, windfall: Any, delay: int) -> Array:
        return self._mpc(
            self.optimality(state.continuation, prices)[1],
            horizon,
            windfall,
            feynman_kac.steps_for(delay) // 4,
        )

    def _mpc(self, policy: Policy, horizon: ArrayLike, windfall: ArrayLike | None, steps: int) -> Array:
        motion = self._motion(policy)
        # Each solve starts afresh, so any rate of jumping will do, and a low one is better conditioned.
        spending = feynman_kac.accumulate(
            motion._replace(jumps=policy.jumps).resolvent, policy.consumption, horizon, steps
        )
        return feynman_kac.propensity(spending, self.b_grid, windfall)[None]

    def report(self, state: State, policy: Policy, prices: Prices) -> Report:
        mpc = self._mpc(policy, 1.0, self.windfall, steps=4)
        policies = {"c": policy.consumption, "s": policy.saving, "d": policy.deposit}
        policies |= {} if self.labor is None else {"h": policy.hours}
        policies |= {} if policy.jumps is None else {"adjusts": policy.jumps.rate > 0}
        value = state.continuation + level_of_values(self.sigma) / (self.rho + self.mortality)
        shares = {
            "poor_htm_share": self._newborn,
            "wealthy_htm_share": self._without_liquidity & ~self._newborn,
            "borrower_share": (self.b_grid < 0) & ~self._without_liquidity,
        }
        return Report(
            grids={"z": self.process.levels},
            types={},
            policies={**{name: x[None] for name, x in policies.items()}, "mpc": mpc, "value": value},
            averaged={"mpc": mpc, **shares},
        )


class _ByTheEnvelopeTheorem(Shortcuts):
    def linear_backward(self, continuation: Array, prices: Prices) -> Callable[[Array], tuple[Array, Any]]:
        """A change in value is just discounted: (rho + 1/dt - A) dV = dV'/dt."""
        problem, dt, slack = self.household.problem(prices), self.household.dt, self.household.slack
        (_, generator), by_value = jax.linearize(lambda value: problem.improve(value[0])[:2], continuation)
        solve = generator.drift.resolvent(problem.rho + 1 / dt, slack=slack or 0)
        return lambda later: (solve(later[0] / dt + generator.switch(later[0]))[None], by_value(later)[0])
