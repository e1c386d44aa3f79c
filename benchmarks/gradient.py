"""The value and gradient of HANC's capital stock in all of its parameters."""

import jax
import numpy as np

import jaxha as ha
from benchmarks import peer
from benchmarks.harness import once, race, working_megabytes

NAMES = ["beta", "sigma", "rho_z", "sigma_psi", "alpha", "Gamma", "delta"]


def peer_differences(model, step=1e-5):
    """Central differences in nine numbers. Each solve starts from the first one's, in a narrow bracket."""
    base = peer.Households()
    rate = peer.capital_market(base)

    def capital(x):
        *betas, sigma, rho_z, sigma_psi, alpha, Gamma, delta = x
        households = peer.Households(betas, sigma, rho_z, sigma_psi / np.sqrt(1 - rho_z**2))
        households.starts = [dict(start) for start in base.starts]
        r = peer.capital_market(households, (rate - 1e-4, rate + 1e-4), alpha, Gamma, delta)
        return (alpha * Gamma / (r + delta)) ** (1 / (1 - alpha))

    x = np.hstack([getattr(model, name) for name in NAMES])
    return np.array([capital(x + move) - capital(x - move) for move in step * np.eye(x.size)]) / (2 * step)


def run():
    model = ha.models.HANC()
    both = jax.jit(jax.value_and_grad(lambda model: ha.solve(model)["K"]))
    value = jax.jit(lambda model: ha.solve(model)["K"])
    (_, gradient), _, row = race(lambda: both(model), lambda: value(model), repeats=21)
    peer.Households().assets(0.01, 1)
    differences, seconds = once(lambda: peer_differences(model))
    exact = np.hstack([getattr(gradient, name) for name in NAMES])
    yield {
        "value and gradient ms": row["jaxha ms"],
        "one solve ms": row["baseline ms"],
        "solves": 1 / row["times faster"],
        "compile s": row["compile s"],
        "peer's differences ms": 1e3 * seconds,
        "their largest relative gap": float(np.max(np.abs(differences / exact - 1))),
    }
    for tol in (1e-4, 1e-12):
        function = jax.grad(lambda model, tol=tol: ha.solve(model, tol=tol)["K"])
        yield {"tolerance": tol, "gradient's memory MB": working_megabytes(function, model)}
