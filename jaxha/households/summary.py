"""All that an equilibrium reports of its households."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.batch import Batch, over_members
from jaxha.households.blocks import Blocks, blocks_in, blocks_of, distribution_of
from jaxha.households.consumers import is_audited
from jaxha.households.interface import Household, Prices, State
from jaxha.households.reporting import Reporting
from jaxha.households.wealth import never_negative, on_top, statistics
from jaxha.numerics.extrema import largest

_TABLES = "by_type", "policies", "grids", "by_stage", "by_age"
SEEN_DOUBTS = "top_mass", "top_wealth", "taste_error", "kink_mass", "shock_error"


class Summary(NamedTuple):
    """`gross` has the mean size behind each aggregate, `gaps` are zero, and `fields` are an Equilibrium's."""

    aggregates: Mapping[str, Array]
    gross: Mapping[str, Array]
    statistics: Mapping[str, Array]
    gaps: State
    fields: dict[str, Any]
    doubts: Mapping[str, Array]
    # Each block's policy, if brute force will check it.
    to_audit: list[Any]


def axes_of(household: Household, grids: Mapping[str, Array]) -> tuple[str, ...]:
    """The names of the distribution's axes, if they have names, from the `grids` of a summary."""
    if isinstance(household, Batch | Blocks) or not grids:
        return ()
    assets = household.asset_grids
    return "type", *(name for name in grids if name not in assets), *reversed(assets)


def chain_error(household: Household) -> Array:
    """That of the worst block."""
    if isinstance(household, Batch):
        return household.each(chain_error).max()
    return jnp.stack([block.household.chain_error for block in blocks_in(household)]).max()


def summarise(household: Household, prices: Prices, state: State) -> Summary:
    if isinstance(household, Batch):
        found = over_members(
            household, lambda own, x, state: summarise(own.at_prices(x), x, state), prices, state
        )
        return found._replace(doubts=jax.tree.map(largest, found.doubts))
    if isinstance(household, Blocks):
        return _of_blocks(household, prices, state)
    assert isinstance(household, Reporting)
    residual, policy = household.optimality(state.continuation, prices)
    report, mass, grids = household.report(state, policy, prices), state.distribution, household.asset_grids
    shown = mass if report.distribution is None else report.distribution
    means, marginals = household.means(mass, policy), household.marginals(mass)
    averaged = household.averaged({k: x for k, x in report.averaged.items() if k not in means.by_type}, shown)
    flow = household.flow_utility(state.continuation, policy)
    enjoyed = household.averaged({} if flow is None else {"utility": flow}, mass)
    flawed = report.taste_error, report.kink_mass, report.shock_error
    flaws = (lax.stop_gradient(jnp.asarray(x, mass.dtype)) for x in flawed)
    fields = {
        "by_type": OrderedDict(
            {"share": household.shares, **report.types, **means.by_type, **averaged.by_type}
            | {name: x for name, x in enjoyed.by_type.items() if name not in (*report.types, *means.by_type)}
        ),
        "policies": OrderedDict(report.policies),
        "distribution": household.population(never_negative(household, shown)),
        "signed_distribution": household.population(shown) if household.traits.has_splines else None,
        "grids": OrderedDict({**report.grids, **grids}),
        "by_stage": OrderedDict(report.by_stage),
        "by_age": OrderedDict(report.by_age),
    }
    return Summary(
        aggregates=means.overall,
        gross=household.means(mass, policy, gross=True).overall,
        statistics=OrderedDict(
            averaged.overall, **statistics(household, marginals, grids), **enjoyed.overall
        ),
        gaps=State(residual, household.imbalance(mass, policy)),
        fields=fields,
        doubts=OrderedDict(zip(SEEN_DOUBTS, [*on_top(marginals, grids), *flaws], strict=True)),
        to_audit=[policy if is_audited(household) else None],
    )


def _of_blocks(blocks: Blocks, prices: Prices, state: State) -> Summary:
    parts = [summarise(b.household, b.own_prices(prices), own) for b, own in blocks_of(blocks, state)]
    fields: dict[str, Any] = {name: blocks.labelled(part.fields[name] for part in parts) for name in _TABLES}
    fields["distribution"] = distribution_of(blocks, [part.fields["distribution"] for part in parts])
    return Summary(
        aggregates=blocks.labelled(part.aggregates for part in parts),
        gross=blocks.labelled(part.gross for part in parts),
        statistics=blocks.labelled(part.statistics for part in parts),
        gaps=State(*(distribution_of(blocks, list(x)) for x in zip(*(p.gaps for p in parts), strict=True))),
        fields=fields,
        doubts=OrderedDict((k, largest(jnp.stack([part.doubts[k] for part in parts]))) for k in SEEN_DOUBTS),
        to_audit=[policy for part in parts for policy in part.to_audit],
    )
