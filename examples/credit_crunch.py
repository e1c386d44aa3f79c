# %% [markdown]
# # A credit crunch
#
# What happens when households may borrow less? They trade bonds at the price $q$, in a fixed supply $B$:
#
# $$c + q\,a' = a + (1-\tau) z, \qquad a' \ge -\phi, \qquad A = B.$$
#
# The limit $\phi$ is the first node of the grid, which moves with it. It falls by a fifth, at once or by
# steps.

# %%
import jax.numpy as jnp

import jaxha as ha


class Credit(ha.Model):
    limit: float = ha.parameter(1.0, "the most that may be owed", above=0)
    B: float = 1.0

    def household(self):
        return ha.Saver(
            beta=0.96,
            sigma=2,
            chain=ha.income.rouwenhorst(n=5, rho=0.9, unconditional_sd=0.5),
            grid=ha.grids.log_spaced(-self.limit, 80, 100),
            budget=lambda z, q, tax: ha.Budget(income=(1 - tax) * z, price=q),
        )

    def unknowns(self):
        return {"q": ha.Unknown(guess=0.99, lower=0.96)}

    @ha.part
    def government(self, v):
        v.r, v.tax = 1 / v.q - 1, (1 - v.q) * self.B

    @ha.part
    def market(self, v):
        return {"bonds": v.A - self.B}

    def identities(self, v):
        return {"goods": v.C - 1}


# %%
if __name__ == "__main__":
    before, after = ha.solve(Credit()), ha.solve(Credit(limit=0.8))
    at_once = ha.transition(after, start=before, shocks={"limit": jnp.zeros(150)})
    by_steps = ha.transition(after, start=before, shocks={"limit": 0.2 * 0.7 ** jnp.arange(1, 151)})
    print(f"The rate falls from {before['r']:.2%} to {after['r']:.2%}")
    for name, path in [("at once", at_once), ("by steps", by_steps)]:
        cost = -ha.welfare(path).consumption_equivalent.overall
        print(f"Tightening {name}: {path['r'].min():.2%} on the way, at a cost of {cost:.3%} of consumption")
    figure = by_steps.plot("r", "limit", "gini")

# %% [markdown]
# Debtors must repay, so the rate falls until others spend in their place. It overshoots its new level.
