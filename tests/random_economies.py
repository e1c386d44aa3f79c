"""Random economies, and a check of a solved one against plain iteration."""

import numpy as np

import jaxha as ha
from tests import plain


def draw(rng, model, n_z, n_a, n_types=1):
    rho_z, sd = rng.uniform(0, 0.99), rng.uniform(0.05, 1)
    # A fifth of the draws sit on a corner of the ranges, where solvers break.
    if rng.random() < 0.2:
        beta, sigma = rng.choice([0.9, 0.995]), rng.choice([0.5, 8])
        rho_z, sd = rng.choice([0, 0.99]), rng.choice([0.05, 1])
    else:
        beta, sigma = rng.uniform(0.9, 0.995), rng.uniform(0.5, 8)
    return model(
        beta=np.r_[beta, rng.uniform(0.9, beta, n_types - 1)],
        sigma=sigma,
        rho_z=rho_z,
        sigma_psi=sd * np.sqrt(1 - rho_z**2),
        n_z=n_z,
        n_a=n_a,
    )


def error_of(equilibrium):
    """The largest relative gap to plain iteration, at prices worked out anew from the reported unknown."""
    model = equilibrium.model
    if isinstance(model, ha.models.HANC):
        supplied = float(equilibrium["K"])
        r = model.alpha * model.Gamma * supplied ** (model.alpha - 1) - model.delta
        w = (1 - model.alpha) * model.Gamma * supplied**model.alpha
        assets, consumption, gross = plain.aggregates(model, wage=w, gross_return=1 + r)
    else:
        supplied = float(equilibrium["B"])
        price = 1 - (model.tau - model.G) / supplied
        assets, consumption, gross = plain.aggregates(model, wage=1 - model.tau, price=price)
    return max(
        abs(assets - supplied) / gross,
        abs(assets - float(equilibrium["A"])) / gross,
        abs(consumption / float(equilibrium["C"]) - 1),
    )
