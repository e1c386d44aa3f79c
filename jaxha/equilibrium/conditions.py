"""The one test of what is valid: what a model asks beside its equations, at rest and in every period."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.equilibrium import patience
from jaxha.equilibrium.equations import Values, flat
from jaxha.equilibrium.model import Model, shifted
from jaxha.equilibrium.parameters import Parameter, declarations, real_parameters, steady_ends
from jaxha.equilibrium.terms import Kind, labels
from jaxha.equilibrium.unknowns import Unknown
from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import first_failure

if TYPE_CHECKING:
    from jaxha.equilibrium.result import Equilibrium

# Each is a status, and where it applies: in each period, or to the whole.
Faults = Sequence[tuple[Any, Any]]


class Trouble(NamedTuple):
    """The first period with the fault that a status names, or else -1.

    Of an unknown that is past a bound then, there are its place, its value and that bound.
    """

    period: Array
    crossed: Array
    crossed_value: Array
    crossed_bound: Array


def is_valid(model: Model) -> Any:
    """Whether traced parameters are in range and pass the model's `check`. Concrete ones may raise."""
    return _passes(model, real_parameters(model))


def is_valid_along(model: Model, changes: Values) -> Array:
    """The same in each period, after the paths of `changes`, with the ranges that hold for a while."""
    declared = {name: patience.on_paths(model, name) for name in changes}
    in_period = jax.vmap(lambda now: jnp.all(_passes(shifted(model, now), declared)))
    return in_period(dict(changes)) if changes else jnp.bool(True)


def _passes(model: Model, declared: Mapping[str, Parameter]) -> Any:
    valid = model.check()
    for name, own in declared.items():
        valid = valid & own.check(name, getattr(model, name))
    return valid


def judged(
    steady: "Equilibrium",
    variables: Values,
    statistics: Values,
    search: Faults,
    households: Faults = (),
    changes: Values | None = None,
    error: Any = 0.0,
    within_bounds: bool = False,
) -> tuple[Array, Trouble]:
    """The status of what a solver found: the first of its faults, and of the model's own conditions.

    With the paths of `changes` in the steady parameters, each value has an axis of periods. A path may rest
    on a bound, or on the edge of what is admissible, and so pass it by its relative `error`. A search that
    stays `within_bounds` is spared that check.
    """
    model, usual, slack = steady.model, steady.results, jnp.maximum(error, acceptable_error())
    names, rates = steady.terms.entries(Kind.UNKNOWN), []
    ends = [] if within_bounds else _ends(model) if changes is None else _binding_ends(model)
    if ends and changes is not None:
        rates = patience.time_preferences(model, steady.prices)
    is_waived = {end: patience.is_time_preference(_bound(model, *end), end[1], rates) for end in ends}

    def crossing(now: Model, values: Values) -> tuple[Array, ...]:
        if not ends:
            return jnp.bool(False), *jnp.full(3, jnp.nan)

        def by_end(value: Callable[[str, str], Any]) -> Array:
            return jnp.concatenate(
                [jnp.broadcast_to(value(*end), usual[end[0]].shape).ravel() for end in ends]
            )

        bounds, x, rest = (
            by_end(partial(_bound, now)),
            by_end(lambda k, _: values[k]),
            by_end(lambda k, _: usual[k]),
        )
        excess = by_end(lambda _, end: 1 if end == "upper" else -1) * (x - bounds)
        is_past = (excess > slack * (jnp.abs(rest) + jnp.abs(rest - bounds))) & ~by_end(
            lambda *end: is_waived[end]
        )
        places = [names.index(label) for name, _ in ends for label in labels(name, usual[name].shape)]
        first = is_past.argmax()
        return is_past.any(), jnp.array(places, x.dtype)[first], x[first], bounds[first]

    def period(moved: Values, values: Values) -> tuple[Array, ...]:
        now = shifted(model, moved)
        x, rest = (
            flat({name: jnp.broadcast_to(known.get(name, 0), jnp.shape(values[name])) for name in variables})
            for known in (values, usual)
        )
        is_admissible = jnp.all(now.is_admissible({**usual, **values}))
        if changes is not None:
            nearer = {name: x + slack * (usual.get(name, x) - x) for name, x in values.items()}
            is_admissible |= jnp.all(now.is_admissible({**usual, **nearer}))
        # Utility may be infinite at rest, and so in any period.
        return jnp.any(~jnp.isfinite(x) & (x != rest)), ~is_admissible, *crossing(now, values)

    each = period if changes is None else jax.vmap(period)
    is_undefined, is_ruled_out, is_past, *crossed = each(dict(changes or {}), {**statistics, **variables})
    faults = [
        *search,
        (Status.OUT_OF_BOUNDS, is_past),
        *households,
        (Status.NOT_FINITE, is_undefined),
        (Status.INADMISSIBLE, is_ruled_out),
    ]
    status = first_failure(*((~jnp.any(where), status) for status, where in faults))
    first = first_failure(*((~jnp.any(x), x.argmax() + 1 if jnp.ndim(x) else 0) for _, x in faults)) - 1
    return status, Trouble(first, *(jnp.atleast_1d(x)[first] for x in crossed))


def _bound(model: Model, name: str, end: str) -> Array:
    return jnp.asarray(getattr(model.unknowns()[name], end), float).squeeze()


def _ends(model: Model) -> list[tuple[str, str]]:
    """Those of the unknowns that a path moves."""
    unknowns = [(name, x) for name, x in model.unknowns().items() if not x.target]
    return [(name, end) for name, x in unknowns for end in ("lower", "upper") if getattr(x, end) is not None]


def _binding_ends(model: Model) -> list[tuple[str, str]]:
    """The bounds of unknowns that are neither declared steady nor computed from discounting."""

    def binds(name: str, end: str, unknown: Unknown) -> bool:
        if end in steady_ends(unknown.steady_only):
            return False
        if type(getattr(unknown, end)) in (int, float) and name not in declarations(model):
            return True
        behind = patience.parameters_behind(lambda model: _bound(model, name, end), model)
        return (behind | {name}).isdisjoint(patience.discounting(model))

    unknowns = model.unknowns()
    return [(name, end) for name, end in _ends(model) if binds(name, end, unknowns[name])]
