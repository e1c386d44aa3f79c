"""`transition` and `bkm`."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.dynamics.arguments import require_solved, shock_paths
from jaxha.dynamics.program import transition_program
from jaxha.dynamics.result import Transition
from jaxha.dynamics.start import checked_start
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.stationary import tolerance, warn_of_top_mass
from jaxha.failures import HorizonWarning, SolveError
from jaxha.numerics.platform import run_tuned
from jaxha.numerics.precision import acceptable_error, default_tolerance
from jaxha.primitives.checks import Interval, as_real, is_traced

_UNSETTLED_LIMIT = 0.01


def transition(
    equilibrium: Equilibrium,
    *,
    shocks: Any = None,
    T: int | None = None,
    linear: bool = False,
    start: Any = None,
    initial: Mapping[str, Any] | None = None,
    tol: float | None = None,
    throw: bool = True,
) -> Transition:
    """The perfect-foresight path that ends in `equilibrium`. Works under `jit`, `vmap` and `grad`.

    `shocks` maps parameters to paths of their deviations, which become known in period 0, or is the path
    of a CSV file of them. `start` is the equilibrium of the economy before a permanent change, or any
    distribution. `initial` sets aggregates of the period before; setting the one that households hold scales
    everyone's wealth. `linear` gives the response to first order. `tol` is the relative error to aim for in
    the unknowns.
    """
    require_solved(equilibrium)
    paths, T = shock_paths(equilibrium.model, {} if shocks is None else shocks, T)
    start, initial = checked_start(equilibrium, start, initial or {})
    tol = tolerance(min(100 * default_tolerance(), 1e-4) if tol is None else tol)
    states, arguments = equilibrium.distribution.size, (equilibrium, paths, start, initial, tol)
    path = run_tuned(transition_program, states, *arguments, T=T, linear=bool(linear))
    old = start if isinstance(start, Equilibrium) else None
    path = dataclasses.replace(path, equilibrium=equilibrium, _start=old)
    if is_traced(path):
        return path
    if throw and not path.ok:
        raise failure(path)
    if path.ok:
        _warn_of_doubts(path)
    return path


def _warn_of_doubts(path: Transition) -> None:
    warn_of_top_mass(float(path.top_mass), stacklevel=4)
    if float(path.unsettled) > _UNSETTLED_LIMIT:
        message = f"after {len(path.time)} periods the path is still {path.unsettled:.1%} of its peak"
        warnings.warn(f"{message} from the steady state; raise T", HorizonWarning, stacklevel=3)
    level = max(np.abs(values).max() for values in map(np.asarray, path.results.values()))
    for name, residual in path.residuals.items():
        size = np.abs(np.asarray(residual))
        if size.max() > 100 * acceptable_error() * level:
            message = (
                f"the identity {name!r} is off by {size.max():.2g} in period {size.argmax()}, so resources "
                "do not add up; check the top of the grid, the model's timing and its wealth_name"
            )
            warnings.warn(message, stacklevel=3)


def failure(path: Transition) -> SolveError:
    """Names the largest residual or, where the households have no solution, the largest shock."""
    names, residuals = list(path.residuals), np.abs(list(path.residuals.values()))
    if np.isfinite(residuals).all():
        equation, period = np.unravel_index(residuals.argmax(), residuals.shape)
        residual = float(residuals[equation, period])
        where = f"residual {residual:.3g} in {names[equation]} in period {period}"
    else:
        residual, period = float("nan"), np.abs([*path.shocks.values(), 0 * path.time]).max(axis=0).argmax()
        where = f"residual nan: nothing is left to consume, or a price is undefined, near period {period}"
    model, status = type(path.equilibrium.model).__name__, path.status
    return SolveError(
        f"{model} failed at the path stage ({status}; {where}): {status.reason}.", status, residual
    )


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
    """The nonlinear response to `scale` times `shocks`, over `scale` (Boppart, Krusell and Mitman 2018)."""
    require_solved(equilibrium)
    paths, T = shock_paths(equilibrium.model, shocks, T)
    Interval(0, 1, includes_upper=True).check("scale", as_real("scale", scale))

    def scaled(size: float) -> dict[str, Array]:
        path = transition(equilibrium, shocks={name: size * x for name, x in paths.items()}, T=T)
        return {name: path.deviation(name) / size for name in path.results}

    response = scaled(scale)

    def gaps(other: dict[str, Array]) -> dict[str, Array]:
        floors = {
            name: acceptable_error() / scale * jnp.maximum(abs(equilibrium[name]), 1) for name in response
        }
        return {
            name: jnp.max(jnp.abs(other[name] - x)) / jnp.maximum(jnp.max(jnp.abs(x)), floors[name])
            for name, x in response.items()
        }

    return ScaledResponse(response, gaps(scaled(2 * scale)), gaps(scaled(-scale)))
