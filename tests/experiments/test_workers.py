"""Sweeps on processes and clusters that go wrong."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, nullcontext

import equinox as eqx
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.cli.app import run
from jaxha.experiments import chunks
from jaxha.numerics import platform
from tests.support import ROOT

RAMSEY = ha.models.Ramsey()
ALPHAS = np.linspace(0.2, 0.4, 24)
SPAWN = multiprocessing.get_context("spawn")
PIPED = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
LOOPBACK = {
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}


@pytest.fixture(scope="module")
def pool():
    """One process, which starts in 32 bits."""
    with ProcessPoolExecutor(1, SPAWN) as pool:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("JAX_ENABLE_X64", "0")
            pool.submit(int).result()
        yield pool


def script_model():
    """A model that no worker can import, with each thing that a class may hold. It has r = 3 rho + 0.001."""

    class Wedge(eqx.Module):
        size: float

        def __call__(self, rate):
            return rate + self.size

    class Impatient(ha.models.Ramsey):
        rho: float = 0.01

        def __post_init__(self):
            self.beta = 1 / (1 + self.rate())

    class Wedged(Impatient):
        is_wedged: bool = eqx.field(static=True, default=False)
        scale: Callable = eqx.field(static=True, default=abs)
        wedge: Wedge = eqx.field(default_factory=lambda: Wedge(0.001))

        def rate(self):
            return self.wedge(self.scale(self.rho)) if self.is_wedged else self.rho

    return Wedged(is_wedged=True, scale=lambda rho: 3 * rho)


def test_worker_solves_a_scripts_model_in_the_clients_precision(pool, monkeypatch):
    # The worker's program is the client's, so nothing is solved again here.
    monkeypatch.setattr(chunks, "differing", None)
    dataset = ha.sweep(script_model(), rho=[0.01, 0.05], executor=pool)
    assert_allclose(dataset["r"], [0.031, 0.151], rtol=1e-8)
    assert np.abs(dataset["residual_euler"]).max() < 1e-10


class Line(ha.Model):
    x: float = 1.0

    def prices(self, v):
        v.y = 2 * self.x


def edited(equation):
    """What `Line` becomes if its file is edited after the workers have started."""
    return type("Line", (ha.Model,), {"__annotations__": {"x": float}, "x": 1.0, "prices": equation})


def test_worker_with_another_copy_of_the_model_is_refused_unless_it_agrees(pool, monkeypatch, tmp_path):
    def sweep_edited(equation, **options):
        model = edited(lambda self, v: setattr(v, "y", equation(self.x)))
        model.__module__ = __name__
        monkeypatch.setattr(sys.modules[__name__], "Line", model)
        return ha.sweep(model(), x=[2.0, 3.0], executor=pool, **options)

    assert list(sweep_edited(lambda x: x + x)["y"]) == [4, 6]
    with pytest.raises(BrokenExecutor, match=r"^a worker's Line gives another y than this process's"):
        sweep_edited(lambda x: x * x, checkpoint=tmp_path)
    assert not list(tmp_path.glob("chunk-*"))


def test_worker_says_what_chunks_suit_its_device(pool, tmp_path):
    with platform.algorithms("gpu"):
        dataset = ha.sweep(Line(), x=np.arange(100), executor=pool, checkpoint=tmp_path)
    assert len(list(tmp_path.glob("chunk-*"))) == 1 and list(dataset["y"]) == list(range(0, 200, 2))


def test_worker_with_another_version_is_named(pool, monkeypatch):
    message = f"it has jaxha {ha.__version__}, and this process has 9.9"
    monkeypatch.setattr(ha, "__version__", "9.9")
    with pytest.raises(BrokenExecutor, match=message):
        ha.sweep(RAMSEY, alpha=ALPHAS, executor=pool)


def test_model_that_cannot_be_sent_is_named(pool):
    lock = threading.Lock()
    model = edited(lambda self, v: setattr(v, "y", self.x + lock.locked()))
    with pytest.raises(ValueError, match=r"^Line, or a global that it reads, cannot be sent.*lock"):
        ha.sweep(model(), x=[1.0], executor=pool)


class DiesAtTheThirdChunk(ProcessPoolExecutor):
    chunks = 0

    def submit(self, *task):
        self.chunks += 1
        return super().submit(*((os._exit, 1) if self.chunks == 3 else task))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_pool_that_forks_is_refused_with_the_mend():
    pool = ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork"))
    with pool, pytest.raises(ValueError, match=r'get_context\("spawn"\)'):
        ha.sweep(RAMSEY, alpha=ALPHAS, executor=pool)


@pytest.mark.parametrize("executor", [4, "tcp://127.0.0.1:8786", ProcessPoolExecutor])
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(ValueError, match="executor must be"):
        ha.sweep(RAMSEY, alpha=ALPHAS, executor=executor)


@pytest.mark.slow
def test_killed_process_says_how_to_resume(tmp_path):
    message = "^a worker was killed.*16 of 24 points were done. Run the same sweep again to resume from"
    with DiesAtTheThirdChunk(1, SPAWN) as pool, pytest.raises(BrokenProcessPool, match=message):
        ha.sweep(RAMSEY, alpha=ALPHAS, executor=pool, checkpoint=tmp_path)
    assert len(list(tmp_path.glob("chunk-*"))) == 2
    xr.testing.assert_allclose(
        ha.sweep(RAMSEY, alpha=ALPHAS, checkpoint=tmp_path), ha.sweep(RAMSEY, alpha=ALPHAS)
    )


@contextmanager
def cluster_without_jaxha(workers):
    """The address and the process of a scheduler and its workers."""
    script = f"""
