"""Two small two-asset economies at given prices, from Achdou, Han, Lasry, Lions and Moll."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxha import (
    FixedCost,
    KinkedCost,
    Model,
    TwoAssetBudget,
    TwoAssetSaver,
    grids,
    income,
    parameter,
    setting,
)
from jaxha.checks import require


class _SmallTwoAssetEconomy(Model):
    rho: float = parameter(0.06, "discount rate", above=0)
    sigma: float = parameter(2.0, "relative risk aversion", above=0)
    ra: float = parameter(0.05, "illiquid return")
    rb: float = parameter(0.03, "liquid return")
    w: float = parameter(4.0, "wage", above=0)
    z: Any = parameter((0.8, 1.3), "productivity levels", above=0, ndim=1)
    rate: float = parameter(1 / 3, "rate of leaving each level", above=0)
    a_max: float = parameter(70.0, "top of the illiquid grid", above=0)
    b_min: float = parameter(-2.0, "borrowing limit")
    b_max: float = parameter(40.0, "top of the liquid grid")
    n_a: int = setting(50, "illiquid grid points", at_least=2, at_most=200)
    n_b: int = setting(100, "liquid grid points", at_least=2)
    dt: float = parameter(0.25, "length of a period in transitions", above=0)

    def check(self) -> Any:
        require(self.z.size >= 2, "z needs at least two levels")
        return require(self.b_max > self.b_min, "b_max must be above b_min")

    def _savers(self, budget: Any, cost: KinkedCost | FixedCost) -> TwoAssetSaver:
        n = self.z.size
        return TwoAssetSaver(
            rho=self.rho,
            sigma=self.sigma,
            process=income.poisson(levels=self.z, generator=self.rate * (1 - n * jnp.eye(n)) / (n - 1)),
            a_grid=grids.uniform(0, self.a_max, self.n_a),
            b_grid=grids.uniform(self.b_min, self.b_max, self.n_b),
            budget=budget,
            cost=cost,
        )


class TwoAssetKinked(_SmallTwoAssetEconomy):
    """Two assets and a kinked cost of deposits, at given prices."""

    borrowing_rate: float = parameter(0.12, "interest on debt")
    automatic: float = parameter(0.1, "part of labour income deposited at no cost", at_least=0, below=1)
    chi0: float = parameter(0.03, "linear part of the cost of deposits", at_least=0)
    chi1: float = parameter(1.0, "scale of its quadratic part", above=0)

    def household(self) -> TwoAssetSaver:
        def budget(z: Array, a: Array, b: Array, rb: Any, ra: Any, w: Any) -> TwoAssetBudget:
            return TwoAssetBudget(
                liquid_income=jnp.where(b < 0, self.borrowing_rate, rb) * b + (1 - self.automatic) * w * z,
                illiquid_income=ra * a * (1 - (a / (1.33 * self.a_max)) ** 9) + self.automatic * w * z,
            )

        return self._savers(budget, KinkedCost(chi0=self.chi0, chi1=self.chi1, chi2=2, a_lower=1e-5))


class TwoAssetFixed(_SmallTwoAssetEconomy):
    """Two assets and a fixed cost of changing the portfolio, at given prices."""

    rho: float = 0.037
    ra: float = 0.0386
    rb: float = -0.01
    w: float = 1.0
    z: Any = (0.8, 1.2)
    rate: float = 1 / 15
    a_max: float = 20.0
    b_min: float = 0.0
    b_max: float = 3.0
    n_a: int = 60
    n_b: int = 70
    kappa: float = parameter(0.1, "cost of each change", above=0)

    def household(self) -> TwoAssetSaver:
        def budget(z: Array, a: Array, b: Array, rb: Any, ra: Any, w: Any) -> TwoAssetBudget:
            return TwoAssetBudget(rb * b + w * z, ra * a * (1 - (a / (0.999 * self.a_max)) ** 14))

        return self._savers(budget, FixedCost(kappa=self.kappa))
