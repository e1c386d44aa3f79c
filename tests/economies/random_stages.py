"""Random households of stages, whose budgets, rewards and chances bend and jump with wealth."""

import jax.numpy as jnp
import numpy as np

import jaxha as ha
from jaxha.stages import Choose, Draw, Exit, Save

AGES, TOP = 12, 40.0


class Rules(ha.Model):
    """Earnings z, a benefit that stops at `test`, one that tapers, and a tax and a prize from `rich` on."""

    beta: float = 0.94
    sigma: float = 2.0
    r: float = 0.02
    sd: float = 0.6
    benefit: float = 0.0
    test: float = 0.5
    tapered: float = 0.0
    tax: float = 0.0
    prize: float = 0.0
    rich: float = 3.0
    effort: float = 0.5
    taste: float = 0.1
    frailty: float = 0.0
    chooses: bool = ha.setting(False)
    life: str = ha.setting("endless")
    envelope: bool = ha.setting(True)
    n_a: int = ha.setting(200)

    def income(self, z, n, a, where=jnp.where):
        support = self.benefit * (a < self.test) * (z < 1) + self.tapered * where(a < 2, 1 - a / 2, 0)
        return z * (0.4 + 0.6 * n) + support + (a >= self.rich) * (self.prize - self.tax * (a - self.rich))

    def survival(self, a):
        return 0.97 - self.frailty * (a < self.test)

    def bequest(self, a):
        return -20 / (1 + 0.1 * a)

    def household(self):
        states = {"z": ha.income.rouwenhorst(n=3, rho=0.85, unconditional_sd=self.sd), "n": [1.0]}
        stages, born = [Draw("z")], {"n": [1.0]}
        if self.chooses:
            states["n"], born = [0.0, 1.0], {"n": [0.0, 1.0]}
            stages.append(Choose("n", taste_scale=self.taste, reward=lambda n: -self.effort * n))

        def budget(z, n, a):
            return ha.Budget(income=self.income(z, n, a), gross_return=1 + self.r)

        stages.append(Save("a", beta=self.beta, sigma=self.sigma, budget=budget, envelope=self.envelope))
        common = {"states": states, "assets": {"a": ha.grids.power_spaced(0, TOP, self.n_a)}}
        if self.life == "ages":
            return ha.Generations(
                stages=stages, ages=AGES, survival=self.survival, bequest=self.bequest, newborn=born, **common
            )
        if self.life == "exits":
            stages.append(Exit(self.survival, entrants=born, bequest=self.bequest))
        return ha.StageHousehold(stages=stages, **common)


def draw(rng, **settings):
    """Each rule is there half the time. Thresholds lie beside a node, so a finer grid has the same."""
    nodes = np.asarray(ha.grids.power_spaced(0, TOP, Rules(**settings).n_a))

    def sometimes(most):
        return most * rng.random() ** 2 * (rng.random() < 0.5)

    drawn = {
        "beta": rng.uniform(0.88, 0.95),
        "sigma": rng.uniform(1.2, 3),
        "r": rng.uniform(0, 0.02),
        "sd": rng.uniform(0.3, 0.7),
        "benefit": sometimes(0.4),
        "test": nodes[np.searchsorted(nodes, rng.uniform(0.1, 2))] + 1e-9,
        "tapered": sometimes(0.3),
        "tax": sometimes(0.1),
        "prize": sometimes(0.2),
        "rich": nodes[np.searchsorted(nodes, rng.uniform(1, 5))] - 1e-9,
        "effort": rng.uniform(0.1, 0.8),
        "taste": rng.uniform(0.05, 0.3),
        "frailty": sometimes(0.03),
    }
    model = Rules(**settings)
    unread = ["effort", "taste"] * (not model.chooses) + ["frailty"] * (model.life == "endless")
    return model.replace(**{name: x for name, x in drawn.items() if name not in unread})
