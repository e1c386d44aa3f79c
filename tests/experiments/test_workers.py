"""Sweeps on processes and clusters that go wrong."""

import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest
import xarray as xr

import jaxha as ha
from tests.support import ROOT

RAMSEY = ha.models.Ramsey()
ALPHAS = np.linspace(0.2, 0.4, 24)
SPAWN = multiprocessing.get_context("spawn")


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


def test_killed_process_says_how_to_resume(tmp_path):
    message = "^a worker was killed.*16 of 24 points were done. Run the same sweep again to resume from"
    with DiesAtTheThirdChunk(1, SPAWN) as pool, pytest.raises(BrokenProcessPool, match=message):
        ha.sweep(RAMSEY, alpha=ALPHAS, executor=pool, checkpoint=tmp_path)
    assert len(list(tmp_path.glob("chunk-*"))) == 2
    xr.testing.assert_allclose(
        ha.sweep(RAMSEY, alpha=ALPHAS, checkpoint=tmp_path), ha.sweep(RAMSEY, alpha=ALPHAS)
    )


@pytest.mark.slow
@pytest.mark.extended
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
    scheduler_script = (
        "import signal, time, distributed; "
        f"c = distributed.LocalCluster(n_workers={workers}, threads_per_worker=1, processes=False, "
        "protocol='tcp', host='127.0.0.1', dashboard_address='127.0.0.1:0'); "
        "signal.signal(signal.SIGTERM, lambda *_: c.close()); "
        "print(c.scheduler_address, flush=True); time.sleep(120)"
    )
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", scheduler_script], **piped) as scheduler:
        try:
            address = scheduler.stdout.readline().strip()
            command = f"-m jaxha sweep ramsey --over alpha=0.2:0.4:400000 --scheduler {address} --checkpoint"
            with subprocess.Popen([sys.executable, *command.split(), tmp_path], **piped) as sweep:
                assert any(sign_of_life in line for line in iter(sweep.stderr.readline, ""))
                scheduler.send_signal(ending)
                (line,) = [line for line in sweep.stderr if not line.startswith("sweep: ")]
        finally:
            scheduler.kill()
    assert sweep.returncode == 1 and line.startswith(f"error: the Dask scheduler at {address} was lost")
    assert line.endswith(f"Run the same sweep again to resume from {tmp_path}\n")


class Deadly(ha.Model):
    """Kills any process but the one whose id it holds."""

    home: int = 0
    x: float = 1.0

    def markets(self, v):
        if os.getpid() != self.home:
            os._exit(1)
        return {}


@pytest.mark.slow
def test_chunk_that_kills_every_dask_worker(monkeypatch):
    import dask
    from distributed import Client, KilledWorker, LocalCluster

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    local = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(**local) as cluster,
        Client(cluster) as client,
        pytest.raises(KilledWorker, match=r"^each worker .* died.* with a checkpoint folder") as caught,
    ):
        ha.sweep(Deadly(home=os.getpid()), x=[1, 2], executor=client)
    assert isinstance(caught.value, BrokenExecutor)
