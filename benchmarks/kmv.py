"""KMV's steady state and its Table 8 beside the published figures, with times and peak memory."""

import dataclasses
import resource
import sys
import warnings

import jax

import jaxha as ha
from benchmarks.harness import once
from tests import kmv_figures


def run():
    warnings.simplefilter("ignore", ha.GridWarning)
    warnings.simplefilter("ignore", ha.HorizonWarning)
    equilibrium, seconds = once(lambda: ha.solve(ha.models.KMV()))
    for name, (ours, published, _) in kmv_figures.STEADY_STATE.items():
        yield {"steady state": name, "jaxha": float(ours(equilibrium)), "published": published}
    times = [{"task": "steady state", "s, with compiling": seconds, "evaluations": None}]

    for adjusts, T in [("T", 300), ("G", 150), ("tau", 150), ("debt", 300)]:
        jax.clear_caches()
        # What adjusts along a path has no bearing on the steady state.
        steady = dataclasses.replace(equilibrium, model=equilibrium.model.replace(adjusts=adjusts))
        path, seconds = once(lambda steady=steady, T=T: ha.transition(steady, shocks=kmv_figures.rate_cut(T)))
        times.append(
            {
                "task": f"{adjusts} adjusts, T = {T}",
                "s, with compiling": seconds,
                "evaluations": int(path.evaluations),
            }
        )
        times[-1]["peak memory MB so far"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        ours = kmv_figures.monetary_figures(path)
        print(times[-1], ours, file=sys.stderr)
        yield {"adjusts": adjusts, **ours}
        yield {
            "adjusts": "published",
            **dict(zip(kmv_figures.ROWS, kmv_figures.MONETARY[adjusts], strict=True)),
        }
    yield from times
