"""A small open economy, after Auclert, Rognlie, Souchier and Straub."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha import Budget, Model, Saver, Unknown, Variables, grids, income, parameter, part, setting


class SmallOpenEconomy(Model):
    """Sticky wages, prices in the producer's currency, and a real rate that policy sets. Quarterly.

    c + a' = (1 + r) a + Z z. Wealth is the home firms' shares and foreign assets `nfa`. A rise in the real
    exchange rate Q is a depreciation. `beta` is solved for, so that Y = C = Q = 1 and nfa = 0 in the steady
    state. Exports and imports together respond to Q with the elasticity eta (1 - alpha) + gamma.
    """

    beta: float = parameter(0.96, "discount factor; solved for", above=0, below=1)
    sigma: float = parameter(1.0, "relative risk aversion", above=0)
    alpha: float = parameter(0.4, "share of imports in consumption", above=0, below=1)
    eta: float = parameter(0.5, "elasticity between home and foreign goods, at home", above=0)
    gamma: float = parameter(0.5, "elasticity of exports", above=0)
    mu: float = parameter(1.04, "markup", above=1)
    r_world: float = parameter(0.01, "the world's real interest rate", above=0, steady_only="lower")
    epsilon: float = parameter(0.0, "monetary shock; only its deviations matter")
    C_world: float = parameter(1.0, "the world's demand; only its relative changes matter", above=0)
    kappa: float = parameter(0.03, "slope of the Phillips curve for wages", at_least=0)
    frisch: float = parameter(0.5, "Frisch elasticity", above=0)
    rho_z: float = parameter(0.95, "persistence of log productivity", above=-1, below=1)
    sd_z: float = parameter(0.8, "its unconditional s.d.", at_least=0)
    n_z: int = setting(7, "income states", at_least=2, at_most=income.MAX_STATES)
    a_max: float = parameter(400.0, "top of the asset grid", above=0)
    n_a: int = setting(200, "asset grid points", at_least=2)

    def household(self) -> Saver:
        return Saver(
            beta=self.beta,
            sigma=self.sigma,
            chain=income.rouwenhorst(n=self.n_z, rho=self.rho_z, unconditional_sd=self.sd_z),
            grid=grids.log_spaced(0, self.a_max, self.n_a),
            budget=lambda z, r, Z: Budget(income=Z * z, gross_return=1 + r),
        )

    def unknowns(self) -> dict[str, Unknown]:
        highest = 1 / (1 + self.r_world)
        return {"beta": Unknown(guess=0.97 * highest, upper=highest, target="no_foreign_assets")}

    def path_unknowns(self) -> dict[str, Any]:
        return {"Y": 1.0, "Q": 1.0, "nfa": 0.0}

    @part
    def central_bank(self, v: Variables) -> None:
        v.r_ante = v.steady("r_world") + v.epsilon - v.steady("epsilon")

    @part
    def exchange_rate(self, v: Variables) -> None:
        v.Q = v.lead("Q") * (1 + v.r_world) / (1 + v.r_ante)

    @part
    def trade(self, v: Variables) -> dict[str, Array]:
        # The real price of home goods, from 1 = (1 - alpha) p_H^(1 - eta) + alpha Q^(1 - eta).
        power = jnp.where(abs(1 - v.eta) < 1e-8, 1e-8, 1 - v.eta)
        v.p_H = jnp.exp(jnp.log1p(-v.alpha / (1 - v.alpha) * jnp.expm1(power * jnp.log(v.Q))) / power)
        v.exports = v.alpha * (v.p_H / v.Q) ** -v.gamma * v.C_world / v.steady("C_world")
        v.imports = v.alpha * v.Q**-v.eta * v.C
        v.NX = v.p_H * v.exports - v.Q * v.imports
        return {"goods": (1 - v.alpha) * v.p_H**-v.eta * v.C + v.exports - v.Y}

    @part
    def firms(self, v: Variables) -> None:
        v.Z = v.p_H * v.Y / v.mu
        v.d = v.p_H * v.Y - v.Z
        v.p = (v.lead("d") + v.lead("p")) / (1 + v.r_ante)

    @part
    def fund(self, v: Variables) -> dict[str, Array]:
        v.r = (v.d + v.p + (1 + v.lag("r_ante")) * v.lag("nfa")) / (v.lag("p") + v.lag("nfa")) - 1
        v.nfa = v.A - v.p
        return {"no_foreign_assets": v.A - v.p}

    @part
    def unions(self, v: Variables) -> None:
        wedge = v.Y ** (1 + 1 / v.frisch) - v.mu * v.Z * v.C**-v.sigma
        v.piw = v.kappa * wedge + v.beta * v.lead("piw")

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"current_account": v.NX + (1 + v.lag("r_ante")) * v.lag("nfa") - v.nfa}

    def standard_shock(self, T: int) -> dict[str, Any]:
        """A depreciation of about 1%."""
        return {"r_world": 0.0015 * 0.85 ** np.arange(T)}
