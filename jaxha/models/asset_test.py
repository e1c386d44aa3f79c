"""A benefit that stops at a level of wealth."""

import math

import jax.numpy as jnp
from jax import Array

from jaxha import Model, StageHousehold, Variables, grids, income, parameter, setting
from jaxha.stages import Decide, Draw


class AssetTest(Model):
    """Those whose z is below `income_limit` get a `benefit`, if they have saved less than `asset_limit`.

    Then c + a' = (1 + r) a + z + the benefit, with CRRA utility and no borrowing. Whether they pass the test
    is a state of its own, so households bunch right at the limit, wherever the nodes lie. Along a path the
    test of period 0 is the old one. The defaults are annual.
    """

    beta: float = parameter(0.95, "discount factor", above=0, below=1)
    sigma: float = parameter(2.0, "relative risk aversion", above=0)
    r: float = parameter(0.02, "interest rate", above=-1)
    benefit: float = parameter(0.28, "the benefit", at_least=0)
    asset_limit: float = parameter(0.5, "wealth at which it stops", above=0)
    income_limit: float = parameter(0.6, "income at which it stops", above=0)
    rho_z: float = parameter(0.9, "persistence of log income", above=-1, below=1)
    sigma_psi: float = parameter(0.7 * math.sqrt(1 - 0.9**2), "s.d. of its innovation", at_least=0)
    n_z: int = setting(5, "income states", at_least=2, at_most=income.MAX_STATES)
    a_max: float = parameter(60.0, "top of the asset grid", above=0)
    n_a: int = setting(300, "asset grid points", at_least=2)

    def prices(self, v: Variables) -> None:
        v.next_limit = v.lead("asset_limit")

    def household(self) -> StageHousehold:
        def utility(c: Array) -> Array:
            return jnp.where(
                self.sigma == 1,
                jnp.log(c),
                c ** (1 - self.sigma) / jnp.where(self.sigma == 1, 1, 1 - self.sigma),
            )

        save = Decide(
            "next_a",
            quantities={
                "paid": lambda passes, z: self.benefit * passes * (z < self.income_limit),
                "c": lambda a, z, paid, r, next_a, windfall=0: (1 + r) * a + z + paid + windfall - next_a,
            },
            constraints=lambda c: c > 0,
            laws={"passes": lambda next_a, next_limit: next_a < next_limit},
            reward=utility,
            beta=self.beta,
            outputs={"outlays": lambda paid: paid},
        )
        return StageHousehold(
            states={
                "passes": [0, 1],
                "z": income.rouwenhorst(n=self.n_z, rho=self.rho_z, innovation_sd=self.sigma_psi),
            },
            assets={"a": grids.power_spaced(0, self.a_max, self.n_a)},
            stages=[Draw("z"), save],
        )
