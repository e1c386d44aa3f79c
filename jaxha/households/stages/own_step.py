"""The stage whose step the user writes."""

import inspect
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxha.households.stages.moves import Lottery, Move, Stay
from jaxha.households.stages.space import Preferences, Space, arguments_of
from jaxha.households.stages.stage import Done, Stage, Stepped, checked_name, leads_nowhere
from jaxha.numerics import interpolation
from jaxha.primitives.checks import as_floats, require
from jaxha.primitives.utility import crra


class Step(Stage):
    """A stage of your own: `function(later, ...)` returns (continuation, outputs).

    `later` is the continuation at the end of the stage, over the states then. The other arguments name states
    and inputs; `a` is today's holding of an asset, and `a_grid` the nodes that `later` is on, which differ
    only while a borrowing limit moves. `outputs` are individual quantities, named as their means are in the
    equations. An asset's name in capitals is the amount chosen, and moves households there; in small letters
    it moves them and is no aggregate. `mpc` adds its payment to an argument named `windfall`, which may
    have a default of zero.

    Args:
        function: The step.
        beta: The discount factor, which only `welfare` reads. Flow utility is the output "U", or else CRRA in
            "C".
        sigma: Risk aversion, likewise.
        name: Its name in `by_stage` and in messages.
    """

    is_own = True
    bears_no_future = keeps_span = False

    def __init__(
        self, function: Callable[..., Any], *, beta: Any = None, sigma: Any = None, name: str | None = None
    ) -> None:
        require(callable(function), f"a Step needs a function, not {function!r}")
        require(len(arguments_of(function)) > 0, "a Step's function takes the later continuation first")
        if not (sigma is None or callable(sigma)):
            as_floats("sigma", sigma)
        self.function, self.beta, self.sigma = function, beta, sigma
        self.name = checked_name(name, getattr(function, "__name__", "step").replace("<lambda>", "step"))
        self._windfall = inspect.signature(function).parameters.get("windfall")
        self.takes_windfall = self._windfall is not None

    def asks_for(self) -> Iterable[str]:
        return *arguments_of(self.function)[1:], *arguments_of(self.beta), *arguments_of(self.sigma)

    def regrids(self, assets: Iterable[str]) -> tuple[str, ...]:
        return tuple(asset for asset in assets if f"{asset}_grid" in self.asks_for())

    def preferences(self, space: Space) -> Preferences | None:
        if self.beta is None and self.sigma is None:
            return None
        return Preferences(space.evaluate(self.beta), space.evaluate(self.sigma))

    def _call(self, later: Any, space: Space) -> Any:
        if self._windfall is None or not space.pays_own_step:
            return space.evaluate(self.function, later)
        usual = space["windfall"] if "windfall" in arguments_of(self.function) else self._windfall.default
        return space.evaluate(partial(self.function, windfall=usual + space.windfall), later)

    def _chosen(self, outputs: dict[str, Array], space: Space) -> dict[str, Array]:
        """The amount of each asset that is chosen. What is no aggregate is taken out of `outputs`."""
        for axis in space.levels:
            require(
                axis not in outputs,
                f"it returns the discrete state {axis!r}, which only Draw and Choose move",
            )
        amounts = {asset: outputs.pop(asset, outputs.get(asset.upper())) for asset in space.grids}
        return {asset: amount for asset, amount in amounts.items() if amount is not None}

    def backward(self, later: Any, stuck: Array | None, space: Space) -> Stepped:
        result = self._call(later, space)
        if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping)):
            raise ValueError("a step must return (continuation, outputs), where outputs is a dict")
        today = jax.tree.map(
            lambda x: jnp.broadcast_to(space.fitting("the step's continuation", x), space.shape), result[0]
        )
        outputs = OrderedDict((name, space.fitting(f"the step's {name}", x)) for name, x in result[1].items())
        done = Done(self._move(self._chosen(outputs, space), space), outputs)
        if self.beta is not None:
            done = done._replace(discount=space.over_states("beta", self.beta), utility=outputs.get("U"))
        if self.sigma is not None and "C" in outputs:
            utility = outputs["U"] if "U" in outputs else crra(outputs["C"], space.evaluate(self.sigma))
            done = done._replace(utility=utility, worth=outputs["C"] ** (1 - space.evaluate(self.sigma)))
        return Stepped(today, leads_nowhere(done.move, stuck), done)

    def _move(self, chosen: Mapping[str, Array], space: Space) -> Move:
        for asset in chosen:
            is_aware = space.held[asset] is space.grids[asset] or asset in self.regrids(space.grids)
            require(is_aware, f"the grid of {asset} moves, so it must take {asset}_grid beside {asset}")
        places = [
            interpolation.locate(space.grids[name], jnp.broadcast_to(x, space.shape))
            for name, x in chosen.items()
        ]
        if not places:
            return Stay()
        nodes, weights = zip(*places, strict=True)
        return Lottery(nodes, weights, tuple(map(space.axes.index, chosen)))


def interpolate(points: ArrayLike, knots: ArrayLike, values: ArrayLike) -> Array:
    """Linear interpolation along the last axis, continued past the ends. Other axes broadcast.

    Args:
        points: Where to read the line.
        knots: They must rise. Each state may have its own.
        values: At the knots.

    Returns:
        The values at the points.
    """
    points, knots, values = map(as_floats, ("points", "knots", "values"), (points, knots, values))
    rows = jnp.broadcast_shapes(*(x.shape[:-1] for x in (points, knots, values)))
    require(
        min(points.ndim, knots.ndim, values.ndim) > 0 and knots.shape[-1] == values.shape[-1] > 1,
        "interpolate needs points, and as many values as knots, along the last axis",
    )
    knots, values = (x if x.ndim == 1 else jnp.broadcast_to(x, (*rows, x.shape[-1])) for x in (knots, values))
    return interpolation.interpolate(
        values, *interpolation.locate(knots, jnp.broadcast_to(points, (*rows, points.shape[-1])))
    )
