"""The compiled program behind `transition`: the cleared path, and what is reported about it."""

import dataclasses
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import program
from jaxha.dynamics.clearing import Cleared, clear_path, with_no_unknowns
from jaxha.dynamics.closure import Closure
from jaxha.dynamics.fake_news import LinearHouseholds
from jaxha.dynamics.households import Households, Inputs
from jaxha.dynamics.kinks import periods_past_kinks
from jaxha.dynamics.linear import LinearModel
from jaxha.dynamics.linear_path import linear_path, needs_jacobians
from jaxha.dynamics.result import Transition
from jaxha.dynamics.start import scenario as make_scenario
from jaxha.dynamics.system import Path, Scenario, System, in_rows
from jaxha.dynamics.truncation import unsettled
from jaxha.equilibrium.assembly import one_if
from jaxha.equilibrium.conditions import Trouble, is_valid_along, judged
from jaxha.equilibrium.equations import flat, largest_error
from jaxha.equilibrium.model import Model, population_size
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.terms import Kind
from jaxha.households.summary import chain_error
from jaxha.numerics.dependence import reads
from jaxha.numerics.extrema import largest
from jaxha.numerics.precision import acceptable_error, default_tolerance
from jaxha.outcomes.failures import Status


@program(lambda equilibrium, *_, **__: population_size(equilibrium.model), ("T", "linear", "many"))
def transition_program(
    equilibrium: Equilibrium,
    shocks: dict[str, Array],
    start: Any,
    initial: Mapping[str, Array],
    closure: Closure,
    guess: Mapping[str, Array],
    tol: Array,
    jacobians: LinearHouseholds | None,
    *,
    T: int,
    linear: bool,
    many: bool = False,
) -> Transition:
    """`many` has a large system factored, as for many right-hand sides."""
    system = System(equilibrium, shocks, T, closure)
    scenario, fits = make_scenario(system, {**shocks, **system.held()}, start, initial)
    from_rest = start is None and not initial
    if linear and not needs_jacobians(equilibrium.model, closure):
        cleared = with_no_unknowns(system.to_first_order(scenario))
    elif linear:
        cleared = linear_path(LinearModel(system, households=jacobians, many=many), scenario, from_rest)
    else:
        # A path that must fail is not searched for, which spares the other lanes of a batch.
        is_sound = fits & is_valid_along(equilibrium.model, lax.stop_gradient(shocks)).all()
        posed = dataclasses.replace(equilibrium, ok=equilibrium.ok & is_sound)
        cleared = clear_path(posed, scenario, closure, guess, tol, T=T, from_rest=from_rest, many=many)
    path = cleared.path
    if closure:
        # From here on it is the path of the model itself, with the instruments among its shocks.
        shocks = {**shocks, **path.freed}
        system, scenario = System(equilibrium, shocks, T), scenario._replace(shocks=shocks)
        path = _with_instruments(path, system.model)
    statistics = {name: x for name, x in path.outcome.statistics.items() if name not in path.variables}
    top_mass, top_wealth = map(largest, path.outcome.on_top or jnp.zeros((2, 1)))
    status, trouble = _judged(system, *lax.stop_gradient((equilibrium, scenario, cleared)), fits, linear)
    measured = {
        "top_mass": top_mass,
        "top_wealth": top_wealth,
        "chain_error": _chain_error(system.households, lax.stop_gradient(path.inputs), linear),
        "choice_error": jnp.zeros(()),
        "identity_error": largest_error(path.equations(Kind.IDENTITY), equilibrium.sizes),
        "unsettled": _unsettled(system, path, shocks),
        "winding_number": cleared.verdict.winding_number,
        "branch_gap": cleared.branch_gap,
        "kink_periods": periods_past_kinks(system, path, scenario) if linear else jnp.zeros((), int),
    }
    poison = one_if(status == Status.OK)
    # The caller has both equilibria, and returning them would copy them.
    unset: Any = None
    return Transition(
        results=OrderedDict((name, poison * x) for name, x in {**path.variables, **statistics}.items()),
        residuals=path.residuals,
        measured=measured,
        error=cleared.error,
        ok=status == Status.OK,
        status_code=status,
        equilibrium=unset,
        shocks={name: poison * x if name in path.freed else x for name, x in shocks.items()},
        time=getattr(system.model, "dt", 1) * jnp.arange(T),
        by_type={name: poison * values for name, values in path.outcome.by_type.items()},
        reached=cleared.reached,
        evaluations=cleared.evaluations.astype(int),
        linear=linear,
        starts_elsewhere=not from_rest,
        start=unset,
        scenario=scenario,
        inputs=path.inputs,
        trouble=trouble,
    )


