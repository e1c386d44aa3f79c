"""The preferences, income process and asset grid that the continuous-time economies share."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha import ContinuousSaver, FlowBudget, Labor, Model, Status, grids, parameter, setting
from jaxha.checks import check_generator, check_size, require
from jaxha.income import MAX_STATES, PoissonProcess, diffusion, poisson


class ContinuousEconomy(Model):
    """An economy of `ContinuousSaver` households."""

    rho: float = parameter(0.05, "discount rate", above=0)
    sigma: float = parameter(2.0, "relative risk aversion", above=0)
    a_min: float = parameter(0.0, "borrowing limit: the lowest assets allowed")
    a_max: float = parameter(40.0, "top of the asset grid")
    n_a: int = setting(1000, "asset grid points", at_least=2)
    grid_power: float = parameter(1.0, "above 1, the grid is denser near the limit", above=0)
    updating: str = setting("implicit", "of the HJB equation", choices=("implicit", "explicit"))
    step_size: Any = parameter(None, "of that updating; the longest stable one if unset", above=0)
    dt: float = parameter(0.25, "length of a period in transitions", above=0)

    step_timing = "end"

    def check(self) -> Any:
        check_size(1, 2, self.n_a)
        return require(self.a_max > self.a_min, "a_max must be above a_min")

    def build_savers(
        self, process: PoissonProcess, budget: Callable[..., FlowBudget], labor: Labor | None = None
    ) -> ContinuousSaver:
        """The households that the parameters describe, with this process and budget."""
        return ContinuousSaver(
            rho=self.rho,
            sigma=self.sigma,
            process=process,
            grid=grids.power_spaced(self.a_min, self.a_max, self.n_a, power=self.grid_power),
            budget=budget,
            labor=labor,
            updating=self.updating,
            step_size=self.step_size,
            timing=self.step_timing,
        )

    def explain_failure(self, status: Status) -> str:
        if status == Status.TOO_PATIENT:
            return "r >= rho, so wealth grows without bound and no stationary distribution exists. Lower r"
        if status == Status.NO_EQUILIBRIUM:
            return f"{status.reason}. With little risk they save only on a fine grid: raise n_a or grid_power"
        if status == Status.NO_RISK:
            return (
                "income has no risk, so there is no unique stationary equilibrium: households stay at the "
                "borrowing limit while r < rho, and at r = rho every distribution of wealth is stationary"
            )
        return status.reason


class RiskyIncomeEconomy(ContinuousEconomy):
    """The same, with productivity z from a Poisson process or dz = theta (z_mean - z) dt + sigma_z dW."""

    income: str = setting("poisson", "the kind of income process", choices=("poisson", "diffusion"))
    z: Any = parameter((1.0, 2.0), "Poisson: productivity levels, not rescaled", at_least=0, ndim=1)
    rates: Any = parameter((0.11, 0.11), "Poisson: rate of leaving each level for any other", above=0, ndim=1)
    generator: Any = parameter(None, "Poisson: a full generator, in place of rates", ndim=2)
    theta: float = parameter(0.3, "diffusion: mean reversion", at_least=0)
    z_mean: float = parameter(1.0, "diffusion: the level that z reverts to")
    sigma_z: float = parameter(0.1, "diffusion: volatility", above=0)
    z_min: float = parameter(0.5, "diffusion: lower reflecting barrier", at_least=0)
    z_max: float = parameter(1.5, "diffusion: upper reflecting barrier")
    n_z: int = setting(40, "diffusion: grid points", at_least=2, at_most=MAX_STATES)

    def check(self) -> Any:
        valid = super().check()
        if self.income == "diffusion":
            check_size(1, self.n_z, self.n_a)
            return valid & require(self.z_max > self.z_min, "z_max must be above z_min")
        require(2 <= self.z.size <= MAX_STATES, f"z needs between 2 and {MAX_STATES} levels")
        check_size(1, self.z.size, self.n_a)
        if self.generator is not None:
            return valid & check_generator(self.z, self.generator, "levels of z")
        require(self.rates.size in (1, self.z.size), "rates must be one number, or one for each level of z")
        return valid

    def income_process(self) -> PoissonProcess:
        if self.income == "diffusion":
            z = grids.uniform(self.z_min, self.z_max, self.n_z)
            return diffusion(levels=z, drift=self.theta * (self.z_mean - z), volatility=self.sigma_z)
        if self.generator is not None:
            return poisson(levels=self.z, generator=self.generator)
        n = self.z.size
        leaving = jnp.reshape(self.rates, (-1, 1))
        return poisson(levels=self.z, generator=leaving * (1 - n * np.eye(n)) / (n - 1))

    @property
    def mean_productivity(self) -> Array:
        process = self.income_process()
        return jnp.sum(process.stationary * process.levels)
