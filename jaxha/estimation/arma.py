"""`arma`."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxha.dynamics.arguments import horizon
from jaxha.primitives.checks import as_real, require


def arma(sd: Any, *, ar: Any = (), ma: Any = (), roots: Any = (), T: int | None = None) -> Array:
    """The path of x after one innovation e, where x(t) = sum ar[k] x(t-1-k) + e(t) + sum ma[k] e(t-1-k).

    Args:
        sd: The standard deviation of the innovation.
        ar: An autoregressive coefficient, or a list of them.
        ma: A moving-average coefficient, or a list of them.
        roots: In place of `ar`, the factors of (1 - roots[0] L)(1 - roots[1] L)..., which are easier to keep
            stable.
        T: The length of the path, 300 by default.

    Returns:
        The path, for the `shocks` of `estimate` or `AggregateRisk`. It is differentiable in each number.
    """
    T, sd = horizon(T), as_real("sd", sd)
    ar, ma, roots = (
        jnp.zeros(0) if isinstance(x, list | tuple) and not x else jnp.atleast_1d(as_real(name, x, 1))
        for name, x in [("ar", ar), ("ma", ma), ("roots", roots)]
    )
    require(not (ar.size and roots.size), "give ar or roots, not both")
    if roots.size:
        polynomial = jnp.ones(1)
        for root in roots:
            polynomial = jnp.append(polynomial, 0) - root * jnp.append(0, polynomial)
        ar = -polynomial[1:]
    impulses = sd * jnp.concatenate([jnp.ones(1), ma, jnp.zeros(T)])[:T]
    if not ar.size:
        return impulses

    def step(past: tuple[Array, ...], impulse: Array) -> tuple[tuple[Array, ...], Array]:
        x = sum((weight * earlier for weight, earlier in zip(ar, past, strict=True)), impulse)
        return (x, *past[:-1]), x

    return lax.scan(step, (jnp.zeros(()),) * len(ar), impulses)[1]
