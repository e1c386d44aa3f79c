"""Time and memory as the asset grid grows."""

from functools import partial

import jaxha as ha
from benchmarks.harness import in_turn, once, working_megabytes


def milliseconds(solve, models):
    tasks = [partial(solve, model) for model in models]
    for task in tasks:
        once(task)
    return [1e3 * seconds for seconds in in_turn(tasks)]


def run():
    models = [ha.models.HANC(n_a=n_a) for n_a in (300, 3_000, 30_000)]
    times = milliseconds(partial(ha.solve_households, r=0.01, w=1), models), milliseconds(ha.solve, models)
    for model, households, equilibrium in zip(models, *times, strict=True):
        yield {
            "asset points": model.n_a,
            "households ms": households,
            "equilibrium ms": equilibrium,
            "memory MB": working_megabytes(ha.solve, model),
        }
