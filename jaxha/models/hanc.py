"""The heterogeneous-agent neoclassical model."""

import math
from typing import Any, Self

from jax import Array
from jax.typing import ArrayLike

from jaxha import Budget, Saver, Unknown, Variables, parameter, solve_households
from jaxha.checks import require
from jaxha.models import firm
from jaxha.models.savers import SaverEconomy


class HANC(SaverEconomy):
    """Households save in the capital of a Cobb-Douglas firm.

    c + a' = (1 + r) a + w phi z, and Y = Gamma K(-1)^alpha L^(1-alpha). The defaults are those of Druedahl's
    lectures, and give r = 1% and w = 1.
    """

    beta: Any = (0.965, 0.975, 0.985)
    alpha: float = parameter(0.36, "capital share", above=0, below=1)
    Gamma: float = parameter(1.0820248329, "total factor productivity", above=0)
    delta: float = parameter(0.1926921723, "depreciation rate", at_least=0, at_most=1)

    wealth_name = "K"

    def household(self) -> Saver:
        return self.build_savers(lambda z, r, w: Budget(income=w * z, gross_return=1 + r))

    def unknowns(self) -> dict[str, Unknown]:
        guess, lower = (
            self.mean_productivity * firm.demand(self, part * self.highest_interest_rate) for part in (0.7, 1)
        )
        return {"K": Unknown(guess=guess, lower=lower)}

    def prices(self, v: Variables) -> None:
        v.Y = self.Gamma * v.lag("K") ** self.alpha * self.mean_productivity ** (1 - self.alpha)
        v.r = self.alpha * v.Y / v.lag("K") - self.delta
        v.w = (1 - self.alpha) * v.Y / self.mean_productivity

    def markets(self, v: Variables) -> dict[str, Array]:
        v.I = v.K - (1 - self.delta) * v.lag("K")
        return {"assets": v.A - v.K}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"labor": v.L - self.mean_productivity, "goods": v.Y - v.C - v.I}

    def with_prices(self, *, r: ArrayLike, w: ArrayLike) -> Self:
        """The indirect method: this model, with the Gamma and delta at which r and w clear the markets.

        K = A(r, w), Gamma = w / ((1-alpha) (K/L)^alpha) and delta = alpha Gamma (K/L)^(alpha-1) - r.
        """
        intensity = solve_households(self, r=r, w=w)["A"] / self.mean_productivity
        require(intensity > 0, "households hold no capital at these prices; choose a higher r")
        Gamma = w / ((1 - self.alpha) * intensity**self.alpha)
        delta = self.alpha * Gamma * intensity ** (self.alpha - 1) - r
        require(delta >= 0, "households save so much at these prices that delta would be negative; lower r")
        require(delta <= 1, "households save so little at these prices that delta would exceed 1; raise r")
        return self.replace(Gamma=Gamma, delta=delta)


class KrusellSmith(HANC):
    """HANC in the quarterly calibration of Auclert, Bardoczy, Rognlie and Straub, with r = 1% and Y = 1."""

    beta: Any = 0.9819527881
    sigma: float = 1.0
    rho_z: float = 0.966
    sigma_psi: float = 0.5 * math.sqrt(1 - 0.966**2)
    a_max: float = 200.0
    n_a: int = 500
    alpha: float = 0.11
    Gamma: float = 0.8816460975
    delta: float = 0.025
