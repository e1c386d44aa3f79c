"""Whether a function depends on its argument, read from its program without running it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.interpreters.partial_eval import dce_jaxpr


def depends(function: Callable[[Any], Any]) -> bool:
    """Whether any output of `function`, which takes one number, can have a derivative other than zero."""
    program = jax.make_jaxpr(lambda dx: jax.jvp(function, (jnp.zeros(()),), (dx,))[1])(jnp.zeros(())).jaxpr
    reached = {id(program.invars[0])}
    for equation in program.eqns:
        if any(id(variable) in reached for variable in equation.invars):
            reached.update(map(id, equation.outvars))
    return any(id(variable) in reached for variable in program.outvars)


def reads(function: Callable[[Any], Any]) -> bool:
    """Whether any output of `function` is computed from its one number, if only through a comparison."""
    program = jax.make_jaxpr(function)(jnp.zeros(())).jaxpr
    return dce_jaxpr(program, [True] * len(program.outvars))[1][0]
