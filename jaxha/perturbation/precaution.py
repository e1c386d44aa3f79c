"""The risky steady state: where the economy rests if innovations are feared, but none comes.

Each equation, and each variable that one sets, holds in expectation. Tomorrow's innovations add half the
second derivative in them to every expectation, which shifts the steady state as a change in a parameter does.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.cycles.between import Between, Prospect
from jaxha.dynamics.clocks import Clock
from jaxha.dynamics.equations import OverTime
from jaxha.dynamics.households import Households, Inputs, Outcome, lagged
from jaxha.dynamics.linear import LinearModel, added
from jaxha.dynamics.system import Path, System
from jaxha.equilibrium.implicit import inverted
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.variables import Variables, defined
from jaxha.households.blocks import blocks_in, continuations_of, distribution_of
from jaxha.households.interface import State
from jaxha.households.stages.moves import Stay
from jaxha.numerics.precision import acceptable_error
from jaxha.numerics.products import matmul
from jaxha.perturbation.kernel import Impulse, as_before, cleared
from jaxha.perturbation.period import LinearPeriod, Moved, curvature
from jaxha.primitives.checks import is_traced

Values = Mapping[str, Array]
_DRAWS = "draws"


def draws(count: int) -> Array:
    """Equally likely innovations of so many shocks, which have the first two moments of any."""
    return count**0.5 * jnp.concatenate([jnp.eye(count), -jnp.eye(count)])


class AtRisk(OverTime):
    """All periods are alike, but for a surprise in the next. Each of its `draws` is a lane of `vmap`."""

    shape = ()

    def __init__(self, steady: Values, parameters: Values, variables: Values) -> None:
        super().__init__(steady, steady, Clock(1, 1.0))
        self._surprises = parameters, variables

    @property
    def t(self) -> Any:
        raise ValueError("second_order needs equations that are the same in every period, but one reads v.t")

    def lag(self, v: Variables, name: str) -> Any:
        return self.today(v, name)

    def lead(self, v: Variables, name: str) -> Any:
        return self.today(v, name) + self._surprises[name in defined(v)].get(name, 0)

    def expected(self, value: Any) -> Any:
        is_real = is_traced(value) and jnp.issubdtype(jnp.result_type(value), float)
        return lax.pmean(value, _DRAWS) if is_real else value


def feared(households: Households, first: Array, second: Array) -> Array:
    """What risk adds to the continuation that households expect, as they value it.

    `first` is its response on impact to each shock, and `second` the sum of its second derivatives.
    """
    household, surprises = households.steady, jnp.tensordot(draws(len(first)), first, 1, precision="highest")

    def expected(size: Array) -> Array:
        later = [households.state.continuation + size * x + size**2 / 2 * second for x in surprises]
        by_block = zip(*(continuations_of(household, x) for x in later), strict=True)
        valued = [
            Between.undrawn(block).expected(
                [Prospect(1 / len(later), Stay(), x) for x in own], block.own_prices(households.inputs.prices)
            )
            for block, own in zip(blocks_in(household), by_block, strict=True)
        ]
        return distribution_of(household, valued)

    return curvature(expected) / 2


def lasting_effects(equilibrium: Equilibrium, period: LinearPeriod, fear: Array) -> Moved:
    """The stationary changes in the mass and the means: with a row for each input, and last for `fear`."""
    point = equilibrium.model, equilibrium.prices, equilibrium.state

    def of_one(direct: tuple[Array, Moved]) -> Moved:
        later, mass = inverted(False, *point, State(direct[0], direct[1].mass))
        return Moved(mass, added(direct[1], period.foreseen(later), period.carried(mass)).means)

    alone = fear, jax.tree.map(lambda x: jnp.zeros_like(x[0]), period.by_inputs[1])
    return lax.map(of_one, jax.tree.map(lambda x, y: jnp.concatenate([x, y[None]]), period.by_inputs, alone))


class Shift(NamedTuple):
    """Of the risky steady state from the usual one. If it `drifts` there is none, as with a unit root."""

    path: Path
    mass: Array | None
    drifts: Array


def shift(
    model: LinearModel, first: Impulse, second: Values, lasting: Moved | None, named: Callable[..., Values]
) -> Shift:
    """`second` has each variable's second derivatives on impact, summed over the shocks."""
    system = model.system
    impact = jax.tree.map(lambda x: x[:, 0], (first.shocks, dict(first.path.variables)))

    def causes(inputs: Inputs, variance: Any) -> Array:
        return jnp.stack([*jax.tree.leaves(inputs), variance])

    def evaluate(x: Array, size: Array) -> Path:
        def respond(inputs: Inputs, _: set[str]) -> Outcome:
            if lasting is None:
                return Outcome({}, {}, {})
            changes = matmul(causes(inputs, size**2) - causes(system.households.inputs, 0), lasting.means)
            return Outcome({name: system.steady[name] + x for name, x in named(changes).items()}, {}, {})

        def of_draw(draw: Array) -> Path:
            parameters, variables = jax.tree.map(lambda x: size * matmul(draw, x), impact)
            variables = {name: x + size**2 / 2 * second[name] for name, x in variables.items()}
            parameters |= {name: variables[name] for name in system.solved_parameters}
            return system.for_ever(x, AtRisk(system.steady, parameters, variables), respond)

        lanes = jax.vmap(of_draw, axis_name=_DRAWS)(draws(len(first.x)))
        return jax.tree.map(lambda x: x.mean(axis=0), lanes)

    zero, drifts = jnp.zeros(len(system.unknowns)), jnp.bool(False)
    path = jax.tree.map(lambda x: x / 2, curvature(lambda size: evaluate(zero, size)))
    if model.factors is not None:
        by_x = jax.linearize(lambda x: evaluate(x, jnp.zeros(())), zero)[1]
        # In the units of the equations along a path, so that a slope which cancels over time shows as small.
        rows = model.factors.rows.reshape(len(zero), -1).max(axis=1)
        inverse = jnp.linalg.inv(jax.jacfwd(lambda x: by_x(x).gaps / rows)(zero))
        drifts = ~(jnp.abs(inverse).max() < 1 / acceptable_error())
        path = added(path, by_x(-matmul(inverse, path.gaps / rows)))
    if lasting is None:
        return Shift(path, None, drifts)
    return Shift(path, jnp.tensordot(causes(path.inputs, 1), lasting.mass, 1, precision="highest"), drifts)


def approach(model: LinearModel, found: Shift, echoes: Values) -> Inputs:
    """The households' inputs on the way there from the usual steady state, less those in it.

    `echoes` are the paths of their means after a start from the risky steady state's mass.
    """
    system: System = model.system
    means = {name: jnp.full(system.T, system.steady[name]) for name in echoes}

    def evaluate(before: dict[str, Array]) -> Path:
        return system.with_means(system.zero, system.rest._replace(before=before), means)

    direct = jax.jvp(evaluate, (system.rest.before,), (as_before(model, {}, found.path.variables),))[1]
    for name in map(lagged, system.households.grid_movers):
        direct.inputs.shocks[name] = direct.inputs.shocks[name].at[0].add(found.path.inputs.shocks[name])
    return jax.tree.map(jnp.negative, cleared(model, direct, echoes).inputs)
