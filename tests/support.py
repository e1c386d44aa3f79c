"""Places and small helpers that tests in several folders use."""

import os
import subprocess
import sys
from pathlib import Path

import jax
from numpy.testing import assert_array_equal

import jaxha as ha

ROOT = Path(__file__).parents[1]
DATA, EXAMPLES = ROOT / "tests" / "data", ROOT / "examples"


def python(*arguments, **environment):
    env = {**os.environ, **environment}
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=env, check=True)


def reloaded(result, folder, **options):
    ha.save(result, folder / "result.nc")
    return ha.load(folder / "result.nc", **options)


def assert_same(ours, theirs):
    assert jax.tree.structure(ours) == jax.tree.structure(theirs)
    jax.tree.map(assert_array_equal, ours, theirs)
