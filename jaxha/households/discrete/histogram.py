"""The distribution as a histogram over (z, a), moved by lotteries between neighbouring asset nodes."""

from jax import Array

from jaxha.households.discrete.transport import Transport
from jaxha.numerics.interpolation import within_segment


def lottery(index: Array, weight: Array, transition: Array) -> Transport:
    """Save on node index + 1 with probability `weight`, else on node `index`; then draw z'."""
    # Savings beyond the grid stay on its top node. Extrapolating would make mass negative.
    weight = within_segment(weight)
    return Transport(index, 1 - weight, weight, transition)
