"""Saving and the share in stocks over the life cycle (Cocco, Gomes and Maenhout 2005)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha import Budget, Generations, Model, grids, income, parameter, setting
from jaxha.stages import Decide, Evolve, Save

_AGES = np.arange(20, 101)
_LAST_AT_WORK = 65
# The paper's log income of those who finished high school, as a cubic in age.
_LOG_INCOME = np.polyval([0.0020e-2, -0.0323e-1, 0.1682, 0], np.minimum(_AGES, _LAST_AT_WORK))
# Gompertz's law, with 0.1% dying at 30 and twice as many every 8.2 years, in place of the paper's life table.
_SURVIVAL = np.exp(-0.001 * 2 ** ((_AGES[:-1] - 30) / 8.2))


class LifeCyclePortfolio(Model):
    """Households live from 20 to 100, and put a `share` of their saving in stocks. They cannot borrow.

    Up to 65 income has permanent and transitory shocks, and after that it is a part `replacement` of the last
    permanent income. All amounts are over permanent income, and means are weighted by it. The defaults are
    those of Cocco, Gomes and Maenhout (2005), with lognormal returns.
    """

    beta: float = parameter(0.96, "discount factor", above=0)
    sigma: float = parameter(10.0, "relative risk aversion", above=0)
    r: float = parameter(0.02, "safe interest rate", above=-1)
    premium: float = parameter(0.04, "mean excess return of stocks")
    return_sd: float = parameter(0.157, "s.d. of the return of stocks", above=0)
    permanent_sd: float = parameter(0.0106**0.5, "s.d. of the log permanent shock", at_least=0)
    transitory_sd: float = parameter(0.0738**0.5, "s.d. of the log transitory shock", at_least=0)
    replacement: float = parameter(0.68212, "pension, over the last permanent income", above=0)
    n_shocks: int = setting(5, "nodes of each shock", at_least=2, at_most=30)
    a_max: float = parameter(300.0, "top of the grid", above=0)
    n_a: int = setting(200, "grid points", at_least=2)

    def household(self) -> Generations:
        def lognormal(sd: Array) -> income.MarkovChain:
            return income.gauss_hermite(n=self.n_shocks, sd=sd)

        mean = 1 + self.r + self.premium
        earn = Evolve(
            {"a": lambda a, trend, psi, theta: a / (trend * psi) + theta},
            shocks={
                "psi": lambda works: lognormal(works * self.permanent_sd),
                "theta": lambda works: lognormal(works * self.transitory_sd),
            },
            growth=lambda trend, psi: trend * psi,
            name="earn",
        )
        invest = Decide(
            {"share": (0, 1)},
            shocks={"luck": lognormal(jnp.sqrt(jnp.log1p((self.return_sd / mean) ** 2)))},
            laws={"a": lambda a, share, luck, r: a * ((1 - share) * (1 + r) + share * mean * luck)},
            outputs={"stocks": lambda a, share: share * a},
            # The problem is concave, so a few tries are enough.
            tries=4,
            name="invest",
        )
        trend = np.exp(np.diff(_LOG_INCOME, prepend=_LOG_INCOME[0]))
        return Generations(
            ages=_AGES,
            survival=_SURVIVAL,
            profiles={
                "trend": jnp.where(_AGES == _LAST_AT_WORK + 1, self.replacement, trend),
                "works": 1.0 * (_AGES <= _LAST_AT_WORK),
            },
            assets={"a": grids.log_spaced(0, self.a_max, self.n_a, shift=1)},
            stages=[earn, Save("a", beta=self.beta, sigma=self.sigma, budget=Budget(income=0.0)), invest],
        )
