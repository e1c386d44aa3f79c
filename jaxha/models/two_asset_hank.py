"""The two-asset HANK model of Auclert, Bardoczy, Rognlie and Straub (2021)."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha import StageHousehold, Unknown, Variables, grids, income, parameter, part, setting
from jaxha.models.former import FormerTwoAssetHANK
from jaxha.stages import Draw, SaveInTwo, convex_cost

_ALPHA = 0.325 / 0.985


class TwoAssetHANK(FormerTwoAssetHANK):
    """Two assets in discrete time, capital with a cost of investing, and sticky prices and wages. Quarterly.

    c + a' + b' + cost = earnings z + (1 + ra) a + (1 + rb) b, with earnings = (1 - tax) w N. The illiquid
    account holds all equity, so a surprise in its price changes ra. The defaults of beta, chi1 and disutility
    give r = 0.0125, Y = N = 1, A = 12.96 and B = 1.04.
    """

    beta: float = parameter(0.9762739, "discount factor", above=0, below=1)
    sigma: float = parameter(2.0, "relative risk aversion", above=0)
    chi0: float = parameter(0.25, "added to the balance in the cost of deposits", above=0)
    chi1: float = parameter(6.416420, "scale of that cost", above=0)
    chi2: float = parameter(2.0, "its power", above=1)
    omega: float = parameter(0.005, "liquidity premium, which intermediaries use up", at_least=0)
    disutility: float = parameter(1.713476, "weight of work in utility", above=0)
    frisch: float = parameter(1.0, "Frisch elasticity", above=0)
    Z: float = parameter(10**-_ALPHA, "total factor productivity", above=0)
    alpha: float = parameter(_ALPHA, "capital share", above=0, below=1)
    delta: float = parameter(0.02, "depreciation rate", above=0, at_most=1)
    epsilon_I: float = parameter(4.0, "elasticity of investment in Q", above=0)
    markup: float = parameter(1 / 0.985, "steady price over marginal cost", above=1)
    wage_markup: float = parameter(1.1, "steady markup of wages", above=0)
    kappa: float = parameter(0.1, "slope of the Phillips curve for prices", above=0)
    kappa_w: float = parameter(0.1, "slope of that for wages", above=0)
    phi_pi: float = parameter(1.5, "response of the nominal rate to inflation")
    rstar: float = parameter(0.0125, "intercept of the Taylor rule; only its deviations matter")
    G: float = parameter(0.2, "government spending", at_least=0)
    Bg: float = parameter(2.8, "government debt")
    rho_z: float = parameter(0.966, "persistence of log productivity", above=-1, below=1)
    sigma_psi: float = parameter(0.92 * math.sqrt(1 - 0.966**2), "s.d. of its innovation", at_least=0)
    n_z: int = setting(3, "income states", at_least=2, at_most=income.MAX_STATES)
    a_max: float = parameter(4000.0, "top of the illiquid grid", above=0)
    b_max: float = parameter(50.0, "top of the liquid grid", above=0)
    n_a: int = setting(70, "illiquid grid points", at_least=2)
    n_b: int = setting(50, "liquid grid points", at_least=2)

    def household(self) -> StageHousehold:
        save = SaveInTwo(
            illiquid="a",
            liquid="b",
            beta=self.beta,
            sigma=self.sigma,
            income=lambda z, earnings: earnings * z,
            illiquid_return=lambda ra: 1 + ra,
            liquid_return=lambda rb: 1 + rb,
            cost=convex_cost(chi0=self.chi0, chi1=self.chi1, chi2=self.chi2),
            outputs={"UCE": lambda z, marginal_utility: z * marginal_utility},
        )
        return StageHousehold(
            states={"z": income.rouwenhorst(n=self.n_z, rho=self.rho_z, innovation_sd=self.sigma_psi)},
            assets={
                "a": grids.log_spaced(0, self.a_max, self.n_a),
                "b": grids.log_spaced(0, self.b_max, self.n_b),
            },
            stages=[save, Draw("z")],
        )

    def unknowns(self) -> dict[str, Unknown]:
        highest = 1 / self.beta - 1
        return {
            "r": Unknown(guess=0.5 * highest, lower=0, upper=highest, steady_only="both"),
            "N": Unknown(guess=1.0, lower=0),
        }

    def path_unknowns(self) -> dict[str, Any]:
        return {"mc": 1 / self.markup, "pi": 0.0, "capital_gain": 0.0, **super().path_unknowns()}

    @part
    def production(self, v: Variables) -> None:
        v.Y = v.Z * v.lag("K") ** v.alpha * v.N ** (1 - v.alpha)
        v.w = v.mc * (1 - v.alpha) * v.Y / v.N

    @part
    def investment(self, v: Variables) -> dict[str, Array]:
        growth = v.K / v.lag("K") - 1
        v.Q = 1 + growth / (v.delta * v.epsilon_I)
        v.I = (growth + v.delta + growth * (v.Q - 1) / 2) * v.lag("K")
        v.capital_return = (v.alpha * v.mc * v.Y - v.I + v.Q * v.K) / v.lag("K")
        return {"capital": (1 + v.lead("r")) * v.Q - v.lead("capital_return")}

    @part
    def pricing(self, v: Variables) -> dict[str, Array]:
        v.price_costs = v.markup / (v.markup - 1) / (2 * v.kappa) * jnp.log1p(v.pi) ** 2 * v.Y
        expected = v.lead("Y") / v.Y * jnp.log1p(v.lead("pi")) / (1 + v.lead("r"))
        return {"phillips": v.kappa * (v.mc - 1 / v.markup) + expected - jnp.log1p(v.pi)}

    @part
    def unions(self, v: Variables) -> dict[str, Array]:
        v.wage_inflation = jnp.log((1 + v.pi) * v.w / v.lag("w"))
        wedge = v.disutility * v.N ** (1 + 1 / v.frisch) - v.earnings * v.UCE / v.wage_markup
        return {"wages": v.kappa_w * wedge + v.beta * v.lead("wage_inflation") - v.wage_inflation}

    @part
    def central_bank(self, v: Variables) -> dict[str, Array]:
        v.i = v.steady("r") + v.rstar - v.steady("rstar") + v.phi_pi * v.pi
        return {"fisher": (1 + v.r) * (1 + v.pi) - 1 - v.lag("i")}

    @part
    def government(self, v: Variables) -> None:
        v.Bg = self.Bg
        v.tax = ((1 + v.r) * v.lag("Bg") - v.Bg + v.G) / (v.w * v.N)
        v.earnings = (1 - v.tax) * v.w * v.N

    @part
    def finance(self, v: Variables) -> dict[str, Array]:
        v.dividends = v.Y - v.w * v.N - v.I - v.price_costs
        v.ra, v.rb = v.r + v.capital_gain, v.r - v.omega
        return {
            "assets": v.A + v.B - v.p - v.Bg,
            "equity": (1 + v.lead("r")) * v.p - v.lead("dividends") - v.lead("p"),
            "fund": v.capital_gain * v.lag("A") - v.dividends - v.p + (1 + v.r) * v.lag("p"),
        }

    def identities(self, v: Variables) -> dict[str, Array]:
        lost = v.adjustment_costs + v.price_costs + self.omega * v.lag("B")
        return {"goods": v.Y - v.C - v.I - self.G - lost}

    def standard_shock(self, T: int) -> dict[str, Any]:
        return {"rstar": -0.0025 * 0.6 ** np.arange(T)}
