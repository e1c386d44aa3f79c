"""A model of your own: HANC with a tax on wages that pays for an equal transfer to everyone.

Run it as a script, or as `jaxha solve examples/own_model.py:BasicIncome --set tax=0.3`.
"""

import jaxha as ha


class BasicIncome(ha.Model):
    """Capital, and a basic income paid for by a tax on wages."""

    beta: float = ha.parameter(0.96, above=0, below=1)
    tax: float = ha.parameter(0.2, at_least=0, below=1)
    sigma: float = 2.0
    alpha: float = 0.36
    delta: float = 0.08
    n_a: int = 100

    def household(self):
        def budget(z, r, w, transfer):
            return ha.Budget(income=(1 - self.tax) * w * z + transfer, gross_return=1 + r)

        return ha.Saver(
            beta=self.beta,
            sigma=self.sigma,
            chain=ha.income.rouwenhorst(n=5, rho=0.9, unconditional_sd=0.5),
            grid=ha.grids.log_spaced(0, 200, self.n_a),
            budget=budget,
        )

    def unknowns(self):
        return {"K": ha.Unknown(guess=7.0, lower=0), "transfer": ha.Unknown(guess=0.1)}

    @ha.part
    def firm(self, v):
        v.Y = v.lag("K") ** self.alpha
        v.r = self.alpha * v.Y / v.lag("K") - self.delta
        v.w = (1 - self.alpha) * v.Y

    @ha.part
    def clearing(self, v):
        v.transfer = self.tax * v.w * v.L
        return {"assets": v.A - v.K}

    def identities(self, v):
        return {"goods": v.Y - v.C - (v.K - (1 - self.delta) * v.lag("K"))}


if __name__ == "__main__":
    for tax in (0.0, 0.2, 0.4):
        equilibrium = ha.solve(BasicIncome(tax=tax))
        print(f"tax {tax:.0%}: r = {equilibrium['r']:.4%}, wealth Gini = {equilibrium['gini']:.3f}")
