"""Whole processes with nothing configured: the first run ever, the second, and the peer's script."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import once

SCRIPTS = Path(__file__).parent / "scripts"
ROUNDS = 3
TASKS = {
    "solve, grad, 3 x 3 sweep, calibration": ([SCRIPTS / "first_script.py"], "scripts.first_script_peer"),
    "jaxha solve hanc": (["-m", "jaxha", "solve", "hanc"], "peer"),
    "jaxha transition hank": (
        ["-m", "jaxha", "transition", "hank", "--shock", "epsilon=-0.0025:0.61"],
        "scripts.hank_peer",
    ),
}


def seconds(arguments, cache=""):
    environment = {name: x for name, x in os.environ.items() if "CACHE" not in name} | {
        "XDG_CACHE_HOME": cache
    }
    command = [sys.executable, *arguments]
    return once(lambda: subprocess.run(command, env=environment, check=True, capture_output=True).returncode)[
        1
    ]


def in_a_new_home(*commands):
    with tempfile.TemporaryDirectory() as cache:
        return [seconds(command, cache) for command in commands]


def medians(one_round):
    return map(statistics.median, zip(*(one_round() for _ in range(ROUNDS)), strict=True))


def against_the_peer(task, ours, theirs):
    first, second, peer = medians(
        lambda: [*in_a_new_home(ours, ours), seconds(["-m", f"benchmarks.{theirs}"])]
    )
    times = {"first run s": first, "second run s": second, "baseline s": peer}
    return {"task": task, **times, "first, times faster": peer / first, "second, times faster": peer / second}


def after_an_edit():
    script = SCRIPTS / "own_model.py"
    edited = script.read_text().replace(' - self.delta * v.lag("K"))', ' - self.delta * v.lag("K") ** 0.9)')
    assert edited != script.read_text()
    first, second = medians(lambda: in_a_new_home([script], ["-c", edited]))
    return {"task": "own model", "first run s": first, "after an edit s": second, "share": second / first}


def run():
    for task, (ours, theirs) in TASKS.items():
        yield against_the_peer(task, ours, theirs)
    yield after_an_edit()
