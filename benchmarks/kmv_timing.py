"""Whether the timing within a period explains KMV's investment: its Table 8, measured as the authors do."""

import dataclasses
import warnings

import jax.numpy as jnp

import jaxha as ha
from jaxha.published import kmv as kmv_figures


class _SaverAtStart(ha.TwoAssetSaver):
    def period(self, distribution, policy):
        return self.forward(distribution, policy), distribution


class AtStart(ha.models.KMV):
    """Households are averaged at the start of a period, and firms produce with the capital of that moment.

    K, q and debt are still stocks at the period's end, which the households' next means must match.
    """

    def household(self):
        saver, usual = object.__new__(_SaverAtStart), super().household()
        for field in dataclasses.fields(usual):
            object.__setattr__(saver, field.name, getattr(usual, field.name))
        return saver

    def prices(self, v):
        v.K = v.K_per_N * v.N
        installed = v.lag("K")
        v.Y = self.Z * installed**self.alpha * v.N ** (1 - self.alpha)
        v.I = (v.K - installed) / v.dt + self.delta * installed
        v.w = v.m * (1 - self.alpha) * v.Y / v.N
        v.rk = v.m * self.alpha * v.Y / installed - self.delta
        v.price_costs = self.theta / 2 * v.pi**2 * v.Y
        v.profits = (1 - v.m) * v.Y - v.price_costs
        v.q = self.omega * v.steady("profits") / v.steady("rk") + v.q_gap
        v.ra = (v.rk * installed + self.omega * v.profits + (v.q - v.lag("q")) / v.dt) / (v.K + v.q)
        v.rb = self.rb + (self.phi - 1) * v.pi
        v.T = self.T + (self.adjusts in ("T", "debt")) * v.adjustment
        v.tau = self.tau + (self.adjusts == "tau") * v.adjustment

    def markets(self, v):
        # There is no later mean for the last period, where any equation that pins inflation will do.
        v.debt = v.lead("B") + v.slack + jnp.where(jnp.isfinite(v.t) & (v.t >= jnp.max(v.t)), v.pi, 0)
        v.G = self._revenue(v) - v.rb * v.lag("debt") + (v.debt - v.lag("debt")) / v.dt
        return {"illiquid": v.lead("A") - v.K - v.q, "labor": v.L - v.N}

    def identities(self, v):
        # In an implicit step the flows act on the distribution at its end, so these means do not add up.
        return {}


def run():
    warnings.simplefilter("ignore", ha.GridWarning)
    warnings.simplefilter("ignore", ha.HorizonWarning)
    equilibrium = ha.solve(AtStart())
    for slack in (0, 0.1):
        model = equilibrium.model.replace(bond_slack=slack)
        path = ha.transition(dataclasses.replace(equilibrium, model=model), shocks=kmv_figures.rate_cut(300))
        yield {"adjusts": f"T, slack {slack}", **kmv_figures.monetary_figures(path)}
