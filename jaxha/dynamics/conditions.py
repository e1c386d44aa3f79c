"""What a model asks of its steady state beside its equations, asked of every period of a path.

Each function takes the paths of the `changes` in the steady model's parameters, and judges T periods.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.dynamics import patience
from jaxha.dynamics.households import shifted
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.parameters import declarations, steady_ends
from jaxha.equilibrium.result import Equilibrium
from jaxha.primitives.checks import check_sums

Paths = Mapping[str, Array]


def has_valid_parameters(model: Model, changes: Paths, T: int) -> Array:
    """In each period, whether the parameters are in their ranges and pass the model's `check`."""
    declared: Any = declarations(model)
    ranges = {name: patience.range_on_paths(model, name) for name in changes}

    def period(changes: Paths) -> Array:
        now = shifted(model, changes)
        valid = jnp.all(now.check())
        for name, allowed in ranges.items():
            valid &= allowed.check(name, getattr(now, name))
            valid &= not declared[name].sums_to_one or check_sums(name, getattr(now, name))
        return valid

    return jax.vmap(period)(dict(changes)) if changes else jnp.ones(T, bool)


def is_admissible(equilibrium: Equilibrium, changes: Paths, results: Paths, error: Array, T: int) -> Array:
    """In each period. A path that rests on the edge of what is admissible may pass it by its `error`."""

    def period(changes: Paths, results: Paths) -> Array:
        model, steady = shifted(equilibrium.model, changes), equilibrium.results
        nearer = {name: x + error * (steady.get(name, x) - x) for name, x in results.items()}
        exact, near = (jnp.all(model.is_admissible({**steady, **x})) for x in (results, nearer))
        return exact | near

    return jax.vmap(period, axis_size=T)(dict(changes), dict(results))


class Crossing(NamedTuple):
    """In each period, whether an unknown is past a bound; and the first such one's place, value and bound."""

    is_past: Array
    unknown: Array
    value: Array
    bound: Array


def crossing(equilibrium: Equilibrium, changes: Paths, results: Paths, error: Array, T: int) -> Crossing:
    """An unknown may rest on its bound, and so pass it by its relative `error`."""
    model = equilibrium.model
    names, ends = list(model.unknowns()), _binding_ends(model)
    if not ends:
        return Crossing(jnp.zeros(T, bool), *jnp.full((3, T), jnp.nan))
    rates = patience.time_preferences(model, equilibrium.prices)
    is_waived = [patience.is_time_preference(_bound(model, *end), end[1], rates) for end in ends]

    def period(changes: Paths, results: Paths) -> Crossing:
        now = shifted(model, changes)
        bounds = jnp.stack([_bound(now, *end) for end in ends])
        values, steady = (jnp.stack([x[name] for name, _ in ends]) for x in (results, equilibrium.results))
        excess = jnp.array([1 if end == "upper" else -1 for _, end in ends]) * (values - bounds)
        is_past = (excess > error * (jnp.abs(steady) + jnp.abs(steady - bounds))) & ~jnp.stack(is_waived)
        places, first = jnp.array([names.index(name) for name, _ in ends], values.dtype), is_past.argmax()
        return Crossing(is_past.any(), places[first], values[first], bounds[first])

    return jax.vmap(period)(dict(changes), {name: results[name] for name in names})


def _bound(model: Model, name: str, end: str) -> Array:
    return jnp.asarray(getattr(model.unknowns()[name], end), float).reshape(())


def _binding_ends(model: Model) -> list[tuple[str, str]]:
    """The bounds of unknowns that are neither declared steady nor computed from discounting."""

    def follows_discounting(name: str, end: str, bound: Any) -> bool:
        if type(bound) in (int, float) and name not in declarations(model):
            return False
        behind = patience.parameters_behind(lambda model: _bound(model, name, end), model)
        return not (behind | {name}).isdisjoint(patience.discounting(model))

    return [
        (name, end)
        for name, unknown in model.unknowns().items()
        for end in ("lower", "upper")
        if (bound := getattr(unknown, end)) is not None
        and end not in steady_ends(unknown.steady_only)
        and not follows_discounting(name, end, bound)
    ]
