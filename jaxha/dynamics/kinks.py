"""Whether a linear path steps over a kink in the aggregate equations, which its derivatives cannot see.

The equations are evaluated on the path twice: as they are, and with each comparison held as it is in the
steady state. A smooth function that is written with comparisons, such as softplus, comes out the same.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.dynamics.system import Path, Scenario, System, in_rows
from jaxha.equilibrium.terms import SOLVED
from jaxha.numerics.internals import apply_equation, core
from jaxha.numerics.precision import default_tolerance

_PIECEWISE_LINEAR = (
    "max",
    "min",
    "abs",
    "clamp",
    "sign",
    "floor",
    "ceil",
    "round",
    "reduce_max",
    "reduce_min",
)
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


def periods_past_kinks(system: System, path: Path, scenario: Scenario) -> Array:
    """The number of periods in which some equation or variable of this linear `path` is past a kink."""

    def evaluate(x: Array, shocks: Any, before: Any, means: Mapping[str, Array]) -> Array:
        found = system.with_means(x, system.rest._replace(shocks=shocks, before=before), means)
        return in_rows([jnp.zeros(system.T), *found.variables.values(), *found.equations(*SOLVED).values()])

    means = dict(path.outcome.means)
    x = system.position(path.variables, system.zero) if system.unknowns else system.zero
    steady = {name: jnp.broadcast_to(system.steady[name], x.shape) for name, x in means.items()}
    moved = jax.lax.stop_gradient((x, scenario.shocks, scenario.before, means))
    rest = jax.lax.stop_gradient((system.zero, system.rest.shocks, system.rest.before, steady))
    closed = jax.make_jaxpr(evaluate)(*rest)
    try:
        (_, held), *_ = _in_step(closed, list(zip(*map(jax.tree.leaves, (rest, moved)), strict=True)))
        free = core.jaxpr_as_fun(closed)(*jax.tree.leaves(moved))[0]
    except Exception:
        # In a version of JAX whose traces cannot be read, no period is known to be free of kinks.
        return jnp.asarray(system.T, int)
    return jnp.sum(jnp.any(jnp.abs(free - held) > default_tolerance() * (1 + jnp.abs(held)), axis=0))


def _in_step(closed: Any, inputs: Sequence[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Runs a jaxpr on pairs of values, at rest and moved. The second takes the branches of the first."""
    jaxpr = closed.jaxpr
    known = {name: (x, x) for name, x in zip(jaxpr.constvars, closed.consts, strict=True)}
    known.update(zip(jaxpr.invars, inputs, strict=True))

    def read(atom: Any) -> tuple[Any, Any]:
        return (atom.val, atom.val) if isinstance(atom, core.Literal) else known[atom]

    for step in jaxpr.eqns:
        pairs, inner = list(map(read, step.invars)), _CALLS.get(step.primitive.name)
        results = _in_step(step.params[inner], pairs) if inner else _applied(jaxpr, step, pairs)
        known.update(zip(step.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _applied(jaxpr: Any, step: Any, pairs: Sequence[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    apply = apply_equation(jaxpr, step)
    rest, moved = (tuple(pair[k] for pair in pairs) for k in (0, 1))
    steady, is_real = apply(*rest), [jnp.issubdtype(x.aval.dtype, jnp.floating) for x in step.outvars]
    if step.primitive.name in _PIECEWISE_LINEAR and all(is_real):
        rest, moved = (tuple(jnp.asarray(x, steady[0].dtype) for x in side) for side in (rest, moved))
        change = jax.jvp(
            apply, rest, tuple(jnp.where(b == a, 0, b - a) for a, b in zip(rest, moved, strict=True))
        )
        return [(steady[0], steady[0] + change[1][0])]
    return [(a, b if real else a) for a, b, real in zip(steady, apply(*moved), is_real, strict=True)]
