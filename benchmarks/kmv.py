"""KMV's steady state and its Table 8 beside the published figures, with times and peak memory."""

import sys
import warnings
from functools import partial

import jax

import jaxha as ha
from benchmarks.harness import once, peak_megabytes
from jaxha.published import kmv as kmv_figures


def run():
    warnings.simplefilter("ignore", ha.GridWarning)
    warnings.simplefilter("ignore", ha.HorizonWarning)
    equilibrium, seconds = once(lambda: ha.solve(ha.models.KMV()))
    for figure in kmv_figures.steady_figures(equilibrium):
        yield {"steady state": figure.name, "jaxha": figure.ours, "published": figure.published}
    times = [cost("steady state", seconds, None)]

    for adjusts, slacks in {"T": [0, 0.1], "G": [0], "tau": [0], "debt": [0]}.items():
        # Each regime has its own program, and the earlier ones would count towards the peak.
        jax.clear_caches()
        published = dict(zip(kmv_figures.ROWS, kmv_figures.MONETARY[adjusts].split(), strict=True))
        for slack in slacks:
            case = f"{adjusts}, slack {slack}"
            steady = kmv_figures.with_policy(equilibrium, adjusts=adjusts, bond_slack=slack)
            path, seconds = once(partial(ha.transition, steady, shocks=kmv_figures.rate_cut(300)))
            times.append(cost(case, seconds, int(path.evaluations)))
            ours = kmv_figures.monetary_figures(path)
            print(times[-1], ours, file=sys.stderr)
            yield {"adjusts": case, **ours}
            yield {"adjusts": "published", **published}
    yield from times


def cost(task, seconds, evaluations):
    return {
        "task": task,
        "s, with any compiling": seconds,
        "evaluations": evaluations,
        "peak MB so far": peak_megabytes(),
    }
