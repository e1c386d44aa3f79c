"""The consumption-saving household with one asset, in continuous time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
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
from jaxha.households.continuous import feynman_kac, hjb
from jaxha.households.continuous.base import ContinuousConsumers, discount_rate
from jaxha.households.continuous.consumption import Choice, Flows
from jaxha.households.continuous.generator import Generator, upwind
from jaxha.households.interface import Prices, State, Stationary, Traits, pinned
from jaxha.households.reporting import Report
from jaxha.households.status import judge
from jaxha.numerics import markov
from jaxha.outcomes.failures import Status, require_known
from jaxha.primitives.chains import is_constant
from jaxha.primitives.checks import POSITIVE, as_real, check_nodes, first_failure, require_kind
from jaxha.primitives.jumps import PoissonProcess
from jaxha.primitives.labor import Labor
from jaxha.primitives.utility import crra, level_of_values

UPDATING = ("implicit", "explicit")
_TIMINGS = ("end", "start")


class FlowBudget(NamedTuple):
    """da/dt = income + wage * hours - c.

    Attributes:
        income: With interest. It may depend on a in any way.
        wage: For each hour.
    """

    income: ArrayLike
    wage: ArrayLike = 0.0


class ContinuousSaver(ContinuousConsumers):
    """Households who maximise E integral of exp(-rho t) u(c, h) dt and hold assets on `grid`.

    The aggregates are assets A, consumption C, hours H, effective labour L = E[z h] and flow utility U.

    Args:
        rho: The rate of time preference.
        sigma: Relative risk aversion.
        process: Of income z, from `ha.income`.
        grid: Of assets, from the borrowing limit up.
        budget: `budget(z, a, *, ...)` returns their `FlowBudget`. Its keyword arguments are the households'
            inputs.
        labor: With a `Labor` they choose their hours, and otherwise work one.
        updating: How the HJB equation is iterated, "implicit" or "explicit". The result is the same.
        step_size: Of that iteration.
        timing: Along a path, whether a period's choices follow the value at its "end" or its "start". The two
            agree as dt falls. A rate that clears a market by moving consumption alone needs the second, since
            under the first no one responds to the rate of period 0.
    """

    rho: Array
    sigma: Array
    process: PoissonProcess
    grid: Array
    labor: Labor | None
    step_size: Array | None
    dt: Array
    budget: Callable[..., FlowBudget] = eqx.field(static=True, converter=as_static)
    updating: str = eqx.field(static=True)
    timing: str = eqx.field(static=True)

    def __init__(
        self,
        *,
        rho: ArrayLike,
        sigma: ArrayLike,
        process: PoissonProcess,
        grid: Any,
        budget: Callable[..., FlowBudget],
        labor: Labor | None = None,
        updating: str = "implicit",
        step_size: ArrayLike | None = None,
        timing: str = "end",
    ) -> None:
        check_process(process)
        check_function("budget", budget, "z", "a")
        check_labor(labor)
        require_known("timing", [str(timing)], _TIMINGS)
        require_known("updating", [str(updating)], UPDATING)
        rho, sigma, nodes = discount_rate(rho), as_real("sigma", sigma), as_real("grid", grid, 1)
        valid = POSITIVE.check("sigma", sigma) & check_nodes("the asset grid", nodes)
        self.step_size = None if step_size is None else as_real("step_size", step_size)
        valid = valid & (self.step_size is None or POSITIVE.check("step_size", self.step_size))
        self.rho, self.sigma = jnp.where(valid, rho, jnp.nan), jnp.asarray(sigma)
        self.process, self.grid, self.labor = process, jnp.asarray(nodes), labor
        self.budget, self.updating, self.timing, self.dt = budget, updating, timing, jnp.ones(())
        check_size(*self.shape)
        check_matrices(*self.shape[1:])

    @property
    def inputs(self) -> tuple[str, ...]:
        return inputs_of(self.budget, states=2)

    @property
    def traits(self) -> Traits:
        return Traits(is_quick=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return 1, self.process.levels.size, self.grid.size

    def problem(self, prices: Prices) -> hjb.Problem:
        budget = call(self.budget, self.process.levels[:, None], self.grid, prices=prices)
        require_kind("what the budget returns", budget, tuple | list, "an ha.FlowBudget")
        stated = zip(FlowBudget._fields, budget, strict=True)
        income, wage = (over_states(name, x, self.shape[1:]) for name, x in stated)
        flows = Flows(self.sigma, self.labor, income, wage, self.grid)
        return hjb.Problem(self.rho, flows, flows.at_rest(), self.process.generator)

    def generator(self, policy: Choice) -> Generator:
        return Generator(*upwind(policy.saving, self.grid), self.process.generator)

    def events(self, policy: Choice, at: Array) -> list[tuple[Any, Array]]:
        return [(0.0, at), *zip(upwind(policy.saving, self.grid), (at - 1, at + 1), strict=True)]

    def _in_the_long_run(self, policy: Choice) -> Generator:
        return self.generator(policy).without_traps(self.rho)

    def backward(self, continuation: Array, prices: Prices) -> tuple[Array, Choice]:
        """One implicit step: (rho + 1/dt - A) V = u + V(t + dt) / dt."""
        problem = self.problem(prices)
        choice, generator, residual = problem.improve(continuation[0])
        value = continuation + generator.resolvent(self.rho + 1 / self.dt)(residual)
        return value, problem.improve(value[0])[0] if self.timing == "start" else choice

    def forward(self, distribution: Array, policy: Choice) -> Array:
        """One implicit step: (1/dt - A') D(t + dt) = D / dt."""
        return self.generator(policy).resolvent(1 / self.dt, transposed=True)(distribution[0] / self.dt)[None]

    def imbalance(self, distribution: Array, policy: Choice) -> Array:
        return pinned(-self._in_the_long_run(policy).push(distribution[0])[None], distribution)

    def outputs(self, policy: Choice) -> dict[str, Array]:
        return {
            "A": self.grid,
            "C": policy.consumption,
            **({} if self.labor is None else {"H": policy.hours}),
            "L": self.process.levels[:, None] * policy.hours,
            "U": crra(policy.consumption, self.sigma) - self.effort(policy),
        }

    def is_riskless(self) -> Array:
        return is_constant(self.process.levels, self.process.stationary)

    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        problem = self.problem(prices)
        income, subsistence = problem.flows.income, problem.rest.consumption[:, 0]
        impatience = self.rho - self.long_run_return(income, self.grid)
        status = first_failure(
            (jnp.isfinite(impatience + income.sum() + self.process.stationary.sum()), Status.BAD_PARAMETER),
            (self.rho > 0, Status.BAD_PARAMETER),
            # The interest rate is read off the budget, and so carries rounding error.
            (impatience > 1e-9 * self.rho, Status.TOO_PATIENT),
            (self.can_subsist(problem), Status.LIMIT_TOO_LOOSE),
        )
        aim = jnp.where(status == Status.OK, tolerance, jnp.nan)
        # Wealth magnifies an error in consumption by this much, or by at most the number of nodes.
        magnification = jnp.clip(self.sigma * self.rho / impatience, 1, self.grid.size)
        value, choice, policy_error, rounding = hjb.solve_hjb(
            problem,
            start.continuation[0],
            aim / magnification,
            step_size=self.step_size,
            explicit=self.updating == "explicit",
        )
        # Rounding blurs slopes most across the narrowest gaps, where it can misplace the least wealth.
        spacing = jnp.minimum(jnp.diff(self.grid) / (self.grid[-1] - self.grid[0]) * self.grid.size, 1)
        at_limit = self.process.stationary[:, None] * (self.grid == self.grid[0])
        guess = jnp.where(jnp.isnan(start.distribution[0]), at_limit, start.distribution[0])
        wealth = (self.grid - self.grid[0]) / jnp.sum(self.process.stationary * subsistence)
        distribution, error = markov.stationary_distribution(
            self._in_the_long_run(choice), guess, wealth, aim
        )
        error = jnp.maximum(error, jnp.max(jnp.abs(distribution.sum(-1) - self.process.stationary)))

        policy_error = jnp.maximum(policy_error, jnp.sum(distribution[:, :-1] * rounding * spacing))
        status, error = judge(status, -impatience, subsistence.min(), policy_error, error, tolerance)
        return Stationary(State(value[None], distribution[None]), choice, status, error)

    def solve_backward(self, state: State, prices: Prices, b: Array, transposed: bool) -> Array:
        _, generator, _ = self.problem(prices).improve(state.continuation[0])
        return generator.factor(self.rho, transposed=transposed)(b[0])[None]

    def solve_forward(self, state: State, policy: Choice, b: Array, transposed: bool) -> Array:
        return markov.solve_pinned(
            self._in_the_long_run(policy), state.distribution[0], b[0], transposed=transposed
        )[None]

    @property
    def asset_grids(self) -> dict[str, Array]:
        return {"a": self.grid}

    def present_value(self, flow: Array, policy: Choice) -> Array:
        return self.generator(policy).resolvent(self.rho)(flow)[None]

    def value_step(self, flow: Array, value: Array, policy: Choice) -> Array:
        return self.generator(policy).resolvent(self.rho + 1 / self.dt)(flow + value[0] / self.dt)[None]

    def mpc(self, state: State, prices: Prices, horizon: Any, windfall: Any, delay: int) -> Array:
        return self._mpc(
            self.optimality(state.continuation, prices)[1], horizon, windfall, feynman_kac.steps_for(delay)
        )

    def _mpc(self, policy: Choice, horizon: ArrayLike, windfall: ArrayLike | None, steps: int) -> Array:
        spending = feynman_kac.accumulate(
            self.generator(policy).resolvent, policy.consumption, horizon, steps
        )
        return feynman_kac.propensity(spending, self.grid, windfall)[None]

    def report(self, state: State, policy: Choice, prices: Prices) -> Report:
        mpc = self._mpc(policy, 1.0, None, steps=4)
        policies = {
            "c": policy.consumption,
            "s": policy.saving,
            **({"h": policy.hours} if self.labor else {}),
        }
        value = state.continuation + level_of_values(self.sigma) / self.rho
        return Report(
            grids={"z": self.process.levels},
            types={},
            policies={**{name: x[None] for name, x in policies.items()}, "mpc": mpc, "value": value},
            averaged={"mpc": mpc, "constrained_share": self.grid == self.grid[0]},
        )
