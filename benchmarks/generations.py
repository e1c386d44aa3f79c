"""The OLG economy against NumPy with SciPy's root finder, a reform, and growth with the number of ages."""

import numpy as np
from scipy.optimize import root

import jaxha as ha
from benchmarks.harness import race, timed, working_megabytes
from tests.second_solvers import plain_paths

OLG = ha.models.OLG


def in_numpy(model):
    """The interest rate, from the model's own guesses."""
    grid = plain_paths.log_grid(0, model.a_max, model.n_a)
    alive = np.cumprod(np.append(1, model.survival / (1 + model.population_growth)))
    workers, guesses = alive[: model.retirement - 20].sum() / alive.sum(), [6.376, 0.55, 0.035]

    def rate(kappa):
        return model.alpha * kappa ** (model.alpha - 1) - model.delta

    def markets(unknowns):
        kappa, N, transfer = unknowns
        w, heads = (1 - model.alpha) * kappa**model.alpha, 1 + model.population_growth
        net_wage, pension = (
            w * (1 - model.replacement * (1 - workers) / workers),
            model.replacement * w * N / workers,
        )
        steady = plain_paths.olg_steady(model, grid, (rate(kappa), net_wage, pension, transfer))
        A, _, L, bequests = plain_paths.olg_means(model, *steady)
        return A / heads - kappa * N, L - N, bequests / heads - transfer

    return rate(root(markets, guesses, tol=1e-9).x[0])


def finer(model, parts):
    """The same life in shorter periods, roughly."""
    changes = {"efficiency": np.repeat(model.efficiency, parts), "beta": model.beta ** (1 / parts)}
    survival = np.repeat(np.append(model.survival, 0.9), parts)[:-1] ** (1 / parts)
    return model.replace(**changes, survival=survival, retirement=20 + 45 * parts, a_max=100 * parts)


def run():
    model = OLG(n_a=1000)
    ours, theirs, row = race(lambda: ha.solve(model)["r"], lambda: in_numpy(model))
    yield {"task": "equilibrium, 66 x 2 x 1,000", **row, "gap": abs(float(ours) - theirs)}

    before, after = ha.solve(OLG()), ha.solve(OLG(replacement=0))
    _, seconds, compiling = timed(lambda: ha.transition(after, start=before, T=200), repeats=1)
    yield {"task": "abolishing pensions, 66 x 2 x 300, T = 200", "s": seconds, "compile s": compiling}

    chain = ha.income.rouwenhorst(n=25, rho=0.95, unconditional_sd=0.5)
    rich = OLG(z_levels=chain.levels, z_transition=chain.transition, a_max=400)
    for parts in (1, 4):
        prices = {"r": 0.05 / parts, "net_wage": 1, "pension": 0.4, "transfer": 0}

        def households(model, prices=prices):
            return ha.solve_households(model, **prices)["A"]

        longer = finer(rich, parts)
        seconds = timed(lambda longer=longer: households(longer), repeats=3)[1]
        yield {
            "ages, with 25 x 300 states": 66 * parts,
            "ms": 1e3 * seconds,
            "memory MB": working_megabytes(households, longer),
        }
