# %% [markdown]
# # Estimating a HANK model on US data
#
# Three shocks, the slope of the Phillips curve and the Taylor rule, from output, inflation and the
# nominal interest rate. The data are the public-domain series that statsmodels ships.

# %%
from statsmodels.datasets import macrodata

import jaxha as ha

data = macrodata.load_pandas().data.query("1966 <= year <= 2004")
data["gdp"] = data["realgdp"] / data["pop"]
series = {
    "Y": ha.Observed("gdp", log=True, detrend="linear"),
    "pi": ha.Observed("infl", scale=400),  # percent a year in the data, a quarterly rate in the model
    "i": ha.Observed("tbilrate", scale=400),
}


def shocks(p):
    return {name: ha.arma(p[f"sd_{name}"], ar=p[f"rho_{name}"]) for name in ("epsilon", "Z", "beta")}


priors = {"kappa": ha.priors.gamma(mean=0.1, sd=0.05), "phi_pi": ha.priors.gamma(mean=1.5, sd=0.25)}
for name in ("epsilon", "Z", "beta"):
    priors[f"sd_{name}"] = ha.priors.inverse_gamma(mean=0.004, sd=0.04)
    priors[f"rho_{name}"] = ha.priors.beta(mean=0.5, sd=0.2)

fit = ha.estimate(ha.models.HANK(), data, shocks=shocks, priors=priors, series=series)
print(fit)

# %%
print(fit.variance_decomposition(horizons=[4, 40]).round(2))
figure = fit.plot("history")
