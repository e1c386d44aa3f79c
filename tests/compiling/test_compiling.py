"""Programs that are run in parts give what the whole gives, and compile each part once."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.compiling import compiler, traces
from jaxha.compiling.programs import Program, part
from jaxha.numerics import platform


def tangled(x, *, power):
    """Parts inside each kind of control flow, with constants, dead code and a value passed through."""
    scale = np.arange(3.0)
    halve = part(lambda y: (y / 2 + scale * x[0] / 100, y.sum()), "halve")
    rare = part(lambda y: y**power, "rare")
    small, count = lax.while_loop(lambda s: s[0].max() > x[1], lambda s: (halve(s[0])[0], s[1] + 1), (x, 0))
    total, rows = lax.scan(lambda c, y: (c + halve(y * small)[1], c * y), 0.0, x, reverse=True)
    return {"rows": rows, "x": x, "one": 1, "chosen": lax.cond(count > 2, rare, jnp.sin, total)}


@pytest.mark.parametrize("x", [[9.0, 1.0, 4.0], [1.0, 5.0, 2.0]])
def test_parts_agree_with_the_whole_under_every_transformation(x, compilations):
    program, x = Program(tangled, lambda *_, **__: 3, ("power",)), np.array(x)

    def run(x):
        return program(x, power=3)

    in_parts = run(x)
    assert sum("part_rare" in name for name in compilations) == (x[0] == 9)
    assert any("part_halve" in name for name in compilations)
    whole = tangled(jnp.array(x), power=3)
    batch = jax.tree.map(lambda y: y[1], jax.vmap(run)(np.stack([2 * x, x])))
    for found in (in_parts, jax.jit(run)(x), jax.jit(lambda: run(x))(), batch, jax.jvp(run, (x,), (x,))[0]):
        jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-14), found, whole)


def test_a_trace_that_cannot_be_read_is_compiled_whole(monkeypatch, compilations):
    monkeypatch.delattr(traces.Listing, "pieces")
    x = jnp.array([9.0, 1.0, 4.0])
    found = Program(tangled, lambda *_, **__: 3, ("power",))(x, power=2)
    assert not any("part_" in name for name in compilations)
    assert_allclose(found["chosen"], tangled(x, power=2)["chosen"])


def test_what_was_compiled_in_haste_is_compiled_again_if_it_runs_often(monkeypatch, compilations):
    monkeypatch.setattr(compiler, "_WORTH_COMPILING_AGAIN", 25)
    monkeypatch.setattr(compiler, "_haste_pays", lambda: True)
    program = Program(part(lambda x: x + 1, "step"), lambda x: 9)
    counts = []
    with compiler.one_off():
        for k in range(4):
            assert program(np.full(9, k))[0] == k + 1
            counts.append(sum("part_step" in name for name in compilations))
    assert counts == [1, 1, 2, 2]


class Taxed(ha.Model):
    beta: float = 0.95
    tax: float = 0.1
    Z: float = 1.0

    wealth_name = "K"

    def household(self):
        return ha.Saver(
            beta=self.beta,
            sigma=2,
            chain=ha.income.rouwenhorst(n=2, rho=0.8, unconditional_sd=0.4),
            grid=ha.grids.log_spaced(0, 100, 23),
            budget=lambda z, r, w: ha.Budget(income=w * z, gross_return=1 + r),
        )

    def unknowns(self):
        return {"K": ha.Unknown(guess=5.0, lower=0)}

    def prices(self, v):
        v.w = 0.7 * self.Z * v.lag("K") ** 0.3
        v.r = (1 - self.tax) * 0.3 * self.Z * v.lag("K") ** -0.7 - 0.05

    def markets(self, v):
        return {"assets": v.A - v.K}


def test_solve_grad_vmap_sweep_and_calibration_share_their_solvers(compilations):
    def capital(tax):
        return ha.solve(Taxed(tax=tax))["K"]

    taxes = np.array([0.1 - 1e-5, 0.1, 0.1 + 1e-5])
    value, slope = jax.value_and_grad(capital)(0.1)
    batch, swept = jax.vmap(capital)(taxes), ha.sweep(Taxed(), tax=taxes)["K"]
    fit = ha.calibrate(Taxed(tax=0.2), free=["tax"], targets={"K": float(value)})
    assert len([name for name in compilations if "jaxha_part" in name]) == 2
    assert value == capital(0.1) == batch[1] == swept[1]
    assert slope == pytest.approx(float(batch[2] - batch[0]) / 2e-5, rel=1e-4)
    assert fit.model.tax == pytest.approx(0.1, rel=1e-6)


@pytest.mark.slow
def test_an_edit_of_an_equation_leaves_the_households_programs_as_they_were(monkeypatch):
    class Edited(Taxed):
        waste: float = 0.01

        def markets(self, v):
            v.lost = self.waste * v.K
            return {"assets": v.A - v.K - v.lost}

    texts, compile_ = [], compiler._compile

    def parts_of(model):
        texts.clear()
        path = ha.transition(ha.solve(model), shocks={"Z": 0.01 * 0.5 ** np.arange(150)})
        return path["K"][0], sorted(text for text in texts if "jaxha_part" in text.partition("\n")[0])

    monkeypatch.setattr(compiler, "_compile", lambda *a: texts.append(a[0].as_text()) or compile_(*a))
    (before, old), (after, new) = parts_of(type("Fresh", (Taxed,), {})()), parts_of(Edited())
    assert after < before and len(old) == 4 and new == old


def test_algorithms_follow_the_default_device_into_other_threads(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert platform.is_parallel()
    with jax.default_device(jax.devices("cpu")[0]), ThreadPoolExecutor(1) as pool:
        assert not platform.is_parallel()
        assert not pool.submit(platform.with_these_settings(platform.is_parallel)).result()
    seen = []
    program = Program(lambda x: seen.append(platform.is_parallel()) or x, lambda x: 1)
    program(np.ones(1))
    program(jax.device_put(np.ones(1), jax.devices("cpu")[0]))
    assert seen == [True, False]
