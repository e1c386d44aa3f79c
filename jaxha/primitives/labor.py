"""The choice of hours."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.numerics.elementary import log, power, power_or_zero
from jaxha.numerics.extrema import larger, smaller
from jaxha.numerics.precision import epsilon
from jaxha.primitives.checks import Interval, as_real
from jaxha.primitives.utility import CRRA, crra_of_log, positive

_MAX_STEPS = 60


class Labor(eqx.Module):
    """Work costs disutility * h^(1 + 1/frisch) / (1 + 1/frisch) in utility.

    Args:
        disutility: The weight of that cost.
        frisch: The Frisch elasticity.
        max_hours: The most that can be worked; no limit by default.
    """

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
        return self.disutility * power_or_zero(hours, curvature) / curvature

    def of_a_power(self, exponent: Array) -> "Labor":
        """The same cost, as a function of h^exponent. NaN if that is not convex."""
        return Labor(
            disutility=self.disutility / exponent,
            frisch=exponent / (1 + 1 / self.frisch - exponent),
            max_hours=None if self.max_hours is None else self.max_hours**exponent,
        )

    def hours(self, wage: Array, marginal_utility: Array) -> Array:
        """The first-order condition disutility * h^(1/frisch) = wage u'(c)."""
        hours = power_or_zero(wage * marginal_utility / self.disutility, self.frisch)
        return hours if self.max_hours is None else smaller(hours, self.max_hours)

    def at_marginal(self, marginal: Array, wage: Array, utility: CRRA) -> tuple[Array, Array]:
        """The consumption and hours at which the marginal utility of consumption is `marginal`."""
        return utility.inverse_marginal(marginal), self.hours(wage, marginal)

    def spend(self, amount: Array, wage: Array, utility: CRRA, guess: Array | None) -> tuple[Array, Array]:
        """The best consumption and hours with c - wage h = amount."""
        consumption = self.consumption(amount, wage, utility.sigma, guess)
        return consumption, self.hours(wage, utility.marginal(consumption))

    def felicity(self, consumption: Array, hours: Array, wage: Array, utility: CRRA) -> tuple[Array, Array]:
        """Flow utility and its slope in consumption, at the best hours."""
        return utility(consumption) - self.cost(hours), utility.marginal(consumption)

    def most_earnings(self, wage: Array) -> Array:
        return jnp.where(wage > 0, jnp.inf, 0) if self.max_hours is None else wage * self.max_hours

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
        k, p = wage * power_or_zero(wage / self.disutility, self.frisch), sigma * self.frisch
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


class CobbDouglas(eqx.Module):
    """Utility is CRRA in c^g (1 - h)^(1 - g), with hours h in [0, 1).

    It serves as the `labor` of `ha.stages.Save`.

    Args:
        consumption_weight: The weight g.
    """

    consumption_weight: Array

    def __init__(self, *, consumption_weight: ArrayLike) -> None:
        weight = as_real("consumption_weight", consumption_weight)
        self.consumption_weight = jnp.where(
            Interval(0, 1).check("consumption_weight", weight), weight, jnp.nan
        )

    def _leisure(self, wage: Array) -> Array:
        """What a worker takes for each unit of consumption."""
        return (1 / self.consumption_weight - 1) / jnp.where(wage > 0, wage, 1)

    def at_marginal(self, marginal: Array, wage: Array, utility: CRRA) -> tuple[Array, Array]:
        weight, sigma, ratio = self.consumption_weight, utility.sigma, self._leisure(wage)
        level, log_ratio = log(marginal / weight), log(ratio)
        working = ((1 - weight) * (1 - sigma) * log_ratio - level) / sigma
        works = (wage > 0) & (working + log_ratio < 0)
        consumption = jnp.exp(jnp.where(works, working, level / (weight * (1 - sigma) - 1)))
        return consumption, jnp.where(works, 1 - ratio * consumption, 0)

    def spend(self, amount: Array, wage: Array, utility: CRRA, guess: Array | None) -> tuple[Array, Array]:
        working = self.consumption_weight * (amount + wage)
        works = (wage > 0) & (working > amount)
        return jnp.where(works, working, amount), jnp.where(works, 1 - self._leisure(wage) * working, 0)

    def felicity(self, consumption: Array, hours: Array, wage: Array, utility: CRRA) -> tuple[Array, Array]:
        weight, log_c = self.consumption_weight, log(consumption)
        log_leisure = log(self._leisure(wage)) + log_c
        log_bundle = weight * log_c + (1 - weight) * jnp.where((wage > 0) & (log_leisure < 0), log_leisure, 0)
        marginal = weight * jnp.exp((1 - utility.sigma) * log_bundle - log_c)
        return crra_of_log(log_bundle, utility.sigma), marginal

    def most_earnings(self, wage: Array) -> Array:
        return wage

    def of_a_power(self, exponent: Array) -> "Labor":
        raise ValueError("a progressive tax and Cobb-Douglas utility do not combine; use ha.Labor")


def _below_root(income: Array, k: Array, p: Array) -> Array:
    balanced = power(k / 2, 1 / (1 + p))
    covering = power(k / (2 * jnp.where(income < 0, -income, 1)), 1 / p)
    return jnp.where(income < 0, jnp.minimum(balanced, covering), jnp.maximum(balanced, income))
