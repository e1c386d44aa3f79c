"""The unknowns of a model, and the coordinates in which they are sought."""

import math
from dataclasses import dataclass, replace
from numbers import Real

import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxha.equilibrium.parameters import Parameter, steady_ends
from jaxha.numerics.coordinates import Coordinate
from jaxha.primitives.checks import as_floats, as_real, require


@dataclass(frozen=True)
class Unknown:
    """An aggregate to solve for, strictly between its bounds. All three may depend on the parameters.

    Bounds are optional: the search backs away from prices at which the households cannot be solved. They make
    it faster, and they choose among several equilibria. A path may rest on a bound, and fails if it crosses
    one, unless that bound follows from the households' discounting, as `upper=1 / self.beta - 1` does.

    Attributes:
        guess: Where the search starts.
        lower: A bound that it stays above.
        upper: A bound that it stays below.
        steady_only: The "lower" or "upper" bound, or "both", if a path may cross it.
    """

    guess: ArrayLike
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    steady_only: str | None = None

    def __post_init__(self) -> None:
        steady_ends(self.steady_only)
        for name in ("guess", "lower", "upper"):
            value = getattr(self, name)
            is_plain = isinstance(value, Real) or (value is None and name != "guess")
            if not is_plain and as_floats(f"an Unknown's {name}", value).size != 1:
                raise ValueError(
                    f"an Unknown is one number, but its {name} is a list; declare one for each entry, as in "
                    '{f"p{k}": ha.Unknown(guess=x) for k, x in enumerate(guesses)}'
                )


def coordinate(name: str, unknown: Unknown, replaced: object = None) -> Coordinate:
    """The open ends of the range of a `replaced` parameter serve as the bounds that are not given."""
    if isinstance(replaced, Parameter):
        allowed = replaced.interval
        if unknown.lower is None and math.isfinite(allowed.lower) and not allowed.includes_lower:
            unknown = replace(unknown, lower=allowed.lower)
        if unknown.upper is None and math.isfinite(allowed.upper) and not allowed.includes_upper:
            unknown = replace(unknown, upper=allowed.upper)
    guess = as_real(f"the guess for {name}", unknown.guess)
    lower, upper = unknown.lower, unknown.upper
    inside = (lower is None or guess > lower) & (upper is None or guess < upper)
    valid = require(inside, f"the guess for {name} must lie strictly between its bounds")
    unit = jnp.where(guess == 0, 0.01, 0.1 * jnp.abs(guess))
    return Coordinate(jnp.where(valid, guess, jnp.nan), lower, upper, unit)
