"""Whether a function depends on its argument, read from its program without running it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxha.numerics import internals


def depends(function: Callable[[Any], Any]) -> bool:
    """Whether any output of `function`, which takes one number, can have a derivative other than zero."""
    program = jax.make_jaxpr(lambda dx: jax.jvp(function, (jnp.zeros(()),), (dx,))[1])(jnp.zeros(())).jaxpr
    return _upstream(program, through_calls=True)[0]


def reads(function: Callable[[Any], Any]) -> bool:
    """Whether any output of `function` is computed from its one number, if only through a comparison."""
    return inputs_read(jax.make_jaxpr(function)(jnp.zeros(())).jaxpr, if_unsure=True)[0]


def inputs_read(program: Any, *, if_unsure: bool) -> list[bool]:
    """Which inputs of a jaxpr its outputs are computed from. Only JAX can see into a call or a loop."""
    try:
        return internals.dce_jaxpr(program, [True] * len(program.outvars))[1]
    except Exception:
        return _upstream(program, through_calls=if_unsure)


def inputs_of_each(program: Any) -> list[frozenset[int]]:
    """The places of the inputs of a jaxpr that each output may be computed from."""
    behind = {id(variable): frozenset([k]) for k, variable in enumerate(program.invars)}
    for equation in program.eqns:
        read = frozenset[int]().union(*(behind.get(id(x), ()) for x in equation.invars))
        behind |= dict.fromkeys(map(id, equation.outvars), read)
    return [behind.get(id(x), frozenset()) for x in program.outvars]


def _upstream(program: Any, through_calls: bool) -> list[bool]:
    needed = set(map(id, program.outvars))
    for equation in reversed(program.eqns):
        is_followed = through_calls or not list(internals.inner_jaxprs(equation))
        if is_followed and needed.intersection(map(id, equation.outvars)):
            needed.update(map(id, equation.invars))
    return [id(variable) in needed for variable in program.invars]
