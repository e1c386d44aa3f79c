"""A model's equations along a path: on arrays over time, or period by period if they read a moving list."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.dynamics.households import shifted
from jaxha.equilibrium import equations, reading
from jaxha.equilibrium.model import Model, parameter_values
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.variables import PERIODS, Dates, OnePeriod, PathVariables, Variables, defined
from jaxha.numerics.internals import inner_jaxprs
from jaxha.primitives.checks import require

Paths = Mapping[str, Array]

# No list has this length by chance.
_ODD_LENGTH = 7919


class Concluded(NamedTuple):
    """The path of each variable, of each equation that is solved, and of each identity."""

    variables: Paths
    equations: Paths
    identities: Paths


class OverTime:
    """The equations at these paths of the unknowns, and of the `changes` in parameters."""

    def __init__(self, model: Model, unknowns: Paths, changes: Paths, dates: Dates) -> None:
        self.model, self.unknowns, self.changes, self.dates = model, unknowns, changes, dates

    def prices(self, names: Iterable[str]) -> tuple[dict[str, Array], set[str]]:
        """The households' prices, and those of them that are parameters which stay as they are."""
        # No equation reads a list that moves, or they would be taken `ByPeriod`.
        changes = {name: x for name, x in self.changes.items() if not jnp.ndim(getattr(self.model, name))}
        self._model, self._v = self._priced(PathVariables, self.unknowns, changes)
        prices, unshocked = {name: getattr(self._v, name) for name in names}, parameter_values(self.model)
        still = {name for name, price in prices.items() if price is unshocked.get(name)}
        return dict(_broadcast(prices, (self.dates.T,))), still

    def conclude(self, means: Paths) -> Concluded:
        """After `prices`, with the households' aggregates."""
        return _concluded(self._model, self._v, means, (self.dates.T,))

    def _priced(self, kind: type[PathVariables], unknowns: Paths, changes: Paths) -> tuple[Model, Any]:
        model = shifted(self.model, changes)
        return model, equations.set_prices(model, kind(unknowns, parameter_values(model), self.dates))


class ByPeriod(OverTime):
    """A list has an axis of its own, over which an equation may sum. So here it sees one period at a time."""

    def prices(self, names: Iterable[str]) -> tuple[dict[str, Array], set[str]]:
        return dict(
            self._each(lambda _, v: _broadcast({name: getattr(v, name) for name in names}, ()))
        ), set()

    def conclude(self, means: Paths) -> Concluded:
        return self._each(lambda model, v, now: _concluded(model, v, now, ()), OrderedDict(means))

    def _each(self, function: Callable[..., Any], *paths: Any) -> Any:
        def period(unknowns: Paths, changes: Paths, *now: Any) -> Any:
            return function(*self._priced(OnePeriod, unknowns, changes), *now)

        return jax.vmap(period, axis_name=PERIODS)(OrderedDict(self.unknowns), self.changes, *paths)


def kind_for(model: Model, moving: Iterable[str], steady: Mapping[str, Any]) -> type[OverTime]:
    """How the equations must be evaluated if these parameters move."""
    declared: Any = declarations(model)
    lists = [name for name in moving if declared[name].ndim]
    unread = reading.unread(model, lists, [reading.equations], moving=True)
    for name in [name for name in lists if name not in unread][:1]:
        require(
            not _spans_periods(model, steady),
            f"the equations of {type(model).__name__} read {name}, which may be a list, so as it moves "
            "they see one period at a time. But one of them reads all periods at once. Declare it as one "
            "number, or write that equation with lag and lead",
        )
        return ByPeriod
    return OverTime


def _spans_periods(model: Model, steady: Mapping[str, Any]) -> bool:
    """Whether some equation sums, accumulates or takes an extreme over time."""
    names = [*model.unknowns(), *model.path_unknowns()]

    def evaluate(path: Array) -> Any:
        v = _Probe(dict.fromkeys(names, path), parameter_values(model), Dates(steady, steady, len(path), 1.0))
        return [dict(part) for part in equations.conclude(model, equations.set_prices(model, v), {})]

    return _reduces_time(jax.make_jaxpr(evaluate)(jnp.zeros(_ODD_LENGTH)).jaxpr)


def _reduces_time(jaxpr: Any) -> bool:
    def reduces(step: Any) -> bool:
        axes = step.params.get("axes", [step.params["axis"]] if step.primitive.name.startswith("cum") else [])
        return any(step.invars[0].aval.shape[axis] == _ODD_LENGTH for axis in axes)

    return any(reduces(step) or any(map(_reduces_time, inner_jaxprs(step))) for step in jaxpr.eqns)


class _Probe(PathVariables):
    """Any name that is missing is one of the households' aggregates. Lags and leads are left out."""

    def __getattr__(self, name: str) -> Any:
        return self._values.get(name, self._parameters.get(name, jnp.zeros(self._dates.T)))

    lag = lead = Variables.lag


def _concluded(model: Model, v: PathVariables, means: Paths, shape: tuple[int, ...]) -> Concluded:
    markets, along_paths, identities = equations.conclude(model, v, means)
    return Concluded(
        *(_broadcast(part, shape) for part in (defined(v), {**markets, **along_paths}, identities))
    )


def _broadcast(values: Mapping[str, Any], shape: tuple[int, ...]) -> Paths:
    return OrderedDict((name, jnp.broadcast_to(1.0 * value, shape)) for name, value in values.items())
