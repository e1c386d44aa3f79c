"""A model's equations along a path: on arrays over time or, with parts or lists, period by period."""

from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.dynamics.clocks import Clock
from jaxha.equilibrium import reading
from jaxha.equilibrium.equations import Evaluated, Evaluation, Values
from jaxha.equilibrium.model import Model, by_shape, parameter_values, shifted
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.parts import ORDERED
from jaxha.equilibrium.variables import Dates, Variables, defined, look_up
from jaxha.numerics.internals import inner_jaxprs
from jaxha.primitives.checks import require

_PERIODS = "periods"
# No list has this length by chance.
_ODD_LENGTH = 7919

# The households' prices, those that are parameters which stay as they are, and what follows from their means.
Priced = tuple[dict[str, Array], set[str], Callable[[Values], Evaluated]]


class OverTime(Dates):
    """Each aggregate has one value a period. `before` and `after` are the `known_values` at its ends."""

    def __init__(self, before: Values, after: Values, clock: Clock) -> None:
        self._before, self._after, self._clock = before, after, clock

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return (self._clock.T,)

    @property
    def t(self) -> Any:
        return self._now(self._clock.times)

    def lag(self, v: Variables, name: str) -> Any:
        return self._now(self._clock.earlier(self._path(v, name), look_up(self._before, name, defined(v))))

    def lead(self, v: Variables, name: str) -> Any:
        return self._now(self._clock.later(self._path(v, name), self.steady(v, name)))

    def steady(self, v: Variables, name: str) -> Any:
        return look_up(self._after, name, defined(v))

    def _path(self, v: Variables, name: str) -> Array:
        return jnp.broadcast_to(self.today(v, name), self.shape)

    def _now(self, path: Array) -> Array:
        return path

    def priced(self, model: Model, unknowns: Values, changes: Values, names: Any) -> Priced:
        """At these paths of the unknowns, and of the `changes` in parameters."""
        # No equation reads a list that moves, or they would be taken `ByPeriod`.
        numbers = {name: x for name, x in changes.items() if not jnp.ndim(getattr(model, name))}
        evaluation, unshocked = (
            Evaluation(shifted(model, numbers), outline(model), unknowns, self),
            parameter_values(model),
        )
        still = {name for name in names if getattr(evaluation.v, name) is unshocked.get(name)}
        return evaluation.read(names), still, evaluation.concluded


class ByPeriod(OverTime):
    """A list has an axis of its own, over which an equation may sum. So each period is a lane of `vmap`."""

    shape = ()

    def _path(self, v: Variables, name: str) -> Array:
        return lax.all_gather(self.today(v, name), _PERIODS)

    def _now(self, path: Array) -> Array:
        return path[lax.axis_index(_PERIODS)]

    def priced(self, model: Model, unknowns: Values, changes: Values, names: Any) -> Priced:
        def each(function: Callable[..., Any], *paths: Values) -> Any:
            def period(unknowns: Values, changes: Values, *now: Values) -> Any:
                return function(Evaluation(shifted(model, changes), outline(model), unknowns, self), *now)

            return jax.vmap(period, axis_name=_PERIODS, axis_size=self._clock.T)(unknowns, changes, *paths)

        still, unshocked = set[str](), parameter_values(model)

        def read(evaluation: Evaluation) -> Values:
            still.update(name for name in names if getattr(evaluation.v, name) is unshocked.get(name))
            return OrderedDict(evaluation.read(names))

        return dict(each(read)), still, lambda means: each(Evaluation.concluded, OrderedDict(means))


def dates_for(model: Model, moving: Iterable[str], has_arrays: bool) -> type[OverTime]:
    """How the equations must be evaluated if these parameters move."""
    order = outline(model).order
    if has_arrays or (order and not (order.parts.keys() & set(ORDERED) and spans_periods(model))):
        return ByPeriod
    declared: Any = declarations(model)
    lists = [name for name in moving if declared[name].ndim]
    unread = reading.unread(model, lists, [reading.equations], moving=True)
    for name in [name for name in lists if name not in unread][:1]:
        require(
            not spans_periods(model),
            f"the equations of {type(model).__name__} read {name}, which may be a list, so as it moves "
            "they see one period at a time. But one of them reads all periods at once. Declare it as one "
            "number, or write that equation with lag and lead",
        )
        return ByPeriod
    return OverTime


@by_shape
def spans_periods(model: Model) -> bool:
    """Whether some equation sums, accumulates, shifts or takes an extreme over time."""

    def evaluate(path: Array) -> Any:
        probe = reading.Probe(path)
        return probe.concluded(probe.evaluation(model, outline(model)), outline(model))

    return _reduces_time(jax.make_jaxpr(evaluate)(jnp.zeros(_ODD_LENGTH)).jaxpr)


def _reduces_time(jaxpr: Any) -> bool:
    def reduces(step: Any) -> bool:
        axes = step.params.get("axes", [step.params["axis"]] if step.primitive.name.startswith("cum") else [])
        is_cut = any(
            _ODD_LENGTH / 2 < n < _ODD_LENGTH for x in step.outvars for n in getattr(x.aval, "shape", ())
        )
        return is_cut or any(step.invars[0].aval.shape[axis] == _ODD_LENGTH for axis in axes)

    return any(reduces(step) or any(map(_reduces_time, inner_jaxprs(step))) for step in jaxpr.eqns)
