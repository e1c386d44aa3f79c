"""The representative-agent growth model in discrete time."""

from jax import Array

from jaxha import Model, Unknown, Variables, parameter
from jaxha.models import firm


class Ramsey(Model):
    """A representative household saves in the capital of a Cobb-Douglas firm: HANC without risk."""

    beta: float = parameter(1 / 1.01, "discount factor", above=0, below=1)
    sigma: float = parameter(2.0, "relative risk aversion", above=0)
    alpha: float = parameter(0.36, "capital share", above=0, below=1)
    Gamma: float = parameter(1.0820248329, "total factor productivity", above=0)
    delta: float = parameter(0.1926921723, "depreciation rate", at_least=0, at_most=1)

    def unknowns(self) -> dict[str, Unknown]:
        return {"K": Unknown(guess=firm.demand(self, 0.8 * (1 / self.beta - 1)), lower=0)}

    def markets(self, v: Variables) -> dict[str, Array]:
        v.r, v.w = firm.factor_prices(self, v.lag("K"))
        v.Y = self.Gamma * v.lag("K") ** self.alpha
        v.I = v.K - (1 - self.delta) * v.lag("K")
        v.C = v.Y - v.I
        return {"euler": self.beta * (1 + v.lead("r")) * (v.C / v.lead("C")) ** self.sigma - 1}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"budget": (1 + v.r) * v.lag("K") + v.w - v.C - v.K}
