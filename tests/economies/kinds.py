"""One small economy for each kind of household, at given prices.

Each has an input `windfall` that is paid to everyone, and all of it is in units of `scale`.
"""

import jax.numpy as jnp

import jaxha as ha
from jaxha.stages import Choose, Draw, Exit, Save, SaveInTwo, Step, convex_cost
from tests.economies.staged_models import chain

INCOME = {"levels": [0.5, 1.5], "generator": [[-0.3, 0.3], [0.3, -0.3]]}


class Kind(ha.Model):
    scale: float = 1.0
    windfall: float = 0.0
    sigma: float = 2.0
    n_a: int = ha.setting(40, "nodes")

    def grid(self, top=60):
        return self.scale * ha.grids.log_spaced(0, top, self.n_a)

    def budget(self, z, windfall):
        return ha.Budget(income=self.scale * z + windfall, gross_return=1.02)

    def save(self, **changes):
        return Save("a", **{"beta": 0.94, "sigma": self.sigma, "budget": self.budget, **changes})

    def staged(self, *stages, **states):
        return ha.StageHousehold(stages=stages, states={"z": chain(), **states}, assets={"a": self.grid()})


class Savers(Kind):
    def household(self):
        return ha.Saver(
            beta=[0.92, 0.94], sigma=self.sigma, chain=chain(), grid=self.grid(), budget=self.budget
        )


class Choosers(Kind):
    sigma: float = 1.0

    def household(self):
        save = self.save(budget=lambda z, n, windfall: self.budget(z * (0.4 + 0.6 * n), windfall))
        return self.staged(Draw("z"), Choose("n", taste_scale=0.3, reward=lambda n: -0.6 * n), save, n=[0, 1])


class Mortals(Kind):
    def household(self):
        return self.staged(self.save(beta=0.98), Exit(0.96), Draw("z"))


class Recursive(Kind):
    def household(self):
        return self.staged(self.save(), Draw("z", risk_aversion=5))


class TwoAssets(Kind):
    n_a: int = ha.setting(16, "nodes")

    def household(self):
        save = SaveInTwo(
            illiquid="a",
            liquid="b",
            beta=0.92,
            sigma=self.sigma,
            income=lambda z, windfall: self.scale * z + windfall,
            illiquid_return=1.04,
            liquid_return=1.02,
            cost=convex_cost(chi0=0.25 * self.scale, chi1=1, chi2=2),
        )
        assets = {"a": self.grid(100), "b": self.grid(40)}
        return ha.StageHousehold(stages=[save, Draw("z")], states={"z": chain()}, assets=assets)


class OwnStep(Kind):
    def household(self):
        def consume(later, z, a, windfall):
            cash = 1.02 * a + self.scale * z + windfall
            saving = ha.stages.interpolate(cash, (0.94 * later["V_a"]) ** (-1 / self.sigma) + a, a)
            saving = jnp.where(saving < 0, 0, saving)
            return {"V_a": 1.02 * (cash - saving) ** -self.sigma}, {"A": saving, "C": cash - saving}

        return ha.StageHousehold(
            stages=[Step(consume, beta=0.94, sigma=self.sigma), Draw("z")],
            states={"z": chain()},
            assets={"a": self.grid()},
            guess=lambda z, a: {"V_a": (self.scale * z + 0.05 * a) ** -self.sigma},
        )


class Deciders(Kind):
    def household(self):
        def utility(c):
            return c ** (1 - self.sigma) / (1 - self.sigma)

        return self.staged(Draw("z"), self.save(sigma=None, utility=utility))


class Ages(Kind):
    def stages(self):
        return [Draw("z"), self.save(budget=lambda z, level, windfall: self.budget(level * z, windfall))]

    def household(self):
        return ha.Generations(
            stages=self.stages(),
            ages=5,
            states={"z": chain()},
            assets={"a": self.grid(20)},
            profiles={"level": [1, 1.4, 1.2, 0.4, 0.4]},
            survival=[0.99, 0.97, 0.9, 0.8],
        )


class RecursiveAges(Ages):
    gamma: float = 5.0

    def stages(self):
        return [super().stages()[1], Draw("z", risk_aversion=self.gamma)]


class Continuous(Kind):
    n_a: int = ha.setting(200, "nodes")

    def household(self):
        return ha.ContinuousSaver(
            rho=0.06,
            sigma=self.sigma,
            process=ha.income.poisson(**INCOME),
            grid=self.scale * ha.grids.uniform(0, 20, self.n_a),
            budget=lambda z, a, windfall: ha.FlowBudget(self.scale * z + 0.02 * a + windfall),
        )


class ContinuousTwoAssets(Kind):
    n_a: int = ha.setting(30, "nodes")

    def household(self):
        return ha.TwoAssetSaver(
            rho=0.08,
            sigma=self.sigma,
            process=ha.income.poisson(**INCOME),
            a_grid=self.scale * ha.grids.uniform(0, 6, self.n_a),
            b_grid=self.scale * ha.grids.uniform(0, 12, self.n_a),
            budget=lambda z, a, b, windfall: ha.TwoAssetBudget(
                self.scale * z + 0.01 * b + windfall, 0.03 * a
            ),
            cost=ha.KinkedCost(chi0=0.01, chi1=1, chi2=2, a_lower=0.2 * self.scale),
        )


WITH_AN_EULER_EQUATION = Savers, Choosers, Mortals, Recursive, TwoAssets, Ages, RecursiveAges
DISCRETE = *WITH_AN_EULER_EQUATION, OwnStep
CONTINUOUS = Continuous, ContinuousTwoAssets


class Mixed(Kind):
    """Blocks whose continuations are stored in another way since format 5."""

    def household(self):
        mortals = self.staged(self.save(beta=0.98), Draw("z", risk_aversion=5), Exit(0.9))
        return {"mortals": mortals, "savers": Savers.household(self)}


class Booming(Savers):
    """Their own chain is not replaced by the cycle's chances."""

    windfall: float = 0.05

    def business_cycle(self):
        return ha.BusinessCycle(transition=[[0.8, 0.2], [0.2, 0.8]], parameters={"windfall": [0.0, 0.1]})
