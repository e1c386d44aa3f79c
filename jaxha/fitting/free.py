"""The free parameters of a fit, as a vector t that no bound constrains."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.numerics.coordinates import Coordinate
from jaxha.outcomes.failures import warn
from jaxha.primitives.checks import Interval


class FreeParameters(eqx.Module):
    """t = 0 at the starting values. Those that are `shares` keep their sum."""

    axes: tuple[Coordinate, ...]
    names: tuple[str, ...] = eqx.field(static=True)
    shares: tuple[str, ...] = eqx.field(static=True)

    @property
    def labels(self) -> list[str]:
        """One name for each entry of t."""
        return [
            f"{name}{list(index)}" if index else name
            for name, centre in self.starts.items()
            for index in np.ndindex(centre.shape)
        ]

    @property
    def starts(self) -> dict[str, Any]:
        return {name: axis.centre for name, axis in zip(self.names, self.axes, strict=True)}

    @property
    def bounds(self) -> np.ndarray:
        """The lower and the upper bound of each label, as two rows."""
        return np.repeat([ends(axis) for axis in self.axes], [x.centre.size for x in self.axes], axis=0).T

    def named(self, t: Array) -> dict[str, Array]:
        values, used = {}, 0
        for name, axis in zip(self.names, self.axes, strict=True):
            value = axis.value(t[used : used + axis.centre.size].reshape(axis.centre.shape))
            values[name] = value / value.sum(-1, keepdims=True) if name in self.shares else value
            used += axis.centre.size
        return values

    def values(self, t: Any) -> Array:
        """Those of the labels."""
        return jnp.concatenate([value.ravel() for value in self.named(t).values()])

    def slopes(self, t: Array) -> Array:
        """d values / d t."""
        return jax.jacfwd(self.values)(t)


def axis_of(start: Any, allowed: Interval, unit: Any) -> Coordinate:
    lower, upper = (np.float64(x) if math.isfinite(x) else None for x in (allowed.lower, allowed.upper))
    return Coordinate(np.asarray(start, float)[()], lower, upper, np.asarray(unit, float)[()])


def ends(axis: Coordinate) -> tuple[Any, Any]:
    return -math.inf if axis.lower is None else axis.lower, math.inf if axis.upper is None else axis.upper


class Bound(NamedTuple):
    side: str
    value: float


def warn_of_bounds(pressed: Mapping[str, Bound], consequence: str) -> None:
    """For the parameters that a fit leaves against one."""
    groups = defaultdict(list)
    for label, bound in pressed.items():
        groups[bound].append(label)
    clauses = (
        f"{', '.join(labels)} {'is pressed against its' if len(labels) == 1 else 'are pressed against their'}"
        f" {side} bound {value:.10g}"
        for (side, value), labels in groups.items()
    )
    if pressed:
        warn(f"{'; '.join(clauses)}: {consequence}")
