"""The infinite-horizon policy and value on their own, by two independent methods."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.compiling.programs import stored
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.stationary import checked_prices
from jaxha.households.discrete.fixed_points import by_plain_steps
from jaxha.households.discrete.period import Period, Plan
from jaxha.households.discrete.saver import Saver
from jaxha.households.interface import Prices
from jaxha.households.stages import egm
from jaxha.households.stages.moves import Chain, Lottery
from jaxha.households.stages.stage import Done
from jaxha.numerics.interpolation import interpolate, locate
from jaxha.numerics.precision import acceptable_error, default_tolerance
from jaxha.numerics.products import matmul
from jaxha.outcomes.failures import Status, require_known
from jaxha.outcomes.result import Record
from jaxha.primitives.checks import as_flag, as_floats, first_failure, require
from jaxha.toolbox.arguments import require_household, unpack

_MAX_IMPROVEMENTS = 300
_GOLDEN_STEPS = 60


class _Policy(NamedTuple):
    c: Array
    a: Array
    value: Array
    grid: Array
    ok: Array
    status: Array
    chain_error: Array


class Policy(Record, _Policy):
    """Consumption `c`, the assets chosen `a` and the `value` over (type, z, a) on `grid`. NaN unless `ok`."""

    kind = "policy"

    def to_pandas(self) -> Any:
        """One row a state."""
        import pandas as pd

        self.require_concrete()
        points = [*map(range, self.c.shape[:2]), self.grid.tolist()]
        index = pd.MultiIndex.from_product(points, names=["type", "z", "wealth"])
        return pd.DataFrame({name: getattr(self, name).ravel() for name in ("c", "a", "value")}, index)


def solve_policy(households: Any, *, method: str = "egm", throw: bool = True, **prices: ArrayLike) -> Policy:
    """The households' policy, also where wealth has no stationary distribution. Works under `jit` and `vmap`.

    Args:
        households: An `ha.Saver`, or a model that has one.
        method: "egm", or "vfi": value function iteration with a continuous choice and Howard's improvement.
        throw: Whether a failure raises `SolveError`. If not, or under a JAX transformation, `ok` is false and
            results are NaN.
        **prices: The households' inputs.

    Returns:
        Consumption `c`, the assets chosen `a` and the `value` over (type, z, a), with the `grid` and `ok`.
    """
    require_household(households)
    require_known("method", [method], ("egm", "vfi"))
    return _solve(households, checked_prices(prices), method=method).ended(as_flag("throw", throw))


def policy_value(households: Any, assets: ArrayLike, **prices: ArrayLike) -> Array:
    """Lifetime utility from following a rule for saving for ever.

    Args:
        households: An `ha.Saver`, a model that has one, or an equilibrium, whose prices are then used.
        assets: The assets chosen in each state (type, z, a).
        **prices: The households' inputs.

    Returns:
        The value in each state. A choice off the grid gives NaN.
    """
    if isinstance(households, Equilibrium):
        households, prices = households.model, {**households.prices, **prices}
    require_household(households)
    return _evaluate(households, checked_prices(prices), as_floats("assets", assets))


def _choosing(problem: egm.Problem, assets: Array) -> egm.Policy:
    spent = problem.resources - problem.price * (assets - problem.grid[0])
    return egm.Policy(*problem.spend(spent), problem.grid, *locate(problem.grid, assets), problem.tax)


def _value(saver: Saver, problem: egm.Problem, policy: egm.Policy) -> Array:
    """Of following `policy` for ever."""
    utility = egm.enjoyed(problem.felicity(policy.consumption, policy.hours)[0], policy, problem.utility)
    chances = jnp.broadcast_to(saver.chain.transition, (len(utility), *saver.chain.transition.shape))
    saving = Done(Lottery((policy.node,), (policy.weight,), (1,)), discount=problem.beta)
    return saver.present_value(Plan((saving, Done(Chain(chances, 0))), None), [utility, None])


@stored()
def _evaluate(households: Any, given: Mapping[str, Array], assets: Array) -> Array:
    saver, prices = unpack(households, given)
    require(assets.shape[-2:] == saver.shape[1:], f"assets must have the shape (type, z, a) = {saver.shape}")
    problem = saver.problem(prices)
    policy = _choosing(problem, jnp.broadcast_to(assets, saver.shape))
    return jnp.where(jnp.min(assets) >= problem.grid[0], _value(saver, problem, policy), jnp.nan)


@stored("method")
def _solve(households: Any, given: Mapping[str, Array], *, method: str) -> Policy:
    saver, prices = unpack(households, given)
    problem = saver.problem(prices)
    lasts = saver.each_period(Period.outlook, prices).can_subsist.all()
    feasible = saver.risk_aversion is None or lasts & (problem.subsistence.min() > 0)
    aim = jnp.where(feasible, default_tolerance(), jnp.nan)
    if method == "vfi":
        policy, error = _iterate_values(saver, problem, aim)
    else:
        policy, error = _iterate_marginal_values(saver, prices, aim)
    status = first_failure(
        (feasible, Status.LIMIT_TOO_LOOSE), (error <= acceptable_error(), Status.POLICY_NOT_CONVERGED)
    )
    poison = jnp.where(status == Status.OK, 1, jnp.nan)
    c, a, value = (poison * x for x in (policy.consumption, policy.assets, _value(saver, problem, policy)))
    return Policy(c, a, value, problem.grid, status == Status.OK, status, saver.chain_error)


def _iterate_marginal_values(saver: Saver, prices: Prices, tolerance: Array) -> tuple[egm.Policy, Array]:
    def of_type(period: Period) -> tuple[Array, Array]:
        return by_plain_steps(period, period.backward, saver.first_continuation(period), tolerance)

    continuation, errors = saver.each_period(of_type, prices, loops=True)
    saved, problem = saver.backward(continuation, prices)[1].stages[0], saver.problem(prices)
    policy = _choosing(problem, saved.outputs["A"])
    return policy._replace(consumption=saved.outputs["C"]), errors.max()


def _iterate_values(saver: Saver, problem: egm.Problem, tolerance: Array) -> tuple[egm.Policy, Array]:
    """Maximise u(c) + beta E v(z', a') over a' by golden sections, then take that policy's exact value."""
    require(problem.labor is None, "value function iteration has no choice of hours; use egm")
    lowest = jnp.broadcast_to(problem.grid[0], saver.shape)
    highest = jnp.broadcast_to(problem.grid[-1], saver.shape)
    if saver.risk_aversion is not None:
        highest = jnp.minimum(highest, lowest + problem.resources / problem.price)

    def improve(search: tuple[Array, ...]) -> tuple[Array, ...]:
        _, value, _, count = search
        expected = problem.beta * matmul(saver.chain.transition, value)

        def worth(assets: Array) -> Array:
            choice = _choosing(problem, assets)
            return problem.utility(choice.consumption) + interpolate(expected, choice.node, choice.weight)

        def narrow(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            inset = (ends[1] - ends[0]) * (3 - 5**0.5) / 2
            rises = worth(ends[0] + inset) < worth(ends[1] - inset)
            return jnp.where(rises, ends[0] + inset, ends[0]), jnp.where(rises, ends[1], ends[1] - inset)

        assets = lax.fori_loop(0, _GOLDEN_STEPS, narrow, (lowest, highest))[0]
        better = _value(saver, problem, _choosing(problem, assets))
        return assets, better, jnp.max(jnp.abs(better - value)) / jnp.max(jnp.abs(better)), count + 1

    # Spending a twentieth of wealth is a feasible start whose value already rises with it.
    start = jnp.minimum(
        lowest + 0.95 * jnp.minimum(problem.gross_return / problem.price, 1) * (problem.grid - lowest),
        highest,
    )
    first: tuple[Array, ...] = (
        start,
        _value(saver, problem, _choosing(problem, start)),
        jnp.array(jnp.inf),
        jnp.array(0),
    )
    assets, _, error, _ = lax.while_loop(
        lambda s: (s[2] > 10 * tolerance) & (s[3] < _MAX_IMPROVEMENTS), improve, first
    )
    return _choosing(problem, assets), error
