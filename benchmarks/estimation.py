"""Likelihoods, gradients and draws against sequence-jacobian, on data simulated from the one-asset HANK."""

import time
import warnings

import jax
import numpy as np
from numpyro.diagnostics import effective_sample_size
from scipy import stats
from sequence_jacobian import estimation

import jaxha as ha
from benchmarks.harness import in_turn, once, race, timed, working_megabytes
from tests.second_solvers.peer_dynamics import Peer

T, LAGS = 300, np.arange(300)
SHOCKS = {"epsilon": (0.002, 0.6), "Z": (0.005, 0.85), "markup": (0.02, 0.5)}
OF_SHOCKS = {
    f"{kind}_{name}": x for name, pair in SHOCKS.items() for kind, x in zip(("sd", "rho"), pair, strict=True)
}
OF_MODEL = {"kappa": 0.1, "phi_pi": 1.5, "phi_y": 0.1, "sigma": 2.0, "frisch": 0.5, "B": 5.6}
SERIES = ["Y", "pi", "r"]


class HANK(ha.models.HANK):
    phi_y: float = 0.1

    def path_equations(self, v):
        equations = super().path_equations(v)
        return {**equations, "taylor": equations["taylor"] + self.phi_y * (v.Y - v.steady("Y"))}


def shocks(p):
    return {name: p[f"sd_{name}"] * p[f"rho_{name}"] ** LAGS for name in SHOCKS}


def priors(values):
    return {
        name: ha.priors.beta(mean=0.6, sd=0.2) if "rho" in name else ha.priors.gamma(mean=x, sd=0.25 * x)
        for name, x in values.items()
    }


def simulated(model, periods):
    risk = ha.AggregateRisk(ha.jacobian(ha.solve(model), shocks=SHOCKS, results=SERIES), shocks(OF_SHOCKS))
    return {name: np.asarray(x) for name, x in risk.simulate(jax.random.key(0), periods).items()}


def peer_likelihood(jacobians, paths, data):
    """With the constant that the peer leaves out."""
    responses = np.stack(
        [np.column_stack([jacobians[y][x] @ path for x, path in paths.items()]) for y in data], 1
    )
    values = np.column_stack(list(data.values()))
    covariances = estimation.all_covariances(responses, np.ones(len(paths)))
    return estimation.log_likelihood(values, covariances) - values.size * np.log(2 * np.pi) / 2


def as_arrays(jacobians):
    return {y: {x: np.asarray(matrix) for x, matrix in row.items()} for y, row in jacobians.items()}


def of_shocks_only(task, model, paths, values, priors, data):
    """Both sides get the same Jacobians, which neither computes again."""
    jacobians = as_arrays(ha.jacobian(ha.solve(model), shocks=list(paths(values)), results=list(data)))
    posterior = ha.Posterior(model, data, shocks=paths, priors=priors)
    ours, theirs, row = race(
        lambda: posterior.log_likelihood(values), lambda: peer_likelihood(jacobians, paths(values), data), 51
    )
    return {"task": task, **row, "gap": abs(float(ours) - theirs)}


class PeerHANK:
    """It redoes only what a parameter reaches, and starts each steady state from the first."""

    def __init__(self, equilibrium):
        self.peer = Peer(equilibrium)
        self.households = self.jacobians(self.peer.steady)

    def jacobians(self, steady):
        return {"hh": self.peer.households.jacobian(steady, ["r", "w", "Div", "Tax"], ["A", "NE"], T=T)}

    def general(self, values, moved):
        peer, steady, households = self.peer, self.peer.steady.copy(), self.households
        steady.update({name: values[name] for name in ("kappa", "phi_pi", "phi_y", "frisch", "B")})
        steady["eis"] = 1 / values["sigma"]
        if moved in ("sigma", "frisch", "B"):
            start = {**steady.toplevel, **{name: steady.internals["hh"][name] for name in ("Va", "Dbeg")}}
            guesses = {name: steady[name] for name in ("natural_rate", "Y")}
            steady = peer.model.solve_steady_state(
                start, guesses, ["bonds", "labor"], solver="broyden_custom", ttol=1e-8
            )
            households = self.jacobians(steady)
        return peer.model.solve_jacobian(
            steady, peer.unknowns, peer.targets, list(SHOCKS), SERIES, T=T, Js=households
        )

    def central_differences(self, values, data):
        jacobians, gradient = self.general(values, None), {}
        for name, x in values.items():
            sides = [{**values, name: x * (1 + step)} for step in (-1e-4, 1e-4)]
            low, high = (
                peer_likelihood(
                    self.general(side, name) if name in OF_MODEL else jacobians, shocks(side), data
                )
                for side in sides
            )
            gradient[name] = (high - low) / (2e-4 * x)
        return gradient


