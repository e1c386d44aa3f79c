"""The path that clears all markets, and its derivatives by the implicit function theorem."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.dynamics import newton
from jaxha.dynamics.branch import grow
from jaxha.dynamics.closure import Closure, holding
from jaxha.dynamics.fake_news import LinearHouseholds
from jaxha.dynamics.linear import LinearModel
from jaxha.dynamics.system import Path, Scenario, System, in_rows
from jaxha.equilibrium.outline import outline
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


def with_no_unknowns(path: Path) -> Cleared:
    return Cleared(path, jnp.bool(True), jnp.int32(1), jnp.ones(()), newton.sound(), *jnp.zeros(2))


def clear_path(
    equilibrium: Equilibrium,
    scenario: Scenario,
    closure: Closure,
    guess: Mapping[str, Array],
    tol: Array,
    *,
    T: int,
    from_rest: bool,
    many: bool,
) -> Cleared:
    """The path on which the unknowns have a relative error of about `tol`."""
    if not (outline(equilibrium.model).width or closure):
        return with_no_unknowns(_evaluate(T, equilibrium, scenario, closure, jnp.zeros(0)))
    x, factored, cleared = _search(
        T, from_rest, many, *lax.stop_gradient((equilibrium, scenario, closure, guess, tol))
    )
    return cleared._replace(path=_attach(T, equilibrium, scenario, closure, x, factored, cleared.path)[1])


def _system(T: int, equilibrium: Equilibrium, scenario: Scenario, closure: Closure) -> System:
    held = list(map(holding, closure))
    return System(
        equilibrium, {name: x for name, x in scenario.shocks.items() if name not in held}, T, closure
    )


def _evaluate(T: int, equilibrium: Equilibrium, scenario: Scenario, closure: Closure, x: Array) -> Path:
    return _system(T, equilibrium, scenario, closure).evaluate(x, scenario)


def _search(
    T: int,
    from_rest: bool,
    many: bool,
    equilibrium: Equilibrium,
    scenario: Scenario,
    closure: Closure,
    guess: Mapping[str, Array],
    tol: Array,
) -> tuple[Array, newton.Newton, Cleared]:
    """Newton steps with the steady state's Jacobian, from the `guess` or the linear response.

    For an economy that starts at rest, the first steps treat households as linear once that response has
    nearly died out. Only the exact equations can end the search, as they usually do at their first call. If
    they stall, as at a kink, the aggregate equations are linearised anew, and the shock is walked up.
    """
    system = _system(T, equilibrium, scenario, closure)
    model = LinearModel(system, "rough", many=many)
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

    if from_rest and not guess and system.households.inputs.prices and households.expectations:
        periods = _nonlinear_periods(system, scenario, x, target(x))

        def roughly(x: Array) -> tuple[Array, None]:
            return -steady.solve(system.with_linear_tail(households, x, scenario, periods).gaps), None

        most = jnp.minimum(budget, _MAX_IN_ONE_ATTEMPT)
        (x, _, _), calls = solve_anderson(roughly, x, suffices, most, foresee=True)

    @jax.jit
    def exactly(x: Array, size: Array) -> Path:
        return system.evaluate(x, system.part_of(scenario, size))

    steering = _Steering(system, households, steady, scenario)

    def attempt(kept: Any, size: Array, x: Array, origin: Array, most: Array, rough: Array) -> Attempt:
        factored = steering.inverse(kept)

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

    one = jnp.ones((), x.dtype)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(exactly, x, one))
    means = {name: x + system.steady[name] for name, x in blank.outcome.means.items()}
    rest = Point(system.zero, 0 * one, blank._replace(outcome=blank.outcome._replace(means=means)))
    first = steady if isinstance(steady, newton.Factored) else steering.renew(rest, 0 * one)
    if not from_rest:
        # The response to the first distribution and to the period before, which shocks leave out.
        response, calls = response - steady.solve(exactly(response, one).gaps), calls + 1
    walk, gap = grow(
        lambda x, pace: walk_up(attempt, steering.renew, first, x, rest, budget, pace),
        Walk(Attempt(rest, jnp.bool(False), jnp.int32(0)), first, 0 * one, system.zero),
        x,
        response,
        partial(_bend, system, households, steady, scenario),
        T,
        prefers_guess=bool(guess),
    )
    (x, error, path), solved, more = walk.attempt
    last = steady.on(None) if isinstance(steady, newton.Iterated) else walk.jacobian
    solved, verdict = concluded(path, x, solved, steady, last, verdict, tol)
    return x, last, Cleared(path, solved, calls + more, walk.reached, verdict, error, gap)


class _Steering(NamedTuple):
    """What a search keeps of the Jacobian at a point: its factors or, if it is large, only the point."""

    system: System
    households: LinearHouseholds
    steady: newton.Newton
    scenario: Scenario

    def _near(self, size: Array, means: dict[str, Array]) -> Callable[[Array], Array]:
        return self.system.near(self.households, self.system.part_of(self.scenario, size), means)

    def renew(self, point: Point, size: Array) -> Any:
        means = point.work.outcome.means
        if isinstance(self.steady, newton.Iterated):
            return point.x, size, means
        return newton.factor(jax.jacfwd(self._near(size, means))(point.x), self.system.T)

    def inverse(self, kept: Any) -> newton.Newton:
        if isinstance(self.steady, newton.Iterated):
            return self.steady.on(jax.linearize(self._near(*kept[1:]), kept[0])[1])
        return kept


def concluded(
    path: Path,
    x: Array,
    solved: Array,
    steady: newton.Newton,
    last: newton.Newton,
    verdict: newton.Verdict,
    tol: Any,
) -> tuple[Array, newton.Verdict]:
    """A small Newton step says nothing of slack, nor of a Jacobian that was renewed beside a pole."""
    idles = last.idle.any()
    allowed = jnp.maximum(equation_tolerance(), 1e3 * tol) + idles * _SLACK * jnp.max(jnp.abs(x))
    holds = jnp.max(jnp.abs(lax.stop_gradient(path.gaps)) / steady.rows) <= allowed
    return solved & holds, verdict._replace(is_singular=verdict.is_singular | (solved & idles & ~holds))


def _bend(
    system: System, households: LinearHouseholds, steady: newton.Newton, scenario: Scenario, x: Array
) -> Array:
    """The longest Newton steps from parts of x, at those parts of the scenario, with linear households."""
    sizes = jnp.arange(1, 5, dtype=x.dtype) / 4

    def residuals(size: Array) -> Array:
        return system.with_linear_households(households, size * x, system.part_of(scenario, size)).gaps

    found = jax.vmap(residuals)(sizes)
    solve = partial(lax.map, steady.solve) if isinstance(steady, newton.Iterated) else jax.vmap(steady.solve)
    return jnp.abs(solve(found - sizes[:, None] * found[-1])).max(axis=0)


def _nonlinear_periods(system: System, scenario: Scenario, x: Array, target: Array) -> Array:
    """The period from which the squared deviations of the linear response x stay well within `target`."""
    size = jnp.max(jnp.abs(x.reshape(-1, system.T)), axis=0)
    for path in scenario.shocks.values():
        own = jnp.abs(in_rows([path])).max(axis=0)
        size = jnp.maximum(size, size.max() * own / (own.max() + 1e-30))
    matters = 10 * size**2 > target
    return most_of_any_lane(jnp.max(jnp.where(matters, jnp.arange(system.T, dtype=jnp.int32), 0)) + 1)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _attach(
    T: int,
    equilibrium: Equilibrium,
    scenario: Scenario,
    closure: Closure,
    x: Array,
    factored: Any,
    path: Path,
) -> tuple[Array, Path]:
    """x and its `path`, as the solution of the equations."""
    return x, path


@_attach.defjvp
def _path_jvp(T: int, primals: Any, tangents: Any) -> tuple[Any, Any]:
    equilibrium, scenario, closure, _, factored, _ = primals
    # Through the rule again, which makes higher derivatives right too.
    x, path = _attach(T, *primals)
    evaluate: Callable[..., Path] = partial(_evaluate, T)
    _, by_x = jax.linearize(partial(evaluate, equilibrium, scenario, closure), x)
    _, direct = jax.jvp(lambda *causes: evaluate(*causes, closure, x), (equilibrium, scenario), tangents[:2])
    # The path's own Jacobian is never formed; the one that steered the search is its preconditioner.
    dx = factored.solution(lambda dx: by_x(dx).gaps, -direct.gaps, is_own=False)
    return (x, path), (dx, jax.tree.map(jnp.add, direct, by_x(dx)))
