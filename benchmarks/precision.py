"""What 32-bit floats lose, against 64-bit ones. Runs as a script too, in the type that it is started with."""

import json
import os
import subprocess
import sys

import jax
import numpy as np

import jaxha as ha
from tests.economies import random_economies


def measure():
    def results(model, sigma):
        equilibrium = ha.solve(model.replace(sigma=sigma))
        return equilibrium["A"], (equilibrium["r"], equilibrium["gini"])

    rng = np.random.default_rng(0)
    models = [
        ha.models.HANCGov(),
        *(random_economies.draw(rng, ha.models.HANCGov, 7, 300) for _ in range(100)),
    ]
    program = jax.jit(jax.value_and_grad(results, 1, has_aux=True))
    return [
        [float(x) for x in jax.tree.leaves(program(m.replace(beta=m.beta.max()), m.sigma))] for m in models
    ]


def run():
    environment = {**os.environ, "JAX_ENABLE_X64": "0"}
    printed = subprocess.check_output([sys.executable, "-m", "benchmarks.precision"], env=environment)
    single, double = np.array(json.loads(printed)), np.array(measure())
    for k, name in enumerate(["A (relative)", "r", "gini", "dA/dsigma (relative)"]):
        errors = np.abs(single - double)[:, k] / (np.abs(double[:, k]) if "relative" in name else 1)
        yield {
            "result": name,
            "default HANC-Gov": errors[0],
            "median of 100 random": float(np.nanmedian(errors[1:])),
            "worst": float(np.nanmax(errors[1:])),
            "failed by name or NaN": int(np.isnan(errors[1:]).sum()),
        }


if __name__ == "__main__":
    print(json.dumps(measure()))
