"""Fit the mean and spread of patience to the capital-output ratio and the wealth Gini, with Adam."""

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
