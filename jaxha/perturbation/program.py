"""The compiled program behind `second_order`."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import part, program, section
from jaxha.dynamics.households import Inputs
from jaxha.dynamics.kinks import periods_past_kinks
from jaxha.dynamics.linear import LinearModel
from jaxha.dynamics.system import Path, System
from jaxha.dynamics.truncation import unsettled
from jaxha.equilibrium.assembly import one_if
from jaxha.equilibrium.conditions import is_valid_along, judged
from jaxha.equilibrium.equations import largest_error
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.terms import Kind
from jaxha.households.blocks import blocks_in, policies_of
from jaxha.numerics.precision import default_tolerance
from jaxha.numerics.products import matmul
from jaxha.numerics.sampling import Accuracy
from jaxha.outcomes.failures import Status
from jaxha.perturbation import kernel, precaution
from jaxha.perturbation.interactions import interactions
from jaxha.perturbation.period import LinearPeriod
from jaxha.perturbation.result import Exposure, SecondOrder

# In innovations: a kink that so large a one reaches is a doubt, and one that so small a one does is at rest.
_LARGE, _TINY = 3.0, 1e-3
# As a part of the largest relative change in any variable.
_ROUNDING = 1e-6


def _has_slight_shocks(system: System) -> Array:
    households = system.households
    policy = households.backward(households.state.continuation, households.inputs)[1]
    pairs = zip(blocks_in(households.steady), policies_of(households.steady, policy), strict=True)
    return jnp.stack([block.household.has_slight_shocks(own) for block, own in pairs]).any()


class _Terms(NamedTuple):
    cross: Path
    shift: precaution.Shift
    exposure: Exposure | None
    rank_error: Array


def _own(x: Array) -> Array:
    """Of cross derivatives: the second in one innovation, by period, summed over the shocks."""
    return jnp.trace(x[:, :, 0])


def _on_impact(cross: Path) -> Mapping[str, Array]:
    return {name: _own(x)[0] for name, x in cross.variables.items()}


def _of_aggregates(model: LinearModel, first: kernel.Impulse) -> _Terms:
    cross = section(lambda: kernel.cross_derivatives(model, first, {}), "cross")()
    return _Terms(cross, precaution.shift(model, first, _on_impact(cross), None, dict), None, jnp.zeros(()))


def _beyond_rounding(system: System, first: kernel.Impulse) -> Inputs:
    """The changes in the households' inputs, less any that are noise, which would have no low rank."""

    def size(changes: Array, level: Array, least: float) -> Array:
        return jnp.abs(changes).max(axis=1, keepdims=True) / jnp.maximum(jnp.abs(level), least)

    moved = [size(x, system.steady[name], 1) for name, x in first.path.variables.items()]
    noise = _ROUNDING * jnp.stack(moved).max(axis=0)

    def cleaned(changes: Array, level: Array) -> Array:
        return changes - lax.stop_gradient(jnp.where(size(changes, level, 1e-3) < noise, changes, 0))

    return jax.tree.map(cleaned, first.path.inputs, system.households.inputs)


def _with_households(
    equilibrium: Equilibrium, model: LinearModel, first: kernel.Impulse, rank: int
) -> _Terms:
    households = model.system.households
    period, felt = LinearPeriod(households), _beyond_rounding(model.system, first)
    impact, histories = part(lambda: lax.map(period.history, felt), "histories")()
    expectations = part(lambda: period.expectations(model.system.T), "expectations")()
    direct = interactions(period, histories, expectations, rank)
    means = period.named(jnp.moveaxis(direct.means, 3, 0))
    cross = section(lambda: kernel.cross_derivatives(model, first, means), "cross")()

    inputs = jax.tree.map(_own, cross.inputs)
    second = direct.continuation + part(lambda: period.continuations(inputs)[0], "impact")()
    fear = precaution.feared(households, impact, second)
    lasting = precaution.lasting_effects(equilibrium, period, fear)
    shift = precaution.shift(model, first, _on_impact(cross), lasting, period.named)
    assert shift.mass is not None
    echoes = period.named(matmul(expectations.reshape(*expectations.shape[:2], -1), shift.mass.ravel()))
    exposure = Exposure(
        first.path.inputs, inputs, shift.path.inputs, precaution.approach(model, shift, echoes)
    )
    return _Terms(cross, shift, exposure, direct.error)


