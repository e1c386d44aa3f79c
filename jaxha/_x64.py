"""Turn on JAX's 64-bit floats without importing JAX."""

import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType


class _OnJaxImport:
    """An import hook that finds nothing, and flips the switch once while JAX loads.

    Setting JAX_ENABLE_X64 would be shorter, but every child process would inherit it.
    """

    waiting = True

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if self.waiting and name.startswith("jax.") and hasattr(sys.modules.get("jax"), "config"):
            self.waiting = False
            sys.modules["jax"].config.update("jax_enable_x64", True)
        return None


def enable_unless_set() -> None:
    """Use 64-bit floats, now or as soon as JAX is imported, unless JAX_ENABLE_X64 says otherwise."""
    if "JAX_ENABLE_X64" in os.environ:
        return
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        sys.meta_path.insert(0, _OnJaxImport())
