"""Economies in which a choice turns on a threshold."""

import jax.numpy as jnp
import numpy as np
from scipy.stats import norm

import jaxha as ha
from jaxha.stages import Choose, Draw, Save, Step

GAPS = np.linspace(-0.35, 0.35, 141)


class AssetTest(ha.Model):
    """A benefit for those with low earnings, which stops at a wealth of one half."""

    benefit: float = 0.28
    envelope: bool = ha.setting(True)

    def household(self):
        def budget(z, a, benefit):
            return ha.Budget(income=z + benefit * ((a < 0.5) & (z < 0.6)), gross_return=1.02)

        return ha.StageHousehold(
            stages=[Draw("z"), Save("a", beta=0.95, sigma=2, budget=budget, envelope=self.envelope)],
            states={"z": ha.income.rouwenhorst(n=5, rho=0.9, unconditional_sd=0.7)},
            assets={"a": ha.grids.power_spaced(0, 60, 300)},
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


class Entrepreneurs(ha.Model):
    """After Buera and Shin (2013): each works for w or runs a firm with collateral, whichever pays more."""

    def household(self):
        cumulative = np.r_[np.linspace(0.633, 0.998, 18), 0.999, 0.9995]
        anew = np.diff(cumulative, prepend=0) / cumulative[-1]
        chain = ha.income.chain(
            levels=(1 - cumulative) ** (-1 / 4.15), transition=0.894 * np.eye(20) + 0.106 * anew
        )
        of_capital, of_labor = 0.33 * 0.79, 0.67 * 0.79

        def firm(z, a, r, w):
            scale = (z * (of_labor / w) ** of_labor) ** (1 / (1 - of_labor))
            power = of_capital / (1 - of_labor)
            k = jnp.minimum((of_capital * scale / (r + 0.06)) ** (1 / (1 - power)), 1.35 * a + 1e-9)
            output = scale * k**power
            return (1 - of_labor) * output - (r + 0.06) * k, k, of_labor * output / w

        def budget(z, a, r, w):
            return ha.Budget(income=jnp.maximum(w, firm(z, a, r, w)[0]), gross_return=1 + r)

        def of_owners(part):
            return lambda z, a, r, w: (firm(z, a, r, w)[0] > w) * (*firm(z, a, r, w), 1)[part]

        outputs = {"K": of_owners(1), "N": of_owners(2), "entrepreneurs": of_owners(3)}
        save = Save("a", beta=0.904, sigma=1.5, budget=budget, outputs=outputs, envelope=True)
        grid = ha.grids.log_spaced(0, 10_000, 100)
        return ha.StageHousehold(stages=[Draw("z"), save], states={"z": chain}, assets={"a": grid})

    def unknowns(self):
        return {"r": ha.Unknown(guess=-0.04, lower=-0.06, upper=0.1), "w": ha.Unknown(guess=1.5, lower=0)}

    def markets(self, v):
        return {"capital": v.A - v.K, "labor": v.N + v.entrepreneurs - 1}
