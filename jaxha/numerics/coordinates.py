"""A smooth map from the real line onto an interval, so that a search cannot leave the interval."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Coordinate(NamedTuple):
    """x(t), increasing, with x(0) = centre and x inside (lower, upper). A bound may be None.

    Near a bound t is the log of the distance to it; with no bounds, t = 1 moves x by about `unit`.
    """

    centre: Any
    lower: Any = None
    upper: Any = None
    unit: Any = 1.0

    def value(self, t: Array) -> Array:
        centre, lower, upper, unit = self
        if lower is None and upper is None:
            return centre + unit * jnp.sinh(t)
        if upper is None:
            return lower + (centre - lower) * jnp.exp(t)
        if lower is None:
            return upper - (upper - centre) * jnp.exp(-t)
        return lower + (upper - lower) * jax.nn.sigmoid(t + jnp.log((centre - lower) / (upper - centre)))

    def position(self, x: Array) -> Array:
        """The t at which `value` is x: NaN or infinite if x is not inside the interval."""
        centre, lower, upper, unit = self
        if lower is None and upper is None:
            return jnp.arcsinh((x - centre) / unit)
        from_lower = 0 if lower is None else jnp.log((x - lower) / (centre - lower))
        from_upper = 0 if upper is None else jnp.log((upper - x) / (upper - centre))
        return jnp.asarray(from_lower - from_upper)
