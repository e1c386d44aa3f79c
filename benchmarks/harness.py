"""Timing, memory and reporting."""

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


def race(ours, theirs, repeats=7):
    """Both results, and a row of median times."""
    (our_result, our_first), (their_result, _) = once(ours), once(theirs)
    our_time, their_time = in_turn([ours, theirs], repeats)
    row = {
        "jaxha ms": 1e3 * our_time,
        "baseline ms": 1e3 * their_time,
        "times faster": their_time / our_time,
        "compile s": max(our_first - our_time, 0),
    }
    return our_result, their_result, row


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
    packages = ["jax", "numpy", "scipy", "numba", "sequence-jacobian"]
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
