"""How much the likelihood jumps in risk aversion, on a finer grid and with the limit's kink smoothed."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxha as ha

T = 150
PRIORS = {"sd": ha.priors.gamma(mean=0.01, sd=0.005), "sigma": ha.priors.gamma(mean=2, sd=0.5)}


class Rounded(ha.models.HANC):
    """Saving is max(a', 0), with the corner rounded off over `width` on each side."""

    beta: float = 0.9
    sigma_psi: float = 0.2
    rho_z: float = 0.9
    n_z: int = 3
    a_max: float = 60.0
    width: float = 0.0

    def household(self):
        def step(expected, z, a, r, w):
            cash = (1 + r) * a + w * z
            free = ha.stages.interpolate(cash, (self.beta * expected) ** (-1 / self.sigma) + a, a)
            rounded = (free + self.width) ** 2 / (4 * self.width + 1e-30)
            saving = jnp.where(free > self.width, free, jnp.where(free > -self.width, rounded, 0))
            return (1 + r) * (cash - saving) ** -self.sigma, {"A": saving, "C": cash - saving, "L": z}

        return ha.CustomHousehold(
            step=step,
            guess=lambda z, a, r, w: (w * z + 0.1 * a) ** -self.sigma,
            chain=self.income_chain(),
            grid=ha.grids.log_spaced(0, self.a_max, self.n_a),
        )


def shocks(p):
    return {"Gamma": ha.arma(p["sd"], ar=0.5, T=T)}


def measured(model):
    risk = ha.AggregateRisk(
        ha.jacobian(ha.solve(model), shocks=["Gamma"], outputs=["Y", "C"], T=T), shocks({"sd": 0.01})
    )
    noise = 2e-4 * np.random.default_rng(0).normal(size=200)
    data = {name: x + noise * (name == "C") for name, x in risk.simulate(jax.random.key(0), 200).items()}
    fit = ha.estimate(model, data, shocks=shocks, priors=PRIORS, measurement_sd={"C": 2e-4})
    sigmas = fit.mode["sigma"] + fit.standard_errors["sigma"] * np.linspace(-2, 2, 81)
    values = np.array([fit.log_density({**fit.mode, "sigma": x}) for x in sigmas])
    steps = np.diff(values - np.polynomial.Polynomial.fit(sigmas, values, 3)(sigmas))
    sampled = fit.sample(200, chains=2, warmup=100)
    return {
        "nodes": model.n_a,
        "width": float(model.width),
        "mean wealth": float(ha.solve(model)["A"]),
        "sigma": fit.mode["sigma"],
        "s.e.": fit.standard_errors["sigma"],
        "posterior s.d.": sampled.parameters["sd"]["sigma"],
        "largest jump": np.abs(steps).max(),
        "roughness": fit.roughness,
        "acceptance": float(sampled.sample_stats["acceptance_rate"].mean()),
        "effective draws a gradient": sampled.parameters["ess"].min()
        / float(sampled.sample_stats["n_steps"].sum()),
    }


def run():
    warnings.simplefilter("ignore", ha.SamplingWarning)
    for n_a, width in [(100, 0), (100, 0.01), (100, 0.05), (500, 0)]:
        yield measured(Rounded(n_a=n_a, width=width))