@program(lambda equilibrium, *_, **__: equilibrium.distribution.size, ("T", "rank", "accuracy"))
def solved(
    equilibrium: Equilibrium, shocks: dict[str, Array], *, T: int, rank: int, accuracy: Accuracy
) -> SecondOrder:
    system = System(equilibrium, shocks, T)
    model = LinearModel(system, accuracy, many=True)
    first = kernel.impulses(model, shocks)
    has_households = bool(model.households.jacobians)
    cross, shift, exposure, rank_error = (
        _with_households(equilibrium, model, first, rank) if has_households else _of_aggregates(model, first)
    )
    risky = OrderedDict((name, system.steady[name] + x) for name, x in shift.path.variables.items())
    means = OrderedDict((name, x + _own(cross.variables[name]).sum() / 2) for name, x in risky.items())

    kinks = _kinks(system, *lax.stop_gradient((first,)))
    faults = [
        (equilibrium.status_code, ~equilibrium.ok),
        (Status.BAD_PARAMETER, ~is_valid_along(equilibrium.model, lax.stop_gradient(shocks)).all()),
        (Status.SINGULAR, model.verdict.is_singular),
        (Status.NOT_SMOOTH, (kinks[0] > 0) | _has_slight_shocks(system)),
        (Status.NOT_FINITE, ~jnp.isfinite(sum(x.sum() for x in jax.tree.leaves(first.path.variables)))),
        (Status.UNIT_ROOT, shift.drifts),
    ]
    levels = lax.stop_gradient({name: jnp.stack([x, means[name]]) for name, x in risky.items()})
    moved = {name: levels[name] - system.steady[name] for name in system.solved_parameters}
    status, trouble = judged(equilibrium, levels, {}, faults, changes=moved)
    identities = [first.path.equations(Kind.IDENTITY), shift.path.equations(Kind.IDENTITY)]
    identities.append(jax.tree.map(_own, cross.equations(Kind.IDENTITY)))
    measured = {
        "identity_error": jnp.stack([largest_error(x, equilibrium.sizes) for x in identities]).max(),
        "unsettled": _unsettled(system, first),
        "winding_number": model.verdict.winding_number,
        "kink_periods": kinks[1],
        "rank_error": rank_error,
    }
    solution = {
        "results": means,
        "risky_steady_state": risky,
        "first": OrderedDict(first.path.variables),
        "second": OrderedDict((name, kernel.by_ages(x)) for name, x in cross.variables.items()),
    }
    # The caller has the equilibrium, and returning it would copy it.
    unset: Any = None
    return SecondOrder(
        **jax.tree.map(lambda x: one_if(status == Status.OK) * x, solution),
        residuals=shift.path.residuals,
        measured=measured,
        ok=status == Status.OK,
        status_code=status,
        error=jnp.fmax(equilibrium.error, rank_error),
        equilibrium=unset,
        shocks=shocks,
        exposure=exposure,
        trouble=trouble,
    )


def _kinks(system: System, first: kernel.Impulse) -> Array:
    """The most periods in which a tiny innovation, and a large one, takes an equation past a kink."""

    def periods(size: Array, impulse: kernel.Impulse) -> Array:
        changes = impulse.shocks, impulse.path.variables, impulse.path.outcome.means
        shocks, *others = jax.tree.map(lambda x: size * x, changes)
        variables, means = ({name: system.steady[name] + x for name, x in own.items()} for own in others)
        path = impulse.path._replace(variables=variables, outcome=impulse.path.outcome._replace(means=means))
        return periods_past_kinks(system, path, system.rest._replace(shocks=shocks))

    sizes = jnp.array([_TINY, -_TINY, _LARGE, -_LARGE])
    return jax.vmap(lambda size: jax.vmap(periods, (None, 0))(size, first))(sizes).reshape(2, -1).max(axis=1)


def _unsettled(system: System, first: kernel.Impulse) -> Array:
    names = [*system.unknowns, *first.path.outcome.means] or list(first.path.variables)
    rounding = 1e3 * default_tolerance() * jnp.abs(jnp.stack([system.steady[name] for name in names])).max()
    responses = jnp.stack([first.path.variables[name] for name in names], axis=1)
    own = jax.vmap(unsettled, (0, None))(responses, rounding).max()
    return jnp.stack([own, *(unsettled(x, 0) for x in first.shocks.values())]).max()
