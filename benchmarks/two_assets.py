"""KMV's households at 66,000 states, against the authors' scheme in SciPy."""

import warnings

import numpy as np

import jaxha as ha
from benchmarks.harness import once, timed, working_megabytes
from tests.second_solvers import scipy_two_assets

PRICES = {"ra": 0.014228, "w": 1.8144, "profits": 0.174}


def run():
    warnings.simplefilter("ignore", ha.GridWarning)
    model = ha.models.KMV()
    ours, seconds, compiling = timed(lambda: ha.solve_households(model, **PRICES), repeats=3)
    baseline = scipy_two_assets.Households(model, **PRICES)
    theirs, their_seconds = once(baseline.solve)
    yield {
        "jaxha s": seconds,
        "baseline s": their_seconds,
        "times faster": their_seconds / seconds,
        "compile s": compiling,
        "gap in A, B, C": float(np.abs(np.array([ours[name] for name in "ABC"]) / theirs - 1).max()),
        "memory MB": working_megabytes(lambda model: ha.solve_households(model, **PRICES), model),
    }
