"""The free parameters of a calibration, as a vector t that no bound constrains."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.equilibrium.model import Model, check_names
from jaxha.equilibrium.parameters import Parameter, declarations
from jaxha.equilibrium.stationary import require_model
from jaxha.experiments.settable import require_settable
from jaxha.numerics.coordinates import Coordinate
from jaxha.outcomes.failures import unknown_name
from jaxha.primitives.checks import as_names, require_kind

Bounds = Mapping[str, tuple[float | None, float | None]]


class FreeParameters(eqx.Module):
    """The model as a function of t, with t = 0 at the starting values."""

    base: Model | None
    axes: tuple[Coordinate, ...]
    names: tuple[str, ...] = eqx.field(static=True)
    shares: tuple[str, ...] = eqx.field(static=True)
    build: Callable[..., Model] | None = eqx.field(static=True)

    @property
    def labels(self) -> list[str]:
        """One name for each entry of t."""
        return [
            f"{name}{list(index)}" if index else name
            for name, axis in zip(self.names, self.axes, strict=True)
            for index in np.ndindex(axis.centre.shape)
        ]

    @property
    def bounds(self) -> np.ndarray:
        """The lower and the upper bound of each label, as two rows."""
        ends = [
            (-math.inf if axis.lower is None else axis.lower, math.inf if axis.upper is None else axis.upper)
            for axis in self.axes
        ]
        return np.repeat(ends, [axis.centre.size for axis in self.axes], axis=0).T

    def values(self, t: Array) -> dict[str, Array]:
        values, used = {}, 0
        for name, axis in zip(self.names, self.axes, strict=True):
            value = axis.value(t[used : used + axis.centre.size].reshape(axis.centre.shape))
            values[name] = value / value.sum(-1, keepdims=True) if name in self.shares else value
            used += axis.centre.size
        return values

    def vector(self, t: Array) -> Array:
        return jnp.concatenate([value.ravel() for value in self.values(t).values()])

    @property
    def starts(self) -> dict[str, Any]:
        return {name: axis.centre for name, axis in zip(self.names, self.axes, strict=True)}

    def first_model(self) -> Model:
        return self.model(self.starts)

    def model(self, values: Mapping[str, Any]) -> Model:
        if self.build is not None:
            return self.build(**values)
        assert self.base is not None
        return self.base.replace(**values)


def free_parameters(model: Any, free: Sequence[str] | Mapping[str, Any], bounds: Bounds) -> FreeParameters:
    require_kind("bounds", bounds, Mapping, 'a dict such as {"beta": (0.9, None)}')
    names = as_names("free", free)
    if not names or len(set(names)) < len(names):
        raise ValueError("free must name at least one parameter, and each once")
    for name in bounds:
        if name not in names:
            raise ValueError(unknown_name("free parameter", name, names) + " (in bounds)")
    is_function = callable(model) and not isinstance(model, type | Model)
    if is_function and not isinstance(free, Mapping):
        raise ValueError("with a function in place of a model, free must be a dict of starting values")
    if not is_function:
        require_model(model)
        check_names(model, names)

    axes, shares = [], []
    for name in names:
        declared = Parameter(0.0, ndim=2) if is_function else declarations(model).get(name)
        if not isinstance(declared, Parameter):
            raise ValueError(f"{name} is not a real parameter, so it cannot be calibrated")
        start = declared.convert(name, free[name] if isinstance(free, Mapping) else getattr(model, name))
        if start is None:
            raise ValueError(f"{name} is unset; give it a starting value")
        axes.append(_axis(name, start, declared, bounds.get(name, (None, None))))
        shares += [name] if declared.sums_to_one else []
    base, build = (None, model) if is_function else (model, None)
    parameters = FreeParameters(base, tuple(axes), names, tuple(shares), build)
    require_settable(model, parameters.starts, "calibrated")
    return parameters


def _axis(name: str, start: Any, declared: Parameter, bounds: Any) -> Coordinate:
    try:
        low, high = (
            default if bound is None else float(bound)
            for bound, default in zip(bounds, (-math.inf, math.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise ValueError(f"the bounds of {name} must be two numbers or None, not {bounds!r}") from None
    low, high = max(low, declared.interval.lower), min(high, declared.interval.upper)
    if not (low < high and np.all((low <= start) & (start <= high))):
        raise ValueError(f"{name} starts at {start}, which must be within its bounds [{low:g}, {high:g}]")
    # No t maps to a bound itself.
    nudge = 0.01 * min(high - low, 1)
    start = np.where(start == low, low + nudge, np.where(start == high, high - nudge, start))
    lower, upper = (np.float64(bound) if math.isfinite(bound) else None for bound in (low, high))
    return Coordinate(start, lower, upper, np.maximum(np.abs(start), 0.1))
