"""The aggregates that a model's equations read and set, and the dates at which they are read."""

from collections.abc import Callable, Container, Mapping
from typing import Any

import jax.numpy as jnp

from jaxha.outcomes.failures import unknown_name

_HIDDEN = "parameter "
RESERVED = "t", "lag", "lead", "steady"


class MissingVariable(ValueError, AttributeError):
    """An equation reads a name that nothing has set."""


class Dates:
    """What time it is, and what the other periods hold. This is a steady state, where all hold the same.

    A path, a cycle and each probe of the equations differ from it only in a subclass of this.
    """

    t: Any = jnp.inf
    # The leading axes of each value, over the periods that are evaluated at once.
    shape: tuple[int, ...] = ()

    def today(self, v: "Variables", name: str) -> Any:
        for known in (v._values, v._parameters):
            if name in known:
                return known[name]
        return self.missing(v, name)

    def missing(self, v: "Variables", name: str) -> Any:
        raise MissingVariable(unknown_name("variable", name, v._values))

    def lag(self, v: "Variables", name: str) -> Any:
        return self.today(v, name)

    lead = steady = lag

    def expected(self, value: Any) -> Any:
        """What is known today of a value that may read the next period."""
        return value


STEADY = Dates()


class Variables:
    """Aggregates as attributes: `v.K` reads one, and `v.Y = ...` defines one, once.

    A name that is not set falls back on the model's parameter. In a stationary equilibrium `lag`, `lead`
    and `steady` all give the current value.
    """

    _values: dict[str, Any]
    _parameters: Mapping[str, Any]
    _dates: Dates
    _old_names: Mapping[str, str]

    def __init__(self, values: Mapping[str, Any], parameters: Mapping[str, Any]) -> None:
        vars(self).update(_values=dict(values), _parameters=parameters, _dates=STEADY, _old_names={})

    def _spelled(self, name: str) -> str:
        return name if name in self._values else self._old_names.get(name, name)

    def __getattr__(self, name: str) -> Any:
        return self._dates.today(self, self._spelled(name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._values or name in RESERVED:
            raise ValueError(
                f"variable {name!r} is defined twice; unknowns, the households' aggregates and the variables "
                "that equations set each need a name of their own"
            )
        self._values[name] = self._dates.expected(value)

    @property
    def t(self) -> Any:
        """The time at which the period starts: infinite in the stationary equilibrium."""
        return self._dates.t

    def lag(self, name: str) -> Any:
        """The value in the previous period."""
        return self._dates.lag(self, self._spelled(name))

    def lead(self, name: str) -> Any:
        """The value in the next period."""
        return self._dates.lead(self, self._spelled(name))

    def steady(self, name: str) -> Any:
        """The value in the stationary equilibrium; along a path, in the one where it ends."""
        return self._dates.steady(self, self._spelled(name))


class Relay(Variables):
    """Hands each read to read(date, name), and each definition to write(name, value)."""

    _read: Callable[[str, str], Any]
    _write: Callable[[str, Any], None]

    def __init__(
        self, read: Callable[[str, str], Any], write: Callable[[str, Any], None], dates: Dates
    ) -> None:
        vars(self).update(_read=read, _write=write, _dates=dates)

    def __getattr__(self, name: str) -> Any:
        return self._read("today", name)

    def __setattr__(self, name: str, value: Any) -> None:
        self._write(name, value)

    def lag(self, name: str) -> Any:
        return self._read("lag", name)

    def lead(self, name: str) -> Any:
        return self._read("lead", name)

    def steady(self, name: str) -> Any:
        return self._read("steady", name)


def defined(variables: Variables) -> Mapping[str, Any]:
    """All that has been set so far. Not a method, so that it takes no name away from users' variables."""
    return variables._values


def known_values(parameters: Mapping[str, Any], results: Mapping[str, Any]) -> dict[str, Any]:
    """Both by name, for `look_up`. A parameter that has the name of a result is kept under another."""
    hidden = {_HIDDEN + name: value for name, value in parameters.items() if name in results}
    return {**parameters, **results, **hidden}


def overwritten(known: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """`known` with these values in place of its results and its parameters alike."""
    return {name: values.get(name.removeprefix(_HIDDEN), value) for name, value in known.items()}


def look_up(known: Mapping[str, Any], name: str, variables: Container[str]) -> Any:
    """A value at another date. As today, a name means the parameter until it is among the `variables`."""
    return known[name] if name in variables else known.get(_HIDDEN + name, known[name])
