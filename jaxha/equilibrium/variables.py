"""The aggregates that a model's equations read and set."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxha.outcomes.failures import unknown_name

PERIODS = "periods"
_HIDDEN = "parameter "


class MissingVariable(ValueError, AttributeError):
    """An equation reads a name that nothing has set."""


class Variables:
    """Aggregates as attributes: `v.K` reads one, and `v.Y = ...` defines one, once.

    A name that is not set falls back on the model's parameter. In a stationary equilibrium `lag`, `lead`
    and `steady` all give the current value.
    """

    _values: dict[str, Any]
    _parameters: Mapping[str, Any]

    def __init__(self, values: Mapping[str, Any], parameters: Mapping[str, Any]) -> None:
        vars(self).update(_values=dict(values), _parameters=parameters)

    def __getattr__(self, name: str) -> Any:
        for known in (self._values, self._parameters):
            if name in known:
                return known[name]
        raise MissingVariable(unknown_name("variable", name, self._values))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._values or name in ("t", "lag", "lead", "steady"):
            raise ValueError(
                f"variable {name!r} is defined twice; unknowns, the households' aggregates and the variables "
                "that equations set each need a name of their own"
            )
        self._values[name] = value

    @property
    def t(self) -> Any:
        """The time at which the period starts: infinite in the stationary equilibrium."""
        return jnp.inf

    def lag(self, name: str) -> Any:
        """The value in the previous period."""
        return getattr(self, name)

    def lead(self, name: str) -> Any:
        """The value in the next period."""
        return getattr(self, name)

    def steady(self, name: str) -> Any:
        """The value in the stationary equilibrium; along a path, in the one where it ends."""
        return getattr(self, name)


def defined(variables: Variables) -> dict[str, Any]:
    """All that has been set so far. Not a method, so that it takes no name away from users' variables."""
    return dict(variables._values)


class NudgedVariables(Variables):
    """Each read of a variable is moved by its own entry of `nudges`, times that variable's magnitude.

    The derivative of an equation in the nudges so lists its terms, even those that cancel exactly.
    """

    _nudges: Array
    _magnitudes: Mapping[str, Any]
    _reads: Iterator[int]

    def __init__(
        self, values: Mapping[str, Any], parameters: Mapping[str, Any], nudges: Array, magnitudes: Any
    ) -> None:
        super().__init__(values, parameters)
        vars(self).update(_nudges=nudges, _magnitudes=magnitudes, _reads=itertools.cycle(range(nudges.size)))

    def __getattr__(self, name: str) -> Any:
        value = super().__getattr__(name)
        if name not in self._values or not isinstance(value, Array) or value.dtype.kind != "f":
            return value
        magnitude = lax.stop_gradient(self._magnitudes.get(name, value))
        return value + self._nudges[next(self._reads)] * jnp.where(jnp.isfinite(magnitude), magnitude, 0)


def known_values(parameters: Mapping[str, Any], results: Mapping[str, Any]) -> dict[str, Any]:
    """Both by name, for `look_up`. A parameter that has the name of a result is kept under another."""
    hidden = {_HIDDEN + name: value for name, value in parameters.items() if name in results}
    return {**parameters, **results, **hidden}


def overwritten(known: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """`known` with these values in place of its results and its parameters alike."""
    return {name: values.get(name.removeprefix(_HIDDEN), value) for name, value in known.items()}


def look_up(variables: Variables, known: Mapping[str, Any], name: str) -> Any:
    """A value at another date. As today, a name means the parameter until an equation has set it."""
    return known[name] if name in variables._values else known.get(_HIDDEN + name, known[name])


class Dates(NamedTuple):
    """The `known_values` before a path and after it, and the number and length of its periods."""

    before: Mapping[str, Any]
    steady: Mapping[str, Any]
    T: int
    dt: Any


class PathVariables(Variables):
    """The same along a path: each aggregate has one value a period."""

    _dates: Dates

    def __init__(self, values: Mapping[str, Any], parameters: Mapping[str, Any], dates: Dates) -> None:
        super().__init__(values, parameters)
        vars(self).update(_dates=dates)

    @property
    def t(self) -> Any:
        return self._now(self._dates.dt * jnp.arange(self._dates.T))

    def lag(self, name: str) -> Any:
        path, first = self._path(name), look_up(self, self._dates.before, name)
        return self._now(jnp.concatenate([jnp.asarray(first)[None], path[:-1]]))

    def lead(self, name: str) -> Any:
        return self._now(jnp.concatenate([self._path(name)[1:], jnp.asarray(self.steady(name))[None]]))

    def steady(self, name: str) -> Any:
        return look_up(self, self._dates.steady, name)

    def _path(self, name: str) -> Array:
        return jnp.broadcast_to(getattr(self, name), (self._dates.T,))

    def _now(self, path: Array) -> Array:
        return path


class OnePeriod(PathVariables):
    """One lane of a `vmap` over the axis `PERIODS`. Lags and leads come from the other lanes."""

    def _path(self, name: str) -> Array:
        return lax.all_gather(getattr(self, name), PERIODS)

    def _now(self, path: Array) -> Array:
        return path[lax.axis_index(PERIODS)]
