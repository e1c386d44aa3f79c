"""Programs at the limits of the machine and of JAX: memory, Ctrl-C, and features that users bring."""

import gc
import sys
from collections import OrderedDict
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.backend import get_backend

import jaxha as ha
from jaxha.compiling import compiler, memory
from jaxha.compiling.programs import Program, part
from tests.support import python

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.fixture
def clearings(monkeypatch):
    """Has each clearing noted and not done, and keeps other tests' programs out of reach."""
    noted = []
    monkeypatch.setattr(memory, "_clear_own_functions", lambda: noted.append(True))
    monkeypatch.setattr(memory, "_programs", OrderedDict())
    monkeypatch.setattr(memory, "_State", type("State", (memory._State,), {"dropped": 0, "lasting": 0}))
    return noted


def test_only_the_programs_used_last_stay_in_memory(clearings, monkeypatch):
    traced = []

    def summed(x):
        traced.append(x.size)
        return part(lambda: x.sum(), "sum")()

    monkeypatch.setenv("JAXHA_PROGRAMS", "3")
    monkeypatch.setattr(memory, "_MOST_DROPPED", 3)
    program = Program(summed, lambda x: 1)
    for n in range(2, 8):
        assert program(np.ones(1)) == 1 and program(np.ones(n)) == program.whole(np.ones(n)) == n
    gc.collect()
    live = [executable.hlo_modules()[0].name for executable in get_backend().live_executables()]
    assert (live.count("jit_jaxha_part_sum"), live.count("jit_jaxha_program_summed")) == (3, 2)
    assert program(np.ones(2)) == 2 and traced == [*range(1, 8), 2] and len(clearings) == 1

    monkeypatch.setenv("JAXHA_PROGRAMS", "many")
    with pytest.raises(ValueError, match="JAXHA_PROGRAMS must be a whole number"):
        program(np.ones(9))


@on_linux
def test_all_is_cleared_once_near_the_systems_limit_on_mappings(clearings, monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "_MAPPINGS_ALLOWED", tmp_path / "limit")
    for room, cleared in [(3, 0), (1.2, 1), (1.2, 1)]:
        (tmp_path / "limit").write_text(str(int(room * memory._mappings())))
        memory.kept(object(), object)
        before = len(clearings)
        memory.make_room()
        assert len(clearings) == cleared and bool(memory._programs) == (cleared == before)


def test_only_jaxhas_own_jitted_functions_are_cleared(monkeypatch):
    traced = []

    def jitted(module):
        def function():
            traced.append(module)

        function.__module__ = module
        return jax.jit(function)

    holder = SimpleNamespace(ours=jitted("jaxha.some"), imported=jitted("jax.numpy"))
    modules = {"jaxha.some": holder, "users": SimpleNamespace(theirs=jitted("users"))}
    monkeypatch.setattr(memory, "sys", SimpleNamespace(modules=modules))
    for _ in range(2):
        holder.ours(), holder.imported(), modules["users"].theirs()
        memory._clear_own_functions()
    assert traced == ["jaxha.some", "jax.numpy", "users", "jaxha.some"]


def test_lack_of_memory_says_what_to_make_smaller(monkeypatch):
    def fail(*_):
        raise jax.errors.JaxRuntimeError("INTERNAL: Error dispatching: Out of memory allocating 99 bytes.")

    monkeypatch.setattr(compiler.Executable, "__call__", fail)
    with pytest.raises(MemoryError, match=r"with 6,300 states of the households. Use fewer asset nodes"):
        ha.solve(ha.models.HANC())


@on_linux
@pytest.mark.slow
def test_process_that_is_short_of_memory_goes_on_and_one_that_is_interrupted_ends():
    """The second program would run for centuries."""
    script = """
import resource, signal, jax, jax.numpy as jnp
from jaxha.compiling.programs import Program
greedy = Program(lambda x, *, n: jnp.sort(x * jnp.arange(n))[1], lambda x, n: n, ("n",))
endless = Program(lambda x, n: jax.lax.fori_loop(0, n, lambda _, x: jnp.sin(x) + 1, x), lambda x, n: 1)
greedy(1.0, n=9)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9, used + 10**9))
try:
    greedy(1.0, n=2 * 10**8)
except MemoryError as error:
    print(error)
x = endless(jnp.ones(10_000), 1)
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.2)
try:
    endless(x, 10**15)
except KeyboardInterrupt:
    print("interrupted")
signal.signal(signal.SIGALRM, signal.SIG_DFL)
signal.alarm(120)
"""
    short, interrupted = python("-c", script).stdout.splitlines()
    assert short.startswith("out of memory, with 200,000,000 states") and interrupted == "interrupted"


def test_a_sound_model_passes_the_hunt_for_nans():
    def capital(beta):
        return ha.solve(ha.models.Ramsey(beta=beta, delta=1, Gamma=1))["K"]

    exact = (0.36 * 0.9) ** (1 / 0.64)
    with jax.debug_nans(True), jax.debug_infs(True):
        assert jax.value_and_grad(capital)(0.9) == pytest.approx((exact, exact / 0.64 / 0.9))
        assert ha.sweep(ha.models.Ramsey(), beta=[0.9])["r"] == pytest.approx(1 / 0.9 - 1)


@pytest.mark.parametrize("place", ["residual", "result"])
def test_equation_with_a_custom_vjp_is_refused_with_the_mend(place):
    def economy(square):
        class Root(ha.Model):
            def unknowns(self):
                return {"x": ha.Unknown(1.0, lower=0)}

            def markets(self, v):
                v.square = square(v.x)
                return {"root": (v.square if place == "residual" else v.x**2) - 4}

        return Root()

    backward = jax.custom_vjp(jnp.square)
    backward.defvjp(lambda x: (x**2, x), lambda x, dy: (2 * x * dy,))
    with pytest.raises(TypeError, match=r"Give the function a jax\.custom_jvp"):
        ha.solve(economy(backward))
    forward = jax.custom_jvp(lambda x: x**2)
    forward.defjvps(lambda dx, _, x: 2 * x * dx)
    assert ha.solve(economy(forward))["x"] == pytest.approx(2)
