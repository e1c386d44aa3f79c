"""One period of one type of household: its stages, backward and forward."""

import dataclasses
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.dtypes import float0

from jaxha.households.rivals import Forgone
from jaxha.households.staged.moves import Lottery, Turnover
from jaxha.households.staged.space import Space
from jaxha.households.staged.stage import Done, Linear, NoDerivative, Stage, Stepped
from jaxha.numerics.precision import acceptable_error, epsilon
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import first_failure

_COMPLAINTS = {
    Status.BAD_CHANCES: "has chances that are outside [0, 1] or do not sum to 1",
    Status.BAD_PARAMETER: "has an argument outside its range",
    Status.BAD_START: "has entrants with no place to start",
    Status.NO_ENTRY: "has no entrants",
}


class Plan(NamedTuple):
    """What each stage has done, and the states at the start of the period that lead to no feasible choice."""

    stages: tuple[Done, ...]
    stuck: Array | None

    def push(self, mass: Array) -> Array:
        return reduce(lambda mass, done: done.move.push(mass), self.stages, mass)

    def advance(self, mass: Array) -> Array:
        return self.stages[-1].move.advance(self.masses(mass)[-1])

    def expect(self, x: Array) -> Array:
        return reduce(lambda x, done: done.move.expect(x), reversed(self.stages), x)

    def masses(self, mass: Array) -> list[Array]:
        """The mass that enters each stage."""
        masses = [mass]
        for done in self.stages[:-1]:
            masses.append(done.move.advance(masses[-1]))
        return masses

    def expected_outputs(self, shape: tuple[int, ...], first: int = 0) -> dict[str, Array]:
        """Each output's mean, from each state at the start of the stage `first`."""
        outputs: dict[str, Array] = OrderedDict()
        for done in reversed(self.stages[first:]):
            later = {name: done.move.expect(x) for name, x in outputs.items()}
            outputs = OrderedDict(
                {name: jnp.broadcast_to(x, shape) for name, x in done.outputs.items()}, **later
            )
        return outputs

    def discounted(self, later: Array, flows: Sequence[Any] | None = None) -> Array:
        """The value at the start of the period of each stage's flow, and of `later` at its end."""
        for k, done in reversed(list(enumerate(self.stages))):
            later = done.move.follow(later) * (1 if done.discount is None else done.discount)
            later = later if flows is None or flows[k] is None else later + flows[k]
        return later

    @property
    def discounts(self) -> bool:
        return any(done.discount is not None for done in self.stages)

    def means(self, mass: Array, gross: bool) -> dict[str, Array]:
        pairs = zip(self.stages, self.masses(mass), strict=True)
        size = jnp.abs if gross else jnp.asarray
        means = OrderedDict(
            (name, jnp.sum(entering * size(x)))
            for done, entering in pairs
            for name, x in done.outputs.items()
        )
        return OrderedDict(
            means, **{name: size(x) for done in self.stages for name, x in done.constants.items()}
        )

    def below_grid(self, mass: Array) -> Array:
        """The mass that a stage would take below a grid."""
        pairs = zip(self.stages, self.masses(mass), strict=True)
        shares = [
            jnp.sum(jnp.where(weight < -max(1e-6, 100 * epsilon()), entering, 0))
            for done, entering in pairs
            if isinstance(done.move, Lottery)
            for weight in done.move.weights
        ]
        return sum(shares, jnp.zeros(()))

    def faulty(self, status: Status) -> Array:
        found = [done.faults[status].any() for done in self.stages if status in done.faults]
        return jnp.stack([jnp.bool(False), *found]).any()

    def in_trouble(self, mass: Array) -> Array:
        """The mass that has no feasible choice, or whose choice needs an upper envelope."""
        pairs = zip(self.stages, self.masses(mass), strict=True)
        masks = [(done.faults.get(Status.NOT_CONCAVE), entering) for done, entering in pairs]
        shares = (
            jnp.sum(jnp.where(mask, x, 0)) for mask, x in [*masks, (self.stuck, mass)] if mask is not None
        )
        return sum(shares, jnp.zeros(()))

    def fault(self) -> Array:
        """As `precondition`, for one period of a path, in which entry may pause."""
        entries = [done.move.entry for done in self.stages if isinstance(done.move, Turnover)]
        return first_failure(
            *((~self.faulty(status), status) for status in _COMPLAINTS if status != Status.NO_ENTRY),
            *((~jnp.any(x < -acceptable_error()), Status.NO_ENTRY) for x in entries if x is not None),
        )

    def precondition(self, *, every_state: bool) -> Array:
        """The status of what is wrong whatever the continuation is."""
        is_stuck = every_state and self.stuck is not None and self.stuck.any()
        return first_failure(
            *((~self.faulty(status), status) for status in _COMPLAINTS),
            (jnp.logical_not(is_stuck), Status.NO_FEASIBLE_CHOICE),
        )


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Any error in a user's functions, with whose they are."""
    try:
        yield
    except Exception as error:
        words = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        raise (NoDerivative if isinstance(error, NoDerivative) else ValueError)(
            f"in {culprit}: {words}"
        ) from error


