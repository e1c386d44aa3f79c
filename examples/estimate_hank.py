# %% [markdown]
# # Estimation on US data
#
# Which shocks drove the US economy? We estimate the Phillips curve and the Taylor rule of the one-asset HANK,
#
# $$\pi_t = \kappa \left(\frac{w_t}{Z_t} - \frac{1}{\mu}\right) + \frac{\pi_{t+1}}{1+r},
# \qquad i_t = r^* + \phi_\pi \pi_t + \epsilon_t,$$
#
# with AR(1) shocks to the rule, to productivity $Z$ and to patience. Quarterly inflation has noise that the
# bank looks through, so it gets a measurement error. The data are the public-domain series that statsmodels
# ships, so this needs `pip install statsmodels numpyro`.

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
priors["noise"] = ha.priors.gamma(mean=1.5, sd=0.75)
for name in ("epsilon", "Z", "beta"):
    priors[f"sd_{name}"] = ha.priors.inverse_gamma(mean=0.004, sd=0.04)
    priors[f"rho_{name}"] = ha.priors.beta(mean=0.5, sd=0.2)

fit = ha.estimate(
    ha.models.HANK(), data, shocks=shocks, priors=priors, series=series, measurement_sd={"pi": "noise"}
)
print(fit)

# %%
print(fit.variance_decomposition(T=[4, 40]).round(2))
figure = fit.plot("history")

# %% [markdown]
# Neither $\kappa$ nor $\phi_\pi$ moves the steady state, so the households are solved only once.
# `fit.sample()` would draw from the posterior.
