"""The Cobb-Douglas firm, in terms of capital per unit of labour."""

from typing import Any

from jax import Array

from jaxha.equilibrium.unknowns import Unknown


def capital_intensity(model: Any, highest_rate: Array) -> Unknown:
    """K/L, above the level at which the interest rate would reach `highest_rate`."""

    def demand(r: Array) -> Array:
        return (model.alpha * model.Gamma / (r + model.delta)) ** (1 / (1 - model.alpha))

    return Unknown(guess=demand(0.8 * highest_rate), lower=demand(highest_rate))


def factor_prices(model: Any, intensity: Array) -> tuple[Array, Array]:
    """r = alpha Gamma (K/L)^(alpha-1) - delta and w = (1-alpha) Gamma (K/L)^alpha."""
    output = model.Gamma * intensity**model.alpha
    return model.alpha * output / intensity - model.delta, (1 - model.alpha) * output
