"""When to retire: the model of Iskhakov, Jorgensen, Rust and Schjerning (2017), which has a closed form.

Utility is log c, less one for each period of work. Pay comes a period late, and retirement is final. The
choice makes the value non-concave, so consumption falls wherever more wealth means one less year of work.
"""

import numpy as np

import jaxha as ha
from jaxha.stages import Choose, Save


class Retirement(ha.Model):
    beta: float = 0.98
    R: float = 1.0
    pay: float = 20.0
    disutility: float = 1.0
    taste_scale: float = 0.0
    ages: int = 20
    n_a: int = 2001

    def household(self):
        def budget(work, R, pay):
            return ha.Budget(income=pay * work, gross_return=R)

        return ha.Generations(
            ages=self.ages,
            states={"work": [0, 1]},
            assets={"a": ha.grids.uniform(0, 500, self.n_a)},
            newborn={"work": [0, 1]},
            stages=[
                Save("a", beta=self.beta, sigma=1, budget=budget, outputs={"L": lambda work: work}),
                # What follows saving is discounted, but the cost of work is borne today.
                Choose(
                    "work",
                    taste_scale=self.taste_scale,
                    reward=lambda work: -self.disutility / self.beta * work,
                    allowed=lambda work, last_work: work <= last_work,
                ),
            ],
        )


def drops(cash, consumption):
    """Where consumption falls. The nodes beside a fall have both plans, so it is spread over a few steps."""
    change = np.diff(consumption)
    is_steepest = (change[1:-1] < -0.1) & (change[1:-1] < change[:-2]) & (change[1:-1] <= change[2:])
    return ((cash[1:] + cash[:-1]) / 2)[1:-1][is_steepest]


if __name__ == "__main__":
    life = ha.solve(Retirement())
    cash, consumption = np.asarray(life.grids["a"]) + 20, life.policies["c"][0, :, 1]
    for left in (1, 5, 19):
        falls = drops(cash, consumption[-1 - left])
        print(f"With {left} periods left, consumption drops at cash of {np.round(falls, 1)}")
