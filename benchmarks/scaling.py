"""Time and memory as the asset grid grows."""

import jaxha as ha
from benchmarks.harness import timed, working_megabytes


def run():
    for n_a in (300, 3_000, 30_000):
        model = ha.models.HANC(n_a=n_a)
        _, households, _ = timed(lambda model=model: ha.solve_households(model, r=0.01, w=1), repeats=5)
        _, equilibrium, _ = timed(lambda model=model: ha.solve(model), repeats=3)
        yield {
            "asset points": n_a,
            "households ms": 1e3 * households,
            "equilibrium ms": 1e3 * equilibrium,
            "memory MB": working_megabytes(ha.solve, model),
        }
