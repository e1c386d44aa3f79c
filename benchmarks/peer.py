"""The stationary economies as a competent user of sequence-jacobian writes them. Runs as a script too.

Each solve starts from the last policy and distribution, and brentq gets a tight bracket.
"""

from scipy.optimize import brentq
from sequence_jacobian import grids
from sequence_jacobian.hetblocks.hh_sim import hh

ALPHA, GAMMA, DELTA = 0.36, 1.0820248329, 0.1926921723


class Households:
    def __init__(self, betas=(0.965, 0.975, 0.985), sigma=2.0, rho_z=0.95, sd=0.3, n_a=300, a_max=500):
        self.betas, self.sigma, self.grid = betas, sigma, grids.agrid(a_max, n_a)
        self.z, _, self.transition = grids.markov_rouwenhorst(rho_z, sd, 7)
        self.starts = [{} for _ in betas]

    def assets(self, r, w, price=1.0):
        """Mean assets. Bonds bought at `price` are assets of price * a that pay r = 1 / price - 1."""
        inputs = {"a_grid": price * self.grid, "y": w * self.z, "r": r, "eis": 1 / self.sigma}
        total = 0
        for beta, start in zip(self.betas, self.starts, strict=True):
            steady = hh.steady_state(
                {**inputs, **start, "beta": beta, "Pi": self.transition}, forward_maxit=10**7
            )
            start.update({name: steady.internals["hh"][name] for name in ("Va", "Dbeg")})
            total += steady["A"]
        return total / len(self.betas) / price


def warm_up():
    """Numba compiles on the first call."""
    Households(betas=[0.9], n_a=20).assets(0.01, 1)


def capital_market(households, bracket=(0.0, 0.014), alpha=ALPHA, Gamma=GAMMA, delta=DELTA):
    def capital(r):
        return (alpha * Gamma / (r + delta)) ** (1 / (1 - alpha))

    def excess(r):
        return households.assets(r, (1 - alpha) * Gamma * capital(r) ** alpha) - capital(r)

    return brentq(excess, *bracket, xtol=1e-9)


def bond_price(households, tau, bracket=None):
    """HANC-Gov's, with spending of 0.1."""

    def excess(price):
        return (1 - price) * households.assets(1 / price - 1, 1 - tau, price) - (tau - 0.1)

    return brentq(excess, *(bracket or (0.9601, 1.0)), xtol=1e-9)


if __name__ == "__main__":
    print(capital_market(Households()))
