"""Random economies, each solved unaided and then checked against an independent solver."""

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
CONTINUOUS_SHAPES = [(2, 200), (2, 2000), (3, 500), (7, 1000), (25, 100)]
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
    yield from discrete(np.random.default_rng(2026))
    yield from continuous(np.random.default_rng(2027))


def discrete(rng):
    for model, count in [(ha.models.HANC, 50), (ha.models.HANCGov, 15)]:
        shapes = [*(shape for shape in SHAPES for _ in range(count)), *[LARGEST] * 3]
        economies = (random_economies.draw(rng, model, *shape) for shape in shapes)
        yield {"model": model.__name__, **survey(economies, random_economies.error_of)}


def continuous(rng):
    for model, count in [(ha.models.ContinuousAiyagari, 70), (ha.models.ContinuousHuggett, 30)]:
        shapes = [shape for shape in CONTINUOUS_SHAPES for _ in range(count)]
        economies = (random_economies.draw_continuous(rng, model, *shape) for shape in shapes)
        yield {"model": model.__name__, **survey(economies, random_economies.continuous_error_of)}
    coarse = (random_economies.draw_continuous(rng, ha.models.ContinuousAiyagari, 2, 50) for _ in range(100))
    yield {"model": "ContinuousAiyagari, 50 points", **survey(coarse, random_economies.continuous_error_of)}
