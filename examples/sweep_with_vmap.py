"""The interest rate over income risk and the tax rate, with plain `jax.vmap`. `ha.sweep` adds labels."""

import jax
import jax.numpy as jnp

import jaxha as ha


def interest_rate(sigma_psi, tau):
    return ha.solve(ha.models.HANCGov(sigma_psi=sigma_psi, tau=tau))["r"]


sigmas, taus = jnp.linspace(0.05, 0.20, 4), jnp.linspace(0.11, 0.15, 5)
rates = jax.jit(jax.vmap(jax.vmap(interest_rate, (None, 0)), (0, None)))(sigmas, taus)

print("sigma_psi \\ tau", *(f"{tau:7.2f}" for tau in taus))
for sigma_psi, row in zip(sigmas, rates, strict=True):
    print(f"{sigma_psi:15.2f}", *(f"{rate:7.2%}" for rate in row))
