"""Several named blocks of households as one, whose state holds theirs end to end."""

import functools
import math
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import permutations
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxha.households.arguments import checked_names
from jaxha.households.batch import TAKE_ONE, Batch
from jaxha.households.interface import (
    Grids,
    Household,
    Prices,
    Shortcuts,
    State,
    Stationary,
    Traits,
    Troubles,
)
from jaxha.households.means import Means
from jaxha.households.reporting import Reporting
from jaxha.outcomes.failures import Status, require_known
from jaxha.primitives.checks import first_failure, require, require_kind


class _Renamed(NamedTuple):
    household: Household
    inputs: Mapping[str, str]


def renamed(household: Household, **inputs: str) -> Any:
    """A block of households that reads some inputs under other names, as in `renamed(savers, w="w_home")`.

    Args:
        household: The block.
        **inputs: For some of its inputs, the model's variable to read instead.

    Returns:
        The block, for the dict that a model's `household` returns.
    """
    require(isinstance(household, Household), f"renamed needs households, not {type(household).__name__}")
    for name, other in inputs.items():
        require_kind(f"the new name of {name}", other, str, "a name")
    require_known("household input", inputs, household.inputs)
    return _Renamed(household, inputs)


class Block(eqx.Module):
    """Households, their name, and each of their inputs with its name in the model."""

    household: Reporting
    name: str = eqx.field(static=True)
    inputs: tuple[tuple[str, str], ...] = eqx.field(static=True)

    def own_prices(self, prices: Prices) -> Prices:
        return OrderedDict((own, prices[name]) for own, name in self.inputs)

    def label(self, name: str) -> str:
        return f"{name}_{self.name}" if self.name else name

    def own(self, labelled: Mapping[str, Any]) -> dict[str, Any]:
        """The entries with this block's label, without it."""
        ending = self.label("")
        return OrderedDict((k.removesuffix(ending), x) for k, x in labelled.items() if k.endswith(ending))


def blocks_in(household: Household) -> tuple[Block, ...]:
    """Households that are not in blocks are one block with no name. A batch has its first member's."""
    if isinstance(household, Batch):
        return blocks_in(household.first)
    if isinstance(household, Blocks):
        return household.blocks
    assert isinstance(household, Reporting)
    return (Block(household, "", tuple((name, name) for name in household.inputs)),)


def blocks_of(household: Household, state: State) -> Iterable[tuple[Block, State]]:
    """Each block with its part of `state`."""
    require(not isinstance(household, Batch), TAKE_ONE)
    states = household.states(state) if isinstance(household, Blocks) else [state]
    return zip(blocks_in(household), states, strict=True)


def continuations_of(household: Household, continuation: Array) -> list[Array]:
    return household._continuations(continuation) if isinstance(household, Blocks) else [continuation]


def masses_of(household: Household, distribution: Array) -> list[Array]:
    return household._masses(distribution) if isinstance(household, Blocks) else [distribution]


def policies_of(household: Household, policy: Any) -> Sequence[Any]:
    return policy if isinstance(household, Blocks) else [policy]


def distribution_of(household: Household, parts: Sequence[Array]) -> Array:
    """The distribution, or the continuation, whose blocks have these."""
    return _joined(parts) if isinstance(household, Blocks) else parts[0]


def with_households(household: Household, parts: Sequence[Reporting]) -> Household:
    """The same blocks, of these households."""
    return household._replaced(parts) if isinstance(household, Blocks) else parts[0]


def _joined(arrays: Iterable[Array]) -> Array:
    return jnp.concatenate([x.ravel() for x in arrays])[None]


def _split(joined: Array, shapes: Iterable[tuple[int, ...]]) -> list[Array]:
    shapes = list(shapes)
    pieces = jnp.split(joined.ravel(), np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]


