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
    times = [cost("steady state", seconds, None)]

    for adjusts, slack in [("T", 0), ("T", 0.1), ("G", 0), ("tau", 0), ("debt", 0)]:
        if not slack:
            jax.clear_caches()
        # Neither has any bearing on the steady state.
        model, case = (
            equilibrium.model.replace(adjusts=adjusts, bond_slack=slack),
            f"{adjusts}, slack {slack}",
        )
        steady = dataclasses.replace(equilibrium, model=model)
        path, seconds = once(lambda steady=steady: ha.transition(steady, shocks=kmv_figures.rate_cut(300)))
        times.append(cost(case, seconds, int(path.evaluations)))
        ours = kmv_figures.monetary_figures(path)
        print(times[-1], ours, file=sys.stderr)
        yield {"adjusts": case, **ours}
        yield {
            "adjusts": "published",
            **dict(zip(kmv_figures.ROWS, kmv_figures.MONETARY[adjusts], strict=True)),
        }
    yield from times


def cost(task, seconds, evaluations):
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return {
        "task": task,
        "s, with any compiling": seconds,
        "evaluations": evaluations,
        "peak MB so far": peak,
    }
