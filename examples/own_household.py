"""A model with a household step of your own: wealth is enjoyed for itself, and taxed.

Utility is log c + chi log(1 + a'), and a tax on wealth pays for an equal transfer. Nothing here is in the
catalogue, yet solve, grad, sweep, Jacobians and transitions all work.
"""

import jax
import jax.numpy as jnp

import jaxha as ha


class WealthInUtility(ha.Model):
    """Capital, a taste for wealth, and a wealth tax."""

    beta: float = ha.parameter(0.92, above=0, below=1)
    chi: float = ha.parameter(0.2, at_least=0)
    tax: float = 0.01
    Gamma: float = 1.0
    alpha: float = 0.36
    delta: float = 0.08

    wealth_name = "K"

    def household(self):
        def step(expected, z, a, r, w, transfer):
            # The endogenous grid method, on the marginal value of wealth.
            cash = (1 + r) * a + w * z + transfer
            chosen = 1 / (self.beta * expected + self.chi / (1 + a))
            saving = jax.vmap(jnp.interp, (0, 0, None))(cash, chosen + a, a)
            return (1 + r) / (cash - saving), {"A": saving, "C": cash - saving}

        return ha.CustomHousehold(
            step=step,
            guess=lambda z, a, r, w, transfer: 1 / (w * z + 0.1 * a),
            chain=ha.income.rouwenhorst(n=3, rho=0.9, unconditional_sd=0.5),
            grid=ha.grids.log_spaced(0, 100, 80),
        )

    def unknowns(self):
        return {"K": ha.Unknown(guess=5.0, lower=0)}

    @ha.part
    def firm(self, v):
        v.Y = self.Gamma * v.lag("K") ** self.alpha
        v.r = self.alpha * v.Y / v.lag("K") - self.delta - self.tax
        v.w = (1 - self.alpha) * v.Y
        v.transfer = self.tax * v.lag("K")

    @ha.part
    def market(self, v):
        return {"assets": v.A - v.K}

    def identities(self, v):
        return {"goods": v.Y - v.C - v.K + (1 - self.delta) * v.lag("K")}


if __name__ == "__main__":
    model = WealthInUtility()
    check = ha.self_check(model, shocks=["Gamma", "chi"])
    print(check)

    equilibrium = ha.solve(model)
    slope = jax.grad(lambda tax: ha.solve(model.replace(tax=tax))["K"])(0.01)
    taxes = ha.sweep(model, tax=[0.00999, 0.01001], results=["K"])
    path = ha.transition(equilibrium, shocks={"tax": 0.01 * 0.8 ** jnp.arange(150)})
    print(f"K = {equilibrium['K']:.4f}, dK/dtax = {slope:.3f}")
    print(f"A passing rise in the tax lowers K by at most {-path.deviation('K').min():.4f}")
