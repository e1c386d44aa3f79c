# %% [markdown]
# # Sixteen experiments on one model
#
# How much do a tax cut and a rate cut raise output, and on what does that depend? These are the experiments
# of Auclert, Rognlie and Straub (2025), on `CanonicalHANK`. In all of them output clears the asset market,
#
# $$A_t(\{r_s, Z_s\}) = p_t + B_t.$$
#
# Each swaps a part, or holds a variable and frees another. Two of them change who earns what, so the
# households get two more inputs, which are zero in the steady state.

# %%
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jaxha as ha


class Economy(ha.models.CanonicalHANK):
    top_tax: float = 0.0
    tilt: float = 0.0

    def household(self):
        chain = self.income_chain()

        def budget(z, r, Z, top_tax, tilt):
            earnings = Z * z ** (1 + tilt) / (chain.stationary @ chain.levels**tilt)
            return ha.Budget(
                income=earnings - top_tax * (z == z.max()) / chain.stationary[-1], gross_return=1 + r
            )

        return self.build_savers(budget)


def few_agents(self, spenders=0.0):
    return ha.Representative(
        budget=lambda z, r, Z: ha.Budget(Z, gross_return=1 + r), sigma=1, assets=20, spenders=spenders
    )


def nominal_bonds(v):
    v.q = 1 / (1 + v.r_ante)
    v.expected_pi = v.lead("pi")
    v.rb = (1 + v.lag("r_ante")) * (1 + v.lag("expected_pi")) / (1 + v.pi) - 1


def long_bonds(v, decay=0.95):
    v.q = (1 + decay * v.lead("q")) / (1 + v.r_ante)
    v.rb = (1 + decay * v.q) / v.lag("q") - 1


def taylor_rule(v, phi=1.5):
    v.r_ante = v.steady("r_ante") + phi * v.pi - v.lead("pi")


def slow_taxes(v):
    return {"tax_rule": v.T - v.steady("T") - 0.02 * (v.lag("B") - v.steady("B"))}


def taxing_the_top(v):
    v.top_tax = v.T - v.steady("T")
    v.Z = (v.Y - v.steady("T")) / v.mu
    v.d = v.Y - v.steady("T") - v.Z


def cyclical_risk(v):
    v.tilt = -0.15 * jnp.log(v.Y / v.steady("Y"))


# %%
def experiments():
    t = np.arange(400)
    debt, rate = {"B": (0.975 ** (t + 1) - 0.9 ** (t + 1)) / 0.075}, {"r_ante": -0.25 * 0.9**t}
    eq = ha.solve(Economy())
    one, two = (
        ha.solve(Economy().with_parts(household=few_agents, spenders=x)) for x in (0, 0.2 - 0.005 / 1.005)
    )

    def output(eq, **experiment):
        return ha.transition(eq, T=400, linear=True, **experiment).deviation("Y")

    def rate_cut(eq):
        return output(eq, shocks=rate, hold={"owed": eq["owed"]}, free="B")

    pegged = eq.with_parts(bonds=nominal_bonds, rule=taylor_rule, phi=0)
    tax_cuts = {
        "HANK": output(eq, shocks=debt),
        "two agents": output(two, shocks=debt),
        "one agent": output(one, shocks=debt),
        "the top pays": output(eq.with_parts(incomes=taxing_the_top), shocks=debt),
        "Taylor rule": output(eq.with_parts(rule=taylor_rule), shocks=debt),
        "debt adjusts": output(eq, hold={"tax_rate": eq["tax_rate"] - 0.9**t}, free="B"),
        "prices adjust": output(pegged, hold={"T": eq["T"] - 0.9**t}, free="B"),
        "myopia": output(eq.with_parts(expectations=ha.expectations.myopic()), shocks=debt),
        "nonlinear": 100 * ha.transition(eq, shocks={"B": debt["B"] / 100}).deviation("Y"),
    }
    rate_cuts = {
        "HANK": rate_cut(eq),
        "two agents": rate_cut(two),
        "one agent": rate_cut(one),
        "slow taxes": output(eq.with_parts(rule=slow_taxes, free="B"), shocks=rate),
        "long bonds": rate_cut(eq.with_parts(bonds=long_bonds)),
        "nominal bonds": rate_cut(eq.with_parts(bonds=nominal_bonds)),
        "cyclical risk": rate_cut(eq.with_parts(risk=cyclical_risk)),
    }
    return pd.concat({"tax cut": pd.DataFrame(tax_cuts), "rate cut": pd.DataFrame(rate_cuts)}, axis=1)


if __name__ == "__main__":
    responses = experiments()
    print(responses.loc[[0, 1, 4, 20]].T.round(4))
    figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    for axis, cut in zip(axes, ("tax cut", "rate cut"), strict=True):
        responses[cut][:40].plot(ax=axis, title=f"Output after a {cut}", xlabel="quarter")

# %% [markdown]
# Three warnings come with the table. Where the debt or prices adjust, the debt is still far from its steady
# value after 400 quarters. Under cyclical risk the authors' incomes do not add up to $Z$, so goods are lost.
