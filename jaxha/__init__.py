"""Heterogeneous-agent macroeconomics in JAX: an equilibrium is a pure function of its parameters."""

import lazy_loader as _lazy_loader

from jaxha import _x64

__version__ = "0.1.0"

_x64.enable_unless_set()

# The names in __init__.pyi load on first use, so that the command line answers --help without importing JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
