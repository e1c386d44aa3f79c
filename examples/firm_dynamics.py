"""An industry with entry and exit (Hopenhayn 1992), and a cost of firing (Hopenhayn and Rogerson 1993).

Firms hire n workers at a wage of one, make z n^0.64, and pay a fixed cost. Employing no one is to exit. Free
entry sets the price, and demand sets the mass of entrants, so the mass of firms is a result.
"""

import jax.numpy as jnp
import numpy as np

import jaxha as ha
from jaxha.stages import Choose, Draw, Exit, Step

SIZES = np.append(0, np.geomspace(0.05, 400, 40))


class Industry(ha.Model):
    fixed_cost: float = 4.0
    entry_cost: float = 6.0
    firing_cost: float = 0.0
    demand: float = 100.0

    def household(self):
        def profit(n, last_n, z, p):
            return (
                p * z * n**0.64
                - n
                - self.fixed_cost * (n > 0)
                - self.firing_cost * jnp.maximum(last_n - n, 0)
            )

        def produce(later, z, n):
            return {"V": 0.8 * later["V"]}, {"Y": z * n**0.64, "N": n, "firms": n > 0}

        return ha.StageHousehold(
            states={"z": ha.income.rouwenhorst(n=15, rho=0.85, unconditional_sd=0.45), "n": SIZES},
            stages=[
                Draw("z"),
                Choose("n", taste_scale=0.02, reward=profit),
                Step(produce),
                Exit(lambda n: n > 0, entry=lambda M: M, entrants={"n": SIZES == 0}),
            ],
        )

    def unknowns(self):
        return {"p": ha.Unknown(guess=2.5, lower=0), "M": ha.Unknown(guess=2.0, lower=0)}

    @ha.part
    def clearing(self, v):
        return {"entry": 0.8 * v.entry_value - self.entry_cost, "goods": v.p * v.Y - self.demand}


if __name__ == "__main__":
    free, taxed = (ha.solve(Industry(firing_cost=cost)) for cost in (0, 0.2))
    for name, industry in [("Without", free), ("With", taxed)]:
        print(
            f"{name} a cost of firing: price {industry['p']:.3f}, {industry['firms']:.1f} firms, of which "
            f"{industry['exits'] / industry['mass']:.0%} exit; output a worker {industry['Y/N']:.3f}"
        )
