"""Households with a finite life."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.doubts import warn_of_doubts
from jaxha.equilibrium.stationary import checked_prices
from jaxha.failures import Status
from jaxha.households.discrete import egm
from jaxha.households.interface import check_size
from jaxha.numerics.extrema import larger, largest, smallest
from jaxha.numerics.interpolation import interpolate, locate
from jaxha.numerics.products import matmul
from jaxha.primitives.checks import (
    NON_NEGATIVE,
    Interval,
    as_count,
    as_real,
    first_failure,
    is_traced,
    require,
)
from jaxha.toolbox.arguments import raise_unless_ok, require_household, unpack

# A limit that is exactly the natural one leaves nothing to consume.
_MARGIN = 1e-6


class LifeCycle(NamedTuple):
    """Arrays are over (age, type, z, a), where a is wealth at the start of the period, on `grid[age]`.

    `distribution` sums to one at each age, and `population` is each age's share in a stationary one.
    `by_age` has the mean of each aggregate at each age, and `results` its mean over the population.
    """

    c: Array
    a: Array
    value: Array
    grid: Array
    distribution: Array
    population: Array
    by_age: Mapping[str, Array]
    results: Mapping[str, Array]
    top_mass: Array
    ok: Array
    status: Array
    top_wealth: Array
    chain_error: Array


def solve_life_cycle(
    households: Any,
    *,
    profile: Any,
    survival: Any = 1.0,
    retirement: int | None = None,
    initial_assets: ArrayLike = 0.0,
    throw: bool = True,
    **prices: ArrayLike,
) -> LifeCycle:
    """Solve an `ha.Saver`, or a model's, over as many periods as `profile` has entries.

    Productivity at age j is profile[j] * z, and from the age `retirement` on it is profile[j] without risk:
    a pension. survival[j] is the chance of living from age j to the next; the dead leave no heirs. No one
    ends in debt, so the borrowing limit tightens to what the lowest remaining incomes can repay. Works under
    `jit`, `vmap` and `grad`.
    """
    require_household(households)
    profile, survival = as_real("profile", profile, 1), as_real("survival", survival, 1)
    ages = as_count("the length of profile", profile.size if profile.ndim else 0, 2, 10_000)
    require(
        survival.size in (1, ages - 1),
        f"survival must be one number, or one for each of the first {ages - 1} ages",
    )
    valid = NON_NEGATIVE.check("profile", profile) & Interval(0, 1, includes_upper=True).check(
        "survival", survival
    )
    works = np.arange(ages) < (ages if retirement is None else as_count("retirement", retirement, 0, ages))
    wealth = as_real("initial_assets", initial_assets)
    life = _program(households, checked_prices(prices), profile, survival, works, wealth, valid)
    raise_unless_ok(life, throw)
    if not is_traced(life) and life.ok:
        warn_of_doubts(life, stacklevel=2)
    return life


@jax.jit
def _program(
    households: Any,
    given: Mapping[str, Array],
    profile: Array,
    survival: Array,
    works: Array,
    wealth: Array,
    valid: Array,
) -> LifeCycle:
    saver, prices = unpack(households, given)
    saver, ages = saver.at_prices(prices), len(profile)
    check_size(-(-ages // 20), *saver.shape)
    survival = jnp.broadcast_to(survival, (ages - 1,))
    productivity = profile[:, None, None, None] * jnp.where(
        works[:, None, None, None], saver.productivity, saver.ability[:, None, None]
    )

    def earlier_limit(later: Array, z: Array) -> tuple[Array, Array]:
        problem = saver.problem(prices, z)
        # With CRRA utility, consumption must stay positive in the worst case.
        owed = (problem.price * later - smallest(problem.income)) / problem.gross_return
        owed += _MARGIN * larger(jnp.abs(owed), problem.income.mean())
        limit = saver.grid[0] if saver.risk_aversion is None else larger(saver.grid[0], owed)
        return limit, limit

    final = larger(saver.grid[0], 0)
    limits = jnp.append(lax.scan(earlier_limit, final, productivity, reverse=True)[1], final)
    grids = limits[:, None] + (saver.grid - saver.grid[0]) * (saver.grid[-1] - limits[:, None]) / (
        saver.grid[-1] - saver.grid[0]
    )

    def problem_at(age: Any) -> egm.Problem:
        return saver.problem(prices, productivity[age])._replace(wealth=grids[age], grid=grids[age + 1])

    def utility(policy: egm.Policy) -> Array:
        return saver.outputs(policy)["U"]

    def earlier(
        later: tuple[Array, Array], age: Array
    ) -> tuple[tuple[Array, Array], tuple[egm.Policy, Array]]:
        problem = problem_at(age)
        problem = problem._replace(beta=survival[age] * problem.beta)
        policy = egm.step(problem, later[0]).policy
        value = utility(policy) + problem.beta * interpolate(
            matmul(problem.transition, later[1]), policy.node, policy.weight
        )
        return (egm.to_continuation(problem, policy.consumption), value), (policy, value)

    oldest, zeros = problem_at(ages - 1), jnp.zeros(saver.shape)
    last = egm.Policy(*oldest.spend(oldest.resources), oldest.grid, zeros.astype(jnp.int32), zeros)
    at_death = egm.to_continuation(oldest, last.consumption), utility(last)
    _, younger = lax.scan(earlier, at_death, jnp.arange(ages - 1), reverse=True)
    policy, value = jax.tree.map(lambda x, end: jnp.concatenate([x, end[None]]), younger, (last, at_death[1]))

    node, weight = locate(grids[0], wealth[None])
    newborn = jnp.zeros(saver.grid.size).at[node].add(1 - weight).at[node + 1].add(weight)
    start = zeros + saver.chain.stationary[:, None] * newborn
    _, mass = lax.scan(lambda mass, policy: (saver.forward(mass, policy), mass), start, policy)

    def means(policy: egm.Policy, mass: Array, z: Array) -> dict[str, Array]:
        return saver.means(
            {**saver.outputs(policy), "L": z * (1 if policy.hours is None else policy.hours)}, mass
        )

    by_age = jax.vmap(means)(policy, mass, productivity)
    alive = jnp.cumprod(jnp.append(1, survival))
    status = first_failure(
        (
            valid & jnp.isfinite(productivity.sum() + saver.beta.sum()) & (wealth <= grids[0, -1]),
            Status.BAD_PARAMETER,
        ),
        (wealth >= grids[0, 0], Status.LIMIT_TOO_LOOSE),
        (jnp.isfinite(value.sum()), Status.POLICY_NOT_CONVERGED),
    )
    poison, population = jnp.where(status == Status.OK, 1, jnp.nan), alive / alive.sum()
    mass = mass * saver.shares[:, None, None]
    wealth_held = mass.sum((1, 2)) * jnp.abs(grids[:-1])
    return LifeCycle(
        c=poison * policy.consumption,
        a=poison * jax.vmap(lambda at_age: at_age.assets)(policy),
        value=poison * value,
        grid=grids[:-1],
        distribution=poison * mass,
        population=population,
        by_age=OrderedDict((name, poison * x) for name, x in by_age.items()),
        results=OrderedDict((name, poison * jnp.sum(population * x)) for name, x in by_age.items()),
        top_mass=largest(mass[..., -1].sum((1, 2))),
        ok=status == Status.OK,
        status=status,
        top_wealth=largest(wealth_held[:, -1])
        / (largest(wealth_held.sum(1)) + 0.01 * (grids[0, 1] - grids[0, 0])),
        chain_error=saver.chain_error,
    )
