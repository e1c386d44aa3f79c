"""ContinuousAiyagari against the same scheme in SciPy, and as its grid grows."""

import jaxha as ha
from benchmarks.harness import race, timed, working_megabytes
from tests.economies.random_economies import DIFFUSION
from tests.second_solvers import scipy_continuous

MODEL = ha.models.ContinuousAiyagari


def run():
    for task, model in [("Poisson, 2 x 1000", MODEL()), ("diffusion, 40 x 100", DIFFUSION)]:
        ours, theirs, row = race(
            lambda model=model: ha.solve(model)["r"],
            lambda model=model: scipy_continuous.equilibrium_rate(model, (0.03, 0.0495)),
            repeats=11,
        )
        yield {"task": task, **row, "gap in r": abs(float(ours) - theirs)}
    for n_a in (1_000, 10_000, 100_000):
        model = MODEL(n_a=n_a)
        _, seconds, _ = timed(lambda model=model: ha.solve(model), repeats=5)
        yield {
            "asset points": n_a,
            "equilibrium ms": 1e3 * seconds,
            "memory MB": working_megabytes(ha.solve, model),
        }
