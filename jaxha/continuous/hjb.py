"""The HJB equation of the one-asset household: rho V = max u + A V."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxha.continuous.consumption import Choice, Flows, upwind_choice
from jaxha.continuous.generator import Generator, upwind
from jaxha.numerics.elementary import log
from jaxha.numerics.precision import epsilon

_NEWTON_STEPS = 500
_DAMPED_STEPS = 2_000_000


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
    choice: Choice
    error: Array
    step: Array
    done: Array


def solve_hjb(
    problem: Problem, start: Array, tolerance: Array, *, step_size: Array | None, explicit: bool
) -> tuple[Array, Choice, Array]:
    """V, its choice, and the relative error of consumption. `start` may be NaN.

    Implicit: (rho + 1/step - A) dV = u + A V - rho V. With no `step_size` the step is infinite, and this is
    Newton's method and Howard's policy iteration at once. Explicit: dV = step (u + A V - rho V), with the
    step held below its stability bound.
    """
    is_newton = step_size is None and not explicit
    longest = jnp.inf if step_size is None else step_size

    def advance(s: _Iteration) -> _Iteration:
        choice, generator, residual = problem.improve(s.value)
        if explicit:
            step = jnp.minimum(longest, 0.9 * problem.stable_step(generator))
            change = step * residual
        else:
            step, change = longest, generator.factor(problem.rho + 1 / longest)(residual)
        slopes, changes = jnp.diff(s.value), jnp.diff(change)
        # Consumption depends on the slope of V. Each step removes the part rho / (rho + 1/step) of its error.
        remaining = (1 + 1 / (problem.rho * step)) / problem.flows.sigma
        rounding = 50 * epsilon() * jnp.abs(s.value[:, 1:]) / problem.flows.sigma
        relative = jnp.where(slopes > 0, remaining * jnp.abs(changes) / slopes, jnp.inf)
        settled = jnp.all((relative <= tolerance) | (remaining * jnp.abs(changes) <= rounding))
        done = settled | jnp.isnan(change.sum()) | (s.step >= (_NEWTON_STEPS if is_newton else _DAMPED_STEPS))
        return _Iteration(
            jnp.where(done, s.value, s.value + change), choice, jnp.max(relative), s.step + 1, done
        )

    value = jnp.where(jnp.isnan(start), problem.first_guess(), start)
    first = _Iteration(
        value, problem.rest, jnp.array(jnp.inf, value.dtype), jnp.int32(0), jnp.isnan(tolerance)
    )
    last = lax.while_loop(lambda s: ~s.done, advance, first)
    return last.value, last.choice, last.error
