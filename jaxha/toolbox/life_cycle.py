"""Households with a finite life."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.compiling.programs import stored
from jaxha.equilibrium.stationary import checked_prices
from jaxha.households.arguments import call
from jaxha.households.discrete.generations import Generations
from jaxha.households.discrete.saver import Saver
from jaxha.households.interface import Prices
from jaxha.households.stages.budget import Budget, terms
from jaxha.households.stages.draws import Draw
from jaxha.households.stages.saving import Save
from jaxha.numerics.extrema import larger, largest
from jaxha.outcomes.failures import Status
from jaxha.outcomes.result import Record
from jaxha.primitives.checks import (
    NON_NEGATIVE,
    Interval,
    as_count,
    as_flag,
    as_real,
    first_failure,
    require,
)
from jaxha.toolbox.arguments import require_household, unpack

# A limit that is exactly the natural one leaves nothing to consume.
_MARGIN = 1e-6


class _LifeCycle(NamedTuple):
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


class LifeCycle(Record, _LifeCycle):
    """`c`, `a` and `value` are over (age, type, z, a), where a is wealth at a period's start, on `grid[age]`.

    `distribution` sums to one at each age, and `population` is each age's share in a stationary one.
    `by_age` has the mean of each aggregate at each age, and `results` its mean over the population.
    """

    kind = "life cycle"

    def to_pandas(self) -> Any:
        """One row an age."""
        import pandas as pd

        self.require_concrete()
        return pd.DataFrame({"population": self.population, **self.by_age}).rename_axis("age")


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
    """Solve households with a finite life, at given prices. Works under `jit`, `vmap` and `grad`.

    No one ends in debt, so the borrowing limit tightens to what the lowest remaining incomes can repay.

    Args:
        households: An `ha.Saver`, or a model that has one.
        profile: One entry for each age. Productivity at age j is profile[j] * z.
        survival: The chance of living from each age to the next. The dead leave no heirs.
        retirement: From this age on no one works, and the pension is what one hour at the productivity
            profile[j] would bring.
        initial_assets: Of the newborn.
        throw: Whether a failure raises `SolveError`. If not, or under a JAX transformation, `ok` is false and
            results are NaN.
        **prices: The households' inputs.

    Returns:
        `c`, `a`, `value` and `distribution` over (age, type, z, a), the means `by_age`, and the `results` for
        the population.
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
    if retirement is not None and as_count("retirement", retirement, 0) > ages:
        raise ValueError(f"retirement at {retirement} is past the last age: profile has {ages} entries")
    works = np.arange(ages) < (ages if retirement is None else retirement)
    wealth = as_real("initial_assets", initial_assets)
    life = _program(households, checked_prices(prices), profile, survival, works, wealth, valid)
    return life.ended(as_flag("throw", throw))


def _generations(
    saver: Saver, prices: Prices, profile: Array, survival: Array, works: Array, wealth: Array
) -> Generations:
    premium = 0 if saver.debt_premium is None else saver.debt_premium

    def budget(z: Array, ability: Array, level: Array, working: Array) -> Budget:
        stated = call(saver.budget, level * ability * jnp.where(working > 0, z, 1), prices=prices)
        pension = terms(stated, None, jnp.broadcast_shapes(z.shape, ability.shape))["income"]
        return stated._replace(
            income=jnp.where(working > 0, stated.income, pension), wage=working * stated.wage
        )

    def with_premium(z: Array, ability: Array, level: Array, working: Array, a: Array) -> Budget:
        stated = budget(z, ability, level, working)
        return stated._replace(gross_return=stated.gross_return + premium * (a < 0))

    def earlier_limit(later: Array, age: tuple[Array, Array]) -> tuple[Array, Array]:
        """With CRRA utility, consumption must stay positive in the worst case."""
        z = saver.chain.levels[:, None]
        stated = terms(
            budget(z, saver.types["ability"][:, None, None], *age), saver.labor, saver.productivity.shape
        )
        most = stated["income"] + (
            0 if saver.labor is None else stated["labor"].most_earnings(stated["wage"])
        )
        due = stated["price"] * later - jnp.where(most < jnp.inf, most, jnp.abs(later) + 10 * saver.grid[-1])
        owed = largest(due / (stated["gross_return"] + premium * (due < 0)))
        owed += _MARGIN * larger(jnp.abs(owed), stated["income"].mean())
        limit = loosest if saver.risk_aversion is None and saver.max_debt is None else larger(loosest, owed)
        return limit, limit

    loosest = saver.grid[0] if saver.max_debt is None else saver.grid[0] - saver.max_debt
    require(saver.labor is None or saver.max_debt is None, "with a choice of hours there is no natural limit")
    final, working = larger(saver.grid[0], 0), 1.0 * works
    limits = jnp.append(lax.scan(earlier_limit, final, (profile, working), reverse=True)[1], final)
    save = Save(
        "a",
        beta=lambda beta: beta * saver.patience,
        sigma=saver.risk_aversion,
        utility=saver.utility if saver.risk_aversion is None else None,
        labor=saver.labor,
        budget=budget if saver.debt_premium is None else with_premium,
        outputs={
            "L": (lambda z, ability, level, working: working * level * ability * z)
            if saver.labor is None
            else (lambda z, ability, level, H: level * ability * z * H)
        },
    )
    return Generations(
        stages=[save, Draw("z")],
        ages=len(profile),
        states={"z": saver.chain},
        assets={"a": saver.grid},
        profiles={"level": profile, "working": working},
        survival=survival,
        newborn={"a": wealth},
        limits={"a": limits},
        types=saver.types,
        shares=saver.shares,
    )


@stored()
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
    lives = _generations(saver, prices, profile, survival, works, wealth)
    state, policy, status, _ = lives.stationary({}, lives.blank_state(), jnp.zeros(()))
    report, value = lives.report(state, policy, {}), lives.lifetime(state, policy, {}).value
    grids = report.policies["a_held"][0, :, 0]
    status = first_failure(
        (valid & (wealth <= grids[0, -1]), Status.BAD_PARAMETER),
        ((wealth >= grids[0, 0]) & (status != Status.NO_FEASIBLE_CHOICE), Status.LIMIT_TOO_LOOSE),
        (status == Status.OK, status),
        (jnp.isfinite(value.sum()), Status.POLICY_NOT_CONVERGED),
    )
    poison, population = jnp.where(status == Status.OK, 1, jnp.nan), report.by_age["population"]
    by_age = {
        name: x
        for name, x in sorted(report.by_age.items())
        if name not in ("population", "exits", "bequests")
    }
    mass = lives.population(state.distribution).swapaxes(0, 1) / population[:, None, None, None]
    wealth_held = mass.sum((1, 2)) * jnp.abs(grids)
    return LifeCycle(
        c=poison * report.policies["c"].swapaxes(0, 1),
        a=poison * report.policies["a"].swapaxes(0, 1),
        value=poison * value.swapaxes(0, 1),
        grid=grids,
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
