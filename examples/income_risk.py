# %% [markdown]
# # Income risk and the interest rate
#
# How far does more risk push the interest rate down, and how much can public debt offset that? Households
# save in government bonds at the price $p$, and log income has innovations of size $\sigma_\psi$:
#
# $$c + p\,a' = a + (1-\tau) z, \qquad \log z' = \rho \log z + \sigma_\psi \varepsilon.$$
#
# The tax pays for spending and interest, $(1-p) B = \tau - G$, so a higher tax carries more debt. The price
# clears the market, $A = B$.

# %%
import jax
import jax.numpy as jnp

import jaxha as ha

sigmas, taus = jnp.linspace(0.05, 0.2, 7), jnp.linspace(0.11, 0.15, 9)
grid = ha.sweep(ha.models.HANCGov(), sigma_psi=sigmas, tau=taus)
figure = ha.plot(grid, "r", "B")

# %% [markdown]
# More risk makes households want more bonds, so the rate falls. A sweep is `jax.vmap` with labels; here is
# the same by hand.


# %%
def interest_rate(sigma_psi, tau):
    return ha.solve(ha.models.HANCGov(sigma_psi=sigma_psi, tau=tau))["r"]


rates = jax.vmap(jax.vmap(interest_rate, (None, 0)), (0, None))(sigmas, taus)
print(f"r runs from {rates.min():.2%} to {rates.max():.2%}")
