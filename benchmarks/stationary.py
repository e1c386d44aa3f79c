"""HANC against sequence-jacobian. Errors are measured against plain iteration run to rounding error."""

from scipy.optimize import brentq

import jaxha as ha
from benchmarks import peer
from benchmarks.harness import race
from tests.second_solvers import plain


def exact_rate(model, near):
    def excess(r):
        capital = (model.alpha * model.Gamma / (r + model.delta)) ** (1 / (1 - model.alpha))
        wage = (1 - model.alpha) * model.Gamma * capital**model.alpha
        return plain.aggregates(model, wage=wage, gross_return=1 + r)[0] - capital

    return brentq(excess, near - 1e-6, near + 1e-6, xtol=1e-14)


def run():
    for sigma in (2.0, 1.7):
        model = ha.models.HANC(sigma=sigma)
        exact = plain.aggregates(model, wage=1, gross_return=1.01)[0]
        # The default, and a tolerance that gives about the baseline's accuracy.
        for tol in (None, 1e-5):
            ours, theirs, row = race(
                lambda model=model, tol=tol: ha.solve_households(model, r=0.01, w=1, tol=tol)["A"],
                lambda sigma=sigma: peer.Households(sigma=sigma).assets(0.01, 1),
                repeats=15,
            )
            errors = {"jaxha error": abs(float(ours) / exact - 1), "baseline error": abs(theirs / exact - 1)}
            yield {"task": f"households (A), sigma {sigma}, tol {tol}", **row, **errors}

        ours, theirs, row = race(
            lambda model=model: ha.solve(model)["r"],
            lambda sigma=sigma: peer.capital_market(peer.Households(sigma=sigma)),
        )
        exact = exact_rate(model, theirs)
        errors = {"jaxha error": abs(float(ours) - exact), "baseline error": abs(theirs - exact)}
        yield {"task": f"equilibrium (r), sigma {sigma}", **row, **errors}
