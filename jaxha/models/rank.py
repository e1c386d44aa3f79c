"""The simplest New Keynesian models, with rigid prices, from Kaplan, Moll and Violante (2018)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxha import Model, SaverAndSpender, Variables, parameter


class TANK(Model):
    """Savers and hand-to-mouth spenders under rigid prices, in continuous time.

    The central bank sets r = rho + epsilon, and output Y meets demand. Savers hold the debt B and pay its
    steady interest; a part of any saving on interest goes to the spenders.
    """

    rho: float = parameter(0.005, "discount rate", above=0)
    sigma: float = parameter(1.0, "relative risk aversion", above=0)
    B: float = parameter(0.0, "government debt over steady output")
    spenders: float = parameter(0.3, "population share of spenders", at_least=0, below=1)
    spender_transfers: float = parameter(0.3, "their part of a change in transfers", at_least=0, at_most=1)
    epsilon: float = parameter(0.0, "monetary shock; only its deviations matter")
    dt: float = parameter(0.1, "length of a period in transitions", above=0)

    def household(self) -> SaverAndSpender:
        return SaverAndSpender(rho=self.rho, sigma=self.sigma, spenders=self.spenders, bonds=self.B)

    def path_unknowns(self) -> dict[str, Any]:
        return {"Y": 1.0}

    def prices(self, v: Variables) -> None:
        v.r = self.rho + self.epsilon - v.steady("epsilon")
        share = jnp.where(self.spenders > 0, self.spenders, 1)
        v.T_spenders = (self.spenders > 0) * self.spender_transfers * (v.steady("r") - v.r) * self.B / share
        v.T_savers = -(v.r * self.B + self.spenders * v.T_spenders) / (1 - self.spenders)

    def path_equations(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.C - v.Y}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"bonds": v.A - self.B}


class RANK(TANK):
    """A representative saver under rigid prices, in continuous time: TANK with no spenders."""

    spenders: float = 0.0
