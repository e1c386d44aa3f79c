"""The one-asset HANK model of Auclert, Bardoczy, Rognlie and Straub (2021)."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxha import Budget, Labor, Saver, Unknown, Variables, parameter
from jaxha.models.savers import SaverEconomy


class HANK(SaverEconomy):
    """One asset, endogenous hours, sticky prices and a Taylor rule. Quarterly.

    c + a' = (1 + r) a + w z h + (Div - Tax) z. The defaults of beta and disutility give r = 0.005 and L = 1.
    """

    beta: Any = 0.9822430395
    rho_z: float = 0.966
    sigma_psi: float = 0.5 * math.sqrt(1 - 0.966**2)
    a_max: float = 150.0
    n_a: int = 500
    disutility: float = parameter(0.7864331791, "weight of work in utility", above=0)
    frisch: float = parameter(0.5, "Frisch elasticity", above=0)
    B: float = parameter(5.6, "government debt", above=0)
    Z: float = parameter(1.0, "labour productivity", above=0)
    markup: float = parameter(1.2, "steady price over marginal cost", above=1)
    kappa: float = parameter(0.1, "slope of the Phillips curve", above=0)
    phi_pi: float = parameter(1.5, "response of the nominal rate to inflation")
    epsilon: float = parameter(0.0, "monetary shock; only its deviations matter")

    wealth_name = "B"

    def household(self) -> Saver:
        def budget(z: Array, r: Array, w: Array, Div: Array, Tax: Array) -> Budget:
            return Budget(income=(Div - Tax) * z / self.mean_productivity, gross_return=1 + r, wage=w * z)

        return self.build_savers(budget, Labor(disutility=self.disutility, frisch=self.frisch))

    def unknowns(self) -> dict[str, Unknown]:
        highest = self.highest_interest_rate
        return {
            "i": Unknown(guess=0.3 * highest, upper=highest),
            "Y": Unknown(guess=self.Z * self.mean_productivity, lower=0),
        }

    def path_unknowns(self) -> dict[str, Any]:
        return {"pi": 0.0, "w": self.Z / self.markup}

    def prices(self, v: Variables) -> None:
        v.B = self.B
        v.r = (1 + v.lag("i")) / (1 + v.pi) - 1
        v.price_costs = self.markup / (self.markup - 1) / (2 * self.kappa) * jnp.log1p(v.pi) ** 2 * v.Y
        v.Div = v.Y - v.w * v.Y / self.Z - v.price_costs
        v.Tax = (1 + v.r) * v.lag("B") - v.B

    def markets(self, v: Variables) -> dict[str, Array]:
        return {"bonds": v.A - v.B, "labor": v.L - v.Y / self.Z}

    def path_equations(self, v: Variables) -> dict[str, Array]:
        expected = v.lead("Y") / v.Y * jnp.log1p(v.lead("pi")) / (1 + v.lead("r"))
        return {
            "phillips": self.kappa * (v.w / self.Z - 1 / self.markup) + expected - jnp.log1p(v.pi),
            "taylor": v.steady("i") + self.phi_pi * v.pi + self.epsilon - v.steady("epsilon") - v.i,
        }

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.Y - v.C - v.price_costs}
