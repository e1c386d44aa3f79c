"""Economies in which a choice turns on a threshold."""

import numpy as np
from scipy.stats import norm

import jaxha as ha
from jaxha.stages import Choose, Draw, Save, Step

GAPS = np.linspace(-0.35, 0.35, 141)


class AssetTest(ha.Model):
    """A benefit for those with low earnings, which stops at a wealth of one half."""

    benefit: float = 0.28
    envelope: bool = ha.setting(True)
    n_a: int = 300

    def household(self):
        def budget(z, a, benefit):
            return ha.Budget(income=z + benefit * ((a < 0.5) & (z < 0.6)), gross_return=1.02)

        return ha.StageHousehold(
            stages=[Draw("z"), Save("a", beta=0.95, sigma=2, budget=budget, envelope=self.envelope)],
            states={"z": ha.income.rouwenhorst(n=5, rho=0.9, unconditional_sd=0.7)},
            assets={"a": ha.grids.power_spaced(0, 60, self.n_a)},
        )


class MenuCost(ha.Model):
    """Firms pay to move a price x, which drifts, back to their marginal cost."""

    taste_scale: float = 1e-4
    mc: float = 0.0

    def household(self):
        steps = norm.pdf(GAPS - GAPS[:, None], scale=0.05)

        def reward(x, last_x, mc):
            return -((x - mc) ** 2) / 2 - 0.005 * (x != last_x)

        stages = [
            Draw("x", steps / steps.sum(axis=1, keepdims=True)),
            Choose("x", taste_scale=self.taste_scale, reward=reward),
            Step(lambda later, x: ({"V": 0.99 * later["V"]}, {"X": x})),
        ]
        return ha.StageHousehold(stages=stages, states={"x": GAPS})
