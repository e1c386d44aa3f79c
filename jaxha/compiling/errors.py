"""Errors of JAX and XLA, in words that say what to change."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NO_MEMORY = re.compile(r"RESOURCE_EXHAUSTED|out of memory|std::bad_alloc", re.IGNORECASE)
_NO_FORWARD_RULE = re.compile(r"\(jvp\) to a custom_vjp|'custom_lin' not implemented")


class OutOfMemory(MemoryError):
    """One that says what to make smaller."""


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or (
        isinstance(error, RuntimeError) and bool(_NO_MEMORY.search(str(error)))
    )


@contextmanager
def explained(states: Callable[[], int]) -> Iterator[None]:
    """Around a program whose households have `states()` states."""
    try:
        yield
    except OutOfMemory:
        raise
    except (MemoryError, RuntimeError, TypeError) as error:
        if is_out_of_memory(error):
            raise OutOfMemory(
                f"out of memory, with {states():,} states of the households. Use fewer asset nodes (n_a, "
                "n_b), income states (n_z) or types; a shorter T for a path or a Jacobian; or a smaller "
                "batch under vmap"
            ) from error
        if _NO_FORWARD_RULE.search(str(error)):
            raise TypeError(
                "the model calls a function with a jax.custom_vjp, but jaxha differentiates a model in "
                "forward mode, which that forbids. Give the function a jax.custom_jvp in its place: it "
                "serves both modes"
            ) from error
        raise
