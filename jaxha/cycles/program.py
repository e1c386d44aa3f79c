"""The one program behind every global solve, with its derivative attached."""

import functools
from collections import OrderedDict
from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import zero_from_primal

from jaxha.compiling.linear import linear
from jaxha.compiling.programs import part, program, pruned, replaced, section
from jaxha.cycles import accuracy, first_order, history
from jaxha.cycles.beliefs import Beliefs, settling
from jaxha.cycles.declaration import is_usable, is_valid
from jaxha.cycles.economy import Economy, Steady, steady_of
from jaxha.cycles.law import in_logs
from jaxha.cycles.search import MOST_GAIN, Found, Options, refitted, search
from jaxha.cycles.values import Values
from jaxha.equilibrium import equations
from jaxha.equilibrium.assembly import one_if
from jaxha.equilibrium.conditions import judged
from jaxha.equilibrium.model import Model, households_of
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.terms import SOLVED, Kind
from jaxha.households.blocks import blocks_of
from jaxha.households.consumers import is_audited
from jaxha.numerics.platform import map_lanes
from jaxha.numerics.precision import acceptable_error
from jaxha.numerics.products import matmul
from jaxha.outcomes import doubts
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import first_failure, is_traced

_NO_ONE = 1e-10
# Of the first-order solution, from which the search starts.
HORIZON = 300
# How far, in its first half width, the last step of the search may take the path past the grid.
_SLACK = 0.01


class Smooth(NamedTuple):
    """The results that have derivatives. `believed` and `ahead` are as in `Found`."""

    results: Mapping[str, Array]
    laws: Mapping[str, Array]
    populations: Mapping[str, Array]
    believed: Array
    ahead: Array


class Solution(NamedTuple):
    smooth: Smooth
    found: Found
    # The other fields of a `GlobalSolution`.
    fields: Mapping[str, Any]


def solved(model: Model, equilibrium: Equilibrium, states: Array, tol: Any, options: Options) -> Solution:
    arguments = model, equilibrium, states, tol, options
    return (_differentiable if is_traced(arguments) else _global)(*arguments)


def _described(
    economy: Economy, found: Found, states: Array, burn: int
) -> tuple[Smooth, history.Period, Array]:
    """The results, the periods after `burn`, and the law that they fit."""
    groups = (states[:, None] == jnp.arange(economy.cycle.count)) & (jnp.arange(len(states))[:, None] >= burn)
    first = history.first_situation(economy, states[0])
    beliefs = found.beliefs(economy)
    periods, means = history.simulate(
        beliefs, history.tabulate(beliefs, found.ahead), first, states, 1.0 * groups
    )
    assert means is not None
    kept = jax.tree.map(lambda x: x[burn:], periods)
    statistics = {name: x for name, x in kept.statistics.items() if name not in kept.outcome.variables}
    smooth = Smooth(
        results=OrderedDict({**kept.outcome.variables, **statistics}),
        laws=OrderedDict(zip(economy.watched, in_logs(found.law, found.scale).swapaxes(0, 1), strict=True)),
        populations=jax.vmap(economy.at_rest.populations)(means.distribution),
        believed=found.law,
        ahead=found.ahead,
    )
    return smooth, kept, refitted(found, periods, states, burn)


