"""The unknowns of a model, and the coordinates in which they are sought."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxha.equilibrium.parameters import Parameter, steady_ends
from jaxha.numerics.coordinates import Coordinate
from jaxha.primitives.checks import as_floats, as_real, require, require_kind


@dataclass(frozen=True)
class Unknown:
    """An aggregate to solve for, strictly between its bounds. All three may depend on the parameters.

    Bounds are optional: the search backs away from prices at which the households cannot be solved. They make
    it faster, and they choose among several equilibria. A path may rest on a bound, and fails if it crosses
    one, unless that bound follows from the households' discounting, as `upper=1 / self.beta - 1` does.

    Attributes:
        guess: Where the search starts. An array makes the unknown an array of its shape.
        lower: A bound that it stays above.
        upper: A bound that it stays below.
        steady_only: The "lower" or "upper" bound, or "both", if a path may cross it.
        target: For a parameter that is calibrated, the name of the residual that it is chosen to meet. That
            equation holds only in the steady state. Along a path the parameter stays, unless it is shocked.
    """

    guess: ArrayLike
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    steady_only: str | None = None
    target: str | None = None

    def __post_init__(self) -> None:
        steady_ends(self.steady_only)
        require_kind("target", self.target, str | None, "the name of a residual")
        for name in ("lower", "upper"):
            if (shape := _shape(name, getattr(self, name))) not in ((), self.shape):
                raise ValueError(f"an Unknown's {name} has the shape {shape}, and its guess {self.shape}")

    @property
    def shape(self) -> tuple[int, ...]:
        require(
            self.guess is not None, "an Unknown's guess must be a number or an array of numbers, not None"
        )
        return _shape("guess", self.guess)


def _shape(name: str, value: Any) -> tuple[int, ...]:
    """A list of one counts as a number."""
    if isinstance(value, Real | None):
        return ()
    array = as_floats(f"an Unknown's {name}", value)
    return () if array.size == 1 else array.shape


def coordinate(name: str, unknown: Unknown, replaced: object = None) -> Coordinate:
    """The open ends of the range of a `replaced` parameter serve as the bounds that are not given."""
    if isinstance(replaced, Parameter):
        allowed = replaced.interval
        if unknown.lower is None and math.isfinite(allowed.lower) and not allowed.includes_lower:
            unknown = replace(unknown, lower=allowed.lower)
        if unknown.upper is None and math.isfinite(allowed.upper) and not allowed.includes_upper:
            unknown = replace(unknown, upper=allowed.upper)
    guess = as_real(f"the guess for {name}", unknown.guess, min(len(unknown.shape), 2))
    lower, upper = (np.array(x) if isinstance(x, list | tuple) else x for x in (unknown.lower, unknown.upper))
    inside = (lower is None or guess > lower) & (upper is None or guess < upper)
    valid = require(inside, f"the guess for {name} must lie strictly between its bounds")
    unit = jnp.where(guess == 0, 0.01, 0.1 * jnp.abs(guess))
    return Coordinate(jnp.where(valid, guess, jnp.nan), lower, upper, unit)
