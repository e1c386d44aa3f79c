"""Krusell and Smith's algorithm against a Numba solver, on the same asset grid and history."""

import numpy as np

import jaxha as ha
from benchmarks import krusell_smith_numba as baseline
from benchmarks.harness import race, working_megabytes
from benchmarks.startup import against_the_peer


def run():
    model, states = ha.models.KrusellSmithGlobal(), baseline.history()
    ours, theirs, row = race(lambda: ha.solve_global(model, states=states), lambda: baseline.solve(states), 5)
    gap = (ours.law - theirs) @ np.array([[1, 1], np.log([ours["K"].min(), ours["K"].max()])])
    yield {"task": "500 nodes, 11,000 periods", **row, "gap in log K": float(np.abs(gap).max())}
    yield against_the_peer(
        "jaxha solve-global", ["-m", "jaxha", "solve-global", "krusell-smith-global"], "krusell_smith_numba"
    )
    for periods in (11_000, 110_000):
        memory = working_megabytes(
            lambda states: ha.solve_global(model, states=states).results, baseline.history(periods)
        )
        yield {"periods": periods, "memory MB": memory}
