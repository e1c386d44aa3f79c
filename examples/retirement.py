"""When to retire: the model of Iskhakov, Jorgensen, Rust and Schjerning (2017), which has a closed form.

Utility is log c, less one for each period of work. Pay comes a period late, and retirement is final. The
choice makes the value non-concave, so consumption falls wherever more wealth means one less year of work.
"""

import warnings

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


if __name__ == "__main__":
    # Without taste shocks the policy is right but derivatives are not, and a warning says so.
    with warnings.catch_warnings(action="ignore", category=ha.GridWarning):
        life = ha.solve(Retirement())
    cash, consumption = life.grids["a"] + 20, life.policies["c"][0, :, 1]
    for left in (1, 5, 19):
        drops = cash[1:][np.diff(consumption[-1 - left]) < -0.1]
        print(f"With {left} periods left, consumption drops at cash of {np.round(drops, 1)}")
