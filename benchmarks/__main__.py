"""Run benchmarks: `python -m benchmarks [NAME ...] [--device cpu|gpu] [--json FILE]`.

NAME.FUNCTION, as in toolbox.table, runs one part of a benchmark.
"""

import argparse
import importlib
import json
import os
import sys
from pathlib import Path

NAMES = [
    "sweep",
    "stationary",
    "startup",
    "scaling",
    "robustness",
    "gradient",
    "hardware",
    "precision",
    "continuous",
    "dynamics",
    "experiments",
    "stages",
    "decisions",
    "generations",
    "cycles",
    "estimation",
    "kinks",
    "smooth",
    "toolbox",
    "two_assets",
    "kmv",
    "kmv_startup",
    "kmv_timing",
]


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; all by default")
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the results here")
    arguments = parser.parse_args()
    if unknown := {name.partition(".")[0] for name in arguments.names} - set(NAMES):
        parser.error(f"no benchmark is called {', '.join(unknown)}")
    # So that the times to compile are those of a first run.
    os.environ["JAXHA_CACHE"] = "off"
    if arguments.device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"

    from benchmarks import harness

    record = {"machine": harness.machine()}
    if record["machine"]["backend"] != arguments.device:
        sys.exit("JAX finds no GPU here, so nothing was measured. Install the cuda12 or cuda13 extra on one.")
    harness.show("machine", [{"item": key, "value": value} for key, value in record["machine"].items()])
    for name in arguments.names or NAMES:
        module, _, part = name.partition(".")
        record[name] = list(getattr(importlib.import_module(f"benchmarks.{module}"), part or "run")())
        harness.show(name, record[name])
        if arguments.json:
            arguments.json.write_text(json.dumps(record, indent=2, default=float))


if __name__ == "__main__":
    main()
