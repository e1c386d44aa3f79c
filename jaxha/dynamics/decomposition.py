"""Which prices a response comes from."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.compiling.programs import stored
from jaxha.dynamics.arguments import require_path
from jaxha.dynamics.beliefs import believed, expectations_of, require_foresight
from jaxha.dynamics.fake_news import fake_news
from jaxha.dynamics.households import Households, Inputs, lagged
from jaxha.dynamics.result import Transition
from jaxha.equilibrium.assembly import one_if
from jaxha.equilibrium.model import members
from jaxha.households.batch import TAKE_ONE
from jaxha.households.wealth import never_negative
from jaxha.outcomes.failures import require_known, warn
from jaxha.primitives.checks import as_flag, is_traced, require, require_kind
from jaxha.primitives.spellings import respelled


@respelled
def decompose(path: Transition, result: str, *, by_wealth: bool = False) -> dict[str, Array]:
    """The deviation of a household aggregate when one input at a time follows `path`.

    Deviations are from the steady state in which the path ends, and the other inputs stay there. After a
    lasting change that is the new one, and a warning says so.

    Args:
        path: A transition.
        result: One of the households' aggregates, such as "C".
        by_wealth: Whether each entry is instead the change in period 0 of the mean result at each node of
            liquid wealth, at the stationary distribution.

    Returns:
        A path for each of the households' prices and for each shock that reaches them directly; "start" for
        the initial distribution; "interaction" for what a nonlinear path adds; and their "total".
    """
    require_path(path)
    require_kind("result", result, str, "the name of an aggregate")
    by_wealth = as_flag("by_wealth", by_wealth)
    require(not members(path.model), f"decompose is for one population, but {TAKE_ONE}")
    if by_wealth:
        require_foresight(path.model, "by_wealth")
    _warn_of_a_lasting_change(path)
    actual, steady = path.inputs, _steady_inputs(path)
    rest = path.equilibrium.state.distribution
    respond = partial(_response, path, result=result, by_wealth=by_wealth)

    def following(name: str, kind: str) -> Inputs:
        moved = steady._replace(**{kind: {**getattr(steady, kind), name: getattr(actual, kind)[name]}})
        return moved._replace(
            shocks={k: actual.shocks[k] if k == lagged(name) else x for k, x in moved.shocks.items()}
        )

    parts = {name: respond(following(name, "prices"), rest) for name in path.equilibrium.prices}
    for name in [name for name in actual.shocks if not name.startswith(lagged(""))]:
        parts[f"{name} shock" if name in parts else name] = respond(following(name, "shocks"), rest)
    if by_wealth:
        total = respond(actual._replace(offsets=steady.offsets), rest)
    else:
        total, first = path.deviation(result), path.scenario.distribution
        elsewhere = steady._replace(offsets=actual.offsets)
        parts["start"] = respond(elsewhere, first) if path.starts_elsewhere else jnp.zeros_like(total)
    parts |= {"interaction": total - sum(parts.values()), "total": total}
    return {name: one_if(path.ok) * part for name, part in parts.items()}


def _warn_of_a_lasting_change(path: Transition) -> None:
    """Where the two economies cannot be compared, as under `jit`, they are taken to differ."""
    old, new = path.start, path.equilibrium
    if old is None:
        return
    economies = [(x.model, x.prices) for x in (old, new)]
    if is_traced(economies) or not eqx.tree_equal(*jax.tree.map(np.asarray, economies), rtol=1e-8):
        warn(
            "this path follows a lasting change, and its parts are measured from the new steady state, at "
            "the new prices. They are not the effects of that change: for its direct effect at the old "
            "prices, feed it to the households of the old economy, as with ha.jacobian(old, inputs=[...])"
        )


class Discrepancy(NamedTuple):
    """`total` = `partial_equilibrium` + `general_equilibrium`, in each period."""

    total: Array
    partial_equilibrium: Array
    general_equilibrium: Array


@respelled
def discrepancy(path: Transition, twin: Transition, result: str) -> Discrepancy:
    """Why `result` responds differently in two economies (Kaplan and Violante 2018).

    Args:
        path: A transition of the economy of interest.
        twin: One of another economy, with results under the names of the first one's household prices.
        result: One of the households' aggregates.

    Returns:
        The `total` difference in each period, and its parts. `partial_equilibrium` is how differently the
        households of `path` respond to the twin's prices, and `general_equilibrium` their response to the
        difference in prices.
    """
    require_path(path)
    require_path(twin)
    require_kind("result", result, str, "the name of an aggregate")
    if path.time.shape != twin.time.shape or path.shocks.keys() != twin.shocks.keys():
        raise ValueError("the two paths must have the same shocks and the same number of periods")
    _warn_of_a_lasting_change(path)
    _warn_of_a_lasting_change(twin)
    prices = {name: steady + twin.deviation(name) for name, steady in path.equilibrium.prices.items()}
    inputs = path.inputs._replace(prices=prices)
    at_twins_prices = _response(path, inputs, path.scenario.distribution, result=result, by_wealth=False)
    own, other = path.deviation(result), twin.deviation(result)
    return Discrepancy(own - other, at_twins_prices - other, own - at_twins_prices)


def _steady_inputs(path: Transition) -> Inputs:
    prices = {name: jnp.full(path.time.shape, value) for name, value in path.equilibrium.prices.items()}
    return jax.tree.map(jnp.zeros_like, path.inputs)._replace(prices=prices)


@stored("result", "by_wealth")
def _response(
    path: Transition, inputs: Inputs, distribution: Array, *, result: str, by_wealth: bool
) -> Array:
    households = Households(path.equilibrium, path.inputs.shocks)
    household, (continuation, rest) = households.steady, households.state
    usual = household.optimality(continuation, households.inputs.prices)[1]
    at_rest = household.outputs(usual) if by_wealth else household.means(rest, usual).overall
    require_known("household aggregate", [result], at_rest)

    def mean_by_wealth(values: Array) -> Array:
        shown = never_negative(household, rest)
        mass, total = (next(iter(household.marginals(x).values())) for x in (shown, shown * values))
        return jnp.where(mass > 0, total / jnp.where(mass > 0, mass, 1), jnp.nan)

    def deviation(inputs: Inputs, distribution: Array) -> Array:
        if not by_wealth:
            return households.path(inputs, distribution).means[result] - path.equilibrium[result]
        policy, now = households.first_policy(inputs), jax.tree.map(lambda x: x[0], inputs)
        return mean_by_wealth(households.at(now).outputs(policy)[result] - at_rest[result])

    if not path.linear:
        return deviation(inputs, distribution)
    around = _steady_inputs(path), rest
    changes = jax.tree.map(jnp.subtract, (inputs, distribution), around)
    if not expectations_of(path.model):
        return jax.jvp(deviation, around, changes)[1]
    linear, thinking = believed(path.model, fake_news(households, len(path.time)))
    require(thinking is None, "under level-k thinking a response does not split by the households' inputs")
    # What households inherit is no matter of belief.
    inherited = jax.tree.map(jnp.zeros_like, changes[0])._replace(offsets=changes[0].offsets), changes[1]
    return linear.respond(changes[0]._replace(offsets={}))[result] + jax.jvp(deviation, around, inherited)[1]