def _with_instruments(path: Path, model: Model) -> Path:
    """Their levels join the variables, unless a list was moved as a whole."""
    variables = OrderedDict(path.variables)
    for name, change in path.freed.items():
        if change.shape[1:] == getattr(model, name).shape:
            variables.setdefault(name, getattr(model, name) + change)
    return path._replace(variables=variables)


def _judged(
    system: System, equilibrium: Equilibrium, scenario: Scenario, cleared: Cleared, fits: Array, linear: bool
) -> tuple[Array, Trouble]:
    (variables, _, _, inputs, outcome, freed), found = cleared.path, cleared.converged
    off_grid, insolvent, fault = (
        jnp.zeros(system.T) if linear or x is None else x
        for x in (outcome.below_grid, outcome.insolvent, outcome.fault)
    )
    is_undefined = jnp.isnan(
        in_rows([jnp.zeros(system.T), *outcome.means.values(), *inputs.prices.values()]).sum(0)
    )
    is_stuck = is_undefined | (insolvent > acceptable_error())
    solved = {
        name: jnp.where(found, variables[name] - equilibrium[name], 0) for name in system.solved_parameters
    } | {name: jnp.where(found, x, 0) for name, x in freed.items()}
    changes, error = {**scenario.shocks, **solved}, 100 * cleared.error
    search = [
        (equilibrium.status_code, ~equilibrium.ok),
        (Status.BAD_PARAMETER, ~fits),
        (Status.BAD_PARAMETER, ~is_valid_along(equilibrium.model, changes)),
        (Status.SINGULAR, cleared.verdict.is_singular),
        (Status.PATH_NOT_CONVERGED, ~found & is_stuck),
        (Status.PATH_NOT_CONVERGED, ~found),
    ]
    households = [
        (fault[jnp.argmax(fault > 0)], fault > 0),
        (Status.PATH_NOT_CONVERGED, is_stuck),
        (Status.BELOW_GRID, off_grid > acceptable_error()),
    ]
    return judged(equilibrium, variables, outcome.statistics, search, households, changes, error)


def _chain_error(households: Households, inputs: Inputs, linear: bool) -> Array:
    def at(now: Inputs) -> Array:
        return chain_error(households.at(now))

    if linear or not reads(lambda change: at(jax.tree.map(lambda x: x + change, households.inputs))):
        return jnp.full((), jnp.nan)
    return jax.vmap(at)(inputs).max()


def _unsettled(system: System, path: Path, shocks: Mapping[str, Array]) -> Array:
    """Shocks count too: one that is cut off pulls forward-looking variables to rest, as if it ended."""
    names = [*system.unknowns, *path.outcome.means] or list(path.variables)
    # Utility may be infinite throughout.
    steady = {name: jnp.where(jnp.isinf(system.steady[name]), 0, system.steady[name]) for name in names}
    levels, gaps = flat(steady), in_rows(path.variables[name] - x for name, x in steady.items())
    rounding = 1e3 * default_tolerance() * jnp.abs(levels).max()
    own = unsettled(jnp.where(jnp.isinf(gaps), 0, gaps), rounding)
    given = [unsettled(in_rows([x]), rounding * (name in path.freed)) for name, x in shocks.items()]
    return jnp.stack([own, *given]).max()
