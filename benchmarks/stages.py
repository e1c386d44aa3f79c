"""Households of stages against sequence-jacobian, on the same grids: two assets, and a step of one's own."""

import contextlib
import warnings

import jax.numpy as jnp
import numpy as np
from sequence_jacobian.examples import two_asset
from sequence_jacobian.hetblocks.hh_twoasset import hh

import jaxha as ha
from benchmarks import peer
from benchmarks.harness import race, working_megabytes

PRICES = {"ra": 0.0125, "rb": 0.0075, "earnings": 0.425}
RATE_CUT = {"rstar": -0.0025 * 0.6 ** np.arange(300)}
# The error that a solve at this tolerance leaves is about the baseline's.
LOOSE = 1e-5


class Calibrated(ha.models.TwoAssetHANK):
    """As the baseline calibrates it: at given prices, from the same guesses."""

    def unknowns(self):
        return {"beta": ha.Unknown(guess=0.976), "chi1": ha.Unknown(guess=6.5)}

    def prices(self, v):
        v.ra, v.rb, v.earnings = PRICES.values()

    def markets(self, v):
        return {"illiquid": v.A - 12.96, "liquid": v.B - 1.04}

    path_unknowns, path_equations, identities = (
        ha.Model.path_unknowns,
        ha.Model.path_equations,
        ha.Model.identities,
    )


class OwnStep(ha.Model):
    beta: float = 0.98195

    def household(self):
        def step(expected, z, a, r, w):
            cash = (1 + r) * a + w * z
            saving = ha.stages.interpolate(cash, 1 / (self.beta * expected) + a, a)
            saving = jnp.where(saving < 0, 0, saving)
            return (1 + r) / (cash - saving), {"A": saving, "C": cash - saving}

        return ha.CustomHousehold(
            step=step,
            guess=lambda z, a, r, w: 1 / (w * z + 0.05 * a),
            chain=ha.income.rouwenhorst(n=7, rho=0.966, unconditional_sd=0.5),
            grid=ha.grids.log_spaced(0, 200, 500),
        )


def compared(task, ours, theirs, repeats):
    found, other, row = race(ours, theirs, repeats)
    return {"task": task, **row, "gap": float(np.max(np.abs(found - other)) / np.max(np.abs(other)))}


def own_step():
    settings = {"betas": [0.98195], "sigma": 1, "rho_z": 0.966, "sd": 0.5, "n_a": 500, "a_max": 200}
    for tol in (None, LOOSE):
        yield compared(
            f"a step of one's own, 7 x 500, tol {tol}",
            lambda tol=tol, model=OwnStep(): ha.solve_households(model, r=0.01, w=0.89, tol=tol)["A"],  # noqa: B008
            lambda: peer.Households(**settings).assets(0.01, 0.89),
            repeats=21,
        )


def two_assets():
    calibrating, small, whole, unknowns, targets, _ = two_asset.dag()
    given = {**{name: small[name] for name in calibrating.inputs}, "nB": 50, "nA": 70, "nK": 50}

    def calibrate():
        guesses, wanted = {"beta": 0.976, "chi1": 6.5}, {"asset_mkt": 0.0, "B": "Bh"}
        return calibrating.solve_steady_state(given, guesses, wanted, solver="broyden_custom")

    def nonlinear():
        # Its inner blocks print, whatever they are told.
        with contextlib.redirect_stdout(None):
            return whole.solve_impulse_nonlinear(steady, unknowns, targets, RATE_CUT, verbose=False)["Y"]

    steady = whole.steady_state({**small.toplevel, **calibrate().toplevel})
    household, model = hh.add_hetinputs([two_asset.income, two_asset.make_grids]), ha.models.TwoAssetHANK()
    inputs, equilibrium = {name: steady[name] for name in household.inputs}, ha.solve(model)
    for tol in (None, LOOSE):
        yield compared(
            f"two-asset households, tol {tol}",
            lambda tol=tol: ha.solve_households(model, tol=tol, **PRICES)["A"],
            lambda: household.steady_state(inputs)["A"],
            repeats=3,
        )
    asked = {"inputs": ["ra", "rb"], "outputs": ["A", "B", "C"], "T": 300}
    yield compared(
        "their Jacobians of A, B and C in ra and rb",
        lambda: ha.jacobian(equilibrium, **asked)["C"]["rb"],
        lambda: household.jacobian(steady, **asked)["C"]["rb"],
        repeats=3,
    )
    yield compared(
        "beta and chi1, calibrated at given prices",
        lambda: ha.solve(Calibrated())["chi1"],
        lambda: calibrate()["chi1"],
        repeats=3,
    )
    yield compared(
        "nonlinear response",
        lambda: ha.transition(equilibrium, shocks=RATE_CUT).deviation("Y"),
        nonlinear,
        repeats=3,
    )


def run():
    warnings.simplefilter("ignore", ha.HorizonWarning)
    yield from own_step()
    yield from two_assets()
    for n_a, n_b in [(70, 50), (140, 100), (280, 200)]:
        model = ha.models.TwoAssetHANK(n_a=n_a, n_b=n_b)
        memory = working_megabytes(lambda model: ha.solve_households(model, **PRICES)["A"], model)
        yield {"two-asset states": 3 * n_a * n_b, "memory MB": memory}
