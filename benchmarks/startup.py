"""`jaxha solve hanc` as a whole process, against the peer's script."""

import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks import peer
from benchmarks.harness import once


def seconds(*arguments, **environment):
    command, env = [sys.executable, *arguments], {**os.environ, **environment}
    return once(lambda: subprocess.run(command, env=env, check=True, capture_output=True).returncode)[1]


def run():
    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            ours = [
                seconds("-m", "jaxha", "solve", "hanc", JAX_COMPILATION_CACHE_DIR=cache) for _ in range(2)
            ]
        rounds.append([*ours, seconds(peer.__file__)])
    cold, warm, theirs = (statistics.median(column) for column in zip(*rounds, strict=True))
    for task, ours in [("first run", cold), ("cached", warm)]:
        yield {"task": task, "jaxha s": ours, "baseline s": theirs, "times faster": theirs / ours}
