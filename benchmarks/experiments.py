"""Sixteen experiments on one model as a whole process, and a world of many countries."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import harness, startup

EXAMPLES = Path(__file__).parents[1] / "examples"
SIXTEEN = f"import sys; sys.path[0] = {str(EXAMPLES)!r}; import sixteen_experiments as x; x.experiments()"
T = 300


def sixteen():
    """Both sides agree to 0.0005, and neither draws a picture."""
    yield startup.against_the_peer("sixteen experiments", ["-c", SIXTEEN], "scripts.sixteen_peer")


def world():
    """Each in a process of its own, with an empty cache."""
    for countries, kind in [(20, "linear"), (190, "linear"), (190, "unlike"), (20, "nonlinear")]:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", __name__, str(countries), kind, repr(time.time())]
            yield json.loads(subprocess.check_output(command, env={**os.environ, "XDG_CACHE_HOME": cache}))


def run():
    yield from sixteen()
    yield from world()


def one_world(countries, kind, started):
    """A warm call has a steady state of its own, so that it computes the households' Jacobians anew."""
    import jaxha as ha

    debt = 3.386787 * np.linspace(0.9, 1.1, countries) if kind == "unlike" else 3.386787
    model = ha.models.World(trade=0.7 * np.eye(countries) + 0.3 / countries, B=debt)

    def respond(equilibrium):
        return ha.transition(equilibrium, shocks=model.standard_shock(T), linear=kind != "nonlinear")

    respond(equilibrium := ha.solve(model))
    cold, warm = time.time() - started, []
    for _ in range(3):
        equilibrium = ha.solve(model, start=equilibrium)
        warm.append(harness.once(lambda: respond(equilibrium)["Y"])[1])  # noqa: B023
    times = {"whole process s": cold, "response, warm s": float(np.median(warm))}
    return {"task": f"{countries} countries, {kind}", **times, "peak MB": harness.peak_megabytes()}


if __name__ == "__main__":
    print(json.dumps(one_world(int(sys.argv[1]), sys.argv[2], float(sys.argv[3]))))
