"""Timing, memory and reporting."""

import contextlib
import importlib.metadata
import itertools
import os
import platform
import resource
import statistics
import time
from pathlib import Path

import jax

import jaxha
from jaxha.cli.output import print_table


def once(function):
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return result, time.perf_counter() - start


def timed(function, repeats=9):
    """The result, the median seconds once warm, and how much longer the first call took."""
    result, first = once(function)
    warm = statistics.median(once(function)[1] for _ in range(repeats))
    return result, warm, max(first - warm, 0)


def second_run(function):
    """Seconds taken once the other side's worker threads, which spin for a while after it, have stopped."""
    seconds = once(function)[1]
    return seconds if seconds > 2 else once(function)[1]


def in_turn(functions, repeats=7):
    """The median seconds of each warm function. They alternate, so that all meet the same noise."""
    rounds = [[second_run(function) for function in functions] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


class _Side:
    """A function that keeps its last result, and counts the cores that it keeps busy."""

    def __init__(self, function):
        self.function, self.busy, self.seconds = function, 0.0, 0.0

    def __call__(self):
        start = time.process_time()
        self.result, seconds = once(self.function)
        self.busy, self.seconds = self.busy + time.process_time() - start, self.seconds + seconds


def race(ours, theirs, repeats=7, *, warm_up=None, equal_cores=False):
    """Both results, and a row of median times.

    `warm_up` is a quicker way than a whole run to compile the baseline. With `equal_cores`, for a baseline
    that runs on one core, jaxha also takes a turn on one.
    """
    if repeats < 3:
        raise ValueError("a median needs three runs or more")
    _, our_first = once(ours)
    once(warm_up or theirs)
    sides = [_Side(ours), _Side(theirs)]
    if equal_cores and hasattr(os, "sched_setaffinity"):
        sides.append(_Side(on_one_core()(lambda: once(ours))))
    our_time, their_time, *alone = in_turn(sides, repeats)
    row = {
        "jaxha ms": 1e3 * our_time,
        "baseline ms": 1e3 * their_time,
        "times faster": their_time / our_time,
        "cores busy": " and ".join(f"{side.busy / side.seconds:.1f}" for side in sides[:2]),
        "compile s": max(our_first - our_time, 0),
    }
    for seconds in alone:
        row |= {"jaxha on one core ms": 1e3 * seconds, "times faster on one core": their_time / seconds}
    return sides[0].result, sides[1].result, row


@contextlib.contextmanager
def on_one_core():
    """Linux only. Each thread is moved, since XLA's have started already."""

    def move_to(cores):
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)

    cores = os.sched_getaffinity(0)
    move_to({min(cores)})
    try:
        yield
    finally:
        move_to(cores)


def working_megabytes(function, *arguments):
    """The memory that XLA sets aside to run a function."""
    usage = jax.jit(function).lower(*arguments).compile().memory_analysis()
    return (usage.temp_size_in_bytes + usage.output_size_in_bytes) / 1e6


def peak_megabytes():
    """The most memory that this process has held so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    cpu = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor())
    packages = ["jax", "numpy", "scipy", "numba", "sequence-jacobian", "econ-ark"]
    return {
        "cpu": cpu,
        "cores": os.cpu_count(),
        "backend": jax.default_backend(),
        "devices": ", ".join(device.device_kind for device in jax.devices()),
        "python": platform.python_version(),
        "jaxha": jaxha.__version__,
        **{name: importlib.metadata.version(name) for name in packages},
    }


def show(title, rows):
    for header, group in itertools.groupby(rows, key=tuple):
        cells = [[float(f"{x:.3g}") if isinstance(x, float) else x for x in row.values()] for row in group]
        print_table(title, header, cells)