@dataclasses.dataclass(frozen=True)
class Period:
    """Continuations pass between periods as one array, whose first axis lists the leaves of `structure`."""

    stages: Mapping[str, Stage]
    space: Space
    structure: Any

    def _spaces(self) -> list[Space]:
        """Once a stage has chosen an asset, households hold it on its grid."""
        spaces = [self.space]
        for stage in list(self.stages.values())[:-1]:
            chosen = {asset: self.space.grids[asset] for asset in stage.regrids(self.space.grids)}
            spaces.append(dataclasses.replace(self.space, held={**spaces[-1].held, **chosen}))
        return spaces

    def _steps(
        self, continuation: Array, maps: list[Linear] | None = None
    ) -> Iterator[tuple[str, Space, Stepped]]:
        """From the last stage to the first. Given a list of `maps`, it adds each stage's derivative."""
        later, stuck = self.structure.unflatten(list(continuation)), None
        for (name, stage), space in reversed(list(zip(self.stages.items(), self._spaces(), strict=True))):
            with blaming(f"the stage {name!r}"):
                if maps is None:
                    stepped = stage.backward(later, stuck, space)
                else:
                    stepped, linear = stage.linearize(later, stuck, space)
                    maps.append(linear)
            later, stuck = stepped.continuation, stepped.stuck
            yield name, space, stepped

    def linearize(
        self, continuation: Array
    ) -> tuple[tuple[Array, Plan], Callable[[Any], tuple[list[Array], Plan]]]:
        """As `jax.linearize` of `backward`, by each stage's own way. Continuations change as lists."""
        maps: list[Linear] = []
        today, plan = self.backward(continuation, maps)
        still: Any = None if plan.stuck is None else np.zeros(plan.stuck.shape, float0)

        def apply(change: Any) -> tuple[list[Array], Plan]:
            done: tuple[Done, ...]
            later, done = self.structure.unflatten(list(change)), ()
            for linear in maps:
                later, own = linear(later)
                done = own, *done
            return [jnp.broadcast_to(x, self.space.shape) for x in jax.tree.leaves(later)], Plan(done, still)

        return (today, plan), apply

    def backward(self, continuation: Array, maps: list[Linear] | None = None) -> tuple[Array, Plan]:
        names, _, steps = zip(*self._steps(continuation, maps), strict=True)
        leaves, structure = jax.tree.flatten(steps[-1].continuation)
        if structure != self.structure:
            found, wanted = (
                tree.unflatten(["..."] * tree.num_leaves) for tree in (structure, self.structure)
            )
            raise ValueError(
                f"from the stage {names[-1]!r} a period begins with the continuation {found}, but the guess, "
                f"with which it ends, is {wanted}. Each step must return all that it is given"
            )
        owners: dict[str, str] = {}
        for name, stepped in zip(names, steps, strict=True):
            for output in stepped.done.outputs:
                if owners.setdefault(output, name) != name:
                    raise ValueError(
                        f"the stages {name!r} and {owners[output]!r} both have the output {output!r}"
                    )
        return self.stacked(leaves), Plan(tuple(stepped.done for stepped in reversed(steps)), steps[-1].stuck)

    def forgone(self, continuation: Array, value: Array, thorough: bool) -> Forgone:
        """By brute force in each stage, given the `value` at the end. Where V is carried, that is used."""
        later, gain = self.structure.unflatten(list(continuation)), jnp.zeros(self.space.shape)
        consumption = gain
        for name, space, (today, _, done) in self._steps(continuation):
            value = later["V"] if space.carries_value else value
            own = self.stages[name].forgone(later, value, space, thorough)
            gain = done.move.follow(gain) + (0 if own is None else own)
            consumption = done.move.follow(consumption) + jnp.abs(done.outputs.get("C", 0))
            later, value = today, Plan((done,), None).discounted(value, [done.utility])
        return Forgone(gain, consumption)

    def stacked(self, leaves: Sequence[Array]) -> Array:
        return jnp.stack([jnp.broadcast_to(leaf, self.space.shape) for leaf in leaves])

    def complaint(self, continuation: Array, *, every_state: bool = True) -> str | None:
        """With concrete values: what is wrong in the first stage, counted backward, that has a fault."""
        stuck = None
        for name, space, stepped in self._steps(continuation):
            for status, mask in stepped.done.faults.items():
                if status in _COMPLAINTS and mask.any():
                    return f"the stage {name!r} {_COMPLAINTS[status]}" + f" at {space.first_state(mask)}" * (
                        mask.size > 1
                    )
            for x in jax.tree.leaves((stepped.continuation, stepped.done.outputs)):
                if jnp.isnan(x).any():
                    return f"the stage {name!r} gives NaN at {space.first_state(jnp.isnan(x))}"
            if stepped.stuck is None or not stepped.stuck.any():
                stuck = None
            elif self.stages[name].is_decision:
                stuck = f"in the stage {name!r} no choice is feasible at {space.first_state(stepped.stuck)}"
        return stuck if every_state else None
