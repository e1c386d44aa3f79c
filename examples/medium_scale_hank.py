# %% [markdown]
# # A medium-scale HANK, estimated
#
# Do households keep up with the news? This economy has the frictions of Smets and Wouters (2007): sticky and
# indexed prices and wages, costs of changing investment and of using capital harder, and a rule that smooths
# the interest rate. In place of habits it has households with uninsured risk and sticky expectations, as in
# Auclert, Rognlie and Straub (2020). In period $t$ they expect only a share of each later change,
#
# $$E_t\, dx_s = (1 - \theta^{t+1})\, dx_s.$$
#
# The 34 equations stand in the order of a paper, and one guess serves for all of them. This needs
# `pip install statsmodels numpyro`, and takes some minutes.

# %%
import jax.numpy as jnp
from statsmodels.datasets import macrodata

import jaxha as ha


class MediumScale(ha.Model):
    beta: float = ha.parameter(0.98, "solved for", above=0, below=1)
    stickiness: float = ha.parameter(0.7, at_least=0, at_most=1)
    alpha: float = 0.28
    delta: float = 0.025
    markup: float = 1.04
    rstar: float = 0.01
    kappa_p: float = 0.05
    kappa_w: float = 0.05
    indexation: float = 0.25
    adjustment: float = ha.parameter(4.0, "cost of changing investment", above=0)
    phi_pi: float = 1.5
    phi_y: float = 0.05
    smoothing: float = 0.7
    # With beta, the seven that are shocked.
    Z: float = 0.57
    G: float = 0.18
    epsilon: float = 0.0
    premium: float = 0.0
    price_push: float = 0.0
    wage_push: float = 0.0

    def household(self):
        return ha.Saver(
            beta=self.beta * jnp.array([0.94, 1.0]),
            sigma=1,
            chain=ha.income.rouwenhorst(n=5, rho=0.97, unconditional_sd=0.8),
            grid=ha.grids.log_spaced(0, 2000, 120),
            budget=lambda z, r, earnings: ha.Budget(income=earnings * z, gross_return=1 + r),
        )

    def household_expectations(self):
        return ha.expectations.sticky(self.stickiness, about=["r", "earnings"])

    def unknowns(self):
        return {"beta": ha.Unknown(guess=0.98, upper=1 / (1 + self.rstar), target="hours")}

    def path_unknowns(self):
        return {"pi": 0.0, "piw": 0.0, "i": self.rstar, "use": 1.0, "B": 2.0}

    @ha.part
    def firms(self, v):
        v.Y = v.Z * v.services**v.alpha * v.N ** (1 - v.alpha)
        v.services = v.use * v.lag("K")
        v.mc = v.w * v.N / ((1 - v.alpha) * v.Y)
        v.rk = v.alpha * v.mc * v.Y / v.services
        v.use = v.rk / v.steady("rk")
        v.wear = v.steady("rk") * (v.use**2 - 1) / 2
        return {"hours": v.N - 1}

    @ha.part
    def investment(self, v):
        v.growth = v.I / v.lag("I")
        v.installed = 1 - v.adjustment / 2 * (v.growth - 1) ** 2
        v.K = (1 - v.delta) * v.lag("K") + v.installed * v.I
        v.payoff = v.rk * v.use - v.wear + (1 - v.delta) * v.Q
        v.Q = v.lead("payoff") / (1 + v.r_ante + v.premium)
        v.friction = v.Q * v.adjustment * (v.growth - 1) * v.growth
        later = v.lead("friction") * v.lead("growth") / (1 + v.r_ante)
        return {"investment": v.Q * v.installed - v.friction + later - 1}

    @ha.part
    def phillips_curves(self, v):
        v.surge = v.pi - v.indexation * v.lag("pi")
        v.wage_surge = v.piw - v.indexation * v.lag("pi")
        v.w = v.lag("w") * (1 + v.piw) / (1 + v.pi)
        v.mrs = v.N**2 * v.C / v.earnings
        return {
            "prices": v.kappa_p * (v.markup * v.mc - 1)
            + v.lead("surge") / (1 + v.rstar)
            + v.price_push
            - v.surge,
            "wages": v.kappa_w * jnp.log(v.mrs / v.steady("mrs"))
            + v.lead("wage_surge") / (1 + v.rstar)
            + v.wage_push
            - v.wage_surge,
        }

    @ha.part
    def central_bank(self, v):
        v.aim = v.rstar + v.phi_pi * v.pi + v.phi_y * jnp.log(v.Y / v.lag("Y"))
        v.i = v.smoothing * v.lag("i") + (1 - v.smoothing) * v.aim + v.epsilon
        v.r_ante = (1 + v.i) / (1 + v.lead("pi")) - 1

    @ha.part
    def government(self, v):
        v.q = (1 + 0.95 * v.lead("q")) / (1 + v.i)
        v.rb = (1 + 0.95 * v.q) / v.lag("q") / (1 + v.pi) - 1
        v.B = (1 + v.rb) * v.lag("B") + v.G - v.taxes
        v.tax_rate = v.steady("tax_rate") + 0.05 * (v.lag("B") - v.steady("B"))
        v.taxes = v.tax_rate * v.w * v.N
        v.earnings = v.w * v.N - v.taxes

    @ha.part
    def fund(self, v):
        v.dividends = v.Y - v.w * v.N - v.I - v.wear * v.lag("K")
        v.p = (v.lead("dividends") + v.lead("p")) / (1 + v.r_ante)
        v.wealth = v.p + v.B
        v.r = (v.dividends + v.p + (1 + v.rb) * v.lag("B")) / v.lag("wealth") - 1
        v.disposable = v.earnings + v.dividends + v.steady("rb") * v.lag("B")
        return {"assets": v.A - v.wealth}

    def identities(self, v):
        return {"goods": v.Y - v.C - v.I - v.G - v.wear * v.lag("K")}


