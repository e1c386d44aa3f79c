"""A GPU against the CPU of the same machine, and the loop steps that the GPU's algorithms take in sequence.

With no GPU, both sets of algorithms run on the CPU. That checks the comparison, and says nothing of any GPU.
"""

from contextlib import contextmanager

import jax
import jax.numpy as jnp
import numpy as np

import jaxha as ha
from benchmarks import loop_steps
from benchmarks.harness import timed
from jaxha.numerics import platform

LARGEST_GAP = 1e-6


def tasks(points, n_a, two_assets, T=300):
    """By name, a function that prepares each task on the default device and returns it."""
    model, taus = ha.models.HANCGov(n_a=n_a), np.linspace(0.11, 0.15, points)

    def gradients():
        slopes = jax.jit(jax.vmap(jax.grad(lambda tau: ha.solve(model.replace(tau=tau))["U"])))
        return lambda: slopes(taus)

    def jacobians():
        equilibrium = ha.solve(model)
        return lambda: ha.jacobian(equilibrium, results=["A"], T=T)["A"]["pB"]

    return {
        f"sweep of {points}": lambda: lambda: ha.sweep(model, tau=taus)["B"].values,
        f"{points} gradients": gradients,
        "Jacobians": jacobians,
        "two assets": lambda: lambda: ha.solve(two_assets)["A"],
    }


@contextmanager
def on(side):
    has_gpu = jax.default_backend() != "cpu"
    with (
        jax.default_device(jax.devices(None if side == "gpu" and has_gpu else "cpu")[0]),
        platform.algorithms(side),
    ):
        yield


def compare(tasks, repeats=3):
    """A row for each task. Raises if the two sides disagree."""
    label = "GPU" if jax.default_backend() != "cpu" else "GPU's algorithms on the CPU"
    for task, prepare in tasks.items():
        answers, seconds = {}, {}
        for side in ("gpu", "cpu"):
            with on(side):
                answer, seconds[side], _ = timed(prepare(), repeats)
            answers[side] = np.asarray(answer)
        gap = float(np.abs(answers["gpu"] - answers["cpu"]).max() / np.abs(answers["cpu"]).max())
        if not gap < LARGEST_GAP:
            raise AssertionError(f"{task}: the two sides differ by {gap:.2g} of the answer")
        times = {f"{label} ms": 1e3 * seconds["gpu"], "CPU ms": 1e3 * seconds["cpu"]}
        yield {"task": task, **times, "times faster": seconds["cpu"] / seconds["gpu"], "gap": gap}


def capital(model):
    return ha.solve(model)["K"]


def depth(function, *arguments):
    with platform.algorithms("gpu"):
        return loop_steps.count(function, *arguments)


def run():
    if jax.default_backend() == "cpu":
        yield from compare(tasks(16, 300, ha.models.TwoAssetKinked(n_a=20, n_b=30, a_max=40)))
    else:
        yield from compare(tasks(256, 300, ha.models.KMV()))
    model = ha.models.HANC()
    for task, function, argument in [
        ("a solve", capital, model),
        (
            "a solve and its gradient",
            jax.grad(lambda sigma: capital(model.replace(sigma=sigma))),
            jnp.array(2.0),
        ),
        ("Jacobians of A, T = 300", lambda e: ha.jacobian(e, results=["A"]), ha.solve(model)),
    ]:
        yield {"HANC on a GPU": task, "loop steps in sequence": depth(function, argument)}
