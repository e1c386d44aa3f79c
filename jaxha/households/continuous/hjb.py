"""The HJB equation rho V = max u + A V: its one-asset form, and the iteration that solves any form."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.continuous.consumption import Choice, Flows, upwind_choice
from jaxha.households.continuous.generator import Generator, upwind
from jaxha.numerics.elementary import log
from jaxha.numerics.platform import unless_needless
from jaxha.numerics.precision import epsilon

_NEWTON_STEPS = 500
_DAMPED_STEPS = 2_000_000
_CAUTION = 10
_STEP_GROWTH = 2.0


class Problem(NamedTuple):
    rho: Array
    flows: Flows
    rest: Choice
    switching: Array

    def generator(self, choice: Choice) -> Generator:
        return Generator(*upwind(choice.saving, self.flows.grid), self.switching)

    def improve(self, value: Array) -> tuple[Choice, Generator, Array]:
        """The best choice given `value`, its generator, and u + A V - rho V."""
        choice = upwind_choice(self.flows, self.rest, value)
        generator = self.generator(choice)
        return choice, generator, choice.utility + generator.expect(value) - self.rho * value

    def solve(self, generator: Generator, discount: Array, residual: Array) -> Array:
        return generator.factor(discount)(residual)

    @property
    def first_step(self) -> Array:
        return jnp.array(jnp.inf)

    def placeholder(self, value: Array) -> Choice:
        return self.rest

    def stable_step(self, generator: Generator) -> Array:
        """The longest explicit step that keeps every weight in I + step (A - rho) non-negative."""
        return 1 / (self.rho + jnp.max(generator.exit_rates))

    def first_guess(self) -> Array:
        """Consumption that starts at income and rises with wealth at the rate of impatience, for ever."""
        grid = self.flows.grid
        consumption = self.rest.consumption[:, :1] + self.rho * (grid - grid[0])
        return self.flows.choose(consumption, log(consumption)).utility / self.rho


class _Iteration(NamedTuple):
    value: Array
    choice: Any
    error: Array
    size: Array
    step: Array
    done: Array


def solve_hjb(
    problem: Any, start: Array, tolerance: Array, *, step_size: Array | None, explicit: bool
) -> tuple[Array, Any, Array, Array]:
    """V, its choice, the relative error of consumption, and what rounding adds to that in each gap.

    Implicit: (rho + 1/step - A) dV = u + A V - rho V. With no `step_size` the step is infinite, and this is
    Newton's method and Howard's policy iteration at once. Explicit: dV = step (u + A V - rho V), with the
    step held below its stability bound. `start` may be NaN. `problem` has one asset or two; the liquid one
    is the last axis.
    """
    most_steps = _NEWTON_STEPS if step_size is None and not explicit else _DAMPED_STEPS
    longest = jnp.array(jnp.inf) if step_size is None else step_size

    first_step = jnp.where(jnp.isnan(start.ravel()[0]), problem.first_step, jnp.inf)

    def update(value: Array, generator: Generator, residual: Array, count: Array) -> tuple[Array, Array]:
        """The change in V, and from it the error of the present consumption, which depends on V's slope."""
        if explicit:
            step = jnp.minimum(longest, 0.9 * problem.stable_step(generator))
            change = step * residual
        else:
            step = jnp.minimum(longest, first_step * _STEP_GROWTH ** jnp.minimum(count, 40))
            change = problem.solve(generator, problem.rho + 1 / step, residual)
        # Each step removes the part rho / (rho + 1/step) of the error.
        rounding = (20 if step_size is None and not explicit else 2) * epsilon() * jnp.abs(value[..., 1:])
        beyond_rounding = jnp.maximum(jnp.abs(jnp.diff(change)) - rounding, 0) * (
            1 + 1 / (problem.rho * step)
        )
        slopes = jnp.diff(value)
        return change, jnp.max(jnp.where(slopes > 0, beyond_rounding / slopes, jnp.inf)) / problem.flows.sigma

    def advance(s: _Iteration) -> _Iteration:
        choice, generator, residual = problem.improve(s.value)
        worth = choice.consumption[..., 1:] * jnp.diff(s.value) / jnp.diff(problem.flows.grid)
        size = jnp.max(jnp.where(worth > 0, jnp.abs(residual[..., 1:]) / worth, jnp.inf))
        # Near the solution the error falls with the residual, which saves a factorisation just to confirm it.
        foreseen = jnp.where(s.error < 1e-2, _CAUTION * s.error * size / s.size, jnp.inf)
        change, error = unless_needless(
            ~(foreseen <= tolerance),
            lambda: update(s.value, generator, residual, s.step),
            (jnp.zeros_like(s.value), foreseen),
        )
        done = (error <= tolerance) | jnp.isnan(change.sum()) | (s.step >= most_steps)
        return _Iteration(jnp.where(done, s.value, s.value + change), choice, error, size, s.step + 1, done)

    value = jnp.where(jnp.isnan(start), problem.first_guess(), start)
    infinity = jnp.array(jnp.inf, value.dtype)
    first = _Iteration(
        value, problem.placeholder(value), infinity, infinity, jnp.int32(0), jnp.isnan(tolerance)
    )
    last = lax.while_loop(lambda s: ~s.done, advance, first)
    rounding = epsilon() * jnp.abs(last.value[..., 1:] / jnp.diff(last.value)) / problem.flows.sigma
    return last.value, last.choice, last.error, rounding
