import gc
import os
from pathlib import Path

import jax
import pytest

import jaxha as ha
from jaxha.compiling import cache
from jaxha.numerics import platform

_HASTE = "--xla_cpu_parallel_codegen_split_count=1 --xla_llvm_disable_expensive_passes=true"


def pytest_configure(config):
    # Workers fill the cores already, so more threads in BLAS, or in XLA below, would only wait on each other.
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Compiling is most of the suite's time, so it runs unoptimised programs, except under `-m optimised` and
    # in child processes. Workers and later runs share what is compiled.
    if not config.option.markexpr.startswith("optimised"):
        jax.config.update("jax_disable_most_optimizations", True)
        old_emitters = " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("XLA_FLAGS", _HASTE + old_emitters)
            if hasattr(config, "workerinput"):
                patch.setenv("PJRT_NPROC", "1")
            jax.numpy.zeros(1).block_until_ready()
    # Source locations in programs, and searches for garbage among traces, each cost about a tenth.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    # Tests share small models, so none should be traced twice.
    os.environ["JAXHA_PROGRAMS"] = "10000"
    gc.set_threshold(200_000, 50, 1000)
    # Before anything is traced, since the first choice of algorithms has all traced again.
    platform.algorithms("cpu")
    # JAX's cache serves in place of jaxha's, so that `compilations` sees the same in a first run and a later.
    cache.own_store = lambda: None
    if hasattr(config, "cache"):
        jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir("jax")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


@pytest.fixture(scope="session")
def hanc():
    return ha.solve(ha.models.HANC())


@pytest.fixture
def as_on_gpu():
    """Trace programs with the algorithms that a GPU gets."""
    with platform.algorithms("gpu"):
        yield


@pytest.fixture
def compilations():
    """The list of programs compiled, or fetched from the cache, during a test."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details.get("fun_name", ""))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(autouse=True)
def _keep_the_users_cache_folder_clean(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp()))


@pytest.fixture(autouse=True, scope="module")
def _stay_within_the_limit_on_memory_maps():
    """Each compiled kernel takes some, and Linux allows a process 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()
