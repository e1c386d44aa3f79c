"""The stationary consumption policy of one type: safeguarded Newton steps on the EGM fixed point."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.discrete import egm
from jaxha.households.discrete.transport import Transport
from jaxha.numerics.krylov import solve_gcr
from jaxha.numerics.platform import unless_needless
from jaxha.numerics.precision import epsilon
from jaxha.numerics.tridiagonal import Solver

_MAX_STEPS = 3000
# A few plain steps put the kink of the borrowing limit about in place, which Newton's method does badly.
_PLAIN_STEPS = 4
_FIRST_HORIZON = 40.0
_HORIZON_GROWTH = 30.0
# Newton's method has had a fair try once the horizon has grown this far: 13 steps.
_LAST_HORIZON = 1e21
# On a fine grid a good Newton step leaves steep but shallow dips in consumption beside its kinks.
_DEEPEST_DIP = 0.01
# After a change below this, the derivative hardly moves.
_SETTLED = 0.01


class _Iteration(NamedTuple):
    consumption: Array
    policy: egm.Policy
    change: Array
    error: Array
    horizon: Array
    # The long-run part of the last Newton step's preconditioner, and whether it will serve the next.
    long_run: Solver
    is_settled: Array
    next_newton: Array
    step: Array
    done: Array


def solve_policy(
    problem: egm.Problem, start: Array, tolerance: Array, shape: Array | None = None
) -> tuple[egm.Policy, Array]:
    """The fixed point c = EGM(c), and an estimate of the relative error that it leaves in aggregates.

    `start` is consumption in a nearby problem, or NaN. Failing that, `shape` is another type's consumption
    over its `first_guess`, or NaN.

    The Euler equation has false solutions too, on which consumption falls with wealth. The derivative of
    EGM shrinks relative errors by 1 - MPC, so a policy counts only if every MPC is positive, and its error
    is then at most its last change over the lowest MPC. Wealth magnifies that change by sigma / impatience.
    After each setback as many plain steps follow as have been taken so far, and those are safe.
    """
    spacing = problem.return_on(problem.grid[:-1]) * jnp.diff(problem.grid)
    cold, impatience = first_guess(problem), problem.impatience

    def lowest_mpc(consumption: Array) -> Array:
        return jnp.min((consumption[:, 1:] - consumption[:, :-1]) / spacing)

    def advance(s: _Iteration) -> _Iteration:
        stepped = egm.step(problem, egm.to_continuation(problem, s.consumption))
        policy = stepped.policy
        ratio = policy.consumption / s.consumption
        # 2 (x - 1) / (x + 1) is log x to third order, at a tenth of the cost.
        residual = 2 * (ratio - 1) / (ratio + 1)
        change = jnp.max(jnp.where(ratio > 0, jnp.abs(residual), jnp.inf))
        contraction = jnp.minimum(lowest_mpc(policy.consumption), impatience / problem.utility.sigma)
        error = jnp.where(contraction > 0, jnp.maximum(change, epsilon()) / contraction, jnp.inf)
        at_rounding = (change < 8 * epsilon()) | ((change < 1e3 * epsilon()) & (change > 0.5 * s.change))
        astray = ~jnp.isfinite(change) | ((contraction <= 0) & at_rounding)
        done = (error <= tolerance) | (at_rounding & ~astray) | (s.step >= _MAX_STEPS)
        # Under `vmap`, lanes that have ended go on stepping, and must not hold up the others.
        use_newton = (s.step >= s.next_newton) & ~done & ~astray & ~s.done

        def newton() -> tuple[Array, Array, Solver]:
            accuracy = jnp.maximum(300 * change, 3 * tolerance * contraction / change)
            accuracy = jnp.where(use_newton, accuracy, 1)
            damped = _damped(egm.derivative(problem, stepped), s.horizon)
            long_run = unless_needless(use_newton & ~s.is_settled, lambda: _long_run(damped), s.long_run)
            trial = s.consumption * jnp.exp(_newton_move(damped, long_run, residual, accuracy))
            # The next step needs cash on hand to rise with saving. Gentler ripples heal.
            trial, dip = lax.cond(lowest_mpc(trial) > -0.5, lambda c: (c, jnp.zeros(())), _fill_dips, trial)
            safe = (dip < _DEEPEST_DIP) & (s.horizon < _LAST_HORIZON)
            return jnp.where(safe, trial, policy.consumption), ~safe, long_run

        consumption, setback, long_run = unless_needless(
            use_newton, newton, (jnp.where(astray, cold, policy.consumption), astray, s.long_run)
        )
        horizon = jnp.where(use_newton, _HORIZON_GROWTH * s.horizon, s.horizon)
        return _Iteration(
            consumption=consumption,
            policy=policy,
            change=change,
            error=error,
            horizon=jnp.where(setback, _FIRST_HORIZON / 4, horizon),
            long_run=long_run,
            is_settled=use_newton & ~setback & (change < _SETTLED) & (s.horizon > 1e3),
            next_newton=jnp.where(setback, 2 * s.step + _PLAIN_STEPS, s.next_newton),
            step=s.step + 1,
            done=done,
        )

    warm = jnp.all(start > 0)
    shaped = cold if shape is None else cold * shape
    alike = shape is not None and jnp.all(shaped > 0)
    infinity, zero = jnp.array(jnp.inf, start.dtype), jnp.zeros_like(start)
    operator = Transport(zero.astype(jnp.int32), zero, zero, problem.transition, zero)
    first = _Iteration(
        consumption=jnp.where(warm, start, jnp.where(alike, shaped, cold)),
        policy=egm.placeholder(problem, start),
        change=infinity,
        error=infinity,
        horizon=jnp.where(warm, 1e6, _FIRST_HORIZON * _HORIZON_GROWTH**alike).astype(start.dtype),
        long_run=jax.tree.map(jnp.zeros_like, _long_run.eval_shape(operator)),
        is_settled=jnp.bool(False),
        next_newton=jnp.where(warm, 0, _PLAIN_STEPS).astype(jnp.int32),
        step=jnp.int32(0),
        done=jnp.isnan(tolerance),
    )
    last = lax.while_loop(lambda s: ~s.done, advance, first)
    return last.policy, last.error


def _fill_dips(consumption: Array) -> tuple[Array, Array]:
    """The running maximum of consumption, and the largest relative change that this makes."""
    filled = lax.cummax(consumption, axis=1)
    return filled, jnp.max(1 - consumption / filled)


def first_guess(problem: egm.Problem) -> Array:
    """Consumption that starts at income and rises at about the rich household's propensity to consume."""
    wealth = problem.gross_return * (problem.grid - problem.grid[0])
    interest = jnp.maximum(1 - problem.price / problem.gross_return, 0)
    propensity = jnp.minimum(interest + problem.impatience / problem.utility.sigma, 1)
    return problem.subsistence + propensity * wealth


def _damped(derivative: Transport, horizon: Array) -> Transport:
    """(1 - 1/horizon) J, which makes the move one EGM step at horizon 1, and Newton's step at infinity."""
    keep = 1 - 1 / horizon
    return derivative._replace(lower=keep * derivative.lower, upper=keep * derivative.upper)


@jax.jit
def _long_run(damped: Transport) -> Solver:
    return damped.long_run(transposed=False)


def _newton_move(damped: Transport, long_run: Solver, residual: Array, accuracy: Array) -> Array:
    move, _ = solve_gcr(
        damped.system(transposed=False, nearly=long_run),
        residual,
        norm=lambda x: jnp.max(jnp.abs(x)),
        rtol=accuracy,
        max_steps=20,
    )
    return move
