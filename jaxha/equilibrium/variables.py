"""The aggregates that a model's equations read and set."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxha.failures import unknown_name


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


class PathVariables(Variables):
    """The same along a path: each aggregate has one value a period, between `before` and the steady state."""

    _before: Mapping[str, Any]
    _steady: Mapping[str, Any]
    _T: int

    def __init__(
        self,
        values: Mapping[str, Any],
        parameters: Mapping[str, Any],
        before: Mapping[str, Any],
        steady: Mapping[str, Any],
        T: int,
    ) -> None:
        super().__init__(values, parameters)
        vars(self).update(_before=before, _steady=steady, _T=T)

    @property
    def t(self) -> Any:
        return self._parameters.get("dt", 1.0) * jnp.arange(self._T)

    def lag(self, name: str) -> Any:
        return jnp.append(self._before[name], jnp.broadcast_to(getattr(self, name), (self._T,))[:-1])

    def lead(self, name: str) -> Any:
        return jnp.append(jnp.broadcast_to(getattr(self, name), (self._T,))[1:], self._steady[name])

    def steady(self, name: str) -> Any:
        return self._steady[name]
