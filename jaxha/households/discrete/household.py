"""Households of stages who live for ever."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import part
from jaxha.households.discrete import complaints, fixed_points
from jaxha.households.discrete.base import Staged, sum_lanes
from jaxha.households.discrete.period import Period, Plan
from jaxha.households.discrete.shortcuts import OfStages
from jaxha.households.interface import Prices, Shortcuts, State, Stationary
from jaxha.households.means import Means, per_head
from jaxha.households.stages.stage import NoDerivative, Stage
from jaxha.households.status import allowed_error, judge
from jaxha.numerics import markov
from jaxha.numerics.krylov import solve_or_nan
from jaxha.numerics.platform import is_parallel, unless_needless
from jaxha.numerics.precision import acceptable_error, default_tolerance
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import first_failure, require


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
        require(
            sum(stage.has_exits for stage in stages) < 2,
            "a period may have one Exit stage; multiply their chances of survival",
        )
        require(
            not any(stage.grows for stage in stages)
            or all(stage.frees_mass for stage in stages if stage.has_exits),
            "where permanent income grows, Exit needs entry=, the permanent income of all who enter",
        )
        moved = {axis for stage in self.recipe for axis in stage.switches()}
        for axis, levels in self.levels.items():
            require(
                axis in moved or len(levels) == 1,
                f"no stage moves the state {axis!r}; add a Draw or a Choose, or list it in types",
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.weights), *self.states

    @property
    def shortcuts(self) -> Shortcuts:
        return OfStages(self)

    def each_period(
        self, function: Callable[..., Any], prices: Prices, *arrays: Any, loops: bool = False
    ) -> Any:
        own = self.at_prices(prices)
        return self.each_type(
            lambda known, *arrays: function(own._period(known), *arrays), prices, *arrays, loops=loops
        )

    def backward(self, continuation: Array, prices: Prices) -> tuple[Array, Plan]:
        return self.each_period(Period.backward, prices, continuation)

    def forward(self, distribution: Array, policy: Plan) -> Array:
        return self.by_type(Plan.advance, policy, distribution)

    def imbalance(self, distribution: Array, policy: Plan) -> Array:
        if self.traits.has_unit_mass:
            return super().imbalance(distribution, policy)
        return distribution - self.forward(distribution, policy)

    def aggregated(self, totals: Mapping[str, Array], distribution: Array) -> Means:
        """Where permanent income moves they are over its total, but for that total and an entrant's value."""
        means = super().aggregated(totals, distribution)
        if self.traits.has_unit_mass or not self.traits.weighs_by_income:
            return means
        flows = OrderedDict((name, x) for name, x in totals.items() if name not in ("mass", "entry_value"))
        ratios = per_head(flows, sum_lanes(distribution), self.shares, self.type_names)
        return Means(*(OrderedDict(own, **changed) for own, changed in zip(means, ratios, strict=True)))

    def _obstacle(self, prices: Prices) -> tuple[Array, Array]:
        """The status of what is wrong before anything is solved, and the lowest consumption, if known."""
        return first_failure((jnp.isfinite(self.shares.sum()), Status.BAD_PARAMETER)), jnp.zeros(())

    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        impatience, can_subsist = self.each_period(Period.outlook, prices)
        sound, subsistence = self._obstacle(prices)
        sound = first_failure(
            ((sound == Status.OK) | (sound == Status.LIMIT_TOO_LOOSE), sound),
            (~(impatience.min() <= 0), Status.TOO_PATIENT),
            ((sound == Status.OK) & can_subsist.all(), Status.LIMIT_TOO_LOOSE),
        )
        # A NaN tolerance ends each loop at once.
        aim = jnp.where(sound == Status.OK, tolerance, jnp.nan)
        continuation, policy, policy_error = self._stationary_continuation(
            prices, start.continuation, aim, impatience
        )
        distribution, errors = self.by_type(
            partial(self._settled, aim), policy, start.distribution, policy_error, loops=True
        )
        below, insolvent, fault = self.troubles(distribution, policy)
        below = jnp.zeros(()) if below is None else below
        avoids = self.space({}).is_curved
        sound = first_failure(
            (sound == Status.OK, sound), (False, policy.precondition(every_state=not avoids))
        )
        status, error = judge(
            sound, -impatience.min(), subsistence, policy_error.max(), errors.max(), tolerance, below
        )
        if avoids:
            is_feasible = ~(insolvent > acceptable_error() * distribution.sum()) | policy.faulty(
                Status.NOT_CONCAVE
            )
            is_solved = (status == Status.OK) | (status == Status.DISTRIBUTION_NOT_CONVERGED)
            status = first_failure(
                (is_solved, status),
                (is_feasible, Status.NO_FEASIBLE_CHOICE),
                (fault == Status.OK, fault),
                (False, status),
            )
        status = first_failure(
            # A step with no limit of its own may extrapolate below the grid, and then not converge at all.
            ((status != Status.POLICY_NOT_CONVERGED) | ~(below > 0), Status.BELOW_GRID),
            ((sound != Status.OK) | ~policy.faulty(Status.NOT_CONCAVE), Status.NOT_CONCAVE),
            (False, status),
        )
        return Stationary(State(continuation, distribution), policy, status, error)

    def _settled(
        self, tolerance: Array, plan: Plan, start: Array, policy_error: Array
    ) -> tuple[Array, Array]:
        aim, space = jnp.where(policy_error < 0.1, tolerance, jnp.nan), self.space({})
        if not self.traits.has_unit_mass:
            return fixed_points.stationary_mass(plan, space, aim)
        known = [] if space.has_exits else filter(self.recipe.moved_by_chain, self.chains)
        shares = {name: self.chains[name].stationary for name in known}
        return fixed_points.stationary_distribution(plan, space, start, aim, shares)

    def _stationary_continuation(
        self, prices: Prices, start: Array, tolerance: Array, impatience: Array
    ) -> tuple[Array, Plan, Array]:
        """By Newton's method or, where that fails or the step has no derivative, by plain iteration."""

        def accelerated(shape: Array | None, period: Period, start: Array, impatience: Array) -> Any:
            """`shape` is the last type's solution over its guess, or NaN."""
            guess, is_warm = self.first_continuation(period), ~jnp.isnan(start.ravel()[0])
            is_alike = shape is not None and jnp.all(shape > 0)
            start = jnp.where(
                is_warm, start, guess if shape is None else guess * jnp.where(is_alike, shape, 1)
            )
            try:
                found = fixed_points.newton(period, guess, start, tolerance, impatience, is_warm, is_alike)
            except NoDerivative:
                found = start, fixed_points.blank_plan(period, start), jnp.array(jnp.inf, start.dtype)
            return None if shape is None else jnp.where(found[2] <= allowed, found[0] / guess, jnp.nan), found

        def in_turn(shape: Array, lane: Any) -> Any:
            return accelerated(shape, self.at_prices(prices)._period({**shared, **lane[0]}), *lane[1:])

        def plain(period: Period, found: Array, _: Plan, error: Array) -> tuple[Array, Plan, Array]:
            is_solved = error <= allowed
            aim = jnp.where(is_solved, jnp.nan, tolerance)
            step = jax.jit(lambda x: period.backward(x))
            again, its_error = fixed_points.by_plain_steps(period, step, self.first_continuation(period), aim)
            found = jnp.where(is_solved, found, again)
            return found, step(found)[1], jnp.where(is_solved, error, its_error)

        allowed = allowed_error(tolerance)
        if self.space({}).is_standard and len(self.weights) > 1 and not is_parallel():
            shared, own = self._known(prices)
            found = lax.scan(in_turn, jnp.full_like(start[0], jnp.nan), (own, start, impatience))[1]
        else:
            found = self.each_period(partial(accelerated, None), prices, start, impatience, loops=True)[1]
        if found[1].contraction is not None:
            return found
        iterated = part(lambda: self.each_period(plain, prices, *found, loops=True), "plain_iteration")
        is_hopeless = jnp.isnan(tolerance) | found[1].faulty(Status.UNBOUNDED)
        return unless_needless(~jnp.all(found[2] <= allowed) & ~is_hopeless, iterated, found)

    def solve_backward(self, state: State, prices: Prices, b: Array, transposed: bool) -> Array:
        solve = partial(fixed_points.solve_backward, transposed=transposed)
        return self.each_period(solve, prices, state.continuation, b, loops=True)

    def solve_forward(self, state: State, policy: Plan, b: Array, transposed: bool) -> Array:
        def solve(plan: Plan, mass: Array, b: Array) -> Array:
            motion = fixed_points.motion(plan, self.space({}), mass)
            if self.traits.has_unit_mass:
                return markov.solve_pinned(motion, mass, b, transposed=transposed)
            return solve_or_nan(motion.system(transposed=not transposed), b)

        return self.by_type(solve, policy, state.distribution, b, loops=True)

    def present_value(self, plans: Plan, flows: list[Any]) -> Array:
        def of_type(plan: Plan, flows: list[Any]) -> Array:
            return fixed_points.present_value(
                plan, self.space({}), plan.discounted(jnp.zeros(self.states), flows)
            )

        return self.by_type(of_type, plans, flows, loops=True)

    def complaints(self, prices: Prices) -> list[str]:
        (shared, own), solved = self._known(prices), None
        if self.space({}).is_curved:
            tolerance = jnp.asarray(default_tolerance())
            solved = jax.jit(lambda: self.stationary(prices, self.blank_state(), tolerance))()
        for k in range(len(self.weights)):
            period = self.at_prices(prices)._period({**shared, **jax.tree.map(itemgetter(k), own)})
            for complaint in self._complaints(period, k, solved):
                return [complaint + f", for type {k + 1}" * (len(self.weights) > 1)]
        return [found for stage in self.recipe if (found := stage.complaint(period.space))]

    def _complaints(self, period: Period, k: int, solved: Stationary | None) -> Iterator[str]:
        """A state with no feasible choice may be one that no one reaches, unless it has spread to all."""
        everywhere = solved is None or (
            solved.policy.stuck is not None and bool(solved.policy.stuck[k].all())
        )
        yield from filter(
            None, [complaints.of_step(period, self.first_continuation(period), every_state=everywhere)]
        )
        if solved is not None:
            continuation, mass = (x[k] for x in solved.state)
            if solved.status == Status.POLICY_NOT_CONVERGED and period.space.expected:
                yield from complaints.of_cycle(period, continuation)
            if solved.status in (Status.NO_FEASIBLE_CHOICE, Status.OFF_GRID):
                yield from complaints.of_mass(period, continuation, mass)

    def heads(self, distribution: Array, policy: Plan) -> Array:
        def of_type(plan: Plan, start: Array) -> Array:
            return self._settled(jnp.asarray(default_tolerance()), plan.by_heads(), start, jnp.zeros(()))[0]

        return self.by_type(of_type, policy, distribution, loops=True)
