"""A path to first order, and the households' Jacobians that all such paths from one steady state share."""

import weakref
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.compiling.programs import program
from jaxha.dynamics.beliefs import expectations_of
from jaxha.dynamics.clearing import Cleared, concluded, with_no_unknowns
from jaxha.dynamics.closure import Closure
from jaxha.dynamics.fake_news import LinearHouseholds, fake_news
from jaxha.dynamics.households import Around, Inputs, Outcome, around, in_period_0
from jaxha.dynamics.linear import LinearModel, added
from jaxha.dynamics.members import households_around
from jaxha.dynamics.reach import moving_parameters, reaching_households
from jaxha.dynamics.system import Scenario
from jaxha.equilibrium.model import Model, members, population_size
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.terms import Kind
from jaxha.numerics.precision import acceptable_error, default_tolerance, epsilon
from jaxha.numerics.sampling import Accuracy
from jaxha.primitives.checks import is_traced

# Members whose inputs agree this closely have the same Jacobians, to the accuracy of their steady states.
_ALIKE = 1e-10
# For each steady state that is still in use, the last Jacobians with what they were computed for.
_kept: dict[int, tuple[Any, list[Any], LinearHouseholds]] = {}


def shared_jacobians(equilibrium: Equilibrium, shocks: Any, T: int) -> LinearHouseholds | None:
    """Computed once for all experiments on these households. None if the steady state is traced."""
    has_households = equilibrium.prices or equilibrium.terms.named(Kind.AGGREGATE)
    if is_traced((equilibrium, jax.device_put(0))) or not has_households:
        return None
    steady = around(equilibrium)
    reaching = reaching_households(equilibrium.model, [*shocks, *moving_parameters(equilibrium.model)])
    leaves, structure = jax.tree.flatten((steady.model, steady.prices))
    # A batch's Jacobians are large, so it gets none for the parameters that stay.
    moving = {*shocks, *(term.name for term in equilibrium.terms)}
    still = tuple(name for name in steady.prices if members(steady.model) and name not in moving)
    owner, distribution = steady.state
    key = structure, reaching, still, T, epsilon(), id(distribution)
    known = _kept.get(id(owner))
    if known and known[0] == key and all(map(np.array_equal, leaves, known[1])):
        return known[2]
    alike = all(np.ptp(x) <= _ALIKE * np.abs(x).max() for x in map(np.asarray, steady.prices.values()))
    options = {"shocks": reaching, "still": still, "T": T, "alike": alike}
    found, is_close = _jacobians(steady, accuracy="close" if epsilon() < 1e-10 else "exact", **options)
    found = found if is_close else _jacobians(steady, accuracy="exact", **options)[0]
    if not known:
        weakref.finalize(owner, _kept.pop, id(owner), None)
    _kept[id(owner)] = key, [np.array(x) for x in leaves], found
    return found


@program(lambda steady, **_: population_size(steady.model), ("shocks", "still", "T", "alike", "accuracy"))
def _jacobians(
    steady: Around,
    *,
    shocks: tuple[str, ...],
    still: tuple[str, ...],
    T: int,
    alike: bool,
    accuracy: Accuracy,
) -> tuple[LinearHouseholds, Array]:
    found = LinearHouseholds(fake_news(households_around(steady, shocks), T, accuracy, alike).jacobians, {})
    for columns in found.jacobians.values():
        columns.prices.update(dict.fromkeys(still, jnp.zeros((1, T, T))))
    return found, jnp.isfinite(sum(x[..., -1, :].sum() for x in jax.tree.leaves(found)))


def needs_jacobians(model: Model, closure: Closure) -> bool:
    """With nothing to solve for, one pass through households who foresee is the whole path."""
    return bool(outline(model).width or closure or expectations_of(model))


def linear_path(model: LinearModel, scenario: Scenario, from_rest: bool) -> Cleared:
    """From the Jacobians. One pass through the households then adds their statistics, and checks those."""
    system, households = model.system, model.system.households
    offsets, means, opening = in_period_0(scenario.offsets, system.T), None, None

    def followed(inputs: Inputs) -> Outcome:
        names = tuple(sorted(households.inputs.shocks))
        return _to_first_order(
            households.around, inputs._replace(offsets=offsets), scenario.distribution, names
        )

    if not from_rest:
        inherited = followed(model.rest.inputs).means
        means = {name: inherited[name] - x for name, x in model.rest.outcome.means.items()}
        opening = model.effect_of_the_past(scenario.before)
    x, change = model.solution(scenario.shocks, means, opening)
    path, error = added(model.rest, change), jnp.zeros(())
    if jax.tree.leaves(path.inputs) and not (members(system.model) or expectations_of(system.model)):
        outcome = followed(path.inputs)
        misses = {name: lax.stop_gradient(outcome.means[name] - x) for name, x in path.outcome.means.items()}
        step, change = model.solution(jax.tree.map(jnp.zeros_like, scenario.shocks), misses)
        path = added(path, change)
        path = path._replace(outcome=outcome._replace(means=path.outcome.means))
        # What is left after that correction is its square.
        step, x = lax.stop_gradient((step, x))
        error = jnp.abs(step).max(initial=0) ** 2 / (jnp.abs(x).max(initial=0) + acceptable_error())
    path = path._replace(inputs=path.inputs._replace(offsets=offsets))
    if model.factors is None:
        return with_no_unknowns(path)
    x = lax.stop_gradient(x)
    is_solved = error <= acceptable_error() * jnp.abs(x).max() + default_tolerance()
    solved, verdict = concluded(path, x, is_solved, model.factors, model.factors, model.verdict, 0.0)
    return Cleared(path, solved, jnp.int32(2 - from_rest), 1.0 * solved, verdict, error, jnp.zeros(()))


# Jitted, so that all experiments on these households share its trace.
@jax.jit(static_argnums=3)
def _to_first_order(steady: Around, inputs: Inputs, distribution: Array, shocks: tuple[str, ...]) -> Outcome:
    households = households_around(steady, shocks)

    def outcome(inputs: Inputs, distribution: Array) -> Outcome:
        return households.summarised(households.path(inputs, distribution), inputs)

    usual = households.inputs._replace(offsets=dict.fromkeys(inputs.offsets, jnp.zeros(())))
    rest = jax.tree.map(lambda x, x0: jnp.broadcast_to(x0, x.shape), inputs, usual), steady.state.distribution
    return added(*jax.jvp(outcome, rest, jax.tree.map(jnp.subtract, (inputs, distribution), rest)))
