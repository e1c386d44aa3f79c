"""Overlapping generations with a pay-as-you-go pension, after Conesa and Krueger (1999)."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha import (
    Budget,
    CobbDouglas,
    Generations,
    Model,
    Unknown,
    Variables,
    grids,
    income,
    parameter,
    setting,
)
from jaxha.checks import check_chain, check_size, require
from jaxha.models import firm
from jaxha.stages import Draw, Save

# Lines between these points are close to the authors' tables of efficiency and of deaths in a thousand.
_AGES = np.arange(20, 86)
_EFFICIENCY = np.interp(
    _AGES, [20, 23, 30, 40, 50, 60, 64], [1, 1.2158, 1.6952, 1.9606, 1.9777, 1.9007, 1.6396]
)
_DEATHS = np.log([0.93, 1.15, 0.96, 1.56, 4.46, 8.72, 17.55, 36.37, 73.47])
_SURVIVAL = 1 - np.exp(np.interp(_AGES[:-1], [20, 26, 33, 40, 50, 58, 65, 75, 84], _DEATHS)) / 1000


class OLG(Model):
    """Generations who work, retire on a pension that workers pay for, and leave bequests by accident. Annual.

    c + a' = (1 + r) (a + transfer) + (1 - tau) w efficiency z h before retirement, and the pension after it.
    Utility is Cobb-Douglas in consumption and leisure. Bequests are shared out equally as the transfer. The
    defaults are those of Conesa and Krueger with symmetric risk; `z_levels` are not rescaled.
    """

    beta: float = parameter(0.97, "discount factor, beside survival", above=0)
    sigma: float = parameter(2.0, "relative risk aversion", above=0)
    consumption_weight: float = parameter(0.42, "weight of consumption against leisure", above=0, below=1)
    replacement: float = parameter(0.5, "pension over mean earnings of those of working age", at_least=0)
    population_growth: float = parameter(0.011, "growth rate of births", above=-1)
    efficiency: Any = parameter(
        tuple(_EFFICIENCY.round(6).tolist()), "of work at each age from 20 on", at_least=0, ndim=1
    )
    survival: Any = parameter(
        tuple(_SURVIVAL.round(8).tolist()), "chance at each age but the last", above=0, at_most=1, ndim=1
    )
    retirement: int = setting(65, "first age without work", at_least=21)
    z_levels: Any = parameter((0.73, 1.27), "levels of productivity", at_least=0, ndim=1)
    z_transition: Any = parameter(
        ((0.82, 0.18), (0.18, 0.82)), "their transition matrix", at_least=0, ndim=2, sums_to_one=True
    )
    alpha: float = parameter(0.36, "capital share", above=0, below=1)
    Gamma: float = parameter(1.0, "total factor productivity", above=0)
    delta: float = parameter(0.06, "depreciation rate", at_least=0, at_most=1)
    a_max: float = parameter(100.0, "top of the asset grid", above=0)
    n_a: int = setting(300, "asset grid points", at_least=2)

    def check(self) -> Any:
        ages = self.efficiency.size
        require(
            self.survival.size == ages - 1,
            f"efficiency has {ages} ages, so survival needs {ages - 1} entries, not {self.survival.size}",
        )
        require(
            self.retirement < 20 + ages, f"retirement at {self.retirement} is past the last age, {19 + ages}"
        )
        check_size(1 + ages // 20, self.z_levels.size, self.n_a)
        return check_chain(self.z_levels, self.z_transition, "z_levels", "z_transition")

    @property
    def works(self) -> np.ndarray:
        """For each age, whether it is before retirement."""
        return 1.0 * (20 + np.arange(self.efficiency.size) < self.retirement)

    def household(self) -> Generations:
        def budget(
            z: Array, skill: Array, works: Array, r: Array, net_wage: Array, pension: Array, transfer: Array
        ) -> Budget:
            return Budget(
                income=(1 + r) * transfer + (1 - works) * pension,
                wage=net_wage * skill * z,
                gross_return=1 + r,
            )

        save = Save(
            "a",
            beta=self.beta,
            sigma=self.sigma,
            labor=CobbDouglas(consumption_weight=self.consumption_weight),
            budget=budget,
            outputs={"L": lambda z, skill, H: skill * z * H, "working_age": lambda works: works},
        )
        return Generations(
            ages=20 + np.arange(self.efficiency.size),
            states={"z": income.chain(levels=self.z_levels, transition=self.z_transition)},
            assets={"a": grids.log_spaced(0, self.a_max, self.n_a)},
            profiles={"works": self.works, "skill": self.works * self.efficiency},
            survival=self.survival,
            population_growth=self.population_growth,
            stages=[save, Draw("z")],
        )

    def _working_age(self) -> Array:
        alive = jnp.cumprod(jnp.append(1.0, self.survival / (1 + self.population_growth)))
        return jnp.sum(alive * self.works) / jnp.sum(alive)

    def unknowns(self) -> dict[str, Unknown]:
        kappa = firm.demand(self, 0.05)
        labor = 0.55 * self.consumption_weight / 0.42 * jnp.mean(self.z_levels) ** 0.3
        return {
            "kappa": Unknown(guess=kappa, lower=0),
            "N": Unknown(guess=labor, lower=0),
            "transfer": Unknown(guess=0.01 * kappa * labor),
        }

    def path_unknowns(self) -> dict[str, Any]:
        return {"workers": self._working_age()}

    def prices(self, v: Variables) -> None:
        v.K = v.kappa * v.N
        v.Y = self.Gamma * v.kappa**self.alpha * v.N
        v.r, v.w = firm.factor_prices(self, v.kappa)
        v.pension = self.replacement * v.w * v.N / v.workers
        v.tau = self.replacement * (1 - v.workers) / v.workers
        v.net_wage = (1 - v.tau) * v.w

    def markets(self, v: Variables) -> dict[str, Array]:
        v.I = v.A - (1 - self.delta) * v.K
        heads = 1 + v.lag("growth")
        return {
            "capital": v.lag("A") / heads - v.K,
            "labor": v.L - v.N,
            "bequests": v.lag("bequests") / heads - v.transfer,
        }

    def path_equations(self, v: Variables) -> dict[str, Array]:
        return {"demography": v.working_age - v.workers}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.Y - v.C - v.I}
