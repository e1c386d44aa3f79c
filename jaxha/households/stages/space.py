"""What a stage sees: the states of one type of household, and all that its functions may ask for by name."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.primitives.chains import MarkovChain
from jaxha.primitives.checks import as_floats


def arguments_of(value: Any) -> tuple[str, ...]:
    """What a function asks for: its arguments that have no default. A constant asks for nothing."""
    if not callable(value):
        return ()
    parameters = inspect.signature(value).parameters.values()
    return tuple(
        p.name
        for p in parameters
        if p.default is p.empty and p.kind < p.VAR_KEYWORD and p.kind != p.VAR_POSITIONAL
    )


class Preferences(NamedTuple):
    """The discount factor, the curvature of CRRA utility or None, and the weight of consumption in it."""

    beta: Any
    sigma: Any
    weight: Any = 1.0


@dataclasses.dataclass(frozen=True)
class Space:
    """Arrays have one axis for each of the discrete `levels`, and then one for each of the asset `grids`.

    A stage begins with wealth on the nodes `held`. `known` has the inputs, and the numbers of this type.
    """

    levels: Mapping[str, Array]
    grids: Mapping[str, Array]
    held: Mapping[str, Array]
    known: Mapping[str, Any]
    chains: Mapping[str, MarkovChain]
    preferences: Callable[["Space"], Preferences]
    # Whether some stage needs the value beside its slopes, and whether one is a discrete choice.
    carries_value: bool
    has_choice: bool
    bears_no_future: bool
    # Whether a budget, a reward or a chance depends on an asset, so that the value may jump.
    reads_wealth: bool
    # Whether it is the standard problem: shocks, and one concave choice of one asset, for ever.
    is_standard: bool
    # Whether agents leave, and whether the continuation then has "span", the value of one util a period.
    has_exits: bool
    carries_span: bool
    # An unforeseen payment, by which propensities to consume are measured. It goes to a step of the user's
    # own only if no ready stage has a budget.
    pays_own_step: bool
    windfall: Any = 0.0

    @property
    def axes(self) -> tuple[str, ...]:
        return *self.levels, *self.grids

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in (*self.levels.values(), *self.grids.values()))

    def along(self, axis: str, values: Array) -> Array:
        """One value for each point of an axis, in a shape that broadcasts against the states."""
        return values.reshape(-1, *(1,) * (len(self.axes) - 1 - self.axes.index(axis)))

    def __getitem__(self, name: str) -> Array:
        states = {**self.levels, **self.held}
        if name in states:
            return self.along(name, states[name])
        asset = name.removesuffix("_grid")
        return self.grids[asset] if asset in self.grids else self.known[name]

    def evaluate(self, value: Any, *first: Any, **own: Any) -> Any:
        """A constant, or a function at its `first` arguments and then at those that it names."""
        if not callable(value):
            return value
        names = arguments_of(value)[len(first) :]
        return value(*first, **{name: own[name] if name in own else self[name] for name in names})

    def over_states(self, what: str, value: Any, **own: Any) -> Array:
        """`evaluate`, for what may differ between states. The result is a number or has every axis."""
        array = self.fitting(what, self.evaluate(value, **own))
        if array.size > 1 and not callable(value):
            raise ValueError(f"{what} must be a number or a function of the states, not an array")
        return array

    def fitting(self, what: str, value: Any) -> Array:
        """`value` as floats, if it broadcasts against the states."""
        array = as_floats(what, value)
        sizes = zip(array.shape[::-1], self.shape[::-1], strict=False)
        if array.ndim > len(self.shape) or any(n not in (1, m) for n, m in sizes):
            raise ValueError(f"{what} has shape {array.shape}, not ({', '.join(self.axes)}) = {self.shape}")
        return array.reshape((1,) * (len(self.shape) - array.ndim) + array.shape) if array.ndim else array

    def slope(self, asset: str, function: Callable[["Space"], Array]) -> Array:
        """The derivative, state by state, of what `function` computes from today's holding of an asset."""

        def at(nodes: Array) -> Array:
            return function(dataclasses.replace(self, held={**self.held, asset: nodes}))

        return jax.jvp(at, (self.held[asset],), (jnp.ones_like(self.held[asset]),))[1]

    def first_state(self, mask: Any) -> str:
        """In words, the first state in which a concrete mask is true."""
        index = np.unravel_index(np.argmax(np.broadcast_to(mask, self.shape)), self.shape)
        return ", ".join(
            f"{axis} = {float(self[axis].ravel()[k]):.6g}" for axis, k in zip(self.axes, index, strict=True)
        )
