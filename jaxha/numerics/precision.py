"""Tolerances that follow the floating-point type."""

import jax.numpy as jnp


def epsilon() -> float:
    """The spacing of floats at one, in the type that JAX is set to."""
    return float(jnp.finfo(jnp.result_type(float)).eps)


def _by_type(double: float, single: float) -> float:
    return double if epsilon() < 1e-10 else single


def default_tolerance() -> float:
    """The relative error that a solve aims for."""
    return _by_type(1e-10, 2e-5)


def acceptable_error() -> float:
    """The largest relative error that counts as solved, when rounding keeps a solve from its aim."""
    return _by_type(2e-7, 5e-3)


def equation_tolerance() -> float:
    """How far an equation that is not solved for may be off, relative to its terms."""
    return _by_type(1e-5, 5e-3)
