"""What households believe of the future, to first order, if they do not foresee it.

Each rule is a matrix E, in which E[t, s] is the share of the change at date s that the average household
expects at date t (Auclert, Rognlie and Straub 2020). The present and the past are always known.
"""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.primitives.checks import FINITE, Interval, as_count, as_names, as_real, is_traced, require

_SHARE = Interval(0, 1, includes_lower=True, includes_upper=True)
_HIGHEST_LEVEL = 100


@dataclasses.dataclass(frozen=True, eq=False)
class Expectations:
    """shares(parameter, T) is E above its diagonal. Inputs that it is not `about` are foreseen.

    With `rounds`, the parameter is a level of thinking, and E is that of the first level.
    """

    name: str
    shares: Callable[[Array, int], Array]
    parameter: Any
    about: tuple[str, ...] | None
    rounds: int | None = None

    def matrix(self, T: int) -> Array:
        t = jnp.arange(T)
        return jnp.where(t[:, None] >= t, 1, self.shares(self.parameter, T))


def _checked(name: str, value: Any, allowed: Interval, ndim: int = 0) -> Any:
    value = as_real(name, value, ndim)
    valid = allowed.check(name, value)
    return value * jnp.where(valid, 1, jnp.nan) if is_traced(value) else value


def _names(about: Iterable[str] | None) -> tuple[str, ...] | None:
    return None if about is None else as_names("about", about)


def _powers(x: Array, T: int) -> Array:
    """x, x^2, ..., with the right derivative at zero."""
    return lax.cumprod(jnp.full(T, x))


def _updated(stickiness: Array, T: int) -> Array:
    return 1 - _powers(stickiness, T)[:, None]


def _discounted(factor: Array, T: int) -> Array:
    t = jnp.arange(T)
    return _powers(factor, T)[(t - t[:, None] - 1) % T]


def _nothing(level: Array, T: int) -> Array:
    return 0 * jnp.asarray(level, float)


def _given(matrix: Array, T: int) -> Array:
    require(len(matrix) >= T, f"the matrix of expectations has {len(matrix)} periods, but {T} are needed")
    return matrix[:T, :T]


def sticky(stickiness: ArrayLike, *, about: Iterable[str] | None = None) -> Expectations:
    """Each period a household hears the news with chance 1 - stickiness: E[t, s] = 1 - stickiness^(t + 1).

    Args:
        stickiness: From 0, which is full information, to 1.
        about: The inputs of the households that it applies to; by default all.

    Returns:
        What a model's `household_expectations` should return.
    """
    return Expectations("sticky", _updated, _checked("stickiness", stickiness, _SHARE), _names(about))


def discounted(factor: ArrayLike, *, about: Iterable[str] | None = None) -> Expectations:
    """Cognitive discounting (Gabaix 2020): E[t, s] = factor^(s - t).

    Args:
        factor: From 0 to 1, which is full information.
        about: The inputs of the households that it applies to; by default all.

    Returns:
        What a model's `household_expectations` should return.
    """
    factor = _checked("the factor of cognitive discounting", factor, _SHARE)
    return Expectations("discounted", _discounted, factor, _names(about))


def myopic(*, about: Iterable[str] | None = None) -> Expectations:
    """Every change is a surprise: E[t, s] = 0.

    Args:
        about: The inputs of the households that it applies to; by default all.

    Returns:
        What a model's `household_expectations` should return.
    """
    return Expectations("myopic", _nothing, 0.0, _names(about))


def level_k(k: ArrayLike, *, about: Iterable[str] | None = None, highest: int = 10) -> Expectations:
    """Level-k thinking (Farhi and Werning 2019).

    At level 1 households are myopic. At level k they expect the equilibrium that would follow if all were at
    level k - 1. Between two whole levels they expect a weighted mean of those two forecasts.

    Args:
        k: The level, from 1 to `highest`.
        about: The inputs that they must reason about; by default all. They foresee the others, such as an
            interest rate that is announced.
        highest: The work is that of so many levels.

    Returns:
        What a model's `household_expectations` should return.
    """
    highest = as_count("highest", highest, 1, _HIGHEST_LEVEL)
    level = _checked("k, which `highest` caps,", k, Interval(1, highest, True, True))
    return Expectations("level-k", _nothing, level, _names(about), highest - 1)


def from_matrix(matrix: ArrayLike, *, about: Iterable[str] | None = None) -> Expectations:
    """Any beliefs that are in proportion to the truth.

    Args:
        matrix: E[t, s], the share of the change at date s that is expected at date t, for at least as many
            periods as are solved. Only the entries with s > t are read.
        about: The inputs of the households that it applies to; by default all.

    Returns:
        What a model's `household_expectations` should return.
    """
    matrix = _checked("the matrix of expectations", matrix, FINITE, 2)
    require(matrix.ndim == 2 and len(set(matrix.shape)) == 1, "the matrix of expectations must be square")
    return Expectations("given", _given, matrix, _names(about))
