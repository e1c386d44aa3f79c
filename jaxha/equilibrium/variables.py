"""The aggregates that a model's equations read and set."""

from collections.abc import Mapping
from typing import Any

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
        if name in self._values:
            raise ValueError(
                f"variable {name!r} is defined twice; unknowns, the households' aggregates and the variables "
                "that equations set each need a name of their own"
            )
        self._values[name] = value

    def lag(self, name: str) -> Any:
        """The value in the previous period."""
        return getattr(self, name)

    def lead(self, name: str) -> Any:
        """The value in the next period."""
        return getattr(self, name)

    def steady(self, name: str) -> Any:
        """The value in the stationary equilibrium."""
        return getattr(self, name)


def defined(variables: Variables) -> dict[str, Any]:
    """All that has been set so far. Not a method, so that it takes no name away from users' variables."""
    return dict(variables._values)
