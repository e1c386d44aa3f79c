"""A small linear economy, and the same in the state space of statsmodels' Kalman filter."""

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel

import jaxha as ha

T = 120
TRUTH = {"a": 0.5, "sd_u": 0.3, "rho": 0.7, "sd_e": 0.2, "theta": 0.4}
PRIORS = {
    "a": ha.priors.uniform(lower=-0.9, upper=0.9),
    "sd_u": ha.priors.gamma(mean=0.3, sd=0.2),
    "rho": ha.priors.beta(mean=0.5, sd=0.2),
    "sd_e": ha.priors.inverse_gamma(mean=0.3, sd=1),
    "theta": ha.priors.normal(mean=0, sd=0.5),
}


class Linear(ha.Model):
    """x = a x(-1) + u and y = level + 2 x + e. With `ahead`, z = x + ahead z(+1)."""

    a: float = ha.parameter(0.5, above=-1, below=1)
    level: float = 3.0
    ahead: float = 0.5
    idle: float = 1.0
    u: float = 0.0
    e: float = 0.0

    def unknowns(self):
        return {"x": ha.Unknown(guess=0.1), "z": ha.Unknown(guess=0.1)}

    def markets(self, v):
        v.y, v.twice = self.level + 2 * v.x + self.e, 2 * v.x
        return {"x": self.a * v.lag("x") + self.u - v.x, "z": v.x + self.ahead * v.lead("z") - v.z}


def shocks(p):
    return {"u": ha.arma(p["sd_u"], ar=p["rho"], T=T), "e": ha.arma(p["sd_e"], ma=p["theta"], T=T)}


def kalman(p, x, y, noise=0.0):
    """The state is x, u, the innovation of u, and that of e in this period and the last."""
    system = MLEModel(np.column_stack([x, y]), k_states=5, k_posdef=2, initialization="stationary")
    system["design"] = [[1, 0, 0, 0, 0], [2, 0, 0, p["sd_e"], p["sd_e"] * p["theta"]]]
    system["obs_cov"] = np.diag([noise**2, 0])
    system["transition"] = [
        [p["a"], p["rho"], 0, 0, 0],
        [0, p["rho"], 0, 0, 0],
        [0] * 5,
        [0] * 5,
        [0, 0, 0, 1, 0],
    ]
    system["selection"] = [[p["sd_u"], 0], [p["sd_u"], 0], [1, 0], [0, 1], [0, 0]]
    system["state_cov"] = np.eye(2)
    system.ssm.tolerance = 0
    return system.smooth([])


def simulated(periods, seed=0):
    u, e = np.random.default_rng(seed).normal(size=(2, periods + T))
    paths = {name: np.asarray(path) for name, path in shocks(TRUTH).items()}
    x = np.convolve(np.convolve(u, paths["u"]), TRUTH["a"] ** np.arange(T))[T : T + periods]
    return {"x": x, "y": 2 * x + np.convolve(e, paths["e"])[T : T + periods]}
