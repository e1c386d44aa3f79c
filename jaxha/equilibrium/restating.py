"""A steady state that is known, as that of another model with the same households."""

import dataclasses
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.compiling.programs import program
from jaxha.equilibrium import equations
from jaxha.equilibrium.assembly import one_if
from jaxha.equilibrium.conditions import is_valid
from jaxha.equilibrium.equations import Evaluated, Values
from jaxha.equilibrium.inner import solve_inner
from jaxha.equilibrium.model import Model, for_households
from jaxha.equilibrium.outline import aggregates_of, outline, unknowns_of
from jaxha.equilibrium.parameters import declarations
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.terms import AT_REST, CLEARED, Kind
from jaxha.numerics.precision import equation_tolerance
from jaxha.outcomes import doubts
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import is_traced, require

_INSTEAD = "For a model with another steady state, use ha.solve(model.with_parts(...))"


def with_parts(equilibrium: Equilibrium, **changes: Any) -> Equilibrium:
    equilibrium.require_solved("the equilibrium")
    require(equilibrium.clears_markets, "with_parts needs a result of ha.solve, where markets clear")
    for name in changes.keys() & {"household", *declarations(for_households(equilibrium.model))}:
        raise ValueError(f"a change of {name} may move the steady state. {_INSTEAD}")
    found, errors = carried_over(equilibrium, equilibrium.model.with_parts(**changes))
    if not is_traced(found):
        worst = max(errors, key=lambda name: np.nan_to_num(errors[name], nan=np.inf), default="")
        if not found.ok:
            raise ValueError(
                f"the new parts do not hold in this steady state: {worst} is off by "
                f"{errors[worst]:.2g} of its size. {_INSTEAD}"
            )
        own = {"identity_error": found.identity_error}
        doubts.warn_of_doubts(own, 0.0, found.particulars)
    return found


class _Carried(NamedTuple):
    evaluated: Evaluated
    sizes: Values
    errors: Values
    identity_error: Array
    holds: Array


def carried_over(equilibrium: Equilibrium, model: Model) -> tuple[Equilibrium, Values]:
    """It is `ok` if it is an equilibrium of `model`. Also how far each price and equation is off."""
    old = equilibrium.terms.named(*AT_REST, Kind.PATH_UNKNOWN, Kind.DEFINED)
    found = _carried_over(model, dict(equilibrium.results), dict(equilibrium.prices), equilibrium.ok)
    variables, residuals, terms = found.evaluated
    kept = {
        name: x for name, x in equilibrium.results.items() if name not in old or name in equilibrium.prices
    }
    fields = {
        "results": OrderedDict(
            {**variables, **{name: x for name, x in kept.items() if name not in variables}}
        ),
        "unknowns": dict(terms.among(variables, *AT_REST)),
        "sizes": terms.among(found.sizes, Kind.PATH_EQUATION, Kind.IDENTITY),
        "measured": {**equilibrium.measured, "identity_error": found.identity_error},
        "ok": found.holds,
        "status_code": _status(equilibrium.status_code, found.holds),
    }
    carried = dataclasses.replace(equilibrium, model=model, residuals=residuals, terms=terms, **fields)
    return carried, found.errors


@jax.jit
def _status(before: Array, holds: Array) -> Array:
    return jnp.where((before == Status.OK) & ~holds, Status.NOT_STEADY, before).astype(before.dtype)


@program(lambda *_: 0)
def _carried_over(
    model: Model, results: Mapping[str, Array], prices: Mapping[str, Array], ok: Array
) -> _Carried:
    plan = outline(model)
    known = {name: results[name] for name in plan.outer if name in results}
    means = {term.name: results[term.name] for term in aggregates_of(model)}

    def residuals(new: Values) -> Values:
        found = equations.at_rest(model, {**known, **new}).concluded(means).residuals
        return {name: found[name] for x in new for name in plan.partners[x]}

    stated = {name: x.guess for name, x in unknowns_of(model).items() if name not in known}
    guesses = {
        name: jnp.zeros(jnp.shape(x)) + results.get(name, jnp.asarray(x)) for name, x in stated.items()
    }
    new, is_found = solve_inner(residuals, guesses)
    evaluation = equations.at_rest(model, {**known, **new})
    offered, found = evaluation.read(prices), evaluation.concluded(means)
    gross, solved = jax.tree.map(jnp.abs, means), (*CLEARED, Kind.PATH_EQUATION)
    sizes = equations.sizes(model, found.variables, found.terms, gross, *solved, Kind.IDENTITY)
    errors = {f"the equation {k!r}": jnp.abs(x).max() / sizes[k] for k, x in found.equations(*solved).items()}
    for name, x in prices.items():
        errors[f"the households' {name}"] = jnp.max(jnp.abs(offered[name] - x) / (jnp.abs(x) + 0.01))
    for name, x in found.terms.among(found.variables, Kind.DEFINED).items():
        errors[f"the variable {name}"] = jnp.where(jnp.isnan(x).any(), jnp.nan, 0.0)
    holds = ok & is_found & is_valid(model) & jnp.all(equations.flat(errors) <= equation_tolerance())
    identity_error = equations.largest_error(found.equations(Kind.IDENTITY), sizes)
    variables = jax.tree.map(lambda x: one_if(holds) * x, found.variables)
    return _Carried(
        found._replace(variables=variables), *lax.stop_gradient((sizes, errors)), identity_error, holds
    )
