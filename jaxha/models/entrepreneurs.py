"""Workers and entrepreneurs under a collateral constraint (Buera and Shin 2013)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha import Budget, Model, StageHousehold, Unknown, Variables, grids, income, parameter, setting
from jaxha.stages import Draw, Save

_QUANTILES = np.append(np.linspace(0.633, 0.998, 18), [0.999, 0.9995])


class _Firm(NamedTuple):
    profit: Array
    K: Array
    N: Array
    Y: Array


class Entrepreneurs(Model):
    """Each household works for w, or runs a firm with capital of at most `collateral` times its wealth.

    A firm makes z (k^alpha l^(1-alpha))^(1-nu), and c + a' = max(w, profit) + (1 + r) a. Ability z is Pareto,
    and is kept with the chance psi. The prices r and w clear capital and labour. The defaults are annual, and
    are those of Buera and Shin (2013).
    """

    beta: float = parameter(0.904, "discount factor", above=0, below=1)
    sigma: float = parameter(1.5, "relative risk aversion", above=0)
    eta: float = parameter(4.15, "Pareto tail of ability", above=1)
    psi: float = parameter(0.894, "chance of keeping one's ability", at_least=0, below=1)
    alpha: float = parameter(0.33, "capital's weight", above=0, below=1)
    nu: float = parameter(0.21, "the entrepreneur's share of output", above=0, below=1)
    delta: float = parameter(0.06, "depreciation rate", above=0, at_most=1)
    collateral: float = parameter(1.35, "most capital for each unit of wealth", above=0)
    a_max: float = parameter(10_000.0, "top of the asset grid", above=0)
    n_a: int = setting(200, "asset grid points", at_least=2)

    def _firm(self, z: Array, a: Array, r: Array, w: Array) -> _Firm:
        """With labour at its best, output is scale k^power."""
        wages = (1 - self.alpha) * (1 - self.nu)
        scale, power = (
            (z * (wages / w) ** wages) ** (1 / (1 - wages)),
            self.alpha * (1 - self.nu) / (1 - wages),
        )
        wanted = ((1 - wages) * power * scale / (r + self.delta)) ** (1 / (1 - power))
        # At no capital, output would have an infinite slope.
        k = jnp.minimum(wanted, self.collateral * a + 1e-12)
        y = scale * k**power
        return _Firm((1 - wages) * y - (r + self.delta) * k, k, wages * y / w, y)

    def household(self) -> StageHousehold:
        def budget(z: Array, a: Array, r: Array, w: Array) -> Budget:
            return Budget(income=jnp.maximum(w, self._firm(z, a, r, w).profit), gross_return=1 + r)

        def if_in_business(name: str) -> object:
            def output(z: Array, a: Array, r: Array, w: Array) -> Array:
                firm = self._firm(z, a, r, w)
                return jnp.where(firm.profit > w, getattr(firm, name, 1.0), 0)

            return output

        fresh = np.diff(_QUANTILES, prepend=0) / _QUANTILES[-1]
        chances = self.psi * np.eye(len(fresh)) + (1 - self.psi) * fresh
        outputs = {name: if_in_business(name) for name in ("K", "N", "Y", "entrepreneurs")}
        return StageHousehold(
            states={"z": income.chain(levels=(1 - _QUANTILES) ** (-1 / self.eta), transition=chances)},
            assets={"a": grids.log_spaced(0, self.a_max, self.n_a)},
            stages=[
                Draw("z"),
                Save("a", beta=self.beta, sigma=self.sigma, budget=budget, outputs=outputs, envelope=True),
            ],
        )

    def unknowns(self) -> dict[str, Unknown]:
        return {
            "r": Unknown(
                guess=-self.delta / 2, lower=-self.delta, upper=1 / self.beta - 1, steady_only="upper"
            ),
            "w": Unknown(guess=1.5, lower=0),
        }

    def markets(self, v: Variables) -> dict[str, Array]:
        return {"capital": v.K - v.lag("A"), "labor": v.N + v.entrepreneurs - 1}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"goods": v.Y - v.C - v.A + (1 - self.delta) * v.lag("A")}
