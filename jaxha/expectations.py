"""What households expect, other than the truth."""

from jaxha.households.expectations import discounted, from_matrix, level_k, myopic, sticky

__all__ = ["discounted", "from_matrix", "level_k", "myopic", "sticky"]
