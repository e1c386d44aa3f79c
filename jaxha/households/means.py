"""Means over households, by type and overall."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxha.numerics.products import row_sums


class Means(NamedTuple):
    """The aggregates that a model's equations read, and the means of the outputs in each type."""

    overall: Mapping[str, Array]
    by_type: Mapping[str, Array]


def sums_by_type(quantities: Mapping[str, Array], distribution: Array) -> dict[str, Array]:
    axes = tuple(range(1, distribution.ndim - 1))
    return OrderedDict((name, row_sums(distribution * x).sum(axes)) for name, x in quantities.items())


def overall(by_type: Mapping[str, Array], shares: Array, type_names: tuple[str, ...]) -> Means:
    """From each type's means. Types that have names get aggregates of their own."""
    aggregates = OrderedDict((name, (shares * means).sum()) for name, means in by_type.items())
    for k, kind in enumerate(type_names):
        aggregates.update((f"{name}_{kind}", means[k]) for name, means in by_type.items())
    return Means(aggregates, by_type)


def per_head(totals: Mapping[str, Array], mass: Array, shares: Array, type_names: tuple[str, ...]) -> Means:
    """From each type's totals and mass."""
    by_type = OrderedDict((name, total / mass) for name, total in totals.items())
    return overall(by_type, shares * mass / jnp.sum(shares * mass), type_names)
