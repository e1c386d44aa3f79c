"""The bounds that keep households impatient. A steady state needs them, and a path may cross them."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.equilibrium.model import (
    Model,
    by_shape,
    household_shapes,
    households_of,
    inputs_for,
    parameter_values,
    shifted,
)
from jaxha.equilibrium.parameters import Parameter, declarations, real_parameters, steady_ends
from jaxha.households.batch import over_members
from jaxha.households.blocks import blocks_in
from jaxha.households.interface import Household, Prices
from jaxha.numerics.dependence import inputs_read
from jaxha.primitives.checks import Interval

# A bound on a rate that is written as a number counts as the rate of time preference within this share of it.
_ROUNDED = 0.1


def time_preferences(model: Model, prices: Prices) -> list[Array]:
    """Of each block of households that states one."""

    def rates(household: Household, prices: Prices) -> list[Array]:
        found = (x.household.time_preference(x.own_prices(prices)) for x in blocks_in(household))
        return [rate for rate in found if rate is not None]

    return over_members(households_of(model, prices), rates, prices)


def parameters_behind(function: Callable[[Model], Any], model: Model) -> set[str]:
    """The parameters in which `function` can have a derivative. It is traced, and not run."""
    names = list(real_parameters(model))

    def changed(changes: list[Array]) -> Any:
        moved = shifted(model, dict(zip(names, changes, strict=True)))
        return [jnp.asarray(x, float) for x in jax.tree.leaves(function(moved))]

    zeros = [jnp.zeros(())] * len(names)
    slopes = jax.make_jaxpr(lambda changes: jax.jvp(changed, (zeros,), (changes,))[1])(zeros).jaxpr
    # One too many would waive a bound.
    return set(compress(names, inputs_read(slopes, if_unsure=False)))


@by_shape
def discounting(model: Model) -> Mapping[str, str]:
    """The parameters of discounting, each with its patient end: "upper" for a factor, "lower" for a rate."""

    inputs = inputs_for(model, household_shapes(model))

    def rates(model: Model) -> list[Array]:
        known = parameter_values(model)
        return time_preferences(
            model, {x: jnp.ones(()) if known.get(x) is None else known[x] for x in inputs}
        )

    ends = {
        name: "upper" if own.default is None or np.max(own.default) > 0.5 else "lower"
        for name, own in real_parameters(model).items()
    }
    # Where no households say how they discount, the usual names do.
    usual = {name for name, end in [("beta", "upper"), ("rho", "lower")] if ends.get(name) == end}
    return {name: ends[name] for name in parameters_behind(rates, model) or usual}


def on_paths(model: Model, name: str) -> Parameter:
    """A parameter's declaration, with the range of the values that it may take for a while."""
    declared: Any = declarations(model)[name]
    ends = steady_ends(declared.steady_only)
    if declared.interval != Interval():
        ends |= steady_ends(discounting(model).get(name))
    open_ends = {"lower": -math.inf, "upper": math.inf}
    changes: Any = {end: open_ends[end] for end in ends} | {f"includes_{end}": False for end in ends}
    return dataclasses.replace(declared, interval=dataclasses.replace(declared.interval, **changes))


def is_time_preference(bound: Array, end: str, rates: list[Array]) -> Array:
    """Whether a bound is one of these `rates`, as the top of a net or gross rate or a price's bottom."""
    implied = [bound, bound - 1] if end == "upper" else [1 / bound - 1]
    close = [jnp.any(jnp.abs(x[..., None] - rate) < _ROUNDED * rate) for x in implied for rate in rates]
    return jnp.stack([jnp.bool(False), *close]).any()
