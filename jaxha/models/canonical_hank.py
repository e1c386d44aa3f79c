"""The canonical HANK model of Auclert, Rognlie and Straub (2025), with a smaller income process."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxha import Budget, Model, Saver, Unknown, Variables, grids, income, parameter, part, setting


class CanonicalHANK(Model):
    """Sticky wages, flexible prices, a real interest rate that policy sets, and bonds and shares. Quarterly.

    c + a' = (1 + r) a + Z z theta, where Z is labour income after tax, and theta is lognormal with mean one.
    The discount factor is `beta_high` or that less `beta_gap`. Taxes T pay for G and keep the debt at B.
    The defaults give Y = 1.
    """

    beta_high: float = parameter(0.9985495086, "the higher discount factor", above=0, below=1)
    beta_gap: float = parameter(0.07, "by how much the other is lower", at_least=0, below=0.9)
    beta_switching: float = parameter(0.01, "chance a period of drawing one anew", above=0, at_most=1)
    sigma: float = parameter(1.0, "relative risk aversion", above=0)
    rho_z: float = parameter(0.91**0.25, "persistence of log productivity", above=-1, below=1)
    sd_z: float = parameter(0.92, "its unconditional s.d.", at_least=0)
    transitory_sd: float = parameter(0.0, "s.d. of the log transitory shock", at_least=0, off_at_zero=True)
    mu: float = parameter(39 / 35, "markup", above=1)
    r_ante: float = parameter(
        0.005, "real rate on the bonds that are sold today", above=0, steady_only="lower"
    )
    B: float = parameter(4.0, "government debt")
    G: float = parameter(0.2, "government spending", at_least=0)
    kappa: float = parameter(0.01, "slope of the Phillips curve", at_least=0)
    disutility: float = parameter(0.875, "weight of work in utility", above=0)
    beta_union: float = parameter(0.9635495, "the wage setters' discount factor", at_least=0, below=1)
    n_z: int = setting(11, "persistent income states", at_least=2, at_most=500)
    a_max: float = parameter(4000.0, "top of the asset grid", above=0)
    n_a: int = setting(300, "asset grid points", at_least=4)

    def household(self) -> Saver:
        return self.build_savers(
            lambda z, theta, r, Z: Budget(income=Z * z * theta, gross_return=1 + r),
            shocks={"theta": income.lognormal(sd=self.transitory_sd)},
        )

    def income_chain(self) -> income.MarkovChain:
        return income.rouwenhorst(n=self.n_z, rho=self.rho_z, unconditional_sd=self.sd_z)

    def build_savers(self, budget: Callable[..., Budget], shocks: Any = None) -> Saver:
        """The households that the parameters describe, with this budget and any continuous shock."""
        lasts = (1 - self.beta_switching) * jnp.eye(2) + self.beta_switching / 2
        levels = jnp.stack([1 - self.beta_gap / self.beta_high, 1])
        return Saver(
            beta=self.beta_high,
            sigma=self.sigma,
            patience=income.MarkovChain(levels, lasts, jnp.full(2, 0.5)),
            chain=self.income_chain(),
            shocks=shocks,
            grid=grids.log_spaced(0, self.a_max, self.n_a),
            budget=budget,
        )

    def unknowns(self) -> dict[str, Unknown]:
        return {"Y": Unknown(guess=1.0, lower=self.G)}

    @part
    def bonds(self, v: Variables) -> None:
        """Their return rb, and the price q of what they promise for each period. They are real and short."""
        v.rb = v.lag("r_ante")
        v.q = 1 / (1 + v.r_ante)

    @part
    def government(self, v: Variables) -> None:
        v.T = (1 + v.rb) * v.lag("B") + v.G - v.B
        v.tax_rate = v.T / v.Y
        v.owed = v.B / v.q

    @part
    def incomes(self, v: Variables) -> None:
        v.Z = (v.Y - v.T) / v.mu
        v.d = v.Y - v.T - v.Z

    @part
    def assets(self, v: Variables) -> dict[str, Array]:
        v.p = (v.lead("d") + v.lead("p")) / (1 + v.r_ante)
        v.r = (v.d + v.p + (1 + v.rb) * v.lag("B")) / (v.lag("p") + v.lag("B")) - 1
        return {"assets": v.A - v.p - v.B}

    @part
    def phillips(self, v: Variables) -> None:
        wedge = v.disutility * v.Y - (1 - v.tax_rate) / (v.mu * (v.Y - v.G))
        v.pi = v.kappa * wedge + v.beta_union * v.lead("pi")

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.Y - v.C - v.G}

    def standard_shock(self, T: int) -> dict[str, Any]:
        """A tax cut of 1% of output that fades at 0.9, with debt that is paid down at 0.975."""
        t = jnp.arange(T) + 1
        return {"B": 0.01 * (0.975**t - 0.9**t) / (0.975 - 0.9)}
