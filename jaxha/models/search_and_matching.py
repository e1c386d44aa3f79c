"""HANK with search and matching, in the manner of Ravn and Sterk (2021)."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha import Budget, Model, StageHousehold, Unknown, Variables, grids, income, parameter, part, setting
from jaxha.stages import Draw, Save


class SearchAndMatching(Model):
    """Firms post vacancies, prices are sticky, and households save against losing their jobs. Quarterly.

    c + a' = (1 + r) a + z (pay or benefit) + dividends. The chance of `finding` a job is set in equilibrium,
    and is that of the same period. Vacancies cost the owners effort, and no goods. A tax on the employed pays
    for benefits and keeps the debt at B.
    """

    beta: float = parameter(0.975, "discount factor", above=0, below=1)
    sigma: float = parameter(2.0, "relative risk aversion", above=0)
    Z: float = parameter(1.0, "output of a job", above=0)
    w: float = parameter(0.85, "real wage, which is rigid", above=0)
    benefit: float = parameter(0.4, "income of the unemployed", above=0)
    separation: float = parameter(0.05, "chance of losing a job", above=0, below=1)
    matching: float = parameter(0.6, "efficiency of matching", above=0)
    matching_elasticity: float = parameter(0.5, "that of matches in vacancies", above=0, below=1)
    vacancy_cost: float = parameter(1.5, "cost of a vacancy, for a period", above=0)
    B: float = parameter(1.5, "government debt", above=0)
    markup: float = parameter(1 / 0.95, "steady price over marginal cost", at_least=1)
    kappa: float = parameter(0.1, "slope of the Phillips curve", above=0)
    phi_pi: float = parameter(1.5, "response of the nominal rate to inflation")
    epsilon: float = parameter(0.0, "monetary shock; only its deviations matter")
    rho_z: float = parameter(0.95, "persistence of log productivity", above=-1, below=1)
    sd_z: float = parameter(0.4, "its unconditional s.d.", at_least=0)
    n_z: int = setting(3, "productivity states", at_least=2, at_most=income.MAX_STATES)
    a_max: float = parameter(60.0, "top of the asset grid", above=0)
    n_a: int = setting(80, "asset grid points", at_least=2)

    wealth_name = "B"

    def household(self) -> StageHousehold:
        def budget(job: Array, z: Array, r: Array, pay: Array, dividends: Array) -> Budget:
            return Budget(income=z * jnp.where(job, pay, self.benefit) + dividends, gross_return=1 + r)

        return StageHousehold(
            states={
                "job": [0, 1],
                "z": income.rouwenhorst(n=self.n_z, rho=self.rho_z, unconditional_sd=self.sd_z),
            },
            assets={"a": grids.log_spaced(0, self.a_max, self.n_a)},
            stages=[
                Draw("z"),
                Draw("job", lambda finding: [[1 - finding, finding], [self.separation, 1 - self.separation]]),
                Save(
                    "a",
                    beta=self.beta,
                    sigma=self.sigma,
                    budget=budget,
                    outputs={"employed": lambda job: job},
                ),
            ],
        )

    def unknowns(self) -> dict[str, Unknown]:
        return {
            "i": Unknown(guess=0.0, upper=1 / self.beta - 1),
            "finding": Unknown(guess=0.4, lower=0, upper=1),
        }

    def path_unknowns(self) -> dict[str, Any]:
        return {"pi": 0.0, "mc": 1 / self.markup}

    @part
    def labor_market(self, v: Variables) -> dict[str, Array]:
        v.N = (1 - v.separation) * v.lag("N") + v.finding * (1 - v.lag("N"))
        v.u = 1 - v.N
        v.tightness = (v.finding / v.matching) ** (1 / v.matching_elasticity)
        v.job_value = v.vacancy_cost * v.tightness / v.finding
        future = (1 - v.lead("separation")) * v.lead("job_value") / (1 + v.lead("r"))
        return {"entry": v.mc * v.Z - v.w + future - v.job_value}

    @part
    def firms(self, v: Variables) -> None:
        v.Y = v.Z * v.N
        v.dividends = v.Y - v.w * v.N
        v.pi = v.kappa * (v.mc - 1 / v.markup) + v.steady("beta") * v.lead("pi")

    @part
    def central_bank(self, v: Variables) -> None:
        v.i = v.steady("i") + v.phi_pi * v.pi + v.epsilon - v.steady("epsilon")
        v.r = (1 + v.lag("i")) / (1 + v.pi) - 1

    @part
    def government(self, v: Variables) -> dict[str, Array]:
        v.pay = v.w - ((1 + v.r) * v.lag("B") - v.B + v.benefit * v.u) / v.N
        return {"bonds": v.A - v.B}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.Y - v.C, "jobs": v.employed - v.N}

    def standard_shock(self, T: int) -> dict[str, Any]:
        return {"epsilon": 0.001 * 0.6 ** np.arange(T)}
