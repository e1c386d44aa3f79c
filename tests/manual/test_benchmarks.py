"""The benchmarks do what their page says. Nothing here depends on how long anything takes."""

import os

import jax
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from benchmarks import gradient, harness


def test_sides_alternate_and_jaxha_also_runs_on_one_core():
    calls, cores = [], len(os.sched_getaffinity(0))

    def side(name):
        return lambda: calls.append((name, len(os.sched_getaffinity(0)))) or name

    ours, theirs, row = harness.race(side("ours"), side("theirs"), 3, warm_up=side("brief"), equal_cores=True)
    one_round = [("ours", cores)] * 2 + [("theirs", cores)] * 2 + [("ours", 1)] * 2
    assert calls == [("ours", cores), ("brief", cores), *one_round * 3]
    assert (ours, theirs) == ("ours", "theirs") and {"cores busy", "times faster on one core"} <= set(row)
    with pytest.raises(ValueError, match="three runs"):
        harness.race(side("ours"), side("theirs"), 1)


@pytest.mark.slow
def test_the_baseline_finds_the_same_gradient():
    model = ha.models.HANC()
    ours = jax.grad(lambda model: ha.solve(model)["K"])(model)
    assert_allclose(gradient.peer_gradient(model), gradient.flat(ours), rtol=1e-4)