def twelve_parameters(model=None, periods=300):
    model, values = model or HANK(), OF_SHOCKS | OF_MODEL
    data = simulated(model, periods)
    posterior = ha.Posterior(model, data, shocks=shocks, priors=priors(values))
    # Away from where the steady state is known already, as in a search.
    values = {name: 1.02 * x for name, x in values.items()}
    both, alone = jax.jit(jax.value_and_grad(posterior.log_likelihood)), jax.jit(posterior.log_likelihood)
    once(lambda: (both(values), alone(values)))
    with_gradient, value = in_turn([lambda: both(values), lambda: alone(values)], repeats=3)
    peer = PeerHANK(ha.solve(model.replace(**{name: values[name] for name in OF_MODEL})))
    (_, gradient), theirs, row = race(lambda: both(values), lambda: peer.central_differences(values, data), 3)
    del row["compile s"]
    yield {
        "task": "12 parameters",
        **row,
        "in values": with_gradient / value,
        "median gap": float(np.median([abs(gradient[name] / theirs[name] - 1) for name in values])),
        "memory MB": working_megabytes(both, values),
    }


def random_walk(log_density, mode, covariance, draws):
    """Metropolis with the optimal Gaussian proposal, from the mode, with no time spent on tuning."""
    random, root = np.random.default_rng(0), 2.38 * np.linalg.cholesky(covariance / len(mode))
    chain, x, density = [], mode, log_density(mode)
    for _ in range(draws):
        trial = x + root @ random.normal(size=len(x))
        if np.log(random.random()) < (its_density := log_density(trial)) - density:
            x, density = trial, its_density
        chain.append(x)
    return np.array(chain)[None]


def effective_draws(model, data):
    fit = ha.estimate(model, data, shocks=shocks, priors=priors(OF_SHOCKS))
    jacobians = as_arrays(ha.jacobian(fit.equilibrium, shocks=SHOCKS, results=SERIES))
    sds = np.array([x for name, x in OF_SHOCKS.items() if "sd" in name])

    def log_density(x):
        prior = stats.gamma.logpdf(x[::2], 16, scale=sds / 16).sum() + stats.beta.logpdf(x[1::2], 3, 2).sum()
        paths = shocks(dict(zip(OF_SHOCKS, x, strict=True)))
        return prior + peer_likelihood(jacobians, paths, data) if prior > -np.inf else prior

    start = time.perf_counter()
    drawn = fit.sample(400, chains=2, warmup=100).parameters
    ours, start = time.perf_counter() - start, time.perf_counter()
    chain = random_walk(log_density, drawn["mode"].to_numpy(), fit.covariance.to_numpy(), 5000)
    theirs = time.perf_counter() - start
    return {
        "task": "6 parameters of shocks, least effective draws a second",
        "NUTS, with compiling and warm-up": drawn["ess"].min() / ours,
        "random walk": effective_sample_size(chain).min() / theirs,
        "gap in means, s.d.": np.max(np.abs(chain.mean((0, 1)) - drawn["mean"]) / drawn["sd"]),
    }


def run():
    warnings.simplefilter("ignore", ha.SamplingWarning)
    model = HANK()
    data, values = simulated(model, 300), {"sd_Z": 0.01, "rho_Z": 0.9}
    yield of_shocks_only(
        "Krusell-Smith, 1 series of 156",
        ha.models.KrusellSmith(),
        lambda p: {"Gamma": p["sd_Z"] * p["rho_Z"] ** LAGS},
        values,
        priors(values),
        {"Y": data["Y"][:156]},
    )
    yield of_shocks_only("HANK, 3 series of 300", model, shocks, OF_SHOCKS, priors(OF_SHOCKS), data)
    yield from twelve_parameters()
    values = OF_SHOCKS | OF_MODEL
    longer = ha.Posterior(model, simulated(model, 3000), shocks=shocks, priors=priors(values))
    both = jax.jit(jax.value_and_grad(longer.log_likelihood))
    seconds = timed(lambda: both(values), 3)[1]
    yield {"task": "the same on 3,000 quarters", "s": seconds, "memory MB": working_megabytes(both, values)}
    yield effective_draws(model, data)
