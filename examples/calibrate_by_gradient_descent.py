# %% [markdown]
# # Calibration by gradient descent
#
# Which patience gives both the capital and the inequality of the data? Three equal types have the discount
# factors $\beta - s$, $\beta$ and $\beta + s$, and we minimise
#
# $$\left(\frac{K/Y}{1.75} - 1\right)^2 + \left(\frac{\text{Gini}}{0.78} - 1\right)^2.$$
#
# Each step solves the economy once, and gets the exact gradient from the implicit function theorem.

# %%
import jax.numpy as jnp
import optax

import jaxha as ha


def economy(mean, spread):
    return ha.models.HANC(beta=mean + spread * jnp.array([-1, 0, 1]))


fit = ha.calibrate(
    economy,
    free={"mean": 0.975, "spread": 0.01},
    bounds={"mean": (0.9, 0.99), "spread": (0, 0.05)},
    targets={"K/Y": 1.75, "gini": 0.78},
    optimizer=optax.adam(0.05),
    tol=1e-3,
)
print(fit)
figure = fit.plot()

# %% [markdown]
# Adam's momentum makes the loss bounce. Leave out `optimizer`, and Levenberg-Marquardt takes a handful of
# steps.
