"""An endowment economy with government bonds."""

import jax.numpy as jnp
from jax import Array

from jaxha import Budget, Saver, Status, Unknown, Variables, parameter
from jaxha.models.savers import SaverEconomy


class HANCGov(SaverEconomy):
    """Households with taxed endowments save in government bonds.

    c + pB a' = a + (1 - tau) phi z, and pB B = B(-1) + G - tau L with B > 0. A tax below spending needs a
    negative interest rate. There are then two equilibria or none, and the one with more debt is returned.
    """

    G: float = parameter(0.10, "government spending", at_least=0)
    tau: float = parameter(0.12, "tax rate on endowments", below=1)
    varphi: float = parameter(0.10, "response of the tax rate to debt, away from the steady state")

    wealth_name = "B"

    def household(self) -> Saver:
        return self.build_savers(lambda z, pB, tau: Budget(income=(1 - tau) * z, price=pB))

    def unknowns(self) -> dict[str, Unknown]:
        surplus = self.tau * self.mean_productivity - self.G
        # With less debt than this, the surplus would pay a rate above 1/beta - 1.
        least = jnp.maximum(surplus, 0) * (1 + 1 / self.highest_interest_rate)
        # With a deficit the search comes down from more than households can hold, to the larger root.
        extra = jnp.where(surplus > 0, 0.5 * self.mean_productivity + 0.1 * least, jnp.abs(self.a_max))
        return {"B": Unknown(guess=least + extra, lower=least)}

    def prices(self, v: Variables) -> None:
        v.tau = self.tau + self.varphi * (v.lag("B") - v.steady("B"))
        v.pB = (v.lag("B") + self.G - v.tau * self.mean_productivity) / v.B
        v.r = 1 / v.pB - 1

    def markets(self, v: Variables) -> dict[str, Array]:
        return {"bonds": v.A - v.B}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.L - v.C - self.G}

    def explain_failure(self, status: Status) -> str:
        if status == Status.NO_EQUILIBRIUM and self.tau * self.mean_productivity <= self.G:
            return (
                "no equilibrium was found: taxes do not exceed spending, so the government must earn the "
                "difference from a negative interest rate, and at no such rate do households hold enough "
                "bonds. Raise tau or lower G"
            )
        return status.reason
