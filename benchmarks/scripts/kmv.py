"""KMV's steady state, and its path over 300 periods after a cut in the interest rate."""

import numpy as np

import jaxha as ha

path = ha.transition(ha.solve(ha.models.KMV()), shocks={"rb": -0.0025 * np.exp(-np.arange(300) / 6)})
print(path.equilibrium["A"], path["Y"][0])
