"""The buffer stock and the life-cycle portfolio in HARK, with the same Gauss-Hermite shocks as jaxha's."""

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType
from HARK.distributions import DiscreteDistribution, DiscreteDistributionLabeled, combine_indep_dstns


def lognormal(sd, n):
    nodes, weights = np.polynomial.hermite_e.hermegauss(n if sd else 1)
    weights = weights / weights.sum()
    return weights, np.exp(sd * nodes) / (weights @ np.exp(sd * nodes))


def income(permanent, transitory):
    both = combine_indep_dstns(DiscreteDistribution(*permanent), DiscreteDistribution(*transitory))
    return DiscreteDistributionLabeled(both.pmv, both.atoms, var_names=["PermShk", "TranShk"])


def buffer_stock(model, **options):
    """An agent that is ready to `solve`."""
    agent = IndShockConsumerType(
        cycles=0,
        CRRA=float(model.sigma),
        DiscFac=float(model.beta),
        Rfree=[float(model.R)],
        LivPrb=[float(model.survival)],
        PermGroFac=[float(model.growth)],
        BoroCnstArt=0.0,
        **options,
    )
    (weights, levels), lost = lognormal(model.transitory_sd, model.n_shocks), model.unemployment
    wages = levels * (1 - lost * model.benefit) / (1 - lost)
    transitory = np.append((1 - lost) * weights, lost), np.append(wages, model.benefit)
    agent.IncShkDstn = [income(lognormal(model.permanent_sd, model.n_shocks), transitory)]
    return agent


def portfolio(model, **options):
    """Likewise. Its solution has one entry for each age."""
    profiles = {name: np.asarray(x).tolist() for name, x in model.household().profiles.items()}
    years, mean = len(profiles["age"]) - 1, float(1 + model.r + model.premium)
    agent = PortfolioConsumerType(
        cycles=1,
        T_cycle=years,
        CRRA=float(model.sigma),
        DiscFac=float(model.beta),
        Rfree=[1 + float(model.r)] * years,
        LivPrb=profiles["survival_chance"][:-1],
        PermGroFac=profiles["trend"][1:],
        PermShkStd=[0.1] * years,
        TranShkStd=[0.1] * years,
        UnempPrb=0.0,
        RiskyAvg=mean,
        RiskyStd=np.log1p((model.return_sd / mean) ** 2) ** 0.5,
        **options,
    )
    weights, luck = lognormal(agent.RiskyStd, model.n_shocks)
    agent.RiskyDstn = DiscreteDistribution(weights, mean * luck)
    agent.IncShkDstn = [
        income(*(lognormal(works * sd, model.n_shocks) for sd in (model.permanent_sd, model.transitory_sd)))
        for works in profiles["works"][1:]
    ]
    agent.construct("ShareLimit", "ShockDstn")
    return agent
