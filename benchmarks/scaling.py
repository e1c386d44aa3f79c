"""Time and memory as the asset grid grows."""

import statistics
from functools import partial

import jaxha as ha
from benchmarks.harness import once, second_run, working_megabytes


def milliseconds(solve, models):
    """The sizes take turns, so that all meet the same noise."""
    tasks = [partial(solve, model) for model in models]
    for task in tasks:
        once(task)
    rounds = [[second_run(task) for task in tasks] for _ in range(7)]
    return [1e3 * statistics.median(times) for times in zip(*rounds, strict=True)]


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
