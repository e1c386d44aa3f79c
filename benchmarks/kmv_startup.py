"""KMV's steady state and a transition, as a whole process."""

from benchmarks.startup import SCRIPTS, in_a_new_home


def run():
    first, second = in_a_new_home(*[[SCRIPTS / "kmv.py"]] * 2)
    yield {"first run s": first, "second run s": second}
