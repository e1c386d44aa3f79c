"""Direct and indirect effects of a monetary shock in RANK and TANK: Table 1 of Kaplan, Moll and Violante."""

import numpy as np

import jaxha as ha

COLUMNS = {
    "RANK, B = 0": (ha.models.RANK(), -2.00, 99),
    "RANK, B > 0": (ha.models.RANK(B=1), -2.00, 98),
    "TANK, B = 0": (ha.models.TANK(), -2.00, 69),
    "TANK, B > 0": (ha.models.TANK(B=1), -2.43, 57),
}

table = {}
print(f"{'':12}  elasticity of C (published)   direct share (published)")
for name, (model, published_elasticity, published_share) in COLUMNS.items():
    shock = -0.001 * np.exp(-0.5 * model.dt * np.arange(300))
    path = ha.transition(ha.solve(model), shocks={"epsilon": shock}, linear=True)
    parts = ha.decompose(path, "C")
    elasticity, share = table[name] = parts["total"][0] / shock[0], 100 * parts["r"][0] / parts["total"][0]
    print(f"{name:12}  {elasticity:15.3f} ({published_elasticity:.2f})   {share:15.1f}% ({published_share}%)")
