"""The path that clears all markets, and its derivatives by the implicit function theorem."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.dynamics import newton
from jaxha.dynamics.branch import grow
from jaxha.dynamics.fake_news import LinearHouseholds
from jaxha.dynamics.linear import LinearModel
from jaxha.dynamics.system import Path, Scenario, System
from jaxha.equilibrium.model import unknown_names
from jaxha.equilibrium.result import Equilibrium
from jaxha.numerics.anderson import Point, solve_anderson
from jaxha.numerics.continuation import Attempt, Walk, walk_up
from jaxha.numerics.platform import most_of_any_lane
from jaxha.numerics.precision import default_tolerance, equation_tolerance

_MAX_EVALUATIONS = 400
_MAX_IN_ONE_ATTEMPT = 100
# Where rounding stalls the search, an error of this many times its target still counts as solved.
_MARGIN = 30
# The error allowed for a part of the shock, which is only a stepping stone.
_ROUGH = 1e-4
# The part of the response that may be left in the last equations, beside an idle unknown.
_SLACK = 0.01


class Cleared(NamedTuple):
    """`reached` is the largest part of the scenario for which a path was found, from the steady state up.

    `error` is the relative error of the unknowns, and `branch_gap` is as in a `Transition`.
    """

    path: Path
    converged: Array
    evaluations: Array
    reached: Array
    verdict: newton.Verdict
    error: Array
    branch_gap: Array


def clear_path(
    equilibrium: Equilibrium,
    scenario: Scenario,
    guess: Mapping[str, Array],
    tol: Array,
    *,
    T: int,
    linear: bool,
    from_rest: bool,
) -> Cleared:
    """The path, exact or to first order, on which the unknowns have a relative error of about `tol`."""
    if not unknown_names(equilibrium.model):
        path = _evaluate(T, linear, equilibrium, scenario, jnp.zeros(0))
        return Cleared(path, jnp.bool(True), jnp.int32(1), jnp.ones(()), newton.sound(), *jnp.zeros(2))
    x, factored, cleared = _search(
        T, linear, from_rest, *lax.stop_gradient((equilibrium, scenario, guess, tol))
    )
    return cleared._replace(path=_attach(T, linear, equilibrium, scenario, x, factored, cleared.path)[1])


def _evaluate(T: int, linear: bool, equilibrium: Equilibrium, scenario: Scenario, x: Array) -> Path:
    system = System(equilibrium, scenario.shocks, T)
    return (system.to_first_order if linear else system.evaluate)(x, scenario)


def _search(
    T: int,
    linear: bool,
    from_rest: bool,
    equilibrium: Equilibrium,
    scenario: Scenario,
    guess: Mapping[str, Array],
    tol: Array,
) -> tuple[Array, newton.Newton, Cleared]:
    """Newton steps with the steady state's Jacobian, from the `guess` or the linear response.

    For an economy that starts at rest, the first steps treat households as linear once that response has
    nearly died out. Only the exact equations can end the search, as they usually do at their first call. If
    they stall, as at a kink, the aggregate equations are linearised anew, and the shock is walked up.
    """
    system = System(equilibrium, scenario.shocks, T)
    model = LinearModel(system, "exact" if linear else "rough")
    households, steady, verdict = model.households, model.factors, model.verdict
    assert steady is not None
    response = model.unknowns(scenario.shocks)
    x, calls = system.position(guess, response), jnp.int32(0)
    budget = jnp.where(verdict.is_singular | ~equilibrium.ok, 1, _MAX_EVALUATIONS).astype(jnp.int32)

    def target(x: Array) -> Array:
        # Small responses get more digits, so that they can be scaled up.
        return jnp.maximum(tol * jnp.minimum(100 * jnp.max(jnp.abs(x)), 1), default_tolerance() / 10)

    def acceptable(x: Array, error: Array) -> Array:
        return error <= _MARGIN * jnp.maximum(target(x), tol / 10)

    def suffices(x: Array, error: Array, rate: Array) -> Array:
        return (error <= target(x)) | (acceptable(x, error) & (rate > 0.5))

    if from_rest and not guess and not linear and system.households.inputs.prices and households.expectations:
        periods = _nonlinear_periods(system, scenario, x, target(x))

        def roughly(x: Array) -> tuple[Array, None]:
            return -steady.solve(system.with_linear_tail(households, x, scenario, periods).gaps), None

        most = jnp.minimum(budget, _MAX_IN_ONE_ATTEMPT)
        (x, _, _), calls = solve_anderson(roughly, x, suffices, most, foresee=True)

    @jax.jit
    def exactly(x: Array, size: Array) -> Path:
        return (system.to_first_order if linear else system.evaluate)(x, system.part_of(scenario, size))

    def attempt(
        factored: newton.Newton, size: Array, x: Array, origin: Array, most: Array, rough: Array
    ) -> Attempt:
        def step(x: Array) -> tuple[Array, Path]:
            path = exactly(x, size)
            return -factored.solve(path.gaps), path

        def is_stone(error: Array) -> Array:
            return (size < 1) & (error <= jnp.maximum(rough, _ROUGH))

        point, calls = solve_anderson(
            step,
            x,
            lambda x, error, rate: suffices(x, error, rate) | is_stone(error),
            jnp.minimum(most, _MAX_IN_ONE_ATTEMPT),
            origin=origin,
        )
        return Attempt(point, acceptable(point.x, point.error) | is_stone(point.error), calls)

    def renew(point: Point, size: Array) -> newton.Newton:
        part = system.part_of(scenario, size)
        return newton.factor(system.jacobian_at(households, point.x, part, point.work.outcome.means), T)

    one = jnp.ones((), x.dtype)
    if linear:
        walk, gap = Walk(attempt(steady, one, x, system.zero, budget, 0 * one), steady, 0 * one, x), 0 * one
    else:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(exactly, x, one))
        means = {name: jnp.full(T, system.steady[name]) for name in blank.outcome.means}
        rest = Point(system.zero, 0 * one, blank._replace(outcome=blank.outcome._replace(means=means)))
        if not from_rest:
            # The response to the first distribution and to the period before, which shocks leave out.
            response, calls = response - steady.solve(exactly(response, one).gaps), calls + 1
        walk, gap = grow(
            lambda x, pace: walk_up(attempt, renew, steady, x, rest, budget, pace),
            Walk(Attempt(rest, jnp.bool(False), jnp.int32(0)), steady, 0 * one, system.zero),
            x,
            response,
            partial(_bend, system, households, steady, scenario),
            T,
            prefers_guess=bool(guess),
        )
    (x, error, path), solved, more = walk.attempt

    # A small Newton step says nothing of slack, nor of a Jacobian that was renewed beside a pole.
    idles = walk.jacobian.idle.any()
    allowed = jnp.maximum(equation_tolerance(), 1e3 * tol) + idles * _SLACK * jnp.max(jnp.abs(x))
    holds = jnp.max(jnp.abs(path.gaps) / steady.rows) <= allowed
    verdict = verdict._replace(is_singular=verdict.is_singular | (solved & idles & ~holds))
    return x, walk.jacobian, Cleared(path, solved & holds, calls + more, walk.reached, verdict, error, gap)


def _bend(
    system: System, households: LinearHouseholds, steady: newton.Newton, scenario: Scenario, x: Array
) -> Array:
    """The longest Newton steps from parts of x, at those parts of the scenario, with linear households."""
    sizes = jnp.arange(1, 5, dtype=x.dtype) / 4

    def residuals(size: Array) -> Array:
        return system.with_linear_households(households, size * x, system.part_of(scenario, size)).gaps

    found = jax.vmap(residuals)(sizes)
    return jnp.abs(jax.vmap(steady.solve)(found - sizes[:, None] * found[-1])).max(axis=0)


def _nonlinear_periods(system: System, scenario: Scenario, x: Array, target: Array) -> Array:
    """The period from which the squared deviations of the linear response x stay well within `target`."""
    size = jnp.max(jnp.abs(x.reshape(-1, system.T)), axis=0)
    for path in scenario.shocks.values():
        size = jnp.maximum(size, size.max() * jnp.abs(path) / (jnp.abs(path).max() + 1e-30))
    matters = 10 * size**2 > target
    return most_of_any_lane(jnp.max(jnp.where(matters, jnp.arange(system.T, dtype=jnp.int32), 0)) + 1)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _attach(
    T: int, linear: bool, equilibrium: Equilibrium, scenario: Scenario, x: Array, factored: Any, path: Path
) -> tuple[Array, Path]:
    """x and its `path`, as the solution of the equations."""
    return x, path


@_attach.defjvp
def _path_jvp(T: int, linear: bool, primals: Any, tangents: Any) -> tuple[Any, Any]:
    equilibrium, scenario, _, factored, _ = primals
    # Through the rule again, which makes higher derivatives right too.
    x, path = _attach(T, linear, *primals)
    evaluate: Callable[..., Path] = partial(_evaluate, T, linear)
    _, by_x = jax.linearize(partial(evaluate, equilibrium, scenario), x)
    _, direct = jax.jvp(lambda *causes: evaluate(*causes, x), (equilibrium, scenario), tangents[:2])
    # The path's own Jacobian is never formed; the one that steered the search is its preconditioner.
    dx = factored.solution(lambda dx: by_x(dx).gaps, -direct.gaps, is_own=False)
    return (x, path), (dx, jax.tree.map(jnp.add, direct, by_x(dx)))
