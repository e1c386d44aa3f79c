"""Batched solves and gradients on one device, as the batch and the grid grow."""

import jax
import jax.numpy as jnp

import jaxha as ha
from benchmarks.harness import timed

SIZES = [(1, 300), (16, 300), (16, 1200)]
ONLY_ON_GPU = [(256, 300), (2048, 300), (256, 1200), (16, 19200)]


def run():
    for batch, n_a in SIZES + ([] if jax.default_backend() == "cpu" else ONLY_ON_GPU):

        def welfare(tau, n_a=n_a):
            return ha.solve(ha.models.HANCGov(tau=tau, n_a=n_a))["U"]

        row = {"batch": batch, "asset points": n_a}
        for task, function in [("solve", welfare), ("gradient", jax.grad(welfare))]:
            program, taus = jax.jit(jax.vmap(function)), jnp.linspace(0.11, 0.15, batch)
            values, seconds, compiling = timed(lambda program=program, taus=taus: program(taus), repeats=3)
            assert jnp.isfinite(values).all()
            row |= {f"{task} ms a point": 1e3 * seconds / batch, f"{task} compile s": compiling}
        yield row
