"""Households who choose whether to work, at given prices."""

import math
from typing import Any

from jax import Array

from jaxha import Budget, Model, StageHousehold, grids, income, parameter, setting
from jaxha.stages import Choose, Draw, Save


class Participation(Model):
    """Households choose whether to work and then how much to save, at given prices.

    They draw z, pick n in {0, 1} under taste shocks at the utility cost disutility * n, and then have
    c + a' = (1 + r) a + z (w if n = 1, else benefit). With `search`, working first needs an offer. The
    defaults are those of the 2023 NBER workshop of Auclert, Bardoczy, Rognlie and Straub.
    """

    beta: float = parameter(0.97, "discount factor", above=0, below=1)
    sigma: float = parameter(2.0, "relative risk aversion", above=0)
    r: float = parameter(0.005, "interest rate", above=-1)
    w: float = parameter(1.0, "wage", above=0)
    benefit: float = parameter(0.1, "income out of work, per unit of z", at_least=0)
    disutility: float = parameter(1.0, "utility cost of working")
    taste_scale: float = parameter(0.01, "size of the taste shocks", at_least=0)
    search: bool = setting(False, "whether work needs an offer")
    job_loss: float = parameter(0.1, "with search: chance that a worker has no offer", at_least=0, at_most=1)
    job_finding: float = parameter(0.6, "with search: chance that anyone else has one", at_least=0, at_most=1)
    rho_z: float = parameter(0.95, "persistence of log productivity", above=-1, below=1)
    sigma_psi: float = parameter(0.5 * math.sqrt(1 - 0.95**2), "s.d. of its innovation", at_least=0)
    n_z: int = setting(7, "income states", at_least=2, at_most=income.MAX_STATES)
    a_max: float = parameter(200.0, "top of the asset grid", above=0)
    n_a: int = setting(200, "asset grid points", at_least=2)

    def _offer(self) -> Draw:
        """Between the offer and the choice, n says whether the household may work."""
        return Draw("n", [[1 - self.job_finding, self.job_finding], [self.job_loss, 1 - self.job_loss]])

    def household(self) -> StageHousehold:
        def budget(n: Array, z: Array, r: Array, w: Array) -> Budget:
            return Budget(income=z * (n * w + (1 - n) * self.benefit), gross_return=1 + r)

        allowed: Any = (lambda n, last_n: n <= last_n) if self.search else True
        return StageHousehold(
            states={
                "n": [0, 1],
                "z": income.rouwenhorst(n=self.n_z, rho=self.rho_z, innovation_sd=self.sigma_psi),
            },
            assets={"a": grids.log_spaced(0, self.a_max, self.n_a)},
            stages=[
                Draw("z"),
                *([self._offer()] if self.search else []),
                Choose(
                    "n", taste_scale=self.taste_scale, reward=lambda n: -self.disutility * n, allowed=allowed
                ),
                Save("a", beta=self.beta, sigma=self.sigma, budget=budget, outputs={"L": lambda n: n}),
            ],
        )
