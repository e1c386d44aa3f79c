"""Unsecured debt, whose price follows from the borrowers' own choice to default."""

import jax.numpy as jnp
from jax import Array

from jaxha import Model, StageHousehold, grids, income, parameter, setting
from jaxha.stages import Choose, Decide, Draw


class Bankruptcy(Model):
    """Households repay, with c + q(a', z) a' = a + z, or file, with c = (1 - garnished) z and a' = 0.

    Utility is -1 / c, less `stigma` for those who file. Savings cost q = 1 / (1 + r). Lenders break even, so
    a loan has q = (1 - the chance of filing next year) / (1 + r + premium). It follows Chatterjee, Corbae,
    Nakajima and Rios-Rull (2007), and Livshits, MacGee and Tertilt (2007).
    """

    beta: float = parameter(0.85, "discount factor", above=0, below=1)
    r: float = parameter(0.02, "interest rate", above=-1)
    premium: float = parameter(0.04, "lenders' cost for each unit lent", at_least=0)
    garnished: float = parameter(0.2, "part of income lost by filing", at_least=0, below=1)
    stigma: float = parameter(1.0, "utility cost of filing")
    taste_scale: float = parameter(0.25, "size of the taste shocks", at_least=0)
    a_min: float = parameter(-3.0, "most debt", below=0)
    a_max: float = parameter(20.0, "top of the asset grid", above=0)
    n_a: int = setting(400, "asset grid points", at_least=2)

    def household(self) -> StageHousehold:
        def price(next_a: Array, risk: Array, r: Array) -> Array:
            return jnp.where(next_a < 0, (1 - risk) / (1 + r + self.premium), 1 / (1 + r))

        def consumption(
            files: Array, a: Array, z: Array, q: Array, next_a: Array, windfall: float = 0
        ) -> Array:
            return windfall + jnp.where(files, (1 - self.garnished) * z, a + z - q * next_a)

        borrow = Decide(
            {"next_a": (lambda files: (1 - files) * self.a_min, lambda files: (1 - files) * self.a_max)},
            quantities={"q": price, "c": consumption},
            constraints=lambda c: c > 0,
            reward=lambda c: -1 / c,
            beta=self.beta,
            expects={"risk": "default_rate"},
            outputs={"default_rate": lambda files: files, "debt": lambda next_a: jnp.maximum(-next_a, 0)},
        )
        file = Choose("files", taste_scale=self.taste_scale, reward=lambda files: -self.stigma * files)
        return StageHousehold(
            states={"files": [0, 1], "z": income.rouwenhorst(n=7, rho=0.9, unconditional_sd=0.5)},
            assets={"a": grids.around(0, self.a_min, self.a_max, self.n_a)},
            stages=[Draw("z"), file, borrow],
        )
