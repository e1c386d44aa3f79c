"""How fast the wealth of the rich grows, when returns differ between income states."""

import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.products import matmul
from jaxha.primitives.chains import spectral_radius

_MAX_STEPS = 20_000


def wealth_growth(beta: Array, returns: Array, transition: Array, sigma: Array) -> Array:
    """The long-run growth factor of their mean wealth. `beta` and `returns` are columns over the states.

    They consume a part m of it, with 1/m = 1 + (beta E R'^(1-sigma) m'^-sigma)^(1/sigma), and the rest earns
    R'. With one return the factor is (beta R)^(1/sigma).
    """

    def improve(search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        m, _, count = search
        least = m.min()
        ratio = (beta * matmul(transition, returns ** (1 - sigma) * (m / least) ** -sigma)) ** (1 / sigma)
        better = least / (least + ratio)
        return better, jnp.max(jnp.abs(better - m)), count + 1

    first = jnp.ones_like(returns), jnp.ones((), returns.dtype), jnp.int32(0)
    m = lax.while_loop(lambda s: (s[1] > 1e-9) & (s[2] < _MAX_STEPS), improve, first)[0]
    return spectral_radius((1 - m) * transition * returns.T)
