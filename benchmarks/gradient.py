"""The value and gradient of HANC's capital stock in all of its parameters."""

import jax
import numpy as np

import jaxha as ha
from benchmarks import peer
from benchmarks.harness import race, working_megabytes

NAMES = ["beta", "sigma", "rho_z", "sigma_psi", "alpha", "Gamma", "delta"]


def peer_gradient(model, step=1e-5):
    """One equilibrium, and then the implicit function theorem on A(r, w, theta) = K(r, theta).

    The slopes of A are central differences. Each starts from the equilibrium's policy and distribution, and
    solves only the types that it moves. The firm's slopes are in closed form.
    """
    alpha, Gamma, delta = float(model.alpha), float(model.Gamma), float(model.delta)
    given = {name: float(getattr(model, name)) for name in ("sigma", "rho_z", "sigma_psi")}
    betas = np.asarray(model.beta)

    def households(betas, sigma, rho_z, sigma_psi):
        return peer.Households(betas, sigma, rho_z, sigma_psi / np.sqrt(1 - rho_z**2), model.n_a)

    base = households(betas, **given)
    r = peer.capital_market(base, alpha=alpha, Gamma=Gamma, delta=delta)
    K = (alpha * Gamma / (r + delta)) ** (1 / (1 - alpha))
    w = (1 - alpha) * Gamma * K**alpha

    def slope(name, types=slice(None)):
        def assets(change):
            values = {**given, "betas": betas[types], "r": r, "w": w}
            values[name] = values[name] + change
            prices = values.pop("r"), values.pop("w")
            moved = households(**values)
            moved.starts = [dict(start) for start in base.starts[types]]
            return moved.assets(*prices) * len(moved.betas) / len(betas)

        return (assets(step) - assets(-step)) / (2 * step)

    # The slopes of log(r + delta) and of log w in K, alpha, Gamma and delta.
    of_rent = np.array([(alpha - 1) / K, 1 / alpha + np.log(K), 1 / Gamma, 0])
    of_wage = np.array([alpha / K, np.log(K) - 1 / (1 - alpha), 1 / Gamma, 0])
    in_K, *in_firm = slope("r") * ((r + delta) * of_rent - [0, 0, 0, 1]) + slope("w") * w * of_wage
    direct = [*(slope("betas", slice(k, k + 1)) for k in range(len(betas))), *map(slope, given), *in_firm]
    return np.array(direct) / (1 - in_K)


def flat(gradient):
    return np.hstack([getattr(gradient, name) for name in NAMES])


def against_the_peer(n_a=300):
    model = ha.models.HANC(n_a=n_a)
    both = jax.jit(jax.value_and_grad(lambda model: ha.solve(model)["K"]))
    (_, ours), theirs, row = race(lambda: both(model), lambda: peer_gradient(model), 5, equal_cores=True)
    gap = float(np.max(np.abs(theirs / flat(ours) - 1)))
    yield {"task": "K and its gradient in 9 numbers", **row, "largest relative gap": gap}


def run():
    yield from against_the_peer()
    model = ha.models.HANC()
    both = jax.jit(jax.value_and_grad(lambda model: ha.solve(model)["K"]))
    value = jax.jit(lambda model: ha.solve(model)["K"])
    *_, row = race(lambda: both(model), lambda: value(model), repeats=21)
    yield {"one solve ms": row["baseline ms"], "a value and gradient, in solves": 1 / row["times faster"]}
    for tol in (1e-4, 1e-12):
        function = jax.grad(lambda model, tol=tol: ha.solve(model, tol=tol)["K"])
        yield {"tolerance": tol, "gradient's memory MB": working_megabytes(function, model)}