@program(lambda _, equilibrium, *others: equilibrium.distribution.size, complete=True)
def _global(model: Model, equilibrium: Equilibrium, states: Array, tol: Array, options: Options) -> Solution:
    economy, burn = Economy(model, steady_of(equilibrium), options.second_moment), options.burn
    to_first_order = first_order.responses(economy, equilibrium, HORIZON, "rough")
    ready = first_failure(
        (is_valid(model, economy.cycle) & is_usable(states, economy.cycle, burn), Status.BAD_PARAMETER),
        (equilibrium.ok, equilibrium.status_code),
        (~to_first_order.verdict.is_singular, Status.SINGULAR),
        (jnp.stack([economy.values[name] > 0 for name in economy.watched]).all(), Status.NOT_POSITIVE),
    )
    found = search(economy, to_first_order, states, options, jnp.where(ready == Status.OK, tol, jnp.nan))
    smooth, periods, fitted = part(lambda: _described(economy, found, states, burn), "cycle_report")()

    found = section(lambda: found.tested(fitted, states[burn:], periods.x, _SLACK), "law_test")()
    forgone = _choice_error(equilibrium, found.beliefs(economy), found.ahead, smooth.populations)

    @section
    def judge() -> Mapping[str, Any]:
        beliefs, kept, outcome = found.beliefs(economy), states[burn:], periods.outcome
        den_haan = 100 * accuracy.den_haan_errors(beliefs, periods, kept)
        euler = accuracy.euler_errors(beliefs, found.ahead, periods, kept, smooth.populations)
        size = sum(jnp.abs(economy.values[name]) for name in economy.unknowns) + 1e-3
        insolvent, below = (shares.max() for shares in periods.troubles)
        allowed = jnp.maximum(tol, acceptable_error())
        fault, (top_mass, top_wealth) = _fault(beliefs, found.ahead), (x.max() for x in periods.on_top)
        unsolved, identity_error = (
            equations.largest_error(equilibrium.terms.among(outcome.residuals, *kinds), sizes)
            for kinds, sizes in [(SOLVED, {}), ([Kind.IDENTITY], equilibrium.sizes)]
        )
        faults = [
            (ready, ready != Status.OK),
            (fault, fault != Status.OK),
            (Status.NO_FEASIBLE_CHOICE, insolvent > _NO_ONE),
            (Status.BELOW_GRID, below > _NO_ONE),
            (Status.POLICY_NOT_CONVERGED, ~(found.policy_error <= 10 * allowed)),
            (Status.NOT_OPTIMAL, doubts.misses_the_best(forgone, top_mass)),
            (Status.LAW_NOT_CONVERGED, ~(found.error <= jnp.maximum(MOST_GAIN * tol, acceptable_error()))),
            (Status.LEFT_GRID, ~found.is_inside),
            (Status.MARKET_NOT_CONVERGED, ~(unsolved <= allowed * size)),
        ]
        changes = {name: x[kept] - economy.means[name] for name, x in economy.cycle.parameters.items()}
        status, trouble = judged(equilibrium, outcome.variables, periods.statistics, faults, changes=changes)
        poison = one_if(status == Status.OK)
        return {
            "r_squared": poison * accuracy.r_squared(beliefs, periods, kept),
            "den_haan_mean": poison * den_haan[:, 0].mean(),
            "euler_mean": poison * 100 * euler[0],
            "euler_max": poison * 100 * euler[1],
            "measured": {
                "top_mass": top_mass,
                "top_wealth": top_wealth,
                "choice_error": forgone,
                "identity_error": poison * identity_error,
                "den_haan_max": poison * den_haan[:, : len(economy.watched) - options.second_moment].max(),
                "winding_number": to_first_order.verdict.winding_number,
            },
            "nodes": OrderedDict(zip(economy.watched, found.grid.axes(found.scale), strict=True)),
            "trouble": trouble,
            "ok": status == Status.OK,
            "status_code": status,
        }

    fields = {**judge(), "residuals": periods.outcome.residuals, "error": found.error, "rounds": found.rounds}
    return Solution(jax.tree.map(lambda x: one_if(fields["ok"]) * x, smooth), found, fields)


def _fault(beliefs: Beliefs, ahead: Array) -> Array:
    """The `Status` of what makes the households' problem ill-posed in some state, as chances above 1 do."""

    def of_period(agents: Any, entry: Array, prices: Mapping[str, Array]) -> Array:
        found = agents.household.troubles(beliefs.economy.rest.distribution, agents.step(entry, prices)[1])
        return jnp.asarray(Status.OK if found.fault is None else found.fault)

    status, blocks = beliefs.by_agents(of_period, ahead).max(), range(len(beliefs.economy.at_rest.parts))
    lacks_a_scale = jnp.stack([Values(beliefs, ahead, k).lacks_a_scale() for k in blocks]).any()
    return first_failure((status == Status.OK, status), (~lacks_a_scale, Status.NO_SCALE))


def _choice_error(
    equilibrium: Equilibrium, beliefs: Beliefs, ahead: Array, populations: Mapping[str, Array]
) -> Array:
    """A test of wealth that comes only with a recession may leave no trace in the steady state."""
    errors, prices = [jnp.zeros(())], equilibrium.prices
    for k, (block, state) in enumerate(
        blocks_of(households_of(equilibrium.model, prices), equilibrium.state)
    ):
        if is_audited(block.household):
            stationary = block.household.value_to_audit(state, block.own_prices(prices))
            errors.append(Values(beliefs, ahead, k).choice_error(stationary, populations[block.name]))
    return jnp.stack(errors).max()


