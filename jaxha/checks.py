"""Checks for a model's `check` method. Each raises ValueError for concrete values, and else gives a mask."""

from jaxha.households.arguments import check_size
from jaxha.primitives.chains import check_chain
from jaxha.primitives.checks import require
from jaxha.primitives.jumps import check_generator

__all__ = ["check_chain", "check_generator", "check_size", "require"]
