"""The path that clears all markets, and its derivatives by the implicit function theorem."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve

from jaxha.dynamics.fake_news import fake_news
from jaxha.dynamics.system import Path, Scenario, System
from jaxha.equilibrium.result import Equilibrium
from jaxha.numerics import krylov
from jaxha.numerics.anderson import solve_anderson
from jaxha.numerics.platform import most_of_any_lane
from jaxha.numerics.precision import default_tolerance

_MAX_EVALUATIONS = 100
# Where rounding stalls the search, an error of this many times its target still counts as solved.
_MARGIN = 30


class Cleared(NamedTuple):
    path: Path
    converged: Array
    evaluations: Array


def clear_path(
    equilibrium: Equilibrium, scenario: Scenario, tol: Array, *, T: int, linear: bool, from_rest: bool
) -> Cleared:
    """The path, exact or to first order, on which the unknowns have a relative error of about `tol`."""
    if not (equilibrium.model.unknowns() or equilibrium.model.path_unknowns()):
        path = _evaluate(T, linear, equilibrium, scenario, jnp.zeros(0))
        return Cleared(path, jnp.bool(True), jnp.int32(1))
    x, factors, cleared = _search(T, linear, from_rest, *lax.stop_gradient((equilibrium, scenario, tol)))
    return cleared._replace(path=_attach(T, linear, equilibrium, scenario, x, factors, cleared.path)[1])


def _evaluate(T: int, linear: bool, equilibrium: Equilibrium, scenario: Scenario, x: Array) -> Path:
    system = System(equilibrium, scenario.shocks, T)
    return (system.to_first_order if linear else system.evaluate)(x, scenario)


def _search(
    T: int, linear: bool, from_rest: bool, equilibrium: Equilibrium, scenario: Scenario, tol: Array
) -> tuple[Array, Any, Cleared]:
    """Newton steps with the steady state's Jacobian, from the linear response.

    For an economy that starts at rest, the first steps treat households as linear once that response has
    nearly died out. Only the exact equations can end the search, as they usually do at their first call.
    """
    system = System(equilibrium, scenario.shocks, T)
    households = fake_news(system.households, T, rough=not linear)
    factors = lu_factor(system.jacobian(households))
    _, direct = jax.jvp(
        lambda shocks: system.with_linear_households(households, system.zero, shocks).residuals,
        (system.rest.shocks,),
        (scenario.shocks,),
    )
    x, calls = -lu_solve(factors, direct), jnp.int32(0)

    def target(x: Array) -> Array:
        # Small responses get more digits, so that they can be scaled up.
        return jnp.maximum(tol * jnp.minimum(100 * jnp.max(jnp.abs(x)), 1), default_tolerance() / 10)

    def acceptable(x: Array, error: Array) -> Array:
        return error <= _MARGIN * jnp.maximum(target(x), tol / 10)

    def suffices(x: Array, error: Array, rate: Array) -> Array:
        return (error <= target(x)) | (acceptable(x, error) & (rate > 0.5))

    if from_rest and not linear and system.households.inputs.prices:
        periods = _nonlinear_periods(system, scenario, x, target(x))

        def roughly(x: Array) -> tuple[Array, None]:
            return -lu_solve(
                factors, system.with_linear_tail(households, x, scenario, periods).residuals
            ), None

        (x, _, _), calls = solve_anderson(roughly, x, suffices, _MAX_EVALUATIONS, foresee=True)

    def exactly(x: Array) -> tuple[Array, Path]:
        path = _evaluate(T, linear, equilibrium, scenario, x)
        return -lu_solve(factors, path.residuals), path

    (x, error, path), more = solve_anderson(exactly, x, suffices, _MAX_EVALUATIONS - calls)
    return x, factors, Cleared(path, acceptable(x, error), calls + more)


def _nonlinear_periods(system: System, scenario: Scenario, x: Array, target: Array) -> Array:
    """The period from which the squared deviations of the linear response x stay well within `target`."""
    size = jnp.max(jnp.abs(x.reshape(-1, system.T)), axis=0)
    for path in scenario.shocks.values():
        size = jnp.maximum(size, size.max() * jnp.abs(path) / (jnp.abs(path).max() + 1e-30))
    matters = 10 * size**2 > target
    return most_of_any_lane(jnp.max(jnp.where(matters, jnp.arange(system.T), 0)) + 1)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _attach(
    T: int, linear: bool, equilibrium: Equilibrium, scenario: Scenario, x: Array, factors: Any, path: Path
) -> tuple[Array, Path]:
    """x and its `path`, as the solution of the equations."""
    return x, path


@_attach.defjvp
def _path_jvp(T: int, linear: bool, primals: Any, tangents: Any) -> tuple[Any, Any]:
    equilibrium, scenario, _, factors, _ = primals
    # Through the rule again, which makes higher derivatives right too.
    x, path = _attach(T, linear, *primals)
    evaluate: Callable[..., Path] = partial(_evaluate, T, linear)
    _, by_x = jax.linearize(partial(evaluate, equilibrium, scenario), x)
    _, direct = jax.jvp(lambda *causes: evaluate(*causes, x), (equilibrium, scenario), tangents[:2])
    dx = _solve_tangent(factors, lambda dx: by_x(dx).residuals, -direct.residuals)
    return (x, path), (dx, jax.tree.map(jnp.add, direct, by_x(dx)))


def _solve_tangent(factors: Any, operator: Callable[[Array], Array], b: Array) -> Array:
    """The path's own Jacobian is never formed; the steady state's is its preconditioner."""

    def solve(operator: Callable[[Array], Array], b: Array, transposed: bool) -> Array:
        return krylov.solve_or_nan(
            krylov.System(operator, lambda r: lu_solve(factors, r, int(transposed))), b
        )

    return lax.custom_linear_solve(
        operator, b, partial(solve, transposed=False), partial(solve, transposed=True)
    )
