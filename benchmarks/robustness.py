"""Random economies, each solved unaided and then checked against an independent solver."""

import collections
import sys
import warnings
from functools import partial

import numpy as np

import jaxha as ha
from tests.economies import random_economies, random_stages, users_economies
from tests.second_solvers import brute_force, users_checks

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
# Brute force is on another grid, so the two differ by the errors of their grids.
WRONG_ON_ANOTHER_GRID = 0.02
T = 200


def survey(name, economies, error_of, solve=ha.solve, has_solution=lambda result: True, wrong=WRONG):
    """A failure counts against jaxha, unless `has_solution` finds that there is nothing to find."""
    counts, failures, largest = collections.Counter(), collections.Counter(), 0.0
    for index, model in enumerate(economies):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            result = solve(model, throw=False)
        counts["drawn"] += 1
        if result.ok:
            error = error_of(result)
            counts.update(solved=1, warned=bool(caught), wrong=not error <= wrong)
            counts["wrong, unwarned"] += not (caught or error <= wrong)
            largest = np.maximum(largest, error)
            trouble = "" if error <= wrong else f"off by {error:.1e}"
        else:
            trouble = str(result.status) * has_solution(result)
            failures.update([trouble] if trouble else [])
            counts["no solution"] += not trouble
        if trouble:
            print(name, index, trouble, getattr(model, "model", model), file=sys.stderr, flush=True)
    keys = "drawn", "no solution", "solved", "warned", "wrong", "wrong, unwarned"
    columns = {key: int(counts[key]) for key in keys}
    return {
        "economies": name,
        **columns,
        "failed by name": dict(failures) or 0,
        "largest gap": float(largest),
    }


def run():
    for seed, part in enumerate([discrete, continuous, own_chains, paths, own_processes, two_assets], 2026):
        yield from part(np.random.default_rng(seed))
    yield from sticky_prices()
    yield from stages()


def sticky_prices():
    rng = np.random.default_rng(2032)
    economies = (random_economies.draw_hank(rng, *shape) for shape in [(7, 200), (3, 100)] for _ in range(75))
    yield survey("HANK", economies, users_checks.hank_error)


def stages():
    rng = np.random.default_rng(2033)
    kinds = [
        {"life": life, "chooses": chooses}
        for life in ("endless", "exits", "ages")
        for chooses in (False, True)
    ]
    for settings in [*kinds, {"envelope": False}]:
        economies = (random_stages.draw(rng, **settings) for _ in range(50))
        yield survey(f"stages, {settings}", economies, brute_force.error_of, wrong=WRONG_ON_ANOTHER_GRID)


def discrete(rng):
    for model, count in [(ha.models.HANC, 50), (ha.models.HANCGov, 15)]:
        shapes = [*(shape for shape in SHAPES for _ in range(count)), *[LARGEST] * 3]
        economies = (random_economies.draw(rng, model, *shape) for shape in shapes)
        yield survey(model.__name__, economies, random_economies.error_of)


def continuous(rng):
    for model, count in [(ha.models.ContinuousAiyagari, 70), (ha.models.ContinuousHuggett, 30)]:
        shapes = [shape for shape in CONTINUOUS_SHAPES for _ in range(count)]
        economies = (random_economies.draw_continuous(rng, model, *shape) for shape in shapes)
        yield survey(model.__name__, economies, random_economies.continuous_error_of)
    coarse = (random_economies.draw_continuous(rng, ha.models.ContinuousAiyagari, 2, 50) for _ in range(100))
    yield survey("ContinuousAiyagari, 50 points", coarse, random_economies.continuous_error_of)


def own_chains(rng, part=1.0):
    for name, count, shape in [
        ("own chain, capital, 2 states", 700, (2, 200, False, True)),
        ("own chain, capital, 5 states", 1000, (5, 150, False, True)),
        ("own chain, bonds", 700, (4, 150, False, False)),
        ("own chain, capital, hours", 400, (3, 100, True, True)),
    ]:
        economies = (users_economies.draw_discrete(rng, *shape) for _ in range(round(part * count)))
        yield survey(name, economies, users_checks.discrete_error, has_solution=users_checks.has_equilibrium)


def paths(rng, part=1.0):
    def solved(shape, count):
        while count:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                equilibrium = ha.solve(users_economies.draw_discrete(rng, *shape), throw=False)
            if equilibrium.ok:
                count -= 1
                yield equilibrium

    def shocked(equilibrium, throw):
        shocks = users_economies.draw_shocks(rng, equilibrium.model, T)
        return ha.transition(equilibrium, shocks=shocks, throw=throw)

    for name, count, shape in [
        ("paths, capital", 200, (5, 150, False, True)),
        ("paths, bonds", 200, (4, 150, False, False)),
        ("paths, hours", 100, (3, 100, True, True)),
    ]:
        yield survey(
            name, solved(shape, round(part * count)), users_checks.path_error, shocked, users_checks.has_path
        )


def own_processes(rng, part=1.0):
    economies = (users_economies.draw_continuous(rng, 3, 300) for _ in range(round(part * 300)))
    yield survey("own process, continuous time", economies, random_economies.continuous_error_of)


def two_assets(rng, part=1.0):
    for shape in [(2, 30, 20), (3, 15, 25)]:
        draw = partial(users_economies.draw_two_assets, rng, *shape)
        economies = (draw() for _ in range(round(part * 250)))
        yield survey(f"two assets, {shape}", economies, users_checks.two_asset_error)
