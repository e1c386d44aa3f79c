"""Epstein and Zin's preferences: risk is valued at its certainty equivalent.

Death only discounts: the survivors' value is weighted by their chance, outside the certainty equivalent of
other risks, so that death itself needs no value.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.stages.space import Space
from jaxha.households.stages.stage import named_values
from jaxha.numerics.elementary import log
from jaxha.numerics.precision import acceptable_error
from jaxha.primitives.checks import require

# A span below this is the trace of a future that no one has.
_NO_FUTURE = 1e-20


def certainty_equivalent(
    later: Any, mean: Callable[[Array], Array], axis: Any, gamma: Array, space: Space
) -> dict[str, Array]:
    """V = span u(c) for a constant c. A risk along `axis` is worth the c with the same `mean` c^(1-gamma).

    The span is 1 / (1 - beta) for those who live for ever, and matters only at sigma = 1. Other entries are
    slopes of V, and are weighted by (c / that c)^(sigma - gamma).
    """
    beta, sigma, _ = space.preferences(space)
    require(beta is not None and sigma is not None, "risk_aversion needs a stage with beta and sigma")
    require(
        jnp.ndim(beta) == gamma.ndim == 0, "with risk_aversion, neither it nor beta may differ between states"
    )
    later = named_values(later, ["V"])
    span = later["span"].mean(axis, keepdims=True) if space.carries_span else span_of(space)
    span = jnp.where(span > _NO_FUTURE, span, 1) if space.has_exits else span
    is_log, flow = sigma == 1, later["V"] / span
    curvature = jnp.where(is_log, 1, 1 - sigma)
    # The second-order terms vanish at one. They carry the derivatives in sigma and gamma there.
    log_c = jnp.where(
        is_log, flow - (1 - sigma) * flow**2 / 2, log(jnp.where(is_log, 1, curvature * flow)) / curvature
    )
    worst = lax.stop_gradient(log_c.min(axis, keepdims=True))
    above, aversion = log_c - worst, jnp.where(gamma == 1, 1, 1 - gamma)
    usual = mean(above)
    sure = jnp.where(
        gamma == 1,
        usual + (1 - gamma) / 2 * (mean(above**2) - usual**2),
        log(mean(jnp.exp(aversion * above))) / aversion,
    )
    level = worst + sure
    value = jnp.where(is_log, level + (1 - sigma) * level**2 / 2, jnp.exp(curvature * level) / curvature)
    tilt, rescale = jnp.exp((sigma - gamma) * above), jnp.exp((gamma - sigma) * sure)

    def valued(key: str, x: Array) -> Array:
        return span * value if key == "V" else mean(x) if key == "span" else rescale * mean(tilt * x)

    return {key: valued(key, x) for key, x in later.items()}


def span_of(space: Space) -> Array:
    """The value of one util a period, where that is not carried. With exits nothing then rests on it."""
    return jnp.ones(()) if space.has_exits else 1 / (1 - space.preferences(space).beta)


def lacks_a_scale(later: Any, axis: int, space: Space) -> Array:
    """At sigma = 1 a value is span log c, so a risk that moves the span would depend on the unit of c."""
    is_log = jnp.asarray(space.preferences(space).sigma == 1)
    if not space.carries_span:
        return is_log
    span = later["span"]
    return is_log & (jnp.ptp(span, axis, keepdims=True) > acceptable_error() * span)
