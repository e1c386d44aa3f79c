"""The path that clears all markets, and its derivatives by the implicit function theorem."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve

from jaxha.dynamics.result import Transition
from jaxha.dynamics.start import scenario as make_scenario
from jaxha.dynamics.system import Path, System
from jaxha.equilibrium.result import Equilibrium
from jaxha.failures import Status
from jaxha.numerics import krylov
from jaxha.numerics.anderson import MARGIN, solve_anderson
from jaxha.numerics.extrema import largest
from jaxha.numerics.precision import default_tolerance
from jaxha.primitives.checks import first_failure

_MAX_EVALUATIONS = 100


@partial(jax.jit, static_argnames=("T", "linear"))
def transition_program(
    equilibrium: Equilibrium,
    shocks: dict[str, Array],
    start: Any,
    initial: Mapping[str, Array],
    tol: Array,
    *,
    T: int,
    linear: bool,
) -> Transition:
    system = System(equilibrium, shocks, T)
    scenario = make_scenario(system, shocks, start, initial)
    evaluate = system.to_first_order if linear else system.evaluate
    x, evaluations, error = system.zero, jnp.zeros(()), jnp.zeros(())

    def target(x: Array) -> Array:
        # Small responses get more digits, so that they can be scaled up.
        return jnp.maximum(tol * jnp.minimum(100 * jnp.max(jnp.abs(x)), 1), default_tolerance() / 10)

    if system.unknowns:
        frozen = System(lax.stop_gradient(equilibrium), shocks, T)
        factors = lu_factor(frozen.jacobian(rough=not linear))
        direct = jax.jvp(
            lambda z: frozen.with_linear_households(frozen.zero, z).residuals,
            (frozen.rest.shocks,),
            (lax.stop_gradient(shocks),),
        )[1]

        def search(residuals: Callable[[Array], Array], guess: Array) -> tuple[Array, Array]:
            if linear and start is None and not initial:
                return guess, jnp.zeros(())
            x, count = solve_anderson(
                lambda x: -lu_solve(factors, residuals(x)), guess, target, _MAX_EVALUATIONS
            )
            return x, count.astype(x.dtype)

        x, evaluations = lax.custom_root(
            lambda x: evaluate(x, scenario).residuals,
            -lu_solve(factors, direct),
            search,
            partial(_solve_tangent, factors),
            has_aux=True,
        )
    path = evaluate(x, scenario)
    if system.unknowns:
        error = jnp.max(jnp.abs(lu_solve(factors, lax.stop_gradient(path.residuals)))) / jnp.maximum(
            target(x), tol / 10
        )

    finite = jnp.isfinite(sum(values.sum() for values in path.variables.values()))
    status = first_failure(
        (equilibrium.ok, equilibrium._status), (finite & (error <= MARGIN), Status.PATH_NOT_CONVERGED)
    )
    poison = jnp.where(status == Status.OK, 1.0, jnp.nan)
    statistics, top_mass = _distributional(system, path, linear)
    results = {
        **path.variables,
        **{name: values for name, values in statistics.items() if name not in path.variables},
    }
    return Transition(
        results=OrderedDict((name, poison * values) for name, values in results.items()),
        residuals=OrderedDict({**path.equations, **path.identities}),
        top_mass=top_mass,
        ok=status == Status.OK,
        _status=status,
        equilibrium=equilibrium,
        shocks=shocks,
        time=getattr(system.model, "dt", 1) * jnp.arange(T),
        by_type={name: poison * values for name, values in path.outcome.by_type.items()},
        unsettled=_unsettled(system, path),
        evaluations=evaluations.astype(int) + 1,
        linear=linear,
        _starts_elsewhere=start is not None or bool(initial),
        _start=start if isinstance(start, Equilibrium) else None,
        _scenario=scenario,
        _inputs=path.inputs,
    )


def _solve_tangent(factors: Any, operator: Callable[[Array], Array], b: Array) -> Array:
    """The path's own Jacobian is never formed; the steady state's is its preconditioner."""

    def solve(operator: Callable[[Array], Array], b: Array, transposed: bool) -> Array:
        return krylov.solve_or_nan(
            krylov.System(operator, lambda r: lu_solve(factors, r, int(transposed))), b
        )

    return lax.custom_linear_solve(
        operator, b, partial(solve, transposed=False), partial(solve, transposed=True)
    )


def _distributional(system: System, path: Path, linear: bool) -> tuple[Mapping[str, Array], Array]:
    household, marginals = system.households.steady, path.outcome.marginals
    if not marginals:
        return {}, jnp.zeros(())
    top_mass = largest(jnp.stack([mass[:, -1] for mass in marginals.values()]))
    if not linear:
        return jax.vmap(household.statistics)(marginals), top_mass
    steady = household.marginals(system.rest.distribution)

    def first_order(marginals: dict[str, Array]) -> Mapping[str, Array]:
        change = jax.tree.map(jnp.subtract, marginals, steady)
        return jax.tree.map(jnp.add, *jax.jvp(household.statistics, (steady,), (change,)))

    return jax.vmap(first_order)(marginals), top_mass


def _unsettled(system: System, path: Path) -> Array:
    """Variables that hardly move, such as assets in zero net supply, hold only rounding and are left out."""
    names = [*system.unknowns, *path.outcome.means]
    gaps = jnp.abs(jnp.stack([path.variables[name] - system.steady[name] for name in names]))
    peaks, levels = gaps.max(axis=1), jnp.abs(jnp.stack([system.steady[name] for name in names]))
    moves = peaks > jnp.maximum(1e-4 * peaks.max(), 1e3 * default_tolerance() * levels.max())
    return lax.stop_gradient(jnp.max(jnp.where(moves, gaps[:, -1] / peaks, 0)))
