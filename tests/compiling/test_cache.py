"""The disk cache and the sign of life, in processes of their own, as users meet them."""

import io
import json
import os
import shutil
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxha as ha
from jaxha.compiling import cache, fingerprints, notice
from jaxha.compiling.fingerprints import fingerprint
from jaxha.compiling.programs import Program

SCRIPT = """
import json, jax, jaxha as ha
{before}
events = []
note = lambda event, _, fun_name="", **__: events.append(event + fun_name)
jax.monitoring.register_event_duration_secs_listener(note)
LEVEL = {level}
class Line(ha.Model):
    y: float = 1.0
    def prices(self, v):
        v.x = {equation}
x = float(ha.solve(Line())["x"])
{after}
# The one named jaxha_trace only hands its arguments on.
compiled = [e for e in events if "backend_compile_durationjit(jaxha" in e and "jaxha_trace" not in e]
print(json.dumps([x, len(compiled), ha.__file__]))
"""


@pytest.fixture
def run(tmp_path):
    """Runs the script in silence, and gives its answer, how many programs it compiled, and its jaxha."""

    def run(level=1.0, equation="2 * LEVEL", before="", after="", **settings):
        script = SCRIPT.format(level=level, equation=equation, before=before, after=after)
        environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
        environment |= {"XDG_CACHE_HOME": str(tmp_path), **settings}
        # Under a limit on file size, Python 3.11 would leave truncated bytecode behind.
        ended = subprocess.run(
            [sys.executable, "-Bc", script], env=environment, cwd=tmp_path, capture_output=True
        )
        assert ended.returncode == 0 and not ended.stderr, ended.stderr
        return json.loads(ended.stdout)

    return run


@pytest.mark.slow
def test_a_second_run_compiles_nothing_and_damage_heals(run, tmp_path):
    (tmp_path / "jaxha").mkdir(mode=0o755)
    with ThreadPoolExecutor(2) as pool:
        assert [answer[0] for answer in pool.map(run, [1.0, 1.0])] == [2, 2]
    assert run()[:2] == [2, 0]
    assert stat.S_IMODE((tmp_path / "jaxha").stat().st_mode) == 0o700
    for k, entry in enumerate((tmp_path / "jaxha").iterdir()):
        entry.write_bytes(entry.read_bytes()[:-9] + b"different" * (k % 2))
    answer, compiled, _ = run()
    assert answer == 2 and compiled > 0
    assert run()[:2] == [2, 0]


@pytest.mark.slow
def test_another_setting_of_jax_does_not_spoil_the_entries(run):
    settings = [{}, *[{"JAX_TRACEBACK_FILTERING": "off"}] * 2]
    assert [run(equation="jax.numpy.exp(v.y - 1)", **setting)[0] for setting in settings] == [1, 1, 1]


@pytest.mark.slow
def test_a_program_that_calls_lapack_runs_from_the_cache(run):
    equation = "jax.numpy.linalg.solve(jax.numpy.eye(4) + v.y, jax.numpy.ones(4))[0]"
    first, second = (run(equation=equation) for _ in range(2))
    assert [first[0], second[0]] == pytest.approx([0.2, 0.2]) and first[1] > second[1] == 0


@pytest.mark.slow
@pytest.mark.parametrize("devices", [1, 2])
def test_a_long_sweep_runs_from_the_cache(run, devices):
    sweep = "x = ha.sweep(Line(), y=range(20))['x'].values.tolist()"
    first, second = (run(equation="2 * v.y", after=sweep, JAX_NUM_CPU_DEVICES=str(devices)) for _ in range(2))
    assert first[0] == second[0] == list(range(0, 40, 2)) and first[1] > second[1] == 0


@pytest.mark.slow
def test_a_changed_equation_global_or_version_is_never_stale(run, tmp_path):
    assert [run()[0], run(level=3.0)[0], run(equation="5 * LEVEL")[0]] == [2, 6, 5]
    copy = tmp_path / "next" / "jaxha"
    shutil.copytree(Path(ha.__file__).parent, copy)
    source = copy / "equilibrium" / "assembly.py"
    source.write_text(source.read_text().replace("jnp.where(ok, 1.0,", "jnp.where(ok, 7.0,"))
    answer, _, used = run(PYTHONPATH=str(copy.parent))
    assert (answer, Path(used).parent) == (14, copy)


@pytest.mark.parametrize("switch", [{"JAXHA_CACHE": "off"}, {"JAX_ENABLE_COMPILATION_CACHE": "false"}])
def test_the_cache_can_be_turned_off(run, tmp_path, switch):
    assert run(**switch)[0] == 2 and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_it_yields_to_the_users_folder_whenever_that_is_set(run, tmp_path):
    choose = "jax.config.update('jax_compilation_cache_dir', '{}')".format
    run(before=choose("early"))
    assert [path.name for path in tmp_path.iterdir()] == ["early"]
    assert list((tmp_path / "early").glob("jaxha/jaxha*"))
    run(after=choose("late") + "; ha.solve(ha.models.Ramsey())")
    assert list((tmp_path / "late").glob("jaxha/jaxha*"))


