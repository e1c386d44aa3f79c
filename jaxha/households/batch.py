"""Many populations of the same households, one for each country, sector or region, compiled once."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.interface import Household, Prices, State, Stationary, Traits
from jaxha.households.means import Means
from jaxha.numerics.platform import is_parallel, map_lanes
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import as_count

TAKE_ONE = "the households are batched; take one member first, with .block(0)"


class Batched(NamedTuple):
    """What a model's `household` returns to ask for a batch."""

    households: Any
    members: int


def batched(households: Any, members: int) -> Any:
    """One population of these households for each country, sector or region.

    Write them for one member. Of each input that is an array, and of each such argument of the model's
    `household`, a member sees its own entry. Their aggregates are arrays.

    Args:
        households: Those of one member, or a dict of blocks of them.
        members: How many there are.

    Returns:
        What the model's `household` should return.
    """
    return Batched(households, as_count("members", members, 1))


class Batch(Household):
    """Each array of its state has an axis of members in front. The `first` stands for all in its traits."""

    first: Household
    arguments: Prices
    members: int = eqx.field(static=True)
    # From one member's arguments to its households.
    build: Callable[[Prices], Household] = eqx.field(static=True)

    def spread(self, prices: Prices) -> Prices:
        """With an entry for each member."""
        for name, x in prices.items():
            if jnp.shape(x) not in ((), (self.members,)):
                raise ValueError(
                    f"the households' input {name} must be a number, or one for each of their "
                    f"{self.members} members, not of shape {jnp.shape(x)}"
                )
        return OrderedDict((name, jnp.broadcast_to(x, self.members)) for name, x in prices.items())

    def each(self, function: Callable[..., Any], *trees: Any) -> Any:
        """function(households, *their parts of the trees), stacked."""

        def of_member(_: Array, arguments: Prices, *own: Any) -> Any:
            return function(self.build(arguments), *own)

        return map_lanes(of_member, jnp.arange(self.members), self.spread(self.arguments), *trees)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.members, *self.first.shape

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.first.inputs

    @property
    def traits(self) -> Traits:
        own = self.first.traits
        return Traits(
            own_names=own.own_names, has_natural_limit=own.has_natural_limit, has_unit_mass=own.has_unit_mass
        )

    def blank_state(self) -> State:
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (self.members, *x.shape)), self.first.blank_state())

    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        def solved(household: Household, prices: Prices, start: State) -> Stationary:
            return household.stationary(prices, start, tolerance)

        def in_turn(last: State, own: tuple[Prices, Prices, State]) -> tuple[State, Stationary]:
            """A member with no start of its own begins where the one before it ended."""
            arguments, prices, start = own
            is_blank = jnp.isnan(start.distribution.ravel()[0])
            start = jax.tree.map(lambda x, y: jnp.where(is_blank, x, y), last, start)
            found = solved(self.build(arguments), prices, start)
            return jax.tree.map(
                lambda x: jnp.where(found.status == Status.OK, x, jnp.nan), found.state
            ), found

        if is_parallel():
            found = self.each(solved, self.spread(prices), start)
        else:
            members = self.spread(self.arguments), self.spread(prices), start
            found = lax.scan(in_turn, self.first.blank_state(), members)[1]
        status = found.status[jnp.argmax(found.status != Status.OK)]
        return found._replace(status=status, error=jnp.where(found.status == status, found.error, 0).max())

    def optimality(self, continuation: Array, prices: Prices) -> tuple[Array, Any]:
        return self.each(lambda own, *x: own.optimality(*x), continuation, self.spread(prices))

    def imbalance(self, distribution: Array, policy: Any) -> Array:
        return self.each(lambda own, *x: own.imbalance(*x), distribution, policy)

    def means(self, distribution: Array, policy: Any, *, gross: bool = False) -> Means:
        return self.each(lambda own, *x: own.means(*x, gross=gross), distribution, policy)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        """Paths, derivatives and tools work on one member at a time."""
        raise ValueError(TAKE_ONE)

    backward = forward = outputs = solve_backward = solve_forward = on_grids = _refuse


def over_members(household: Household, function: Callable[..., Any], prices: Prices, *trees: Any) -> Any:
    """function(household, prices, *trees) or, for a batch, that of each member, stacked."""
    if isinstance(household, Batch):
        return household.each(function, household.spread(prices), *trees)
    return function(household, prices, *trees)


def entry(prices: Prices, k: Any) -> Prices:
    """The prices that one member sees."""
    return OrderedDict(
        (name, jnp.asarray(x)[k] if getattr(x, "ndim", 0) else x) for name, x in prices.items()
    )
