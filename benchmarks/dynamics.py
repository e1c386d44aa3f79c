"""Jacobians and nonlinear responses against sequence-jacobian, with T = 300."""

import jax
import numpy as np

import jaxha as ha
from benchmarks.harness import race, timed, working_megabytes
from tests.second_solvers.peer_dynamics import Peer

T = 300
REPEATS = 21
TFP = {"Gamma": 0.01 * 0.8816460975 * 0.8 ** np.arange(T)}
RATE_CUT = {"epsilon": -0.0025 * 0.61 ** np.arange(T)}


def gaps(ours, theirs, exact):
    """Each side's distance from the peer at its tightest tolerances, as a share of the peak."""
    sides = {"jaxha error": ours, "baseline error": theirs}
    return {name: float(np.max(np.abs(x - exact)) / np.max(np.abs(exact))) for name, x in sides.items()}


def compare(model, shocks, result):
    equilibrium, name = ha.solve(model), type(model).__name__
    peer, careful = Peer(equilibrium), Peer(equilibrium, tight=True)
    inputs, outputs = ["r", "w"], ["A", "C"]
    ours, theirs, row = race(
        lambda: ha.jacobian(equilibrium, inputs=inputs, results=outputs, T=T),
        lambda: peer.jacobian(inputs, outputs, T),
        REPEATS,
    )
    exact = careful.jacobian(inputs, outputs, T, h=1e-6, twosided=True)["A"]["r"]
    errors = gaps(ours["A"]["r"], theirs["A"]["r"], exact)
    yield {"task": f"{name}: Jacobians of A and C in r and w", **row, **errors}
    *_, row = race(
        lambda: ha.jacobian(equilibrium, inputs=inputs, T=T),
        lambda: peer.jacobian(inputs, outputs, T),
        REPEATS,
    )
    yield {"task": f"{name}: the same with no outputs named", **row, **errors}
    ours, theirs, row = race(
        lambda: ha.transition(equilibrium, shocks=shocks), lambda: peer.nonlinear(shocks), REPEATS
    )
    errors = gaps(ours.deviation(result), theirs[result], careful.nonlinear(shocks)[result])
    yield {"task": f"{name}: nonlinear response", **row, **errors}


def run():
    yield from compare(ha.models.KrusellSmith(), TFP, "K")
    yield from compare(ha.models.HANK(), RATE_CUT, "Y")
    yield from large_grid()


def large_grid():
    equilibrium = ha.solve(ha.models.KrusellSmith(n_z=25, n_a=10_000))
    for task, function in [
        ("Jacobians", lambda e: ha.jacobian(e, inputs=["r", "w"], results=["A", "C"], T=T)),
        ("nonlinear response", lambda e: ha.transition(e, shocks=TFP)["K"]),
    ]:
        program = jax.jit(function)
        _, seconds, _ = timed(lambda program=program: program(equilibrium), repeats=1)
        yield {"250,000 states": task, "s": seconds, "memory MB": working_megabytes(program, equilibrium)}
