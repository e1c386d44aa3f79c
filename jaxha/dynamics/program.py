"""The compiled program behind `transition`: the cleared path, and what is reported about it."""

from collections import OrderedDict
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.dynamics.clearing import clear_path
from jaxha.dynamics.result import Transition
from jaxha.dynamics.start import scenario as make_scenario
from jaxha.dynamics.system import Path, System
from jaxha.equilibrium.result import Equilibrium
from jaxha.failures import Status
from jaxha.numerics.extrema import largest
from jaxha.numerics.precision import default_tolerance
from jaxha.primitives.checks import first_failure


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
    from_rest = start is None and not initial
    path, converged, evaluations = clear_path(
        equilibrium, scenario, tol, T=T, linear=linear, from_rest=from_rest
    )
    finite = jnp.isfinite(sum(values.sum() for values in path.variables.values()))
    status = first_failure(
        (equilibrium.ok, equilibrium._status), (finite & converged, Status.PATH_NOT_CONVERGED)
    )
    poison = jnp.where(status == Status.OK, 1.0, jnp.nan)
    statistics, top_mass = _distributional(system, path, linear)
    results = {
        **path.variables,
        **{name: values for name, values in statistics.items() if name not in path.variables},
    }
    # The caller has both equilibria, and returning them would copy them.
    unset: Any = None
    return Transition(
        results=OrderedDict((name, poison * values) for name, values in results.items()),
        residuals=OrderedDict({**path.equations, **path.identities}),
        top_mass=top_mass,
        ok=status == Status.OK,
        _status=status,
        equilibrium=unset,
        shocks=shocks,
        time=getattr(system.model, "dt", 1) * jnp.arange(T),
        by_type={name: poison * values for name, values in path.outcome.by_type.items()},
        unsettled=_unsettled(system, path),
        evaluations=evaluations.astype(int),
        linear=linear,
        _starts_elsewhere=not from_rest,
        _start=unset,
        _scenario=scenario,
        _inputs=path.inputs,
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
