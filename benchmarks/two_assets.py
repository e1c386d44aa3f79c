"""KMV's households at 66,000 states, against the authors' scheme in SciPy."""

import warnings

import numpy as np

import jaxha as ha
from benchmarks.harness import race, working_megabytes
from tests.second_solvers import scipy_two_assets

PRICES = {"ra": 0.014228, "w": 1.8144, "profits": 0.174}


def run(kind=ha.models.KMV):
    warnings.simplefilter("ignore", ha.GridWarning)
    model = kind()
    ours, theirs, row = race(
        lambda: ha.solve_households(model, **PRICES),
        lambda: scipy_two_assets.Households(model, **PRICES).solve(),
        repeats=3,
        # SciPy has nothing to compile.
        warm_up=lambda: None,
    )
    yield {
        **row,
        "gap in A, B, C": float(np.abs(np.array([ours[name] for name in "ABC"]) / theirs - 1).max()),
        "memory MB": working_megabytes(lambda model: ha.solve_households(model, **PRICES), model),
    }
