"""How much the likelihood jumps in risk aversion, on a finer grid and with the limit's kink smoothed."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxha as ha

T = 100
PRIORS = {"sd": ha.priors.gamma(mean=0.01, sd=0.005), "sigma": ha.priors.gamma(mean=2, sd=0.3)}


class Rounded(ha.Model):
    """A Keynesian cross. Saving is max(a', 0), with the corner rounded off over `width` on each side."""

    sigma: float = ha.parameter(2.0, above=0)
    B: float = 0.4
    width: float = 0.0
    n_a: int = ha.setting(100)

    def household(self):
        def step(expected, z, a, r, disposable):
            cash = (1 + r) * a + disposable * z
            free = ha.stages.interpolate(cash, (0.9 * expected) ** (-1 / self.sigma) + a, a)
            rounded = (free + self.width) ** 2 / (4 * self.width + 1e-30)
            saving = jnp.where(free > self.width, free, jnp.where(free > -self.width, rounded, 0))
            return (1 + r) * (cash - saving) ** -self.sigma, {"A": saving, "C": cash - saving}

        return ha.CustomHousehold(
            step=step,
            guess=lambda z, a, r, disposable: (disposable * z + 0.1 * a) ** -self.sigma,
            chain=ha.income.rouwenhorst(n=3, rho=0.8, unconditional_sd=0.4),
            grid=ha.grids.log_spaced(0, 40, self.n_a),
        )

    def unknowns(self):
        return {"r": ha.Unknown(guess=0.0, upper=1 / 0.9 - 1)}

    def path_unknowns(self):
        return {"Y": 1.0}

    def prices(self, v):
        v.disposable = v.Y - (1 + v.r) * v.lag("B") + v.B

    def markets(self, v):
        return {"assets": v.A - v.B}

    def path_equations(self, v):
        return {"rule": v.r - v.steady("r")}


def shocks(p):
    return {"B": ha.arma(p["sd"], ar=0.7, T=T)}


def simulated(model, periods=600):
    responses = ha.jacobian(ha.solve(model), shocks=["B"], results=["Y"], T=T)
    return ha.AggregateRisk(responses, shocks({"sd": 0.01})).simulate(jax.random.key(0), periods)


def measured(model):
    fit = ha.estimate(model, simulated(model), shocks=shocks, priors=PRIORS)
    sigmas = fit.mode["sigma"] + fit.standard_errors["sigma"] * np.linspace(-2, 2, 81)
    values = np.array([fit.log_density({**fit.mode, "sigma": x}) for x in sigmas])
    steps = np.diff(values - np.polynomial.Polynomial.fit(sigmas, values, 3)(sigmas))
    sampled = fit.sample(100, chains=2, warmup=10)
    return {
        "nodes": model.n_a,
        "width": float(model.width),
        "r": float(ha.solve(model)["r"]),
        "status": fit.status,
        "sigma": fit.mode["sigma"],
        "s.e.": fit.standard_errors["sigma"],
        "posterior mean": sampled.parameters["mean"]["sigma"],
        "posterior s.d.": sampled.parameters["sd"]["sigma"],
        "largest jump": np.abs(steps).max(),
        "roughness": fit.roughness,
        "acceptance": float(sampled.sample_stats["acceptance_rate"].mean()),
        "effective draws a gradient": sampled.parameters["ess"].min()
        / float(sampled.sample_stats["n_steps"].sum()),
    }


def run():
    warnings.simplefilter("ignore", ha.SamplingWarning)
    for n_a, width in [(30, 0), (30, 0.02), (30, 0.1), (100, 0), (500, 0)]:
        yield measured(Rounded(n_a=n_a, width=width))
