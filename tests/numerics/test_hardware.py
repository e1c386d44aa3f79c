"""What can be shown about GPUs, several devices and 32-bit floats on a machine with one CPU."""

import json
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from benchmarks import hardware, loop_steps
from jaxha.households.two_assets.generator import Drift
from jaxha.numerics import platform
from tests.support import ROOT, python


def lowered_for_cuda(function, *arguments):
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()


def host_calls(module):
    return re.findall(r"callback|lapack|infeed|outfeed|stablehlo\.send", re.sub(r"loc\(.*", "", module))


def assert_fit_for_cuda(function, *arguments):
    module = lowered_for_cuda(function, *arguments)
    assert not host_calls(module)
    assert all("HIGHEST" in product for product in re.findall(r"stablehlo\.dot_general.*", module))


@pytest.mark.slow
def test_solve_gradient_and_batch_lower_for_cuda_with_no_host_call(as_on_gpu):
    def solved(x):
        return ha.solve(ha.models.HANC(n_a=12, sigma=x))["K"]

    assert_fit_for_cuda(
        lambda x: (solved(x), jax.grad(solved)(x), jax.vmap(solved)(jnp.stack([x, x]))), jnp.array(2.0)
    )


@pytest.mark.slow
def test_paths_and_the_toolbox_lower_for_cuda_with_no_host_call(as_on_gpu):
    model, grid = ha.models.HANK(n_a=12, n_z=2), np.linspace(0, 1, 9)

    def everything(x):
        equilibrium = ha.solve(model.replace(sigma=x))
        path = ha.transition(equilibrium, shocks={"Z": x * np.ones(5)})
        saver = {"households": ha.models.HANC(n_a=12, sigma=x), "r": 0, "w": 1}
        return (
            jax.grad(lambda size: ha.transition(equilibrium, shocks={"Z": size * np.ones(5)})["Y"][0])(x),
            ha.welfare(path).gain.overall,
            ha.simulate_panel(equilibrium, jax.random.key(0), households=4, T=3),
            ha.solve_policy(**saver, method="vfi"),
            ha.solve_life_cycle(**saver, profile=[1, 1]),
            ha.solve(ha.models.TwoAssetFixed(n_a=5, n_b=6, sigma=x))["A"],
            ha.solve_stopping(grid=grid, drift=0, volatility=1, payoff=grid, stop_value=1, rho=x),
        )

    assert not host_calls(lowered_for_cuda(lambda x: jax.tree.leaves(everything(x)), jnp.array(2.0)))


@pytest.mark.slow
def test_no_hint_for_the_cpu_reaches_cuda_even_from_a_trace_for_the_cpu():
    equilibrium = jax.eval_shape(ha.solve, ha.models.ContinuousAiyagari(n_a=12))
    traced = jax.jit(lambda e: ha.transition(e, shocks={"rho": np.zeros(9)}).results).trace(equilibrium)
    hints = ["xla_cpu" in traced.lower(lowering_platforms=(name,)).as_text() for name in ("cpu", "cuda")]
    assert hints == [True, False]


def test_loop_steps_are_counted_through_nested_and_batched_loops():
    def halvings(x):
        def halve(x):
            return jax.lax.fori_loop(0, 3, lambda _, x: x, jax.lax.cond(x > 1, lambda: x / 2, lambda: x))

        return jax.lax.while_loop(lambda x: x > 1, halve, x)

    assert loop_steps.count(halvings, 8.0) == 3 * (1 + 3)
    assert loop_steps.count(jax.vmap(halvings), jnp.array([2.0, 32.0])) == 5 * (1 + 3)


@pytest.mark.slow
def test_a_solve_on_a_gpu_takes_under_a_thousand_steps_in_sequence():
    assert 100 < hardware.depth(hardware.capital, ha.models.HANC()) < 1000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxha.GridWarning", "ignore:the identity")
def test_the_benchmark_compares_both_sets_of_algorithms():
    # One asset stands in for two, which are compared below.
    tasks = hardware.tasks(2, 12, ha.models.HANCGov(n_a=12), T=9)
    rows = list(hardware.compare(tasks, repeats=1))
    assert len(rows) == 4 and all(row["gap"] < 1e-6 and row["times faster"] > 0 for row in rows)


def test_the_benchmark_refuses_answers_that_differ():
    with pytest.raises(AssertionError, match="odd: the two sides differ"):
        list(hardware.compare({"odd": lambda: lambda: 1.0 + platform.is_parallel()}))