@jax.custom_jvp
def _differentiable(*arguments: Any) -> Solution:
    return _global.lane_by_lane(*arguments)


class _Point(NamedTuple):
    causes: tuple[Model, Steady]
    found: Found
    states: Array
    options: Options


@_differentiable.defjvp
def _derivative(primals: Any, tangents: Any) -> tuple[Solution, Solution]:
    # Through the rule again, which makes higher derivatives right too.
    solution = _differentiable(*primals)
    model, equilibrium, states, _, options = primals
    found = solution.found._replace(law=solution.smooth.believed, ahead=solution.smooth.ahead)
    point = _Point((model, steady_of(equilibrium)), found, states, options)
    leaves, structure = jax.tree.flatten(solution.smooth)
    direction = jax.tree.leaves((tangents[0], steady_of(tangents[1])))
    changes = linear(_implicit, point, direction, leaves, equilibrium.distribution.size)
    return solution, jax.tree.map(zero_from_primal, solution)._replace(
        smooth=jax.tree.unflatten(structure, changes)
    )


def _implicit(point: _Point, directions: list[Any], wanted: tuple[bool, ...], transposed: bool) -> list[Any]:
    """From changes in the leaves of the causes to those in the leaves of `Smooth`, or back."""
    is_given = [x is not None for x in directions]
    moving, seen = (wanted, is_given) if transposed else (is_given, wanted)
    forward, rows = _differential(point, moving, seen), list(compress(directions, is_given))
    if not transposed:
        return map_lanes(forward, rows)
    zeros = [jnp.zeros_like(x) for x in compress(jax.tree.leaves(point.causes), moving)]
    return map_lanes(jax.vjp(forward, zeros)[1], rows)[0]


def _differential(point: _Point, moving: Any, seen: Any) -> Callable[[list[Array]], list[Array]]:
    """What households look ahead to is a fixed point given the law, and the law is one of its own fit.

    The grid and the scale of the aggregates are held fixed: they matter only by an error of interpolation.
    """
    found, options = point.found, point.options
    causes = list(compress(jax.tree.leaves(point.causes), moving))

    def economy(causes: list[Array]) -> Economy:
        return Economy(*replaced(point.causes, moving, causes), options.second_moment)  # type: ignore[call-arg]

    def earlier(causes: list[Array], law: Array, ahead: Array) -> Array:
        return found._replace(law=law).beliefs(economy(causes)).earlier(ahead)

    def outcome(causes: list[Array], law: Array, ahead: Array) -> tuple[list[Array], Array]:
        smooth, _, fitted = _described(
            economy(causes), found._replace(law=law, ahead=ahead), point.states, options.burn
        )
        return list(compress(jax.tree.leaves(smooth), seen)), fitted - law

    at = causes, found.law, found.ahead
    earlier, outcome = pruned(earlier, *at), pruned(outcome, *at)
    miss = pruned(lambda *arguments: outcome(*arguments)[1], *at)
    settled = settling(found.beliefs(economy(causes)).derivative(found.ahead), found.ahead)

    def with_ahead(d_causes: list[Array], d_law: Array) -> tuple[list[Array], Array, Array]:
        pushed = jax.jvp(lambda causes, law: earlier(causes, law, found.ahead), at[:2], (d_causes, d_law))[1]
        return d_causes, d_law, settled(pushed)

    def by_law(d_law: Array) -> tuple[Array, Array]:
        change = with_ahead([jnp.zeros_like(x) for x in causes], d_law.reshape(found.law.shape))
        return change[2].ravel(), jax.jvp(functools.partial(miss, causes), at[1:], change[1:])[1].ravel()

    slopes, jacobian = lax.map(by_law, jnp.eye(found.law.size))
    inverse = jnp.linalg.inv(jacobian.T)

    def forward(d_causes: list[Array]) -> list[Array]:
        direct = with_ahead(d_causes, jnp.zeros_like(found.law))
        d_law = -matmul(inverse, jax.jvp(miss, at, direct)[1].ravel())
        d_ahead = direct[2] + matmul(d_law, slopes).reshape(found.ahead.shape)
        return jax.jvp(outcome, at, (d_causes, d_law.reshape(found.law.shape), d_ahead))[1][0]

    return forward
