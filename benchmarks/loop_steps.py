"""Counts the loop steps that a function takes, by running its trace with a counter in every loop.

A GPU launches the kernels of one step after another, so except in large batches this sets its time.
"""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core


def count(function, *arguments):
    """Inner loops count in full, loops side by side add up, and a batched loop lasts as its slowest lane."""
    closed = jax.make_jaxpr(function)(*arguments)
    return int(jax.jit(lambda *leaves: _run(closed, leaves)[1])(*jax.tree.leaves(arguments)))


def _run(closed, arguments):
    jaxpr, steps = closed.jaxpr, jnp.int32(0)
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(atoms):
        return [atom.val if isinstance(atom, core.Literal) else values[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        rule = _RULES.get(equation.primitive.name, _plain)
        results, more = rule(equation, read(equation.invars), **equation.params)
        values.update(zip(equation.outvars, results, strict=True))
        steps += more
    return read(jaxpr.outvars), steps


def _plain(equation, operands, /, **parameters):
    inner = str([*core.jaxprs_in_params(parameters)])
    assert "while[" not in inner and "scan[" not in inner, f"no rule counts the loops in {equation.primitive}"
    results = equation.primitive.bind(*operands, **parameters)
    return results if equation.primitive.multiple_results else [results], 0


def _call(name):
    return lambda _, operands, /, **parameters: _run(parameters[name], operands)


def _derivative(equation, operands, /, **parameters):
    return _run(jax.make_jaxpr(functools.partial(equation.primitive.impl, **parameters))(*operands), operands)


def _linear_solve(_, operands, /, const_lengths, jaxprs):
    first = const_lengths.matvec + const_lengths.vecmat
    return _run(jaxprs.solve, operands[first : first + const_lengths.solve] + operands[sum(const_lengths) :])


def _cond(_, operands, /, branches, **__):
    return lax.switch(operands[0], [functools.partial(_run, branch) for branch in branches], operands[1:])


def _while(_, operands, /, cond_jaxpr, cond_nconsts, body_jaxpr, body_nconsts):
    fixed = cond_nconsts + body_nconsts

    def goes_on(carry):
        return _run(cond_jaxpr, operands[:cond_nconsts] + carry)[0][0]

    def step(state):
        carry, steps = state
        new, more = _run(body_jaxpr, operands[cond_nconsts:fixed] + carry)
        lanes = goes_on(carry)
        kept = [
            jnp.where(lanes.T, jnp.transpose(x), jnp.transpose(old)).T
            for x, old in zip(new, carry, strict=True)
        ]
        return kept, steps + more + 1

    return lax.while_loop(lambda state: goes_on(state[0]).any(), step, (operands[fixed:], jnp.int32(0)))


def _scan(equation, operands, /, jaxpr, length, reverse, **_):
    whole = sum(outer.aval.ndim == x.ndim for outer, x in zip(equation.invars, jaxpr.in_avals, strict=True))
    carried = sum(
        outer.aval.ndim == x.ndim for outer, x in zip(equation.outvars, jaxpr.out_avals, strict=True)
    )

    def step(carry, row):
        results, more = _run(jaxpr, [*operands[: whole - carried], *carry, *row])
        return results[:carried], (results[carried:], more + 1)

    carry, (rows, steps) = lax.scan(
        step, operands[whole - carried : whole], operands[whole:], length, reverse
    )
    return [*carry, *rows], steps.sum(dtype=jnp.int32)


_RULES = {
    "jit": _call("jaxpr"),
    "custom_jvp_call": _call("call_jaxpr"),
    "custom_vmap_call": _call("call"),
    "jaxha_linear": _derivative,
    "custom_linear_solve": _linear_solve,
    "cond": _cond,
    "while": _while,
    "scan": _scan,
}
