"""Random economies, each solved unaided and then checked against plain iteration."""

import collections
import sys
import warnings

import numpy as np

import jaxha as ha
from tests import random_economies

# (income states, asset points, patience types): each compiles once.
SHAPES = [
    (2, 50, 1),
    (2, 2000, 1),
    (3, 700, 2),
    (5, 120, 3),
    (7, 300, 1),
    (9, 1000, 1),
    (14, 200, 1),
    (25, 50, 1),
]
LARGEST = (25, 2000, 1)
WRONG = 1e-6


def survey(economies, error_of):
    statuses, errors = collections.Counter(), []
    for model in economies:
        with warnings.catch_warnings(action="ignore", category=ha.GridWarning):
            equilibrium = ha.solve(model, throw=False)
        statuses[str(equilibrium.status)] += 1
        errors += [error_of(equilibrium)] if equilibrium.ok else []
        if not equilibrium.ok or not errors[-1] <= WRONG:
            print(equilibrium.status, model, file=sys.stderr)
    return {
        "economies": statuses.total(),
        "solved": statuses.pop("ok", 0),
        "failed by name": dict(statuses) or 0,
        "wrong while ok": sum(not error <= WRONG for error in errors),
        "largest error": float(np.max(errors)),
    }


def run():
    rng = np.random.default_rng(2026)
    for model, count in [(ha.models.HANC, 50), (ha.models.HANCGov, 15)]:
        shapes = [*(shape for shape in SHAPES for _ in range(count)), *[LARGEST] * 3]
        economies = (random_economies.draw(rng, model, *shape) for shape in shapes)
        yield {"model": model.__name__, **survey(economies, random_economies.error_of)}