class Blocks(Household):
    """Each block has a mass of one, and aggregates and grids whose names end in its own."""

    blocks: tuple[Block, ...]

    def __init__(self, households: Mapping[str, Any]) -> None:
        names = checked_names("the names of the blocks of households", households)
        require(len(names) > 0, "the dict of households is empty")
        for short, long in permutations(names, 2):
            require(not long.endswith(f"_{short}"), f"the block {long!r} must not end in the name {short!r}")
        blocks = []
        for name, given in households.items():
            household, new = given if isinstance(given, _Renamed) else (given, {})
            if not isinstance(household, Reporting):
                raise ValueError(f"the block {name!r} must be households, not {type(household).__name__}")
            blocks.append(Block(household, name, tuple((own, new.get(own, own)) for own in household.inputs)))
        self.blocks = tuple(blocks)

    @property
    def _households(self) -> list[Reporting]:
        return [block.household for block in self.blocks]

    def _each(self, *parts: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
        return zip(self._households, *parts, strict=True)

    def _replaced(self, households: Iterable[Reporting]) -> Self:
        blocks = tuple(
            Block(own, block.name, block.inputs) for own, block in zip(households, self.blocks, strict=True)
        )
        return eqx.tree_at(lambda whole: whole.blocks, self, blocks)

    def _prices(self, prices: Prices) -> list[Prices]:
        return [block.own_prices(prices) for block in self.blocks]

    def _continuations(self, joined: Array) -> list[Array]:
        return _split(joined, (jax.eval_shape(h.blank_state).continuation.shape for h in self._households))

    def _masses(self, joined: Array) -> list[Array]:
        return _split(joined, (household.shape for household in self._households))

    def states(self, state: State) -> list[State]:
        return list(map(State, self._continuations(state.continuation), self._masses(state.distribution)))

    def labelled(self, parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
        pairs = zip(self.blocks, parts, strict=True)
        return OrderedDict((block.label(name), x) for block, part in pairs for name, x in part.items())

    @property
    def shape(self) -> tuple[int, ...]:
        return 1, sum(math.prod(household.shape) for household in self._households)

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for block in self.blocks for _, name in block.inputs))

    def blank_state(self) -> State:
        return State(*map(_joined, zip(*(h.blank_state() for h in self._households), strict=True)))

    def with_step(self, dt: Any, *, rough: bool = False) -> Self:
        return self._replaced(household.with_step(dt, rough=rough) for household in self._households)

    def at_prices(self, prices: Prices) -> Self:
        return self._replaced(h.at_prices(own) for h, own in self._each(self._prices(prices)))

    def _stepped(self, method: str, continuation: Array, prices: Prices) -> tuple[Array, Any]:
        each = self._each(self._continuations(continuation), self._prices(prices))
        results, policies = zip(*(getattr(h, method)(*own) for h, *own in each), strict=True)
        return _joined(results), policies

    def backward(self, continuation: Array, prices: Prices) -> tuple[Array, Any]:
        return self._stepped("backward", continuation, prices)

    def optimality(self, continuation: Array, prices: Prices) -> tuple[Array, Any]:
        return self._stepped("optimality", continuation, prices)

    def _on_masses(self, method: str, distribution: Array, policy: Any, **options: Any) -> list[Any]:
        each = self._each(self._masses(distribution), policy)
        return [getattr(household, method)(*own, **options) for household, *own in each]

    def forward(self, distribution: Array, policy: Any) -> Array:
        return _joined(self._on_masses("forward", distribution, policy))

    def period(self, distribution: Array, policy: Any) -> tuple[Array, Array]:
        tomorrow, measured = zip(*self._on_masses("period", distribution, policy), strict=True)
        return _joined(tomorrow), _joined(measured)

    def imbalance(self, distribution: Array, policy: Any) -> Array:
        return _joined(self._on_masses("imbalance", distribution, policy))

    def outputs(self, policy: Any) -> dict[str, Array]:
        raise ValueError(
            f"the households are in blocks; take one first, with .block({self.blocks[0].name!r})"
        )

    def means(self, distribution: Array, policy: Any, *, gross: bool = False) -> Means:
        overall, by_type = zip(*self._on_masses("means", distribution, policy, gross=gross), strict=True)
        return Means(self.labelled(overall), self.labelled(by_type))

    def troubles(self, distribution: Array, policy: Any) -> Troubles:
        by_block = self._on_masses("troubles", distribution, policy)
        *shares, faults = ([x for x in own if x is not None] for own in zip(*by_block, strict=True))
        below_grid, insolvent = (functools.reduce(jnp.add, own) if own else None for own in shares)
        fault = first_failure(*((status == Status.OK, status) for status in faults)) if faults else None
        return Troubles(below_grid, insolvent, fault)

    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        solved = [
            h.stationary(*own, tolerance) for h, *own in self._each(self._prices(prices), self.states(start))
        ]
        states, policies, statuses, errors = zip(*solved, strict=True)
        status = first_failure(*((status == Status.OK, status) for status in statuses))
        error = jnp.max(jnp.where(jnp.stack(statuses) == status, jnp.stack(errors), -jnp.inf))
        return Stationary(State(*map(_joined, zip(*states, strict=True))), policies, status, error)

    def solve_backward(self, state: State, prices: Prices, b: Array, transposed: bool) -> Array:
        each = self._each(self.states(state), self._prices(prices), self._continuations(b))
        return _joined(household.solve_backward(*own, transposed) for household, *own in each)

    def solve_forward(self, state: State, policy: Any, b: Array, transposed: bool) -> Array:
        each = self._each(self.states(state), policy, self._masses(b))
        return _joined(household.solve_forward(*own, transposed) for household, *own in each)

    def structure(self) -> Any:
        return [household.structure() for household in self._households]

    @property
    def traits(self) -> Traits:
        own = [household.traits for household in self._households]
        return Traits(
            own_names="; ".join(dict.fromkeys(x.own_names for x in own if x.own_names)),
            movable_grids=tuple(self.labelled(dict.fromkeys(x.movable_grids) for x in own)),
            has_natural_limit=any(x.has_natural_limit for x in own),
            has_unit_mass=all(x.has_unit_mass for x in own),
        )

    @property
    def shortcuts(self) -> Shortcuts:
        return _SideBySide(self)

    @property
    def asset_grids(self) -> dict[str, Array]:
        return self.labelled(household.asset_grids for household in self._households)

    def on_grids(self, grids: Grids, *, arriving: bool = False) -> Self:
        owned = self._each(block.own(grids) for block in self.blocks)
        return self._replaced(h.on_grids(own, arriving=arriving) if own else h for h, own in owned)

    def marginals(self, distribution: Array) -> dict[str, Array]:
        return self.labelled(h.marginals(mass) for h, mass in self._each(self._masses(distribution)))