import signal, sys, time, distributed
sys.modules["jaxha"] = None
cluster = distributed.LocalCluster(n_workers={workers}, processes=False, protocol="tcp", **{LOOPBACK})
signal.signal(signal.SIGTERM, lambda *_: cluster.close())
print(cluster.scheduler_address, flush=True)
time.sleep(300)
"""
    with subprocess.Popen([sys.executable, "-c", script], **PIPED) as scheduler:
        try:
            yield scheduler.stdout.readline().strip(), scheduler
        finally:
            scheduler.kill()


@contextmanager
def worker_of(address):
    options = "--nthreads 1 --no-nanny --no-dashboard --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *options.split()]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as worker:
        try:
            yield worker
        finally:
            worker.kill()


@pytest.mark.slow
def test_dask_worker_that_lacks_jaxha_is_named(capsys):
    with cluster_without_jaxha(workers=1) as (address, _):
        assert run(["sweep", "ramsey", "--over", "alpha=0.3,0.4", "--scheduler", address]) == 1
    error = capsys.readouterr().err.splitlines()[-1]
    assert error.startswith("error: a worker cannot take part (No module named 'jaxha")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("workers", "sign_of_life", "ending"),
    [
        (0, "waiting for workers", signal.SIGKILL),
        (0, "waiting for workers", signal.SIGTERM),
        (1, "of 400000 points", signal.SIGKILL),
    ],
    ids=["killed while empty", "closed while empty", "killed at work"],
)
def test_cluster_shows_what_it_waits_for_and_its_loss_is_one_line(workers, sign_of_life, ending, tmp_path):
    with (
        cluster_without_jaxha(workers=0) as (address, scheduler),
        worker_of(address) if workers else nullcontext(),
    ):
        command = f"-m jaxha sweep ramsey --over alpha=0.2:0.4:400000 --scheduler {address} --checkpoint"
        with subprocess.Popen([sys.executable, *command.split(), tmp_path], **PIPED) as sweep:
            assert any(sign_of_life in line for line in iter(sweep.stderr.readline, ""))
            scheduler.send_signal(ending)
            (line,) = [line for line in sweep.stderr if not line.startswith("sweep: ")]
    assert sweep.returncode == 1 and line.startswith(f"error: the Dask scheduler at {address} was lost")
    assert line.endswith(f"Run the same sweep again to resume from {tmp_path}\n")


@pytest.mark.slow
def test_dask_cluster_that_loses_a_worker_and_whose_scheduler_lacks_jaxha(tmp_path):
    from distributed import Client

    alphas, finished_when_killed = np.linspace(0.2, 0.4, 2000), []
    (tmp_path / "mine.py").write_text(
        "import jaxha\nclass Mine(jaxha.models.Ramsey):\n    delta: float = 0.1"
    )
    with (
        cluster_without_jaxha(workers=0) as (address, _),
        worker_of(address) as victim,
        worker_of(address),
        Client(address) as client,
    ):

        def kill_mid_run():
            deadline = time.monotonic() + 120
            while time.monotonic() < deadline and not list(tmp_path.glob("kept/chunk-*")):
                time.sleep(0.01)
            victim.kill()
            finished_when_killed.append(len(list(tmp_path.glob("kept/chunk-*"))))

        client.wait_for_workers(2)
        threading.Thread(target=kill_mid_run).start()
        dataset = ha.sweep(RAMSEY, alpha=alphas, executor=client, checkpoint=tmp_path / "kept")
        assert (
            run(["sweep", f"{tmp_path}/mine.py:Mine", "--over", "alpha=0.3,0.4", "--scheduler", address]) == 0
        )
    assert 0 < finished_when_killed[0] < 250
    xr.testing.assert_allclose(dataset, ha.sweep(RAMSEY, alpha=alphas), 1e-8, 1e-9)


class Deadly(ha.Model):
    """Kills any process but the one whose id it holds."""

    home: int = 0
    x: float = 1.0

    def markets(self, v):
        if os.getpid() != self.home:
            os._exit(1)
        v.y = self.x
        return {}


@pytest.mark.slow
def test_chunk_that_kills_every_dask_worker(monkeypatch):
    import dask
    from distributed import Client, KilledWorker, LocalCluster

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, **LOOPBACK) as cluster,
        Client(cluster) as client,
        pytest.raises(KilledWorker, match=r"^each worker .* died.* with a checkpoint folder") as caught,
    ):
        ha.sweep(Deadly(home=os.getpid()), x=[1, 2], executor=client)
    assert isinstance(caught.value, BrokenExecutor)
