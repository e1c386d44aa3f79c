"""Capital economies in continuous time."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxha import ContinuousSaver, FlowBudget, Labor, Unknown, Variables, income, parameter, setting
from jaxha.models import firm
from jaxha.models.continuous import ContinuousEconomy, RiskyIncomeEconomy


class _CapitalEconomy(ContinuousEconomy):
    """A firm with Y = Gamma K^alpha L^(1-alpha) rents the households' assets. The unknown is kappa = K/L."""

    alpha: float = parameter(0.33, "capital share", above=0, below=1)
    Gamma: float = parameter(1.0, "total factor productivity", above=0)
    delta: float = parameter(0.05, "depreciation rate", at_least=0)

    wealth_name = "K"

    def unknowns(self) -> dict[str, Unknown]:
        return {"kappa": firm.capital_intensity(self, self.rho)}

    def prices(self, v: Variables) -> None:
        v.r, v.w = firm.factor_prices(self, v.kappa)

    def markets(self, v: Variables) -> dict[str, Array]:
        v.K = v.kappa * v.L
        v.Y = self.Gamma * v.kappa**self.alpha * v.L
        v.I = (v.K - v.lag("K")) / v.dt + self.delta * v.K
        return {"assets": v.A - v.K}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.Y - v.C - v.I}


class ContinuousAiyagari(_CapitalEconomy, RiskyIncomeEconomy):
    """Aiyagari's economy in continuous time, with Poisson or diffusion income and optional hours.

    da/dt = r a + w z h - c. The defaults are those of Ahn and Moll's notebook.
    """

    sigma: float = 1.0
    Gamma: float = 0.1
    hours: bool = setting(False, "whether households choose their hours")
    frisch: float = parameter(1.0, "with hours: Frisch elasticity", above=0)
    disutility: float = parameter(1.0, "with hours: weight of work in utility", above=0)

    def household(self) -> ContinuousSaver:
        labor = Labor(disutility=self.disutility, frisch=self.frisch) if self.hours else None
        return self.build_savers(
            self.income_process(), lambda z, a, r, w: FlowBudget(income=r * a, wage=w * z), labor
        )


class Unemployment(_CapitalEconomy):
    """Rendahl's quarterly economy: jobs are lost and found, and a tax on wages pays for benefits.

    The employed (z = 1) earn w (1 - tau) and the unemployed (z = 0) mu w, with tau = mu u / (1 - u).
    """

    rho: float = 1 - 1.05**-0.25
    a_max: float = 500.0
    n_a: int = 2000
    dt: float = 1.0
    alpha: float = 1 / 3
    delta: float = 0.025
    mu: float = parameter(0.5, "benefit, as a share of the wage", at_least=0)
    job_loss: float = parameter(0.05, "rate of losing a job", above=0)
    job_finding: float = parameter(0.8, "rate of finding one", above=0)

    def household(self) -> ContinuousSaver:
        def budget(z: Array, a: Array, r: Any, w: Any, tau: Any, mu: Any) -> FlowBudget:
            return FlowBudget(income=r * a + w * jnp.where(z > 0, 1 - tau, mu))

        generator = [[-self.job_finding, self.job_finding], [self.job_loss, -self.job_loss]]
        return self.build_savers(income.poisson(levels=[0, 1], generator=generator), budget)

    def path_unknowns(self) -> dict[str, Any]:
        return {"tau": self.mu * self.job_loss / self.job_finding}

    def markets(self, v: Variables) -> dict[str, Array]:
        v.u = 1 - v.L
        return super().markets(v)

    def path_equations(self, v: Variables) -> dict[str, Array]:
        return {"government": v.tau * v.L - self.mu * v.u}
