"""Endowment economies in continuous time: private loans, government bonds, and money."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxha import ContinuousSaver, FlowBudget, Status, Unknown, Variables, parameter
from jaxha.models.continuous import RiskyIncomeEconomy


class ContinuousHuggett(RiskyIncomeEconomy):
    """Households lend to each other in continuous time: da/dt = r a + z - c, in zero net supply."""

    z: Any = (0.1, 0.2)
    rates: Any = (1.2, 1.2)
    a_min: float = parameter(-0.15, "borrowing limit: the lowest assets allowed", below=0)
    a_max: float = 5.0

    step_timing = "start"

    def household(self) -> ContinuousSaver:
        return self.build_savers(self.income_process(), lambda z, a, r: FlowBudget(income=r * a + z))

    def unknowns(self) -> dict[str, Unknown]:
        return {"r": Unknown(guess=0.5 * self.rho, upper=self.rho)}

    def markets(self, v: Variables) -> dict[str, Array]:
        return {"assets": v.A}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.L - v.C}


class _BondEconomy(RiskyIncomeEconomy):
    """da/dt = r a + (1 - tau) z - c, and the government's budget is dB/dt = r B + G - tau L."""

    tau: float = parameter(0.2, "tax rate on endowments", below=1)

    wealth_name = "B"

    def household(self) -> ContinuousSaver:
        return self.build_savers(
            self.income_process(), lambda z, a, r, tau: FlowBudget(income=r * a + (1 - tau) * z)
        )

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.L - v.C - v.G}


class ContinuousBewley(_BondEconomy):
    """Government bonds in given supply B. Spending G is what taxes leave after interest."""

    B: float = parameter(1.5, "government debt")

    def unknowns(self) -> dict[str, Unknown]:
        return {"r": Unknown(guess=0.5 * self.rho, upper=self.rho)}

    def markets(self, v: Variables) -> dict[str, Array]:
        v.B = self.B
        v.G = v.tau * v.L - v.r * v.B + (v.B - v.lag("B")) / v.dt
        return {"bonds": v.A - v.B}

    def is_admissible(self, results: dict[str, Array]) -> Any:
        return results["G"] >= 0

    def explain_failure(self, status: Status) -> str:
        if status == Status.INADMISSIBLE:
            return "taxes do not cover the interest, so spending would be negative. Raise tau or lower B"
        return super().explain_failure(status)


class ContinuousBewleySpending(_BondEconomy):
    """Government bonds with given spending G. Debt B > 0 is what the primary surplus can service.

    With a deficit there are two equilibria or none, and the one with more debt is returned.
    """

    G: float = parameter(0.27, "government spending", at_least=0)
    varphi: float = parameter(0.1, "response of the tax rate to debt, away from the steady state")

    step_timing = "start"

    def unknowns(self) -> dict[str, Unknown]:
        surplus = self.tau * self.mean_productivity - self.G
        least = jnp.maximum(surplus, 0) / self.rho
        guess = jnp.where(surplus > 0, 2 * least + self.mean_productivity, self.a_max)
        return {"B": Unknown(guess=guess, lower=least)}

    def prices(self, v: Variables) -> None:
        v.tau = self.tau + self.varphi * (v.B - v.steady("B"))
        v.r = ((v.B - v.lag("B")) / v.dt + v.tau * self.mean_productivity - self.G) / v.B

    def markets(self, v: Variables) -> dict[str, Array]:
        return {"bonds": v.A - v.B}


class ContinuousMoney(RiskyIncomeEconomy):
    """Money is the only asset. Its stock M grows at the rate mu, and the government spends the new money.

    Inflation is mu in the steady state, the real return r is minus inflation, and P = M / A. Along
    a path, P is the price level net of the growth of money since period 0.
    """

    M: float = parameter(1.0, "money stock today", above=0)
    mu: float = parameter(0.02, "its growth rate")

    wealth_name = "m"

    def household(self) -> ContinuousSaver:
        return self.build_savers(self.income_process(), lambda z, a, r: FlowBudget(income=r * a + z))

    def unknowns(self) -> dict[str, Unknown]:
        return {"m": Unknown(guess=self.mean_productivity, lower=0)}

    def prices(self, v: Variables) -> None:
        v.pi = self.mu - (v.m - v.lag("m")) / (v.m * v.dt)
        v.r = -v.pi
        v.P = self.M / v.m
        v.G = self.mu * v.m

    def markets(self, v: Variables) -> dict[str, Array]:
        return {"money": v.A - v.m}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.L - v.C - v.G}

    def explain_failure(self, status: Status) -> str:
        if status == Status.NO_EQUILIBRIUM:
            return "households hold no money at this rate of inflation, so it has no value. Lower mu"
        if status == Status.TOO_PATIENT:
            return "deflation is at least rho, so money demand is unbounded. Raise mu above -rho"
        return super().explain_failure(status)
