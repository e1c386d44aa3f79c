"""What is read off a global solution: its first-order twin, responses by state, and welfare."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.compiling.programs import part, program
from jaxha.cycles import history
from jaxha.cycles.declaration import following
from jaxha.cycles.economy import Economy
from jaxha.cycles.first_order import responses
from jaxha.cycles.values import Values
from jaxha.dynamics.arguments import horizon
from jaxha.dynamics.limits import check_limits
from jaxha.dynamics.welfare import Welfare, against_stationary, stationary_values
from jaxha.equilibrium.assembly import one_if
from jaxha.equilibrium.model import household_shapes
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.slopes import warn_of_kinks
from jaxha.households.blocks import blocks_in
from jaxha.numerics.platform import map_lanes
from jaxha.numerics.precision import equation_tolerance
from jaxha.outcomes import doubts
from jaxha.outcomes.failures import warn
from jaxha.primitives.checks import as_count, as_key, is_traced, require

if TYPE_CHECKING:
    from jaxha.cycles.result import GlobalSolution

_MOST_MISS = 0.01


def _size(solution: "GlobalSolution", *_: Any, **__: Any) -> int:
    return solution.equilibrium.distribution.size


def first_order(solution: "GlobalSolution", T: int | None) -> Mapping[str, Array]:
    solution.require_solved("the economy")
    check_limits(solution.equilibrium.model, horizon(T))
    warn_of_kinks(solution.equilibrium)
    results, unsettled, miss = _first_order(solution, T=horizon(T))
    if not is_traced(unsettled):
        doubts.warn_of_doubts({"unsettled": unsettled}, particulars=lambda: {"T": horizon(T)})
    _warn_of_chances(miss)
    return results


@program(_size, ("T",))
def _first_order(solution: "GlobalSolution", *, T: int) -> tuple[Mapping[str, Array], Array, Array]:
    economy = solution.beliefs().economy
    linear = responses(economy, solution.equilibrium, T, "exact")
    deviations = {name: linear.along(name, solution.history)[solution.burn :] for name in linear.moves}
    results = OrderedDict(
        (name, one_if(solution.ok) * (economy.steady(name) + x)) for name, x in deviations.items()
    )
    return results, linear.unsettled([*economy.means, *economy.watched]), _miss_of_own_chances(economy)


def _miss_of_own_chances(economy: Economy) -> Array:
    return jnp.stack([own.miss_of_own_chances(economy.cycle) for own in economy.at_rest.parts]).max()


def _warn_of_chances(miss: Array) -> None:
    if not is_traced(miss) and miss > _MOST_MISS:
        warn(
            f"the households' own chain is up to {miss:.2g} from the mean of the cycle's chances, so the "
            "stationary equilibrium that this compares with differs by more than its lack of aggregate risk; "
            "make their chain that mean"
        )


def response(
    solution: "GlobalSolution", origin: Any, to: Any, where: Any, periods: Any, draws: Any, key: Any
) -> Mapping[str, Array]:
    solution.require_solved("the economy")
    last, states = len(solution.law) - 1, solution.states
    origin, to = as_count("origin", origin, 0, last), as_count("to", to, 0, last)
    where = where if is_traced(where) else np.asarray(where)
    require(
        where.dtype == bool and where.shape in ((), states.shape),
        f"where must be true or false in each of the {len(states):,} periods",
    )
    if not is_traced((where, states)):
        require(
            np.any(where & (np.asarray(states) == origin)), f"no period in state {origin} meets the condition"
        )
    sizes = {"periods": as_count("T", periods, 1, 5000), "draws": as_count("draws", draws, 1, 100_000)}
    return _response(solution, origin, to, where, as_key(key), **sizes)


@program(_size, ("periods", "draws"))
def _response(
    solution: "GlobalSolution",
    origin: Array,
    to: Array,
    where: Array,
    key: Array,
    *,
    periods: int,
    draws: int,
) -> Mapping[str, Array]:
    beliefs, states, ahead = solution.beliefs(), solution.history, solution.continuation
    economy = beliefs.economy
    chosen = jnp.pad(where & (solution.states == origin), (solution.burn, 0))

    table = part(lambda: history.tabulate(beliefs, ahead), "conduct")()

    @part
    def mean_situation() -> history.Situation:
        first = history.first_situation(economy, states[0])
        means = history.simulate(beliefs, table, first, states, 1.0 * chosen[:, None]).situations
        return jax.tree.map(lambda x: x[0], means)

    @part
    def difference(first: history.Situation) -> Mapping[str, Array]:
        # Each period's draws are spread evenly over the unit interval, in an order of their own.
        evenly = jnp.broadcast_to((jnp.arange(draws)[:, None] + 0.5) / draws, (draws, periods - 1))
        uniforms = jax.random.permutation(key, evenly, independent=True)

        def after(state: Array, uniforms: Array) -> Mapping[str, Array]:
            path = jnp.concatenate(
                [jnp.stack([origin, state]), following(economy.cycle.transition, state, uniforms)]
            )
            found = history.simulate(beliefs, table, first, path).periods
            return OrderedDict({**found.statistics, **found.outcome.variables})

        both = jnp.repeat(jnp.stack([to, origin]), draws), jnp.tile(uniforms, (2, 1))
        paths = map_lanes(after, *both)
        return OrderedDict(
            (name, (paths[name][:draws] - paths[name][draws:]).mean(axis=0)[1:]) for name in solution
        )

    return difference(mean_situation())


def welfare(solution: "GlobalSolution", block: str | None) -> Welfare:
    solution.require_solved("the economy")
    names = [own.name for own in blocks_in(household_shapes(solution.model))]
    require(
        block is not None or names == [""],
        f"welfare is for one block of households, as in block={names[0]!r}",
    )
    stationary = solution.equilibrium if block is None else solution.equilibrium.block(block)
    found, miss = _welfare(solution, stationary, k=names.index(block or ""))
    _warn_of_chances(miss)
    if not is_traced(found) and found.level_dependence > 0:
        warn(
            "discounting, survival or sigma moves with the cycle, so these gains rest on the level of "
            "utility, which no choice reveals and which moves with the unit of income"
        )
    return found


@program(_size, ("k",))
def _welfare(solution: "GlobalSolution", stationary: Equilibrium, *, k: int) -> tuple[Welfare, Array]:
    """Of block k, which is all of `stationary`."""
    values = Values(solution.beliefs(), solution.continuation, k)
    found = against_stationary(stationary, values.at_onset(stationary_values(stationary)[1].value))
    dependence = jnp.fmax(values.change_in_discounting(), values.change_in_sigma())
    dependence = lax.stop_gradient(jnp.where(dependence <= equation_tolerance(), 0, dependence))
    found = jax.tree.map(lambda x: one_if(solution.ok) * x, found._replace(level_dependence=dependence))
    return found, _miss_of_own_chances(values.beliefs.economy)
