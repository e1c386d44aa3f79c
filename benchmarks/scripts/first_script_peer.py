"""The same with sequence-jacobian and SciPy. Each search starts from the households that it last solved."""

from scipy.optimize import brentq

from benchmarks.peer import Households, bond_price

households = Households(betas=[0.96])
price = bond_price(households, 0.12)
lower, higher = (bond_price(households, 0.12 + step, (price - 1e-4, price + 1e-4)) for step in (-1e-4, 1e-4))
swept = []
for sigma_psi in (0.05, 0.1, 0.15):
    riskier, last = Households(betas=[0.96], sd=sigma_psi / (1 - 0.95**2) ** 0.5), None
    swept += [
        last := bond_price(riskier, tau, last and (max(last - 0.008, 0.9601), last))
        for tau in (0.11, 0.12, 0.13)
    ]


def excess(beta):
    households.betas = [beta]
    return households.assets(0.02, 0.88, 1 / 1.02) - 0.02 / (1 - 1 / 1.02)


print(price, (higher - lower) / 2e-4, *swept, brentq(excess, 0.95, 0.975, xtol=1e-9))
