"""A HANK model in which firms post vacancies, and households save against the risk of not finding a job.

The job-finding rate is set in equilibrium, and enters the households' chances in the same period.
"""

import jax.numpy as jnp

import jaxha as ha
from jaxha.stages import Draw, Save


class SearchAndMatching(ha.Model):
    beta: float = ha.parameter(0.975, above=0, below=1)
    Z: float = 1.0
    w: float = 0.85
    benefit: float = 0.4
    separation: float = 0.05
    matching: float = 0.6
    vacancy_cost: float = 1.5
    B: float = 1.5
    epsilon: float = 0.0

    def household(self):
        def budget(job, z, r, pay, dividends):
            return ha.Budget(income=z * jnp.where(job, pay, self.benefit) + dividends, gross_return=1 + r)

        return ha.StageHousehold(
            states={"job": [0, 1], "z": ha.income.rouwenhorst(n=3, rho=0.95, unconditional_sd=0.4)},
            assets={"a": ha.grids.log_spaced(0, 60, 80)},
            stages=[
                Draw("z"),
                Draw("job", lambda finding: [[1 - finding, finding], [self.separation, 1 - self.separation]]),
                Save("a", beta=self.beta, sigma=2, budget=budget, outputs={"employed": lambda job: job}),
            ],
        )

    def unknowns(self):
        return {
            "i": ha.Unknown(guess=0.0, upper=1 / self.beta - 1),
            "finding": ha.Unknown(guess=0.4, lower=0, upper=1),
            "N": ha.Unknown(guess=0.9, lower=0, upper=1),
        }

    def path_unknowns(self):
        return {"pi": 0.0, "mc": 0.95}

    def prices(self, v):
        v.r = (1 + v.lag("i")) / (1 + v.pi) - 1
        # Vacancies cost the owners effort, and no goods.
        tightness = (v.finding / self.matching) ** 2
        v.job_value = self.vacancy_cost * tightness / v.finding
        v.Y = self.Z * v.N
        v.dividends = v.Y - self.w * v.N
        v.pay = self.w - (v.r * self.B + self.benefit * (1 - v.N)) / v.N

    def markets(self, v):
        future = (1 - v.lead("separation")) * v.lead("job_value") / (1 + v.lead("r"))
        return {
            "bonds": v.A - self.B,
            "entry": v.mc * self.Z - self.w + future - v.job_value,
            "jobs": v.employed - v.N,
        }

    def path_equations(self, v):
        return {
            "phillips": 0.1 * (v.mc - 0.95) + self.beta * v.lead("pi") - v.pi,
            "taylor": v.steady("i") + 1.5 * v.pi + self.epsilon - v.i,
        }

    def identities(self, v):
        return {"goods": v.Y - v.C}


if __name__ == "__main__":
    equilibrium = ha.solve(SearchAndMatching())
    path = ha.transition(equilibrium, shocks={"epsilon": 0.001 * 0.6 ** jnp.arange(150)})
    print(f"Unemployment is {1 - equilibrium['N']:.2%}; after a rise in the rate, {1 - path['N'].min():.2%}")