@pytest.mark.slow
def test_what_jaxs_cache_holds_does_not_spoil_the_entries(run, tmp_path):
    settings = {"JAX_COMPILATION_CACHE_DIR": "own", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    again = partial(run, equation="jax.numpy.exp(v.y - 1)", **settings)
    assert again()[0] == 1
    shutil.rmtree(tmp_path / "own" / "jaxha")
    assert again()[0] == 1 and again()[:2] == [1, 0]


@pytest.mark.slow
def test_a_home_that_cannot_be_written_or_a_full_disk_does_no_harm(run, tmp_path):
    (tmp_path / "home").write_text("a file, in which not even root can make a folder")
    locked = {"XDG_CACHE_HOME": "", "HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    assert run(before="import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (99, 99))", **locked)[0] == 2
    (folder,) = tmp_path.glob("jaxha-cache-*")
    assert not list(folder.iterdir())
    assert run(**locked)[1] > 0 and run(**locked)[:2] == [2, 0]


def test_the_entries_used_least_recently_make_room(tmp_path):
    store = cache.Store(tmp_path)
    jax.config.update("jax_compilation_cache_max_size", 10_000)
    try:
        for k in range(30):
            store.put(str(k), bytes(1000))
            os.utime(next(tmp_path.glob(f"{k}-*")), (k, k))
            assert store.get("0") == bytes(1000)
            assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 10_000
    finally:
        jax.config.update("jax_compilation_cache_max_size", -1)
    assert store.get("29") and store.get("1") is None


def test_an_entry_that_is_whole_but_cannot_be_loaded_is_compiled_again(tmp_path, monkeypatch):
    store = cache.Store(tmp_path)
    monkeypatch.setattr(cache, "own_store", lambda: store)

    def doubled():
        return Program(lambda x: 2 * x, lambda x: 1)(3.0)

    assert doubled() == 6
    (key,) = [entry.name.rpartition("-")[0] for entry in tmp_path.iterdir()]
    store.put(key, b"no program")
    assert doubled() == 6 and store.get(key) != b"no program"


def test_an_unfamiliar_program_is_kept_and_never_taken_for_another(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "own_store", lambda: cache.Store(tmp_path))
    monkeypatch.setattr(fingerprints, "_of_jax", set)
    for place, read in [(2500, 0), (2501, 0), (2500, 1), (2500, 0)]:
        table = np.eye(1, 5000, place)
        program = Program(lambda *x, table=table, read=read: jnp.argmax(x[read] * table), lambda *x: 1)
        assert program.whole(1.0, -1.0) == (0 if read else place)
    called = Program(lambda x: jax.pure_callback(np.negative, x, x), lambda x: 1)
    assert called.whole(np.ones(())) == -1 and len(list(tmp_path.iterdir())) == 3


def test_traces_that_differ_in_anything_have_different_fingerprints():
    def of(function, x=np.ones((2, 2))):  # noqa: B008
        return fingerprint(jax.make_jaxpr(jax.jit(function))(x).jaxpr)

    def table(k):
        return lambda x: x.sum() * jnp.asarray(np.eye(1, 5000, k))

    def looped(c):
        return lambda x: jax.lax.while_loop(lambda x: x.sum() < 9, jax.jit(lambda x: x + c), x)

    functions = [
        *(table(k) for k in (2500, 2501)),
        *(looped(c) for c in (1.0, np.nextafter(1, 2), 0.0, -0.0)),
        *(partial(jnp.sum, axis=axis) for axis in (0, 1)),
        *(lambda x, mode=mode: x.at[3].get(mode=mode) for mode in ("clip", "fill")),
        lambda x: x - x.T,
        lambda x: x.T - x,
        lambda x: (x, -x),
        lambda x: (-x, x),
        jnp.sin,
        jnp.cos,
    ]
    found = [*map(of, functions), of(jnp.sin, np.ones(4)), of(jnp.sin, np.ones(4, np.float32))]
    assert None not in found and len(set(found)) == len(found)
    assert of(table(2500)) == found[0]
    assert of(lambda x: jax.pure_callback(np.sin, x, x)) is None


def test_what_another_user_wrote_is_not_run(tmp_path, monkeypatch):
    store = cache.Store(tmp_path)
    store.put("key", b"code")
    assert store.get("key") == b"code"
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert store.get("key") is None and cache._private_folder() is None


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_compilation_shows_life_where_someone_watches(monkeypatch, is_terminal):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda self: is_terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(notice, "_PATIENCE", 0)

    def linger(event, *_, fun_name, **__):
        for _ in range(100 if is_terminal else 8):
            if "backend_compile" in event and "jaxha_trace" not in fun_name and not screen.getvalue():
                time.sleep(0.1)

    jax.monitoring.register_scalar_listener(linger)
    try:
        Program(lambda x: jnp.sin(x), lambda x: 1)(1.0)
    finally:
        jax.monitoring.unregister_scalar_listener(linger)
    assert ("jaxha: compiling" in screen.getvalue()) == is_terminal
    assert not screen.getvalue().rstrip("\r").rpartition("\r")[2].strip()
