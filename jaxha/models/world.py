"""A world of HANK economies that trade, after Auclert, Rognlie and Straub's large-scale model."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha import Budget, Model, Saver, Unknown, Variables, batched, grids, income, parameter, part, setting
from jaxha.checks import require


class World(Model):
    """Countries of equal size, with sticky wages and one fixed real interest rate. Quarterly.

    Country j spends the share trade[j, i] on the goods of country i, whose households earn (Y - T) z. Its
    taxes T keep its debt at B. Each result is an array over the countries. The defaults give Y - T = 1.
    """

    trade: Any = parameter(
        (0.7 * np.eye(3) + 0.1).tolist(),
        "shares of spending; rows and columns sum to 1",
        at_least=0,
        ndim=2,
        sums_to_one=True,
    )
    B: Any = parameter(
        3.386787, "government debt, for all countries or for each", above=0, ndim=1, steady_only="lower"
    )
    beta: Any = parameter(0.975, "discount factor, for all countries or for each", above=0, below=1, ndim=1)
    sigma: float = parameter(1.0, "relative risk aversion", above=0)
    r: float = parameter(0.005, "real interest rate that is paid today", above=-1)
    rho_z: float = parameter(0.96, "persistence of log productivity", above=-1, below=1)
    sd_z: float = parameter(0.8, "its unconditional s.d.", at_least=0)
    n_z: int = setting(7, "income states", at_least=2, at_most=income.MAX_STATES)
    a_max: float = parameter(300.0, "top of the asset grid", above=0)
    n_a: int = setting(200, "asset grid points", at_least=2)

    def check(self) -> Any:
        require(
            self.trade.ndim == 2 and len(self.trade) == len(self.trade.T) > 1,
            "trade must be a square table, of two countries or more",
        )
        for name in ("B", "beta"):
            require(
                getattr(self, name).shape in ((), self.trade.shape[:1]),
                f"{name} needs one value, or one for each country",
            )
        return require(abs(self.trade.sum(axis=0) - 1) < 1e-5, "the columns of trade must sum to 1")

    def household(self, beta: Array) -> Any:  # type: ignore[override]
        savers = Saver(
            beta=beta,
            sigma=self.sigma,
            chain=income.rouwenhorst(n=self.n_z, rho=self.rho_z, unconditional_sd=self.sd_z),
            grid=grids.log_spaced(0, self.a_max, self.n_a),
            budget=lambda z, Z: Budget(income=Z * z, gross_return=1 + self.r),
        )
        return batched(savers, len(self.trade))

    def unknowns(self) -> dict[str, Unknown]:
        return {"Y": Unknown(guess=jnp.ones(len(self.trade)) + self.r * self.B, lower=0)}

    @part
    def governments(self, v: Variables) -> None:
        v.T = jnp.ones_like(v.Y) * ((1 + v.r) * v.lag("B") - v.B)
        v.Z = v.Y - v.T

    @part
    def clearing(self, v: Variables) -> dict[str, Array]:
        v.demand = jnp.matmul(v.C, self.trade, precision="highest")
        v.nfa = v.A - v.B
        return {"goods": (v.Y - v.demand)[:-1], "assets": v.nfa.mean()}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"last_goods": (v.Y - v.demand)[-1]}

    def standard_shock(self, T: int) -> dict[str, Any]:
        """A tax cut in the first country."""
        t = np.arange(T)
        return {"B": np.outer(0.01 * (1 + t) * 0.9**t, np.eye(len(self.trade))[0])}
