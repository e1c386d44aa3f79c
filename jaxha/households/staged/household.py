"""Households of stages who live for ever."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import part
from jaxha.households.consumers import Lifetime
from jaxha.households.discrete.windfalls import per_unit
from jaxha.households.interface import Prices, State, Stationary
from jaxha.households.rivals import Forgone
from jaxha.households.staged import fixed_points, values
from jaxha.households.staged.base import Staged
from jaxha.households.staged.exits import Exit
from jaxha.households.staged.own_step import Step
from jaxha.households.staged.period import Period, Plan, blaming
from jaxha.households.staged.stage import NoDerivative, Stage
from jaxha.households.status import judge
from jaxha.numerics import markov
from jaxha.numerics.iteration import iterate
from jaxha.numerics.krylov import solve_or_nan
from jaxha.numerics.platform import unless_needless
from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import first_failure, require

_NO_ONE = 1e-5


class StageHousehold(Staged):
    """Households whose period is a list of `stages` from `ha.stages`, in the order in which things happen.

    Where a stage takes a function, its arguments may name any state, asset or list in `types`. Any other name
    is an input, which the model must set.

    Args:
        stages: The list.
        states: The discrete states by name, each a `MarkovChain` or a list of levels.
        assets: The grids of at most two assets, by name. Arrays have an axis for each state, and then for
            each asset.
        types: Named lists of numbers, with one entry for each permanent type.
        shares: The types' weights.
        type_names: With these each type has aggregates of its own.
        guess: A function like a stage's, which gives a continuation to start from. By default it is that of
            the ready stage that saves, or else {"V": 0}.
    """

    def __init__(
        self,
        *,
        stages: Sequence[Stage],
        states: Mapping[str, Any] | None = None,
        assets: Mapping[str, Any] | None = None,
        types: Mapping[str, Any] | None = None,
        shares: Any = 1.0,
        type_names: Iterable[str] = (),
        guess: Callable[..., Any] | None = None,
    ) -> None:
        self._set(stages, states, assets, types, shares, type_names, guess)
        require(len(self._exits) < 2, "a period may have one Exit stage; multiply their chances of survival")
        moved = {axis for stage in stages for axis in stage.switches()}
        for axis, levels in self.levels.items():
            require(
                axis in moved or len(levels) == 1,
                f"no stage moves the state {axis!r}; add a Draw or a Choose, or list it in types",
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.weights), *self._states

    def _each_period(
        self, function: Callable[..., Any], prices: Prices, *arrays: Any, loops: bool = False
    ) -> Any:
        def of_type(own: Prices, *arrays: Any) -> Any:
            return function(self._period({**prices, **own}), *arrays)

        return self._by_type(of_type, self.types, *arrays, loops=loops)

    def backward(self, continuation: Array, prices: Prices) -> tuple[Array, Plan]:
        return self._each_period(Period.backward, prices, continuation)

    def forward(self, distribution: Array, policy: Plan) -> Array:
        return self._by_type(Plan.advance, policy, distribution)

    def imbalance(self, distribution: Array, policy: Plan) -> Array:
        return (super().imbalance if self.has_unit_mass else self.balance)(distribution, policy)

    @property
    def _exits(self) -> list[Exit]:
        return [stage for stage in self.recipe.stages.values() if isinstance(stage, Exit)]

    @property
    def has_unit_mass(self) -> bool:
        return all(stage.entry is None for stage in self._exits)

    @property
    def keeps_wealth(self) -> bool:
        return not self._exits

    def linear_backward(self, continuation: Array, prices: Prices) -> Callable[[Array], tuple[Array, Plan]]:
        if len(self.weights) > 1:
            return super().linear_backward(continuation, prices)
        _, linear = self._period({**prices, **{name: x[0] for name, x in self.types.items()}}).linearize(
            continuation[0]
        )

        def apply(change: Array) -> tuple[Array, Plan]:
            today, plan = linear(change[0])
            return jax.tree.map(lambda x: x[None], (jnp.stack(today), plan))

        return apply

    def expectation(self, distribution: Array, policy: Plan) -> Callable[[Array], tuple[Array, Array]]:
        return lambda x: (self._by_type(Plan.expect, policy, x), x)

    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        excess = self._excess_patience(prices)
        tolerance = jnp.where(excess >= 0, jnp.nan, tolerance)
        continuation, policy, policy_error = self._stationary_continuation(
            prices, start.continuation, tolerance
        )

        def settle(plan: Plan, start: Array, error: Array) -> tuple[Array, Array]:
            aim = jnp.where(error < 0.1, tolerance, jnp.nan)
            solve = (
                fixed_points.stationary_distribution if self.has_unit_mass else fixed_points.stationary_mass
            )
            return solve(plan, self._space({}), start, aim)

        distribution, errors = self._by_type(settle, policy, start.distribution, policy_error, loops=True)
        below, zero = self.below_grid(distribution, policy), jnp.zeros(())
        below = zero if below is None else below
        sound = first_failure(
            (jnp.isfinite(self.shares.sum()), Status.BAD_PARAMETER),
            (~(excess >= 0), Status.TOO_PATIENT),
            (False, policy.precondition(every_state=True)),
        )
        status, error = judge(sound, excess, zero, policy_error.max(), errors.max(), tolerance, below)
        status = first_failure(
            # A step with no limit of its own may extrapolate below the grid, and then not converge at all.
            ((status != Status.POLICY_NOT_CONVERGED) | ~(below > 0), Status.BELOW_GRID),
            ((sound != Status.OK) | ~policy.faulty(Status.NOT_CONCAVE), Status.NOT_CONCAVE),
            (False, status),
        )
        return Stationary(State(continuation, distribution), policy, status, error)

    def _excess_patience(self, prices: Prices) -> Array:
        """beta (1 + r) - 1, for the most patient type, where nothing else bears on wealth; or else -1."""
        stages = self.recipe.stages
        if self._space({}).reads_wealth or any(isinstance(stage, Exit | Step) for stage in stages.values()):
            return -jnp.ones(())

        def of_type(period: Period) -> Array:
            found = [jnp.zeros(())]
            for name, stage in stages.items():
                with blaming(f"the stage {name!r}"):
                    found += [own] if (own := stage.patience(period.space)) is not None else []
            return jnp.stack(found).max()

        return self._each_period(of_type, prices).max() - 1

    def _stationary_continuation(
        self, prices: Prices, start: Array, tolerance: Array
    ) -> tuple[Array, Plan, Array]:
        """By Newton's method or, where that fails or the step has no derivative, by plain iteration."""

        def accelerated(period: Period, start: Array) -> tuple[Array, Plan, Array]:
            is_warm = ~jnp.isnan(start.ravel()[0])
            start = jnp.where(is_warm, start, self._first_continuation(period))
            try:
                return fixed_points.newton(period, start, is_warm, tolerance)
            except NoDerivative:
                return start, fixed_points.blank_plan(period, start), jnp.array(jnp.inf, start.dtype)

        def plain(period: Period, found: Array, _: Plan, error: Array) -> tuple[Array, Plan, Array]:
            is_solved = error <= allowed
            # Wealth magnifies an error in the policy, by a factor that is not known here.
            aim = jnp.where(is_solved, jnp.nan, tolerance / 100)
            again, its_error = iterate(lambda x: period.backward(x)[0], self._first_continuation(period), aim)
            found = jnp.where(is_solved, found, again)
            return found, period.backward(found)[1], jnp.where(is_solved, error, its_error)

        allowed = jnp.maximum(10 * tolerance, acceptable_error())
        found = self._each_period(accelerated, prices, start, loops=True)
        iterated = part(lambda: self._each_period(plain, prices, *found, loops=True), "plain_iteration")
        return unless_needless(~jnp.all(found[2] <= allowed) & ~jnp.isnan(tolerance), iterated, found)

    def solve_backward(self, state: State, prices: Prices, b: Array, transposed: bool) -> Array:
        solve = partial(fixed_points.solve_backward, transposed=transposed)
        return self._each_period(solve, prices, state.continuation, b, loops=True)

    def solve_forward(self, state: State, policy: Plan, b: Array, transposed: bool) -> Array:
        def solve(plan: Plan, mass: Array, b: Array) -> Array:
            if not self.has_unit_mass:
                return solve_or_nan(
                    fixed_points.motion(plan, self._space({}), mass).system(transposed=not transposed), b
                )
            return markov.solve_pinned(
                fixed_points.motion(plan, self._space({}), mass), mass, b, transposed=transposed
            )

        return self._by_type(solve, policy, state.distribution, b, loops=True)

    def complaints(self, prices: Prices) -> list[str]:
        for k in range(len(self.weights)):
            period = self._period({**prices, **{name: x[k] for name, x in self.types.items()}})
            if complaint := period.complaint(self._first_continuation(period)):
                return [complaint + f", for type {k + 1}" * (len(self.weights) > 1)]
        entries = (
            float(period.space.evaluate(stage.entry)) for stage in self._exits if stage.entry is not None
        )
        return [
            f"no one enters: the mass of entrants fell to {entry:.2g}" for entry in entries if entry < _NO_ONE
        ]

    def lifetime(self, state: State, policy: Plan, prices: Prices) -> Lifetime:
        def of_type(period: Period, continuation: Array, plan: Plan) -> Lifetime:
            def for_ever(flows: list[Any]) -> Array:
                flow = plan.discounted(jnp.zeros(self._states), flows)
                return fixed_points.present_value(plan, period.space, flow)

            return values.lifetime(period, continuation, plan, for_ever)

        return self._each_period(of_type, prices, state.continuation, policy, loops=True)

    def earlier_value(self, value: Array, continuation: Array, policy: Plan) -> Array:
        return self._by_type(partial(values.earlier_value, self._structure()), value, continuation, policy)

    def forgone(self, continuation: Array, value: Array, prices: Prices, thorough: bool) -> Forgone:
        return self._each_period(partial(Period.forgone, thorough=thorough), prices, continuation, value)

    def lifespan(self, policy: Plan) -> Array | None:
        def of_type(plan: Plan) -> Array:
            return fixed_points.present_value(plan, self._space({}), jnp.ones(self._states))

        return self._by_type(of_type, policy, loops=True) if policy.discounts else None

    def earlier_lifespan(self, later: Array, policy: Plan) -> Array:
        return 1 + self._by_type(Plan.discounted, policy, later)

    def mpc(self, state: State, prices: Prices, horizon: Any, windfall: Any, delay: int) -> Array:
        values.require_ready_saving(self.recipe.stages)
        periods, first = jnp.arange(max(horizon, delay + 1)), self._first_decision

        def of_type(own: Prices, continuation: Array) -> Array:
            def spending(amount: Array) -> Array:
                def earlier(later: Any, t: Array) -> tuple[Any, None]:
                    period = self._period({**prices, **own}, windfall=amount * (t == delay))
                    today, plan = period.backward(later[0])
                    return (today, *values.spending(plan, later[1], t < horizon, first)), None

                none = jnp.zeros(self._states)
                return lax.scan(earlier, (continuation, none, none), periods, reverse=True)[0][2]

            return per_unit(spending, windfall)

        return self._by_type(of_type, self.types, state.continuation)
