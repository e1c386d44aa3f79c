"""The two-asset HANK model of Kaplan, Moll and Violante (2018), and its representative-agent twin."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha import (
    KinkedCost,
    Labor,
    Model,
    TwoAssetBudget,
    TwoAssetSaver,
    Unknown,
    Variables,
    grids,
    parameter,
    setting,
)
from jaxha.checks import check_size, require
from jaxha.income import JumpDrift, PoissonProcess, combine


class _StickyPriceEconomy(Model):
    """Firms with Rotemberg pricing, a fund that holds capital and equity, and a Taylor rule. Quarterly."""

    rho: float = parameter(0.01272892513, "discount rate", above=0)
    disutility: float = parameter(2.243356, "weight of h^2 / 2 in utility", above=0)
    z_mean: float = parameter(0.997047, "mean productivity", above=0)
    Z: float = parameter(1.0, "total factor productivity", above=0)
    alpha: float = parameter(0.33, "capital share", above=0, below=1)
    omega: float = parameter(0.33, "part of profits paid to the illiquid fund", at_least=0, at_most=1)
    delta: float = parameter(0.0175, "depreciation rate", at_least=0)
    demand_elasticity: float = parameter(10.0, "elasticity of demand", above=1)
    theta: float = parameter(100.0, "cost of changing prices", above=0)
    phi: float = parameter(1.25, "response of the nominal rate to inflation")
    rb: float = parameter(0.005, "steady liquid return; a shock to it is a shock to the Taylor rule")
    tau: float = parameter(0.30, "tax rate on labour income", at_least=0, below=1)
    T: float = parameter(0.10434783, "lump-sum transfer")
    g: float = parameter(0.0, "shock to government spending; only its deviations matter")
    dt: float = parameter(1 / 3, "length of a period in transitions", above=0, at_most=1)

    def unknowns(self) -> dict[str, Unknown]:
        # Above this much capital per worker its net return, and so the value of equity, turns negative.
        most = (self.alpha * self.Z * (1 - 1 / self.demand_elasticity) / self.delta) ** (1 / (1 - self.alpha))
        guess = most * (self.delta / (self.delta + 1.1 * self.rho)) ** (1 / (1 - self.alpha))
        return {
            "K_per_N": Unknown(guess=guess, lower=0, upper=most, steady_only="upper"),
            "N": Unknown(guess=0.56 * self.z_mean, lower=0),
        }

    def path_unknowns(self) -> dict[str, Any]:
        return {"m": 1 - 1 / self.demand_elasticity, "pi": 0.0, "q_gap": 0.0}

    def prices(self, v: Variables) -> None:
        v.K = v.K_per_N * v.N
        v.Y = self.Z * v.K_per_N**self.alpha * v.N
        v.I = (v.K - v.lag("K")) / v.dt + self.delta * v.K
        v.w = v.m * (1 - self.alpha) * v.Y / v.N
        v.rk = v.m * self.alpha * v.Y / v.K - self.delta
        v.price_costs = self.theta / 2 * v.pi**2 * v.Y
        v.profits = (1 - v.m) * v.Y - v.price_costs
        v.q = self.omega * v.steady("profits") / v.steady("rk") + v.q_gap
        # This equals rk, except in period 0, when it includes the jump in the price of equity.
        v.ra = (v.rk * v.K + self.omega * v.profits + (v.q - v.lag("q")) / v.dt) / (v.K + v.q)
        v.rb = self.rb + (self.phi - 1) * v.pi

    def path_equations(self, v: Variables) -> dict[str, Array]:
        growth, gap = (v.lead("Y") / v.Y - 1) / v.dt, v.m - 1 + 1 / self.demand_elasticity
        return {
            "phillips": self.demand_elasticity / self.theta * gap
            + (v.lead("pi") - v.pi) / v.dt
            - (v.rk - growth) * v.pi,
            "equity": v.lead("rk") * v.lead("q")
            - self.omega * v.lead("profits")
            - (v.lead("q") - v.q) / v.dt,
        }

    def standard_shock(self, T: int) -> dict[str, Any]:
        return {"rb": -0.0025 * np.exp(-0.5 * self.dt * np.arange(T))}


class KMV(_StickyPriceEconomy):
    """Two-asset HANK, in the calibration of Kaplan, Moll and Violante: 66,000 states. Quarterly.

    In the steady state the government supplies the bonds that households want at rb, and spends what is
    left. Along a path, `adjusts` names what balances its budget.
    """

    adjusts: str = setting("T", "what balances the budget along a path", choices=("T", "G", "tau", "debt"))
    transfer_decay: float = parameter(
        0.02, "when debt adjusts: decay of the transfers that repay it", above=0
    )
    bond_slack: float = parameter(0.0, "rate of the authors' slack term in the bond market (0.1)", at_least=0)
    mortality: float = parameter(1 / 180, "death rate", at_least=0)
    wedge: float = parameter(0.0148846, "extra interest on debt", at_least=0)
    chi0: float = parameter(0.04383, "linear part of the cost of deposits", at_least=0)
    chi1: float = parameter(0.95617, "scale of its convex part", above=0)
    chi2: float = parameter(1.40176, "power of its convex part", above=1)
    a_lower: float = parameter(0.0219, "floor on a in the cost of deposits", above=0)
    windfall: float = parameter(500 / 16_500, "the result mpc is out of this much: $500", above=0)
    arrival: Any = parameter((0.07987, 0.00656), "rates of transitory and persistent jumps", above=0, ndim=1)
    decay: Any = parameter((0.7616, 0.00939), "their rates of decay", above=0, ndim=1)
    jump_sd: Any = parameter((1.7352, 1.5259), "their s.d.", above=0, ndim=1)
    n_transitory: int = setting(3, "nodes of transitory earnings (odd)", at_least=3)
    n_persistent: int = setting(11, "nodes of persistent earnings (odd)", at_least=3)
    b_min: float = parameter(-1.0, "borrowing limit", below=0)
    b_max: float = parameter(40.0, "top of the liquid grid", above=0)
    a_max: float = parameter(2000.0, "top of the illiquid grid", above=0)
    n_a: int = setting(40, "illiquid grid points", at_least=8, at_most=200)
    n_b: int = setting(40, "liquid grid points from zero up", at_least=2)
    n_debt: int = setting(10, "liquid grid points below zero (even)", at_least=2)

    def check(self) -> Any:
        require(self.n_debt % 2 == 0, "n_debt must be even")
        require(
            self.n_transitory % 2 == self.n_persistent % 2 == 1, "n_transitory and n_persistent must be odd"
        )
        require(
            self.arrival.size == self.decay.size == self.jump_sd.size == 2,
            "arrival, decay and jump_sd need two entries",
        )
        check_size(self.n_transitory * self.n_persistent, self.n_a, self.n_b + self.n_debt)
        return True

    def _productivity(self) -> PoissonProcess:
        shapes = [(self.n_transitory, 3.785035, 0.792312), (self.n_persistent, 5.698003, 0.641192)]
        parts = [
            JumpDrift(arrival=self.arrival[k], decay=self.decay[k], sd=self.jump_sd[k]).discretize(
                n=n, width=width, curvature=curvature
            )
            for k, (n, width, curvature) in enumerate(shapes)
        ]
        # Earnings vary more than productivity, because hours rise with it.
        process = combine(parts, scale=1.85)
        return dataclasses.replace(process, levels=self.z_mean * process.levels)

    def household(self) -> TwoAssetSaver:
        def budget(
            z: Array, a: Array, b: Array, rb: Any, ra: Any, w: Any, profits: Any, tau: Any, T: Any
        ) -> TwoAssetBudget:
            bonus = (1 - tau) * (1 - self.omega) * profits * z / self.z_mean
            return TwoAssetBudget(
                liquid_income=(rb + self.mortality + self.wedge * (b < 0)) * b + T + bonus,
                illiquid_income=(ra + self.mortality) * a * (1 - (a / (0.999 * self.a_max)) ** 14),
                wage=(1 - tau) * w * z,
            )

        a, even = grids.power_spaced(0, self.a_max, self.n_a, power=1 / 0.15), self.n_a // 4
        deep = grids.power_spaced(self.b_min, self.b_min / 2, self.n_debt // 2 + 1, power=2.5)
        saving = grids.power_spaced(0, self.b_max, self.n_b, power=1 / 0.35)
        return TwoAssetSaver(
            rho=self.rho,
            sigma=1,
            process=self._productivity(),
            a_grid=a.at[:even].set(a[even - 1] * np.linspace(0, 1, even)),
            b_grid=jnp.concatenate([deep, self.b_min - deep[-2:0:-1], saving]),
            budget=budget,
            cost=KinkedCost(chi0=self.chi0, chi1=self.chi1, chi2=self.chi2, a_lower=self.a_lower),
            labor=Labor(disutility=self.disutility, frisch=1, max_hours=1),
            mortality=self.mortality,
            windfall=self.windfall,
        )

    def path_unknowns(self) -> dict[str, Any]:
        return {**super().path_unknowns(), "adjustment": 0.0, "slack": 0.0}

    def prices(self, v: Variables) -> None:
        super().prices(v)
        v.T = self.T + v.adjustment if self.adjusts in ("T", "debt") else self.T
        v.tau = self.tau + v.adjustment if self.adjusts == "tau" else self.tau

    def markets(self, v: Variables) -> dict[str, Array]:
        v.debt = v.B + v.slack
        revenue = v.tau * (v.w * v.N + (1 - self.omega) * v.profits) - v.T
        v.G = revenue - v.rb * v.debt + (v.debt - v.lag("debt")) / v.dt
        v.taper = (v.ra + self.mortality) * v.A - v.illiquid_income
        return {"illiquid": v.A - v.K - v.q, "labor": v.L - v.N}

    def path_equations(self, v: Variables) -> dict[str, Array]:
        extra_debt = v.debt - v.steady("debt")
        planned = v.steady("G") + self.g - v.steady("g") + (self.adjusts == "G") * v.adjustment
        if self.adjusts == "debt":
            # Transfers move after a quarter and then decay; what is left of them at the end repays the debt.
            decaying = v.lead("adjustment") - jnp.exp(-self.transfer_decay * v.dt) * v.adjustment
            repaying = v.adjustment + (self.transfer_decay + v.steady("rb")) * extra_debt
            extra_debt = jnp.where(
                v.t >= jnp.max(v.t), repaying, jnp.where(v.t < 1 - 1e-6, v.adjustment, decaying)
            )
        pull = self.bond_slack * (v.steady("Y") * (v.rb - v.steady("rb")) - v.slack)
        return {
            **super().path_equations(v),
            "bonds": extra_debt,
            "government": v.G - planned,
            "slack": (v.slack - v.lag("slack")) / v.dt - pull,
        }

    def identities(self, v: Variables) -> dict[str, Array]:
        lost = v.adjustment_costs + v.price_costs + self.wedge * v.borrowing + v.taper
        outside = v.rb * v.slack - (v.slack - v.lag("slack")) / v.dt
        return {"goods": v.Y - v.C - v.I - v.G - lost - outside}


class CoarseKMV(KMV):
    """KMV on 4,800 states, for quick work. Its figures are rough."""

    n_persistent: int = 5
    n_a: int = 16
    n_b: int = 16
    n_debt: int = 4


class KMVTwin(_StickyPriceEconomy):
    """A representative household with KMV's firms and policy.

    A constant liquidity premium makes it hold bonds at rb, and it pays psi / 2 (x - x_steady)^2 A to withdraw
    from the fund at the rate x. Ricardian equivalence holds, and transfers balance the budget. The defaults
    of rho, G and B give about KMV's steady state. Its paths are indeterminate, and warn of that.
    """

    rho: float = 0.014228
    psi: float = parameter(100.0, "cost of changing the rate of withdrawals", above=0)
    G: float = parameter(0.22, "steady government spending", at_least=0)
    B: float = parameter(1.55, "government debt")

    def markets(self, v: Variables) -> dict[str, Array]:
        v.A = v.K + v.q
        v.G = self.G + self.g - v.steady("g")
        v.T = self.tau * (v.w * v.N + (1 - self.omega) * v.profits) - v.G - v.rb * self.B
        v.withdrawals = v.ra - (v.A - v.lag("A")) / (v.dt * v.A)
        extra = v.withdrawals - v.steady("withdrawals")
        v.adjustment_costs = self.psi / 2 * extra**2 * v.A
        v.C = v.Y - v.I - v.G - v.adjustment_costs - v.price_costs
        v.illiquid_price = 1 - self.psi * extra
        v.illiquid_return = v.rk + self.psi * extra * (v.withdrawals - extra / 2) / v.illiquid_price
        gain = jnp.log(v.lead("illiquid_price") / v.illiquid_price * v.C / v.lead("C")) / v.dt
        return {
            "illiquid": v.lead("illiquid_return") + gain - v.lead("rho"),
            "labor": self.disutility * v.N / self.z_mean - (1 - self.tau) * v.w * self.z_mean / v.C,
        }

    def path_equations(self, v: Variables) -> dict[str, Array]:
        excess = v.lead("rb") - v.steady("rb") - v.lead("rho") + v.steady("rho")
        return {**super().path_equations(v), "euler": jnp.log(v.lead("C") / v.C) / v.dt - excess}

    def prices(self, v: Variables) -> None:
        super().prices(v)
        v.tau = self.tau
