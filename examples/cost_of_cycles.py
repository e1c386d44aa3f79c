# %% [markdown]
# # The cost of business cycles
#
# Who would pay to be rid of recessions? In Krusell and Smith's economy bad times bring low productivity, and
# more and longer unemployment. Households forecast capital, and so prices, by
#
# $$\log K' = a_s + b_s \log K,$$
#
# with coefficients for each aggregate state $s$ that a simulation of their own choices repeats.

# %%
import matplotlib.pyplot as plt

import jaxha as ha

solution = ha.solve_global(ha.models.KrusellSmithGlobal())
print(solution)

# %% [markdown]
# The cost is the share of consumption that a household in the calm economy would give up for ever, to keep
# the cycle from beginning.

# %%
loss = solution.welfare().consumption_equivalent
costs, wealth = -100 * loss.by_state[0], solution.equilibrium.grids["a"]
print(f"On average, {-loss.overall:.4%} of consumption")

figure, (by_wealth, recession) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
by_wealth.plot(wealth[wealth < 150], costs.T[wealth < 150], label=["unemployed", "employed"])
by_wealth.set(title="Cost of the cycle", xlabel="wealth", ylabel="percent of consumption")
for label, where in [("little capital", solution["K"] < 38.5), ("much capital", solution["K"] > 41)]:
    response = solution.response(origin=1, to=0, where=where)
    recession.plot(100 * response["C"] / solution["C"].mean(), label=label)
recession.set(title="Consumption when a recession begins", xlabel="quarter", ylabel="percent")
by_wealth.legend(), recession.legend()

# %% [markdown]
# The unemployed lose most, since they are likelier to be in a recession, where spells last longer. The rest
# insure themselves almost fully.