# %% [markdown]
# Seven series identify seven AR(1) shocks. Quantities are logs per head around a linear trend, and employment
# stands in for hours. Inflation and disposable income have noise that the model does not explain. A shock's
# persistence is 0.97 times its `rho`, so that it ends within the horizon of 300 quarters.

# %%
data = macrodata.load_pandas().data.query("1966 <= year <= 2004")
columns = {"Y": "realgdp", "C": "realcons", "I": "realinv", "disposable": "realdpi"}
data = data.assign(N=100 - data["unemp"], **{name: data[x] / data["pop"] for name, x in columns.items()})
series = {name: ha.Observed(log=True, detrend="linear") for name in [*columns, "N"]}
series |= {"pi": ha.Observed("infl", scale=400), "i": ha.Observed("tbilrate", scale=400)}

SIZES = {"Z": 0.004, "G": 0.004, "beta": 0.001, "epsilon": 0.002, "premium": 0.1}
SIZES |= {"price_push": 0.0005, "wage_push": 0.004}
priors = {name: ha.priors.beta(mean=0.5, sd=0.2) for name in ("stickiness", "indexation", "smoothing")}
priors |= {name: ha.priors.gamma(mean=0.05, sd=0.025) for name in ("kappa_p", "kappa_w", "phi_y")}
priors |= {"phi_pi": ha.priors.gamma(mean=1.5, sd=0.25), "adjustment": ha.priors.gamma(mean=4, sd=2)}
priors |= {
    "pi_noise": ha.priors.gamma(mean=1.5, sd=0.75),
    "income_noise": ha.priors.gamma(mean=0.005, sd=0.0025),
}
priors |= {f"sd_{name}": ha.priors.inverse_gamma(mean=x, sd=10 * x) for name, x in SIZES.items()}
priors |= {f"rho_{name}": ha.priors.beta(mean=0.5, sd=0.2) for name in SIZES}
problem = {
    "shocks": lambda p: {name: ha.arma(p[f"sd_{name}"], ar=0.97 * p[f"rho_{name}"]) for name in SIZES},
    "priors": priors,
    "series": series,
    "measurement_sd": {"pi": "pi_noise", "disposable": "income_noise"},
}

if __name__ == "__main__":
    fit = ha.estimate(MediumScale(), data, **problem)
    print(fit)
    figure = fit.plot("history")

# %% [markdown]
# Stickiness comes out close to one, so households respond to income and returns as they arrive, and hardly to
# news of them. The Phillips curves are flat. Other trends and priors lead to other modes, as is usual for a
# model of this size, so treat this as a template and not as a finding.
