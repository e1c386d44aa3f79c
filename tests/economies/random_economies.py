"""Random economies, and a check of a solved one against an independent solver."""

import numpy as np
from scipy.stats import binom

import jaxha as ha
from tests.second_solvers import plain, scipy_continuous

# The diffusion example of Achdou, Han, Lasry, Lions and Moll.
DIFFUSION = ha.models.ContinuousAiyagari(
    income="diffusion", sigma=2, alpha=0.35, delta=0.1, Gamma=1, a_min=-1, a_max=30, n_a=100
)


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


def draw_hank(rng, n_z, n_a):
    """Quarterly, from next to no risk to a great deal, and from little debt to much."""
    rho_z, sd = 1 - np.exp(rng.uniform(np.log(0.003), np.log(0.2))), np.exp(rng.uniform(np.log(0.05), 0))
    return ha.models.HANK(
        beta=rng.uniform(0.96, 0.995),
        sigma=rng.uniform(1, 4),
        frisch=rng.uniform(0.25, 1),
        B=rng.uniform(1, 10),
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


def draw_continuous(rng, model, n_z, n_a):
    """Log income is a sum of two-state processes, as in Rouwenhorst's chain, with a random s.d. and decay."""
    z = np.exp(rng.uniform(0.05, 1) * np.linspace(-1, 1, n_z) * np.sqrt(n_z - 1))
    z /= binom.pmf(np.arange(n_z), n_z - 1, 0.5) @ z
    steps = np.arange(1, n_z) * np.exp(rng.uniform(np.log(0.01), np.log(3))) / 2
    rates = np.diag(steps, -1) + np.diag(steps[::-1], 1)
    common = {
        "rho": rng.uniform(0.005, 0.1),
        "sigma": rng.uniform(0.5, 8),
        "z": z,
        "generator": rates - np.diag(rates.sum(axis=1)),
        "a_max": 200,
        "n_a": n_a,
        "grid_power": rng.choice([1, 2, 3]),
    }
    if model is ha.models.ContinuousHuggett:
        return model(**common | {"a_min": -rng.uniform(0.1, 0.9) * min(z[0] / common["rho"], 3), "a_max": 30})
    return model(**common, Gamma=1)


def continuous_error_of(equilibrium):
    model = equilibrium.model
    households = scipy_continuous.Households(model, tolerance=1e-10)
    if isinstance(model, ha.models.ContinuousHuggett):
        r, w, intensity = float(equilibrium["r"]), 1, 0
    else:
        intensity = float(equilibrium["kappa"])
        r = model.alpha * model.Gamma * intensity ** (model.alpha - 1) - model.delta
        w = (1 - model.alpha) * model.Gamma * intensity**model.alpha
    households.assets(r, w)
    assets, supplied = households.refine(r, w), intensity * np.sum(households.mass * households.z)
    gross = np.sum(households.mass * np.abs(households.a))
    if abs(assets - supplied) > 1e-7 * gross:
        households.mass = scipy_continuous.mass_by_elimination(households, r, w)
        assets, supplied = (np.sum(households.mass * x) for x in (households.a, intensity * households.z))
    consumption = np.sum(households.mass * households.consumption)
    return float(max(abs(assets - supplied) / gross, abs(consumption / float(equilibrium["C"]) - 1)))
