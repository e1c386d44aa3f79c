"""One period of the households around their steady state, to first order."""

from collections import OrderedDict
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.dynamics.households import Households, Inputs
from jaxha.dynamics.linear import added


class Given(NamedTuple):
    """What a period starts from: the continuation that is expected after it, its inputs, and its mass."""

    later: Array
    inputs: Inputs
    mass: Array


class Moved(NamedTuple):
    """Tomorrow's mass, and today's means of the outputs, in the order of their names."""

    mass: Array
    means: Array


def second_derivative(function: Any, point: Any, one: Any, other: Any) -> Any:
    """In these two directions."""
    return jax.jvp(lambda point: jax.jvp(function, (point,), (one,))[1], (point,), (other,))[1]


def curvature(function: Any) -> Any:
    """The second derivative at zero of a function of one number."""
    return second_derivative(function, jnp.zeros(()), jnp.ones(()), jnp.ones(()))


class LinearPeriod:
    """`step` is the period itself. The other methods take and give changes."""

    def __init__(self, households: Households) -> None:
        self.households, (later, mass) = households, households.state
        self.rest = Given(later, households.inputs, mass)
        inputs = self.rest.inputs
        structure: Any = jax.tree.structure(inputs)
        (_, policy), by_input = jax.linearize(partial(households.backward, later), inputs)
        self.outputs = list(
            jax.eval_shape(lambda: OrderedDict(households.forward(mass, policy, inputs)[1].means))
        )

        def of_input(change: Inputs) -> tuple[Array, Moved]:
            today, d_policy = by_input(change)
            return today, jax.jvp(partial(self._moved, mass), (policy, inputs), (d_policy, change))[1]

        # With a row for each input.
        self.by_inputs = lax.map(of_input, structure.unflatten(jnp.eye(structure.num_leaves)))
        self._by_later = households.at(inputs).shortcuts.linear_backward(later, inputs.prices)
        self._by_policy = jax.linearize(lambda policy: self._moved(mass, policy, inputs), policy)[1]
        self.carried = jax.linearize(lambda mass: self._moved(mass, policy, inputs), mass)[1]
        self._expectation = households.at(inputs).shortcuts.expectation(mass, policy)

    def _moved(self, mass: Array, policy: Any, inputs: Inputs) -> Moved:
        tomorrow, outcome = self.households.forward(mass, policy, inputs)
        return Moved(tomorrow, jnp.stack([outcome.means[name] for name in self.outputs]))

    def named(self, means: Array) -> Mapping[str, Array]:
        return dict(zip(self.outputs, means, strict=True))

    def step(self, given: Given) -> tuple[Array, Moved]:
        today, policy = self.households.backward(given.later, given.inputs)
        return today, self._moved(given.mass, policy, given.inputs)

    def earlier(self, later: Array) -> Array:
        """Today's continuation, from tomorrow's."""
        return self._by_later(later)[0]

    def foreseen(self, later: Array) -> Moved:
        """What tomorrow's continuation moves, by way of today's choices."""
        return self._by_policy(self._by_later(later)[1])

    def of_inputs(self, inputs: Inputs) -> tuple[Array, Moved]:
        changes = jnp.stack(jax.tree.leaves(inputs))
        return jax.tree.map(lambda x: jnp.tensordot(changes, x, 1, precision="highest"), self.by_inputs)

    def continuations(self, inputs: Inputs) -> tuple[Array, Array]:
        """Along a path of inputs: that of period 0, and the one that follows each period."""

        def earlier(later: Array, now: Inputs) -> tuple[Array, Array]:
            return self.earlier(later) + self.of_inputs(now)[0], later

        return lax.scan(earlier, jnp.zeros_like(self.rest.later), inputs, reverse=True)

    def history(self, inputs: Inputs) -> tuple[Array, Given]:
        """Along inputs that are news in period 0: the first continuation, and each period's start."""

        def later(mass: Array, now: tuple[Array, Inputs]) -> tuple[Array, Array]:
            return added(self.carried(mass), self.foreseen(now[0]), self.of_inputs(now[1])[1]).mass, mass

        first, awaited = self.continuations(inputs)
        masses = lax.scan(later, jnp.zeros_like(self.rest.mass), (awaited, inputs))[1]
        return first, Given(awaited, inputs, masses)

    def expectations(self, T: int) -> Array:
        """Over (output, period, states): the slope of that period's mean in the mass of period 0."""

        def of_output(unit: Array) -> Array:
            first = jax.linear_transpose(lambda x: self.carried(x).means, self.rest.mass)(unit)[0]
            return lax.scan(lambda x, _: (self._expectation(x)[0], x), first, length=T)[1]

        return lax.map(of_output, jnp.eye(len(self.outputs)))
