"""Estimate the six parameters of the jump-drift earnings process from eight moments, by simulation.

The moments are those of US male earnings in Table 3 of Kaplan, Moll and Violante (2018). They say
little about the two rates of decay, whose estimates depend on the weights and on how earnings are simulated.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

import jaxha as ha

DATA = np.array([0.70, 0.23, 0.46, 17.8, 11.6, 0.54, 0.71, 0.86])
PUBLISHED = np.array([0.080, 0.761, 1.74, 0.007, 0.009, 1.53])
NAMES = [f"{part} {name}" for part in ("transitory", "persistent") for name in ("arrival", "decay", "sd")]


@jax.jit
def moments(parameters):
    parts = [ha.income.JumpDrift(arrival=a, decay=b, sd=s) for a, b, s in parameters.reshape(2, 3)]
    # One key for all trials, so that the objective changes with the parameters alone.
    earnings = ha.income.simulate_earnings(jax.random.key(0), parts, workers=20_000, years=8)
    return jnp.stack(list(ha.income.earnings_moments(earnings).values()))


def misses(x):
    return moments(jnp.exp(x)) / DATA - 1


def slopes(x):
    # A jump either happens or not, so its rate has no useful derivative; wide differences smooth it.
    return np.stack([misses(x + step) - misses(x - step) for step in 0.1 * np.eye(6)], axis=1) / 0.2


fit = least_squares(misses, np.log([0.12, 0.5, 1.3, 0.01, 0.015, 1.2]), slopes, max_nfev=8)
estimates = np.exp(fit.x)
for name, ours, theirs in zip(NAMES, estimates, PUBLISHED, strict=True):
    print(f"{name:20} {ours:.4f} (published {theirs})")
print("moments", np.round(moments(estimates), 2), "\ndata   ", DATA)
