# %% [markdown]
# # A fiscal multiplier
#
# Does it matter when spending is paid for? Wages are sticky and the central bank holds the real rate fixed,
# so output solves the intertemporal Keynesian cross of Auclert, Rognlie and Straub:
#
# $$dY = dG + M\,(dY - dT).$$
#
# Here $M_{ts}$ is what households spend in period $t$ out of income in period $s$. The model below is whole.

# %%
import jax.numpy as jnp

import jaxha as ha


class Deficits(ha.Model):
    beta: float = ha.parameter(0.93, above=0, below=1)
    G: float = 0.2
    B: float = 0.8
    kappa: float = 0.1

    def household(self):
        return ha.Saver(
            beta=self.beta,
            sigma=2,
            chain=ha.income.rouwenhorst(n=5, rho=0.9, unconditional_sd=0.5),
            grid=ha.grids.log_spaced(0, 100, 100),
            budget=lambda z, r, disposable: ha.Budget(income=disposable * z, gross_return=1 + r),
        )

    def unknowns(self):
        return {"r": ha.Unknown(guess=0.0, upper=1 / self.beta - 1)}

    def path_unknowns(self):
        return {"Y": 1.0}

    @ha.part
    def government(self, v):
        v.taxes = v.G + (1 + v.r) * v.lag("B") - v.B
        v.disposable = v.Y - v.taxes
        return {"assets": v.A - v.B, "rule": v.r - v.steady("r")}

    @ha.part
    def unions(self, v):
        gap = v.Y**2 * v.C**2 / v.disposable * v.steady("disposable") / v.steady("C") ** 2 - 1
        v.pi = v.kappa * gap + v.beta * v.lead("pi")

    def identities(self, v):
        return {"goods": v.Y - v.C - self.G}


# %%
if __name__ == "__main__":
    equilibrium = ha.solve(Deficits())
    mpcs = ha.jacobian(equilibrium, inputs=["disposable"], results=["C"], T=150)["C"]["disposable"]
    print("Spending out of a surprise in income:", mpcs[:4, 0])

    t = jnp.arange(150)
    spending, debt = 0.01 * 0.7**t, 0.01 * (0.9 ** (t + 1) - 0.7 ** (t + 1)) / (0.9 - 0.7) * 0.9
    balanced = ha.transition(equilibrium, shocks={"G": spending, "B": 0 * debt})
    delayed = ha.transition(equilibrium, shocks={"G": spending, "B": debt})
    for name, path in [("a balanced budget", balanced), ("a deficit", delayed)]:
        print(f"Impact multiplier with {name}: {path.deviation('Y')[0] / spending[0]:.2f}")
    figure = delayed.plot("Y", "B", decompose="C")

# %% [markdown]
# With a balanced budget $dT = dG$, so the multiplier is exactly one. With a deficit income comes before the
# taxes, and households who cannot borrow spend it.