def test_the_search_for_host_calls_finds_one():
    lowered = jax.jit(lambda x: jax.pure_callback(np.sin, x, x)).lower(jnp.ones(2))
    assert host_calls(lowered.as_text())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxha.GridWarning", "ignore:the identity")
@pytest.mark.parametrize(
    ("model", "result"),
    [
        (ha.models.ContinuousAiyagari(n_a=12, a_max=2, hours=True), "K"),
        (ha.models.TwoAssetKinked(n_a=6, n_b=9), "A"),
    ],
    ids=["one asset", "two assets"],
)
def test_gpu_algorithms_in_continuous_time_lower_for_cuda_and_agree_with_the_cpus(model, result):
    def solved(sigma):
        return ha.solve(model.replace(sigma=sigma), tol=1e-12)[result]

    def on_cpu(sigma):
        return solved(sigma), (solved(sigma + 1e-4) - solved(sigma - 1e-4)) / 2e-4

    sigmas, batch = model.sigma * np.array([1, 1.1, np.nan]), jax.jit(jax.vmap(jax.value_and_grad(solved)))
    with platform.algorithms("gpu"):
        assert_fit_for_cuda(batch, sigmas)
        found = np.transpose(batch(sigmas))
    assert_allclose(found[:2], [on_cpu(sigma) for sigma in sigmas[:2]], rtol=1e-6)
    assert np.isnan(found[2]).all()


@pytest.mark.slow
def test_two_asset_steps_in_time_agree_between_gpu_and_cpu_algorithms(request):
    rng = np.random.default_rng(0)
    a_speed, b_speed, values, mass = rng.normal(size=(4, 2, 9, 11))
    grids = np.linspace(0, 1, 9) ** 3, np.linspace(0, 1, 11) ** 2

    def steps():
        def paired(scale):
            drift = Drift.of([scale * a_speed, -a_speed / 5], [scale * b_speed], *grids)
            backward, forward = drift.resolvent(3.0)(values), drift.resolvent(3.0, transposed=True)(mass)
            return jnp.stack([(mass * backward).sum(), (forward * values).sum()])

        return jax.jit(lambda x: (paired(x), jax.jacrev(paired)(x)))(1.0)

    swept = np.array(steps())
    request.getfixturevalue("as_on_gpu")
    assert_allclose(swept, steps(), rtol=1e-9)
    assert_allclose(swept[:, 0], swept[:, 1], rtol=1e-9)


@pytest.mark.slow
def test_sweep_is_sharded_over_several_devices():
    script = """
import json, jax, jaxha as ha
from jaxha.experiments import chunks
program, used = chunks._chunk.whole, set()
def spy(*arguments, **options):
    solved = program(*arguments, **options)
    used.update(shard.device.id for shard in solved["r"].addressable_shards if shard.data.size == 2)
    return solved
chunks._chunk.whole = spy
class Limited(ha.models.Ramsey):
    def is_admissible(self, results):
        return results["r"] < 0.5
dataset = ha.sweep(Limited(), beta=[0.9, 0.92, 0.5, 0.94, 0.96, 0.98, 0.99], results=["r"], chunk_size=5)
print(json.dumps([sorted(used), dataset["r"].values.tolist()]))
"""
    used, rates = json.loads(python("-c", script, JAX_NUM_CPU_DEVICES="3").stdout)
    assert used == [0, 1, 2]
    assert_allclose(rates, 1 / np.array([0.9, 0.92, np.nan, 0.94, 0.96, 0.98, 0.99]) - 1, atol=1e-8)


@pytest.mark.slow
def test_32_bit_floats_solve_to_their_own_tolerance():
    script = """
import jax, jaxha as ha
K, slope = jax.value_and_grad(lambda sigma: ha.solve(ha.models.HANC(sigma=sigma))["K"])(2.0)
print(K.dtype, K, slope)
"""
    dtype, capital, slope = python("-c", script, JAX_ENABLE_X64="0").stdout.split()
    expected = (
        ha.solve(ha.models.HANC(sigma=2.00001))["K"] - ha.solve(ha.models.HANC(sigma=1.99999))["K"]
    ) / 2e-5
    assert dtype == "float32" and float(capital) == pytest.approx(2.77514417, rel=1e-4)
    assert float(slope) == pytest.approx(float(expected), rel=1e-2)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a GPU")
def test_benchmark_says_plainly_that_there_is_no_gpu():
    command = [sys.executable, "-m", "benchmarks", "hardware", "--device", "gpu"]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert ended.returncode == 1 and "no GPU" in ended.stderr