class _SideBySide(Shortcuts):
    """Each block's own."""

    def _of_blocks(self, method: str, *parts: Iterable[Any]) -> list[Any]:
        return [getattr(h.shortcuts, method)(*own) for h, *own in self.household._each(*parts)]

    def linear_backward(self, continuation: Array, prices: Prices) -> Callable[[Array], tuple[Array, Any]]:
        parts = self.household._continuations(continuation)
        maps = self._of_blocks("linear_backward", parts, self.household._prices(prices))
        # A pytree, if theirs are.
        split = functools.partial(_split, shapes=[x.shape for x in parts])
        return Partial(functools.partial(_side_by_side, split, tuple), maps)

    def packed(self, policy: Any) -> Any:
        return self._of_blocks("packed", policy)

    def unpacked(self, packed: Any, prices: Prices) -> Any:
        return tuple(self._of_blocks("unpacked", packed, self.household._prices(prices)))

    def imprint(self, distribution: Array, policy: Any) -> Array:
        return _joined(self._of_blocks("imprint", self.household._masses(distribution), policy))

    def left_out(self, policy: Any) -> Any:
        return self._of_blocks("left_out", policy)

    def expectation(self, distribution: Array, policy: Any) -> Callable[[Array], tuple[Array, Array]]:
        split = self.household._masses
        maps = self._of_blocks("expectation", split(distribution), policy)
        return functools.partial(_side_by_side, split, _joined, maps)


def _side_by_side(
    split: Callable[[Array], list[Array]], collect: Callable[[Any], Any], maps: list[Any], x: Array
) -> tuple[Array, Any]:
    firsts, seconds = zip(*(own(part) for own, part in zip(maps, split(x), strict=True)), strict=True)
    return _joined(firsts), collect(seconds)
