# %% [markdown]
# # A pension reform
#
# Who gains if the pension is abolished? In the economy of Conesa and Krueger (1999), people live from 20 to
# at most 85. Workers, a share $W$ of them, pay a tax $\tau$ for a pension of $b$ times mean earnings:
#
# $$\tau = b\,\frac{1-W}{W}, \qquad c + a' = (1+r)(a + \text{bequests}) + (1-\tau)\, w\, \epsilon_j z h.$$
#
# We move $b$ from 0.5 to zero without warning, and follow 200 years.

# %%
import jax
from scipy.optimize import brentq

import jaxha as ha

model = ha.models.OLG()
before, after = ha.solve(model), ha.solve(model.replace(replacement=0))
path = ha.transition(after, start=before, T=200)
welfare = ha.welfare(path)
for born in (-45, -20, 0, 100):
    print(f"Born in year {born}: {welfare.cohorts.of(born).consumption_equivalent:+.1%} of consumption")
print(f"{welfare.share_who_gain:.0%} of those alive would vote for it")
figure = ha.plot(welfare)

# %% [markdown]
# The unborn gain much, but most voters have paid in and lose. A pension helps the unborn only where saving is
# so high that the return is below the growth of the population. There its best size is a zero of the
# gradient.

# %%
thrifty = model.replace(beta=1.03, a_max=150)
slope = jax.grad(lambda b: ha.welfare(ha.solve(thrifty.replace(replacement=b))).cohorts.of(0).value)
best = brentq(slope, 0.3, 0.9, xtol=1e-3)  # the grid makes the slope a little jagged, so keep a bracket
print(f"With beta = 1.03 a newborn's best replacement rate is {best:.2f}")
