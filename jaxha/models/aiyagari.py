"""The classic economies of Aiyagari (1994) and Huggett (1993)."""

import math
from typing import Any

from jax import Array

from jaxha import Budget, Labor, Saver, Unknown, Variables, income, parameter, setting
from jaxha.checks import require
from jaxha.models import firm
from jaxha.models.savers import SaverEconomy


class Aiyagari(SaverEconomy):
    """Capital, Tauchen income, and optional hours.

    c + a' = (1 + r) a + w z h. The unknown kappa = K(-1) / L clears the markets for capital and labour.
    """

    rho_z: float = 0.9
    sigma_psi: float = 0.2 * math.sqrt(1 - 0.9**2)
    discretization: str = "tauchen"
    a_max: float = 200.0
    n_a: int = 500
    alpha: float = parameter(0.33, "capital share", above=0, below=1)
    Gamma: float = parameter(1.0, "total factor productivity", above=0)
    delta: float = parameter(0.1, "depreciation rate", at_least=0, at_most=1)
    hours: bool = setting(False, "whether households choose their hours")
    frisch: float = parameter(1.0, "with hours: Frisch elasticity", above=0)
    disutility: float = parameter(1.0, "with hours: weight of work in utility", above=0)

    wealth_name = "K"

    def household(self) -> Saver:
        labor = Labor(disutility=self.disutility, frisch=self.frisch) if self.hours else None
        return self.build_savers(lambda z, r, w: Budget(income=0, wage=w * z, gross_return=1 + r), labor)

    def unknowns(self) -> dict[str, Unknown]:
        return {"kappa": firm.capital_intensity(self, self.highest_interest_rate)}

    def prices(self, v: Variables) -> None:
        v.r, v.w = firm.factor_prices(self, v.kappa)

    def markets(self, v: Variables) -> dict[str, Array]:
        v.K = v.A
        v.Y = self.Gamma * v.kappa**self.alpha * v.L
        v.I = v.K - (1 - self.delta) * v.lag("K")
        return {"assets": v.lag("K") - v.kappa * v.L}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.Y - v.C - v.I}


class Huggett(SaverEconomy):
    """Households lend to each other at the bond price pB, in six periods a year.

    c + pB a' = a + z, in zero net supply. The endowments `z_levels` are not rescaled.
    """

    beta: Any = 0.99322
    sigma: float = 1.5
    z_levels: Any = (0.1, 1.0)
    z_transition: Any = ((0.5, 0.5), (0.075, 0.925))
    a_min: float = -2.0
    a_max: float = 40.0
    n_a: int = 1000

    def household(self) -> Saver:
        return self.build_savers(lambda z, pB: Budget(income=z, price=pB))

    def own_income_chain(self) -> income.MarkovChain:
        return income.chain(levels=self.z_levels, transition=self.z_transition)

    def check(self) -> Any:
        can_borrow = self.natural_limit or require(
            self.a_min < 0, "a_min must be negative, or no one can trade"
        )
        return super().check() & can_borrow

    def unknowns(self) -> dict[str, Unknown]:
        highest = self.highest_interest_rate
        return {"pB": Unknown(guess=1 / (1 + highest / 2), lower=1 / (1 + highest))}

    def markets(self, v: Variables) -> dict[str, Array]:
        v.r = 1 / v.pB - 1
        return {"bonds": v.A}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.L - v.C}
