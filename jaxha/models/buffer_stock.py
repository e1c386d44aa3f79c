"""Buffer-stock saving under permanent and transitory shocks to income (Carroll 1997)."""

import jax.numpy as jnp

from jaxha import Budget, Model, StageHousehold, grids, income, parameter, setting
from jaxha.stages import Evolve, Exit, Save


class BufferStock(Model):
    """Households with CRRA utility, who cannot borrow. All amounts are over permanent income P.

    P grows by `growth` times a lognormal shock, and income is P times a transitory one. The state a is cash,
    which includes this year's income. The dead leave nothing, and the newborn have P = 1 and no wealth. A is
    total saving over total permanent income, which is `mass`. The defaults are annual.
    """

    beta: float = parameter(0.96, "discount factor", above=0, below=1)
    sigma: float = parameter(2.0, "relative risk aversion", above=0)
    R: float = parameter(1.03, "gross interest rate", above=0)
    growth: float = parameter(1.01, "mean growth factor of permanent income", above=0)
    survival: float = parameter(0.98, "chance of living another year", above=0, below=1)
    permanent_sd: float = parameter(0.1, "s.d. of the log permanent shock", at_least=0)
    transitory_sd: float = parameter(0.1, "s.d. of the log transitory shock", at_least=0)
    unemployment: float = parameter(0.05, "chance of a year out of work", at_least=0, below=1)
    benefit: float = parameter(0.3, "income out of work", above=0, at_most=1)
    n_shocks: int = setting(5, "nodes of each lognormal shock", at_least=2, at_most=30)
    a_max: float = parameter(40.0, "top of the grid", above=0)
    n_a: int = setting(200, "grid points", at_least=2)

    def household(self) -> StageHousehold:
        luck, lost = income.gauss_hermite(n=self.n_shocks, sd=self.transitory_sd), self.unemployment
        wage = (1 - lost * self.benefit) / (1 - lost)
        theta = jnp.append(wage * luck.levels, self.benefit), jnp.append((1 - lost) * luck.stationary, lost)
        return StageHousehold(
            assets={"a": grids.log_spaced(0, self.a_max, self.n_a, shift=1)},
            stages=[
                Save("a", beta=self.beta, sigma=self.sigma, budget=Budget(income=0.0)),
                # The newborn meet the next stage's growth too.
                Exit(self.survival, entry=(1 - self.survival) / self.growth),
                Evolve(
                    {"a": lambda a, psi, R, growth: R * a / (growth * psi)},
                    shocks={"psi": income.gauss_hermite(n=self.n_shocks, sd=self.permanent_sd)},
                    growth=lambda psi, growth: growth * psi,
                    name="grow",
                ),
                Evolve({"a": lambda a, theta: a + theta}, shocks={"theta": theta}, name="earn"),
            ],
        )
