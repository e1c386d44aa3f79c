"""A user's model, solved and shocked. The benchmark runs it again after a change to the tax rule."""

import numpy as np

import jaxha as ha


class TaxedCapital(ha.Model):
    beta: float = 0.96
    tax: float = 0.2
    alpha: float = 0.36
    delta: float = 0.08
    Z: float = 1.0

    wealth_name = "K"

    def household(self):
        return ha.Saver(
            beta=self.beta,
            sigma=2,
            chain=ha.income.rouwenhorst(n=7, rho=0.9, unconditional_sd=0.5),
            grid=ha.grids.log_spaced(0, 300, 300),
            budget=lambda z, r, w, transfer: ha.Budget(income=w * z + transfer, gross_return=1 + r),
        )

    def unknowns(self):
        return {"K": ha.Unknown(guess=6.0, lower=0)}

    def prices(self, v):
        v.Y = self.Z * v.lag("K") ** self.alpha
        v.w = (1 - self.alpha) * v.Y
        v.transfer = self.tax * (self.alpha * v.Y - self.delta * v.lag("K"))
        v.r = (self.alpha * v.Y - v.transfer) / v.lag("K") - self.delta

    def markets(self, v):
        return {"assets": v.A - v.K}


equilibrium = ha.solve(TaxedCapital())
print(equilibrium["K"], ha.transition(equilibrium, shocks={"Z": 0.01 * 0.8 ** np.arange(300)})["K"][10])
