"""The search for arrays of unknowns, by Newton's method."""

from collections import OrderedDict

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxha.equilibrium import reading
from jaxha.equilibrium.equations import Values, at_rest, flat
from jaxha.equilibrium.markets import SMALL, Markets, Work, respond
from jaxha.equilibrium.model import households_of, with_values
from jaxha.numerics.damped import Tried, descend
from jaxha.numerics.platform import map_lanes
from jaxha.numerics.precision import acceptable_error, default_tolerance
from jaxha.numerics.products import matmul
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import first_failure


def by_newton(markets: Markets, t: Array, work: Work, tolerance: Array) -> tuple[Array, Work, Array]:
    """The households are solved once for each input, and not for each unknown."""

    def evaluate(t: Array, best: tuple[Work, Array]) -> Tried:
        trial, aggregates = markets.tried(t, best[0], tolerance)
        is_open = (trial.code == Status.OK) & (trial.work.error > tolerance)
        jacobian = _jacobian(markets, t, trial.work, aggregates, jnp.where(is_open, tolerance, jnp.nan))
        values, error = (
            jnp.where(trial.code == Status.OK, x, jnp.nan) for x in (trial.values, trial.work.error)
        )
        return Tried(values, jacobian, error, (trial.work, trial.code))

    blank = Tried(t, jnp.zeros((t.size, t.size)), work.error, (work, jnp.int32(Status.OK)))
    found = descend(evaluate, t, blank, tolerance)
    work, code = found.tried.work
    is_solved = work.error <= jnp.maximum(tolerance, acceptable_error())
    status = first_failure(
        (code == Status.OK, code),
        (is_solved | jnp.isfinite(found.inverse.sum()), Status.SINGULAR),
        (is_solved, Status.MARKET_NOT_CONVERGED),
    )
    return found.t, work, status


def _jacobian(markets: Markets, t: Array, work: Work, aggregates: Values, tolerance: Array) -> Array:
    """The members of a batch do not see each other, so one difference in an input serves them all."""
    model, _, prices = markets.economy(t, work.inner)
    parameters, inner_equations = markets.space.parameters, markets.plan.inner_equations
    felt = set(parameters) - set(reading.unread(model, parameters, reading.HOUSEHOLDS))

    def inputs(t: Array, inner: Values) -> Values:
        """Each entry of a parameter is an input of its own, since any member may read it."""
        own, _, prices = markets.economy(t, inner)
        return OrderedDict(
            prices, **{f"{x} {k}": y for x in sorted(felt) for k, y in enumerate(getattr(own, x).ravel())}
        )

    usual = inputs(t, work.inner)
    steps = {name: default_tolerance() ** 0.5 * (jnp.abs(x) + SMALL) for name, x in usual.items()}

    def difference(unit: Array) -> Values:
        moved = {name: x + size * steps[name] for (name, x), size in zip(usual.items(), unit, strict=True)}
        entries = {x: jnp.stack([y for k, y in moved.items() if k.startswith(f"{x} ")]) for x in felt}
        own = with_values(model, {x: y.reshape(getattr(model, x).shape) for x, y in entries.items()})
        given = OrderedDict((name, moved[name]) for name in prices)
        means = respond(households_of(own, given), given, work.state, tolerance)[1]
        return jax.tree.map(lambda x, y: jnp.where(x == y, 0, x - y), means, aggregates)

    differences = map_lanes(difference, jnp.eye(len(usual))) if usual else aggregates

    def equations(t: Array, inner: Values) -> Array:
        shares = [(x - usual[name]) / steps[name] for name, x in inputs(t, inner).items()]
        means = {
            k: x + sum(share * y for share, y in zip(shares, differences[k], strict=True))
            for k, x in aggregates.items()
        }
        found = at_rest(markets.model, markets.unknowns(t, inner)).concluded(means).residuals
        solved = {name: found[name] for name in inner_equations}
        return jnp.append(markets.outer_residuals(t, inner, means), flat(solved))

    values, named = ravel_pytree(work.inner)
    n = t.size
    whole = jax.jacfwd(lambda x: equations(x[:n], named(x[n:])))(jnp.append(t, values))
    if not values.size:
        return whole
    # The inner unknowns follow t.
    return whole[:n, :n] - matmul(whole[:n, n:], jnp.linalg.solve(whole[n:, n:], whole[n:, :n]))
