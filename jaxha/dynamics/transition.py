"""`transition` and `bkm`."""

import dataclasses
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxha.compiling.compiler import one_off
from jaxha.dynamics import unread
from jaxha.dynamics.arguments import checked_guess, path_tolerance, require_solved, shock_paths
from jaxha.dynamics.audit import audited
from jaxha.dynamics.beliefs import require_foresight
from jaxha.dynamics.closure import checked_closure
from jaxha.dynamics.limits import is_factored
from jaxha.dynamics.linear_path import needs_jacobians, shared_jacobians
from jaxha.dynamics.program import transition_program
from jaxha.dynamics.result import Transition
from jaxha.dynamics.start import checked_start
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.slopes import warn_of_kinks, watched
from jaxha.equilibrium.stationary import tolerance
from jaxha.numerics import lapack
from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import Interval, as_flag, as_real, is_traced


def transition(
    equilibrium: Equilibrium,
    *,
    shocks: Any = None,
    T: int | None = None,
    linear: bool = False,
    hold: Mapping[str, Any] | None = None,
    free: Iterable[str] | None = None,
    start: Any = None,
    initial: Mapping[str, Any] | None = None,
    guess: Any = None,
    tol: float | None = None,
    throw: bool = True,
) -> Transition:
    """The perfect-foresight path that ends in `equilibrium`. Works under `jit`, `vmap` and `grad`.

    Args:
        equilibrium: A result of `solve`.
        shocks: For some parameters, the path of their deviations, which becomes known in period 0; or a
            DataFrame or a file of such paths. A parameter that is a list may have a column for each entry.
        T: The horizon; by default the length of the shocks, or 300.
        linear: Whether to respond to first order only.
        hold: For some variables, the levels at which they are held: one value for all periods, or a path.
            A variable is not held where its path is NaN, or after it ends.
        free: For each of those in turn, the parameter that moves to hold it.
        start: The equilibrium of the economy before a permanent change, or any distribution.
        initial: Aggregates of the period before. Setting the one that households hold scales everyone's
            wealth.
        guess: Where the search starts: an earlier transition, or a dict of paths of some unknowns in levels.
        tol: The relative error to aim for in the unknowns.
        throw: Whether a failure raises `SolveError`. If not, or under a JAX transformation, `ok` is false and
            results are NaN.

    Returns:
        Each result in levels, one value a period.
    """
    require_solved(equilibrium)
    paths, T = shock_paths(equilibrium.model, {} if shocks is None else shocks, T, by_entry=True)
    linear, throw = as_flag("linear", linear), as_flag("throw", throw)
    if not linear:
        require_foresight(equilibrium.model, "a nonlinear path", ". Use linear=True")
    closure = checked_closure(equilibrium, hold, free, T)
    start, initial = checked_start(equilibrium, start, initial)
    tol = tolerance(path_tolerance() if tol is None else tol)
    guessed = checked_guess(equilibrium, guess, T)
    unread.warn_of_period(equilibrium.model)
    unread.warn_of_shocks(equilibrium.model, paths)
    unread.warn_of_initial(equilibrium.model, initial)
    unread.warn_of_guess(equilibrium.model, guess)
    causes = equilibrium, paths, start, initial, closure
    if linear:
        warn_of_kinks(equilibrium)
    else:
        causes = watched(equilibrium.model, causes)
    moved = [*paths, *(str(x.instrument) for x in closure.values())]
    is_shared = linear and needs_jacobians(equilibrium.model, closure)
    arguments = *causes, guessed, tol, shared_jacobians(equilibrium, moved, T) if is_shared else None
    size = T * (outline(equilibrium.model).width + sum(x.levels[0].size for x in closure.values()))
    # The equations of a linear path are mostly products of matrices, which gain little from optimising.
    with lapack.threads_for(size), one_off(only_between_parts=True) if linear else nullcontext():
        path = transition_program(*arguments, T=T, linear=linear)
    if is_factored(size, many=True) > is_factored(size, many=False) and _is_unsolved(path):
        path = transition_program(*arguments, T=T, linear=linear, many=True)
    old = start if isinstance(start, Equilibrium) else None
    path = dataclasses.replace(path, equilibrium=equilibrium, start=old, closure=closure or None)
    return audited(path).ended(throw, tol)


def _is_unsolved(path: Transition) -> bool:
    """In a way that may be the fault of the Krylov method."""
    return not is_traced(path) and path.status in (Status.SINGULAR, Status.PATH_NOT_CONVERGED)


class ScaledResponse(NamedTuple):
    """Deviations for the shock as given, and how far each is from linear, as a share of its peak.

    `size_error` compares a shock twice as large, and `sign_error` one of the opposite sign.
    """

    response: dict[str, Array]
    size_error: dict[str, Array]
    sign_error: dict[str, Array]


def bkm(
    equilibrium: Equilibrium, *, shocks: Mapping[str, Any], T: int | None = None, scale: float = 0.01
) -> ScaledResponse:
    """The nonlinear response to `scale` times `shocks`, over `scale` (Boppart, Krusell and Mitman 2018).

    Args:
        equilibrium: A result of `solve`.
        shocks: Paths of deviations, as for `transition`.
        T: The horizon; by default their length.
        scale: The part of them that is solved.

    Returns:
        Each result's `response`, and how far that is from linear as a share of its peak: `size_error` for a
        shock twice as large, and `sign_error` for one of the opposite sign.
    """
    require_solved(equilibrium)
    paths, T = shock_paths(equilibrium.model, shocks, T, by_entry=True)
    Interval(0, 1, includes_upper=True).check("scale", as_real("scale", scale))

    def scaled(size: float) -> dict[str, Array]:
        path = transition(equilibrium, shocks={name: size * x for name, x in paths.items()}, T=T)
        return {name: path.deviation(name) / size for name in path.results}

    response = scaled(scale)

    def gaps(other: dict[str, Array]) -> dict[str, Array]:
        floors = {
            name: acceptable_error() / scale * jnp.maximum(abs(equilibrium[name]).max(), 1)
            for name in response
        }
        return {
            name: jnp.max(jnp.abs(other[name] - x)) / jnp.maximum(jnp.max(jnp.abs(x)), floors[name])
            for name, x in response.items()
        }

    return ScaledResponse(response, gaps(scaled(2 * scale)), gaps(scaled(-scale)))
