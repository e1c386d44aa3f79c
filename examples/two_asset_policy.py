# %% [markdown]
# # Monetary policy with two assets
#
# Does a rate cut raise consumption through the rate itself, or through incomes? Households hold a liquid
# asset $b$, and an illiquid asset $a$ that pays more but is costly to change:
#
# $$c + a' + b' + \Psi(a', a) = (1-\tau) w N z + (1+r^a) a + (1+r^b) b.$$
#
# Prices and wages are sticky, and the bank sets $i = r^* + \phi \pi$, as in Auclert, Bardóczy, Rognlie and
# Straub (2021). We cut $r^*$ by a quarter of a point, and feed households one price at a time.

# %%
import numpy as np

import jaxha as ha

equilibrium = ha.solve(ha.models.TwoAssetHANK())
print(f"{equilibrium['constrained_share']:.0%} of households hold no liquid wealth")

path = ha.transition(equilibrium, shocks={"rstar": -0.0025 * 0.6 ** np.arange(400)}, linear=True)
parts = ha.decompose(path, "C")
for price in ("rb", "ra", "earnings"):
    print(f"{parts[price][0] / parts['total'][0]:.0%} of the first quarter's response is due to {price}")
figure = path.plot("Y", "pi", decompose="C")
