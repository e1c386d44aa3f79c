"""The choice of hours."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.numerics.elementary import power
from jaxha.numerics.extrema import larger, smaller
from jaxha.numerics.precision import epsilon
from jaxha.primitives.utility import positive

_MAX_STEPS = 60


class Labor(eqx.Module):
    """Work costs disutility * h^(1 + 1/frisch) / (1 + 1/frisch) in utility, and h is at most `max_hours`."""

    disutility: Array
    frisch: Array
    max_hours: Array | None

    def __init__(
        self, *, disutility: ArrayLike, frisch: ArrayLike, max_hours: ArrayLike | None = None
    ) -> None:
        self.disutility, self.frisch = positive("disutility", disutility), positive("frisch", frisch)
        self.max_hours = None if max_hours is None else positive("max_hours", max_hours)

    def cost(self, hours: Array) -> Array:
        curvature = 1 + 1 / self.frisch
        return self.disutility * _power_or_zero(hours, curvature) / curvature

    def hours(self, wage: Array, marginal_utility: Array) -> Array:
        """The first-order condition disutility * h^(1/frisch) = wage u'(c)."""
        hours = _power_or_zero(wage * marginal_utility / self.disutility, self.frisch)
        return hours if self.max_hours is None else smaller(hours, self.max_hours)

    def elasticity(self, hours: Array) -> Array:
        """d log h / d log u'(c)."""
        return self.frisch if self.max_hours is None else jnp.where(hours < self.max_hours, self.frisch, 0)

    @jax.jit
    def consumption(
        self, other_income: Array, wage: Array, sigma: Array, guess: Array | None = None
    ) -> Array:
        """The c = other_income + wage h(c) with u'(c) = c^-sigma. It is <= 0 where no work is enough.

        Without the cap on hours, c - other_income - k c^-p rises and is concave, so Newton's steps rise to
        its root from any point below it, and one step from a close `guess` gives such a point.
        """
        k, p = wage * _power_or_zero(wage / self.disutility, self.frisch), sigma * self.frisch
        works = k > 0
        k = jnp.where(works, k, 1)

        def improve(c: Array, income: Array, k: Array, p: Array) -> Array:
            earnings = k * power(c, -p)
            return larger(c - (c - income - earnings) / (1 + p * earnings / c), c / 2)

        frozen = lax.stop_gradient((other_income, k, p))
        start = _below_root(*frozen) if guess is None else lax.stop_gradient(guess)

        def step(search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            c, _, count = search
            better = improve(c, *frozen)
            return better, jnp.max(jnp.abs(better / c - 1)), count + 1

        first = start, jnp.array(jnp.inf, start.dtype), jnp.array(0)
        c = lax.while_loop(lambda s: (s[1] > epsilon() ** 0.25) & (s[2] < _MAX_STEPS), step, first)[0]
        # Two more steps reach rounding error, and carry the first and second derivatives.
        c = jnp.where(works, improve(improve(c, other_income, k, p), other_income, k, p), other_income)
        return c if self.max_hours is None else smaller(c, other_income + wage * self.max_hours)


@jax.jit
def _power_or_zero(base: Array, exponent: Array) -> Array:
    return jnp.where(base <= 0, 0, power(jnp.where(base <= 0, 1, base), exponent))


def _below_root(income: Array, k: Array, p: Array) -> Array:
    balanced = power(k / 2, 1 / (1 + p))
    covering = power(k / (2 * jnp.where(income < 0, -income, 1)), 1 / p)
    return jnp.where(income < 0, jnp.minimum(balanced, covering), jnp.maximum(balanced, income))
