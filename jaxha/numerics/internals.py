"""All that jaxha takes from outside JAX's stable interface. What is gone is None, and is done without."""

import importlib
from collections.abc import Callable, Iterator
from typing import Any

import jax


def _optional(module: str, name: str = "") -> Any:
    try:
        found = importlib.import_module(module)
        return getattr(found, name) if name else found
    except Exception:
        return None


core = _optional("jax.extend.core")
ad, batching, mlir = (_optional(f"jax.interpreters.{name}") for name in ("ad", "batching", "mlir"))
dce_jaxpr = _optional("jax.interpreters.partial_eval", "dce_jaxpr")
serialize_executable = _optional("jax.experimental.serialize_executable")
set_xla_metadata = _optional("jax.experimental.xla_metadata", "set_xla_metadata")
ShapedArray = _optional("jax.core", "ShapedArray")
_Tracer = _optional("jax.core", "Tracer")


def is_traced(tree: Any) -> bool:
    leaves = jax.tree.leaves(tree)
    if isinstance(_Tracer, type):
        return any(isinstance(leaf, _Tracer) for leaf in leaves)
    try:
        for leaf in leaves:
            if isinstance(leaf, jax.Array):
                leaf.devices()
    except jax.errors.ConcretizationTypeError:
        return True
    return False


def inner_jaxprs(equation: Any) -> Iterator[Any]:
    """The bodies of a call, a loop or a branch."""
    for value in equation.params.values():
        for x in value if isinstance(value, tuple) else (value,):
            if hasattr(x, "eqns"):
                yield getattr(x, "jaxpr", x)


def apply_equation(jaxpr: Any, equation: Any) -> Callable[..., Any]:
    """One equation of a jaxpr, as a function that returns a list."""
    inputs = [core.Var(atom.aval) for atom in equation.invars]
    alone = jaxpr.replace(
        constvars=[], invars=inputs, outvars=equation.outvars, eqns=[equation.replace(invars=inputs)]
    )
    return core.jaxpr_as_fun(core.ClosedJaxpr(alone, []))
