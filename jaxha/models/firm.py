"""The Cobb-Douglas firm, in terms of capital per unit of labour."""

from typing import Any

from jax import Array

from jaxha import Unknown


def demand(model: Any, r: Any) -> Array:
    """K/L at the interest rate r."""
    return (model.alpha * model.Gamma / (r + model.delta)) ** (1 / (1 - model.alpha))


def capital_intensity(model: Any, highest_rate: Any) -> Unknown:
    """K/L, above the level at which the interest rate would reach `highest_rate`."""
    return Unknown(guess=demand(model, 0.8 * highest_rate), lower=demand(model, highest_rate))


def factor_prices(model: Any, intensity: Array) -> tuple[Array, Array]:
    """r = alpha Gamma (K/L)^(alpha-1) - delta and w = (1-alpha) Gamma (K/L)^alpha."""
    output = model.Gamma * intensity**model.alpha
    return model.alpha * output / intensity - model.delta, (1 - model.alpha) * output
