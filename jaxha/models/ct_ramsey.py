"""The deterministic growth model, solved by its HJB equation."""

from jax import Array

from jaxha import ContinuousSaver, FlowBudget, Model, Variables, grids, income, parameter, setting
from jaxha.models import firm


class ContinuousRamsey(Model):
    """A planner with dk/dt = Gamma k^alpha - delta k - c, solved by the HJB equation.

    K is the node at which the planner stays put, and so is exact to one grid step. The grid spans 0.01 to
    2 times the capital at which the net return equals rho.
    """

    rho: float = parameter(0.05, "discount rate", above=0)
    sigma: float = parameter(2.0, "relative risk aversion", above=0)
    alpha: float = parameter(0.3, "capital share", above=0, below=1)
    Gamma: float = parameter(1.0, "total factor productivity", above=0)
    delta: float = parameter(0.05, "depreciation rate", at_least=0)
    n_a: int = setting(10_000, "capital grid points", at_least=2)
    dt: float = parameter(0.25, "length of a period in transitions", above=0)

    wealth_name = "K"

    def household(self) -> ContinuousSaver:
        return ContinuousSaver(
            rho=self.rho,
            sigma=self.sigma,
            process=income.poisson(levels=[1], generator=[[0]]),
            grid=firm.demand(self, self.rho) * grids.uniform(0.01, 2, self.n_a),
            budget=lambda z, a, Gamma: FlowBudget(income=Gamma * a**self.alpha - self.delta * a),
        )

    def markets(self, v: Variables) -> dict[str, Array]:
        v.K = v.A
        v.Y = self.Gamma * v.K**self.alpha
        v.I = (v.K - v.lag("K")) / v.dt + self.delta * v.K
        v.r, v.w = firm.factor_prices(self, v.K)
        return {}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.Y - v.C - v.I}
