"""What a stage is."""

import abc
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxha.households.staged.moves import Move
from jaxha.households.staged.space import Preferences, Space
from jaxha.outcomes.failures import Status, unknown_name
from jaxha.primitives.checks import require, require_kind


class Done(NamedTuple):
    """What a stage leaves for the way forward. Arrays broadcast against the states at its start.

    `faults` has, by the status that it leads to, where the stage's problem is ill-posed. `constants` are
    aggregates that are no means. Welfare is the stage's `utility`, whose slope in the log of consumption is
    `worth`, and the `discount` on all that follows. `at_kink` weighs the states whose slopes mislead.
    """

    move: Move
    outputs: Mapping[str, Array] = OrderedDict()
    faults: Mapping[Status, Array] = {}
    utility: Array | None = None
    worth: Array | None = None
    discount: Any = None
    constants: Mapping[str, Array] = {}
    at_kink: Array | None = None


class Stepped(NamedTuple):
    """The continuation at the start of a stage, the states with no feasible choice if any, and the rest."""

    continuation: Any
    stuck: Array | None
    done: Done


Linear = Callable[[Any], tuple[Any, Done]]


class NoDerivative(ValueError):
    """A step can be taken, but JAX cannot differentiate it."""


class Stage(abc.ABC):
    """A part of a period: it steps a continuation backward, and says how mass moves forward."""

    name: str
    # Whether households act in it.
    is_decision = True
    # Whether it is known to cope with marginal values of zero, as before a certain death.
    bears_no_future = True

    @abc.abstractmethod
    def asks_for(self) -> Iterable[str]:
        """The states and inputs that its functions name."""

    def depends_on(self) -> Iterable[str]:
        """Those of them that bear on choices, as further outputs do not."""
        return self.asks_for()

    def check(self, levels: Mapping[str, Any], grids: Mapping[str, Any]) -> None:  # noqa: B027
        """Raise if it does not fit households with these axes."""

    def needs_value_with(self, assets: Iterable[str]) -> bool:
        """Whether it needs the value "V" beside the marginal values, in households with these assets."""
        return False

    def switches(self) -> tuple[str, ...]:
        """The discrete states that it moves."""
        return ()

    def regrids(self, assets: Iterable[str]) -> tuple[str, ...]:
        """The assets that it chooses on their grid, from holdings on any nodes."""
        return ()

    def preferences(self, space: Space) -> Preferences | None:
        """Those behind its utility, if it has any."""
        return None

    def guess(self, space: Space) -> dict[str, Array] | None:
        """A continuation to start from, if it knows one."""
        return None

    @abc.abstractmethod
    def backward(self, later: Any, stuck: Array | None, space: Space) -> Stepped:
        """From the continuation at its end, and the states there that have no feasible choice."""

    def patience(self, space: Space) -> Array | None:
        """The least beta (1 + r) of any state, if households save in it at a known return."""
        return None

    def may_miss_the_best(self, space: Space) -> bool:
        """Whether its method can settle on a choice that is not the best, in households like these."""
        return False

    def forgone(self, later: Any, value: Array, space: Space, thorough: bool) -> Array | None:
        """What each state would gain, in goods, by brute force on the `value` at its end, if it can tell."""
        return None

    def linearize(self, later: Any, stuck: Array | None, space: Space) -> tuple[Stepped, Linear]:
        """`backward`, and the map from a change in `later` to those in the continuation and the `Done`."""

        def step(later: Any) -> tuple[tuple[Any, Done], Array | None]:
            stepped = self.backward(later, stuck, space)
            return (stepped.continuation, stepped.done), stepped.stuck

        try:
            (today, done), linear, stuck_today = jax.linearize(step, later, has_aux=True)
        except (NotImplementedError, TypeError, ValueError) as error:
            step(later)
            raise NoDerivative(f"it has no derivative: {error}") from error
        return Stepped(today, stuck_today, done), linear


def require_axis(kind: str, axis: Any, known: Iterable[str]) -> None:
    require_kind(f"the {kind}", axis, str, "given by its name")
    if axis not in known:
        known = list(known)
        raise ValueError(unknown_name(kind, str(axis), known) if known else f"there is no {kind} {axis!r}")


def leads_nowhere(move: Move, later: Array | None, own: Array | None = None) -> Array | None:
    """The states that `move` may take to one with no feasible choice, and those that have none."""
    if later is None:
        return own
    reached = move.expect(1.0 * later) > 0
    return reached if own is None else reached | own


def named_values(later: Any, names: Iterable[str]) -> Mapping[str, Array]:
    """A continuation that a ready stage can read."""
    if missing := [name for name in names if not isinstance(later, Mapping) or name not in later]:
        held = f"has {', '.join(later) or 'nothing'}" if isinstance(later, Mapping) else "is no dict"
        raise ValueError(
            f"it needs {' and '.join(missing)} in the continuation, which {held}. V is the value, and "
            "V_a its slope in the asset a"
        )
    return later


def with_slopes(today: Any, stage: Stage, space: Space, value: Callable[[Space], Array]) -> Any:
    """Where a stage's functions read an asset, its marginal value gains the slope of `value` in it."""
    read = [asset for asset in space.grids if asset in stage.asks_for()]
    slopes = {f"V_{asset}": asset for asset in read if isinstance(today, Mapping) and f"V_{asset}" in today}
    return (
        {**today, **{key: today[key] + space.slope(asset, value) for key, asset in slopes.items()}}
        if slopes
        else today
    )


def further_outputs(functions: Mapping[str, Any], space: Space, own: Mapping[str, Array]) -> dict[str, Array]:
    return {
        name: space.over_states(f"the output {name}", function, **own) for name, function in functions.items()
    }


def checked_name(name: Any, default: str) -> str:
    require_kind("a stage's name", name, str | None, "a string")
    return name or default


def checked_outputs(outputs: Any) -> Mapping[str, Any]:
    outputs = {} if outputs is None else outputs
    require(isinstance(outputs, Mapping), 'outputs must be a dict of functions, as in {"L": lambda z: z}')
    return outputs
