"""Random economies of the kinds that users bring, as models of their own with a rough guess and no bounds."""

import numpy as np

import jaxha as ha

PERIODS_A_YEAR = (1, 4, 12)


class OwnChain(ha.Model):
    """Households with any chain, who may borrow and choose hours. They hold capital, or else `bonds`."""

    beta: float = 0.96
    sigma: float = 2.0
    z: tuple = (0.5, 1.5)
    chances: tuple = ((0.9, 0.1), (0.1, 0.9))
    a_min: float = 0.0
    a_max: float = 100.0
    frisch: float = 1.0
    Gamma: float = 1.0
    delta: float = 0.08
    bonds: float = 0.0
    n_a: int = 100
    hours: bool = False
    has_capital: bool = True

    def household(self):
        return ha.Saver(
            beta=self.beta,
            sigma=self.sigma,
            chain=ha.income.chain(levels=self.z, transition=self.chances),
            grid=ha.grids.log_spaced(self.a_min, self.a_max, self.n_a),
            labor=ha.Labor(disutility=1, frisch=self.frisch) if self.hours else None,
            budget=self.budget,
        )

    def budget(self, z, r, w):
        if self.has_capital:
            return ha.Budget(income=0, wage=w * z, gross_return=1 + r)
        return ha.Budget(income=0, wage=w * z, price=1 / (1 + r))

    def unknowns(self):
        rate = (1 / self.beta - 1) / 2
        if self.has_capital:
            return {"kappa": ha.Unknown(guess=(0.36 * self.Gamma / (rate + self.delta)) ** (1 / 0.64))}
        return {"r": ha.Unknown(guess=rate)}

    def prices(self, v):
        if self.has_capital:
            v.r = 0.36 * self.Gamma * v.kappa**-0.64 - self.delta
        v.w = 0.64 * self.Gamma * v.kappa**0.36 if self.has_capital else self.Gamma

    def markets(self, v):
        return {"assets": v.lag("A") - v.kappa * v.L if self.has_capital else v.A - self.bonds}


def draw_process(rng, n):
    """Levels with a mean of one, and yearly rates of moving. The lowest may be zero, and the highest huge."""
    z = np.sort(np.exp(rng.normal(0, rng.uniform(0.2, 1), n)))
    rates = rng.uniform(0.02, 1) * rng.uniform(0.05, 1, (n, n)) / (n - 1)
    if rng.random() < 0.3:
        z[0] = rng.choice([0, 0, 1e-4, 0.01]) * z[1]
        rates[0] *= rng.uniform(0.3, 0.95) / (rates[0].sum() - rates[0, 0])
        rates[:, 0] *= rng.uniform(0.02, 0.2)
    if n > 2 and rng.random() < 0.3:
        z[-1] *= 10 ** rng.uniform(1, 3)
        rates[:, -1] *= 10 ** rng.uniform(-5, -2)
    np.fill_diagonal(rates, 0)
    generator = rates - np.diag(rates.sum(axis=1))
    mass = np.linalg.solve(np.vstack([generator.T[:-1], np.ones(n)]), np.arange(n) == n - 1)
    return z / (mass @ z), generator


def draw_discrete(rng, n_z, n_a, hours, has_capital):
    (z, generator), periods = draw_process(rng, n_z), rng.choice(PERIODS_A_YEAR)
    beta, delta = rng.uniform(0.9, 0.99) ** (1 / periods), rng.uniform(0.04, 0.12) / periods
    # The wage is near one at any length of period.
    Gamma = ((1 / beta - 1 + delta) / 0.36) ** 0.36 / 0.64**0.64 if has_capital else 1
    debt = min(rng.uniform(0, 0.9) * z[0] / (1 / beta - 1), rng.uniform(0.5, 3) * periods)
    borrows = z[0] > 0 and (rng.random() < 0.5 or not has_capital)
    return OwnChain(
        beta=beta,
        sigma=rng.choice([1, 2, rng.uniform(0.5, 6)]),
        z=z,
        chances=np.eye(n_z) + generator / periods,
        a_min=-debt * borrows,
        a_max=periods * z[-1] * 10 ** rng.uniform(1.3, 2.7),
        frisch=rng.uniform(0.2, 2),
        Gamma=Gamma,
        delta=delta,
        bonds=0 if debt * borrows > 0.1 and rng.random() < 0.5 else periods * rng.uniform(0.1, 3),
        n_a=n_a,
        hours=hours,
        has_capital=has_capital,
    )


def draw_shocks(rng, model, T):
    """A change in productivity of up to a tenth, and in the discount rate of up to a half, maybe as news."""
    decay = np.roll(rng.uniform(0, 0.9) ** np.arange(T), news := rng.choice([0, 0, 4]))
    decay[:news] = 0
    return {
        "Gamma": rng.uniform(-0.1, 0.1) * model.Gamma * decay,
        "beta": rng.uniform(-0.5, 0.5) * (1 - model.beta) * decay,
    }


def draw_continuous(rng, n_z, n_a):
    z, generator = draw_process(rng, n_z)
    rho = rng.uniform(0.01, 0.1)
    return ha.models.ContinuousAiyagari(
        rho=rho,
        sigma=rng.choice([1, 2, rng.uniform(0.5, 5)]),
        z=z,
        generator=generator,
        Gamma=1,
        a_min=-min(rng.uniform(0, 0.5) * z[0] / rho, 2) * (rng.random() < 0.5),
        a_max=z[-1] * 10 ** rng.uniform(1.5, 2.5),
        n_a=n_a,
        grid_power=rng.choice([2, 3]),
    )


def draw_two_assets(rng, n_z, n_a, n_b):
    rho = rng.uniform(0.03, 0.1)
    ra = rho - rng.uniform(0.002, 0.03)
    return ha.models.TwoAssetKinked(
        rho=rho,
        sigma=rng.uniform(1, 4),
        ra=ra,
        rb=ra - rng.uniform(0.005, 0.04),
        w=rng.uniform(1, 5),
        z=np.sort(rng.uniform(0.4, 1.8, n_z)),
        rate=10 ** rng.uniform(-1.5, 0.5),
        a_max=10 ** rng.uniform(1.5, 3),
        b_min=-rng.choice([0, 1]),
        b_max=rng.uniform(10, 50),
        automatic=rng.choice([0.02, 0.1]),
        chi0=rng.uniform(0, 0.1),
        chi1=10 ** rng.uniform(-1, 1),
        n_a=n_a,
        n_b=n_b,
    )
