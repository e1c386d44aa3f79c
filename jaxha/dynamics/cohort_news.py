"""The Jacobians of households who age: fake news, one age at a time.

News more than a lifetime ahead moves no one, and no one is alive a lifetime later. So the product of E and
dD is summed over ages in one pass from old to young, which holds the news and expectations of one age only.
"""

from collections import OrderedDict
from collections.abc import Mapping
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.dynamics.households import Households, Inputs
from jaxha.households.discrete.base import sum_lanes
from jaxha.households.discrete.period import Plan
from jaxha.households.means import per_head
from jaxha.numerics.products import matmul

# Beside the outputs, the total of a one, by which they are divided.
_MASS = ""


def fake_news_by_age(households: Households, T: int) -> Mapping[str, Inputs]:
    """F[output] for each input. Totals are in units of today's population, which grows as it does at rest."""
    household: Any = households.at(households.inputs)
    (continuation, mass), inputs = households.state, households.inputs
    lifespan = min(T, len(household.ages))
    structure: Any = jax.tree.structure(inputs)
    (_, policy), by_input = jax.linearize(lambda now: households.backward(continuation, now), inputs)

    def first_news(change: Inputs) -> Any:
        d_continuation, d_policy = by_input(change)
        effects = jax.jvp(
            lambda plans: household.by_lane(_effects, plans, mass), (policy.plans,), (d_policy.plans,)
        )[1]
        return (d_continuation, effects), d_policy.newborn, d_policy.growth / policy.growth

    firsts = [jax.jit(first_news)(structure.unflatten(unit)) for unit in jnp.eye(structure.num_leaves)]

    def of_type(
        known: Any, continuation: Array, plans: Plan, mass: Array, news: list[Any], d_newborn: list[Array]
    ) -> Any:
        def younger(carry: Any, now: Any) -> tuple[Any, None]:
            (older_news, older_expected, sums), (age, later, mass, first) = carry, now
            (_, plan), linear = household.period_at(known, age).linearize(later)
            by_plan = jax.linearize(lambda plan: _effects(plan, mass), plan)[1]

            def from_later(change: Array) -> Any:
                today, d_plan = linear(change)
                return jnp.stack(today), by_plan(d_plan())

            # Row s of the news is of a change s periods ahead, and row t of E is of the output t periods on.
            rows = [
                jax.tree.map(_before, own, jax.vmap(from_later)(older[:-1]))
                for own, older in zip(first, older_news, strict=True)
            ]
            expected, totals = {}, {}
            for name, values in {**plan.expected_outputs(mass.shape), _MASS: jnp.ones(mass.shape)}.items():
                ahead = older_expected[name] / policy.growth
                expected[name] = _before(values, jax.vmap(plan.expect)(ahead[:-1]))
                totals[name] = [
                    total + _before(d_sums[name], matmul(_flat(ahead[:-1]), _flat(d_mass).T))
                    for total, (_, (d_mass, d_sums)) in zip(sums[name], rows, strict=True)
                ]
            return ([today for today, _ in rows], expected, totals), None

        names = [*(name for done in plans.stages for name in done.outputs), _MASS]
        blank = (
            [jnp.zeros((lifespan, *continuation.shape[1:]))] * len(news),
            dict.fromkeys(names, jnp.zeros((lifespan, *mass.shape[1:]))),
            {name: [jnp.zeros((lifespan, lifespan))] * len(news) for name in names},
        )
        ages = jnp.arange(len(mass)), household.older(known, continuation), mass, news
        _, of_newborn, sums = lax.scan(younger, blank, ages, reverse=True)[0]
        births = mass[0].sum()

        def with_births(name: str, k: int) -> Array:
            """Another start changes one cohort, and faster growth all that follow."""
            one = births * matmul(_flat(of_newborn[name]), d_newborn[k].ravel())
            all_later = firsts[k][2] * matmul(_flat(of_newborn[name]), mass[0].ravel())
            column = jnp.pad(one, (1, T))[:T] + jnp.cumsum(jnp.pad(all_later, (1, T))[:T])
            return jnp.pad(sums[name][k], (0, T - lifespan)).at[:, 0].add(column)

        return {name: [with_births(name, k) for k in range(len(news))] for name in names}

    news, d_newborn = (list(map(itemgetter(k), firsts)) for k in (0, 1))
    sums = household.each_type(of_type, inputs.prices, continuation, policy.plans, mass, news, d_newborn)
    at_rest = jax.tree.map(sum_lanes, (household.totals(mass, policy), mass))
    means, to_means = jax.linearize(
        lambda totals, mass: per_head(totals, mass, household.shares, household.type_names).overall, *at_rest
    )
    over_dates = jax.vmap(jax.vmap(to_means, 1), 1)
    columns = [
        over_dates(OrderedDict((name, sums[name][k]) for name in at_rest[0]), sums[_MASS][k])
        for k in range(len(firsts))
    ]
    return OrderedDict((name, structure.unflatten([column[name] for column in columns])) for name in means)


def _effects(plan: Plan, mass: Array) -> tuple[Array, dict[str, Array]]:
    return plan.push(mass), {**plan.means(mass, gross=False), _MASS: mass.sum()}


def _before(first: Array, rest: Array) -> Array:
    return jnp.concatenate([first[None], rest])


def _flat(rows: Array) -> Array:
    return rows.reshape(len(rows), -1)
