"""jaxha leaves JAX as it finds it, and gives the same numbers without JAX's unstable names."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxha as ha
from jaxha.compiling import linear
from jaxha.numerics import dependence, internals
from tests.compiling.test_compiling import Taxed
from tests.support import ROOT

BESIDE = """
import json, os, sys, jax, jax.numpy as jnp
# Equinox imports this, and JAX 0.12 then forgets what it has compiled so far.
import jax.extend

def state():
    modules = {name: x for name, x in sys.modules.copy().items() if name.startswith(("jax.", "jaxlib"))}
    code = {(name, k): x for name, module in {"jax": jax, **modules}.items() for k, x in vars(module).items()}
    code |= {(key, k): x for key, c in code.items() if isinstance(c, type) for k, x in vars(c).items()}
    return {key: id(x) for key, x in code.items() if callable(x)} | jax.config.values | dict(os.environ), code

jnp.ones(1)
before, alive = state()
import jaxha as ha
compiled, hits = [], []
jax.monitoring.register_event_duration_secs_listener(lambda *_, fun_name="", **__: compiled.append(fun_name))

@jax.jit
def users_early(x): return jnp.sin(x)
@jax.jit
def users_late(x): return jnp.cos(x)

users_early(1.0)
assert "jit(users_early)" in compiled
compiled.clear()
K = float(ha.solve(ha.models.Ramsey(beta=0.9, delta=1, Gamma=1))["K"])
from jaxha.compiling import memory
memory._MOST_MAPPINGS = memory._State.next_count = 0
memory.make_room()
assert not memory._programs
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
users_early(1.0), users_late(1.0)
after, _ = state()
changed = [str(key) for key in before if after.get(key) != before[key]]
changed += [key for key in after if isinstance(key, str) and key not in before and key.isupper()]
print(json.dumps([K, changed, [name for name in compiled if "users_early" in name], sum(hits)]))
"""

WITHOUT = """
import importlib, json, sys, equinox, optax, jax, numpy as np

needed = {name: getattr(jax.core, name) for name in ("Tracer", "ShapedArray")}

def broken(*_, **__):
    raise RuntimeError("changed")

for name in ["core", "extend.core", "extend.core.primitives", "interpreters.ad", "interpreters.batching",
             "interpreters.mlir", "interpreters.partial_eval", "experimental.serialize_executable",
             "experimental.xla_metadata"]:
    module = importlib.import_module("jax." + name)
    for key in [key for key in vars(module) if not key.startswith("_")]:
        delattr(module, key) if sys.argv[1] == "removed" else setattr(module, key, broken)
    if sys.argv[1] == "removed":
        sys.modules["jax." + name] = None

import jaxha as ha
for name in ha.__all__:
    getattr(ha, name)
# Equinox and jaxlib use these themselves, and jaxha has looked for them by now.
vars(jax.core).update(needed)
"""

CAPITAL = (0.36 * 0.9) ** (1 / 0.64)


def printed(script, folder, *arguments, **settings):
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"HOME": str(folder), "TMPDIR": str(folder), **settings}
    environment["PYTHONPATH"] = str(ROOT)
    ended = subprocess.run(
        [sys.executable, "-c", script, *arguments],
        env=environment,
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 0, ended.stderr
    return json.loads(ended.stdout)


def test_a_solve_changes_nothing_in_jax_and_keeps_nothing_of_the_users(tmp_path):
    assert printed(BESIDE, tmp_path) == [pytest.approx(CAPITAL), ["jax_enable_x64"], [], 0]
    files = [path.relative_to(tmp_path) for path in tmp_path.rglob("*") if path.is_file()]
    assert files and all(str(path).startswith(".cache/jaxha/jaxha") for path in files)


@pytest.mark.slow
def test_the_users_own_cache_works_as_it_did(tmp_path):
    settings = {"JAX_COMPILATION_CACHE_DIR": "own", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    for hits in (0, 1):
        assert printed(BESIDE, tmp_path, **settings) == [pytest.approx(CAPITAL), ["jax_enable_x64"], [], hits]
    assert [path.name for path in tmp_path.iterdir()] == ["own"]
    assert len(list(tmp_path.glob("own/jit_users_*-cache"))) == 2


@pytest.mark.parametrize("fate", ["removed", pytest.param("broken", marks=pytest.mark.slow)])
def test_a_solve_and_its_gradient_need_no_unstable_name(tmp_path, fate):
    script = """
capital = lambda beta: ha.solve(ha.models.Ramsey(beta=beta, delta=1, Gamma=1))["K"]
print(json.dumps([float(x) for x in (capital(0.9), *jax.value_and_grad(capital)(0.9))]))
"""
    assert printed(WITHOUT + script, tmp_path, fate) == pytest.approx(
        [CAPITAL, CAPITAL, CAPITAL / 0.64 / 0.9]
    )


@pytest.mark.slow
def test_households_and_paths_need_none_and_what_cannot_be_checked_is_doubted(tmp_path):
    script = """
from tests.compiling.test_compiling import Taxed
path = ha.transition(ha.solve(Taxed()), shocks={"Z": 0.01 * 0.5 ** np.arange(150)}, linear=True)
print(json.dumps([int(path.kink_periods), path["K"].tolist()]))
"""
    doubted, K = printed(WITHOUT + script, tmp_path, "removed", JAX_DISABLE_MOST_OPTIMIZATIONS="1")
    # Of a class of its own, since other tests count what they compile for Taxed.
    steady = ha.solve(type("Apart", (Taxed,), {})())
    path = ha.transition(steady, shocks={"Z": 0.01 * 0.5 ** np.arange(150)}, linear=True)
    np.testing.assert_allclose(K, path["K"], rtol=1e-9)
    assert (doubted, path.kink_periods) == (150, 0)


def test_a_linear_map_is_the_same_without_its_primitive(monkeypatch):
    def apply(point, directions, wanted, transposed):
        return [point * (directions[0][:, None] + directions[1][:, ::-1] * jnp.array([2, 3]))]

    def image(x, y):
        return linear.linear(apply, jnp.float64(2), [x, y], [y], 1)[0]

    monkeypatch.setattr(linear, "_linear", None)
    for jacobian in (jax.jacfwd, jax.jacrev):
        by_x, by_y = jacobian(image, (0, 1))(jnp.ones(()), jnp.ones(2))
        assert (by_x.tolist(), by_y.tolist()) == ([2, 2], [[0, 4], [6, 0]])


def test_what_a_call_reads_is_the_cautious_guess_if_jax_cannot_tell(monkeypatch):
    first = jax.jit(lambda x, y: x)
    program = jax.make_jaxpr(lambda a, b, c, d: (first(a, b) + c, d + 1)[0])(1.0, 1.0, 1.0, 1.0).jaxpr
    assert dependence.inputs_read(program, if_unsure=True) == [True, False, True, False]
    monkeypatch.setattr(internals, "dce_jaxpr", None)
    assert dependence.inputs_read(program, if_unsure=True) == [True, True, True, False]
    assert dependence.inputs_read(program, if_unsure=False) == [False, False, True, False]


def test_the_source_keeps_to_jaxs_stable_names_but_for_one_file():
    def naming(pattern):
        sources = Path(ha.__file__).parent.rglob("*.py")
        return [path.name for path in sources if re.search(pattern, path.read_text())]

    assert naming(r"\b_src\b|clear_caches|jax\.monitoring|compilation_cache import") == []
    assert naming(r"jax(\.|\s+import\b.*\b)(core|extend|interpreters|experimental|lib)\b") == ["internals.py"]
    assert naming(r"config\.update") == ["_x64.py"]
