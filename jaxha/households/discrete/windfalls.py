"""How households spend one-off payments."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.discrete import egm, histogram


def policies(problem: egm.Problem, continuation: Array, payments: Array) -> egm.Policy:
    """The policy in each period of households who know that they will get these `payments`, then no more."""

    def earlier(continuation: Array, payment: Array) -> tuple[Array, egm.Policy]:
        policy = egm.step(problem._replace(income=problem.income + payment), continuation).policy
        return egm.to_continuation(problem, policy.consumption), policy

    return lax.scan(earlier, continuation, payments, reverse=True)[1]


def propensity(
    problem: egm.Problem, continuation: Array, horizon: int, windfall: Array | None, delay: int
) -> Array:
    """Each state's extra expected consumption in the first `horizon` periods, per unit of the windfall."""
    periods = jnp.arange(max(horizon, delay + 1))

    def spending(amount: Array) -> Array:
        def earlier(later: Array, now: tuple[egm.Policy, Array]) -> tuple[Array, None]:
            policy, counts = now
            motion = histogram.lottery(policy.node, policy.weight, problem.transition)
            # A loss can leave nothing to consume.
            consumption = jnp.where(
                jnp.isnan(problem.utility(policy.consumption)), jnp.nan, policy.consumption
            )
            return counts * consumption + motion.expect(later), None

        path = policies(problem, continuation, amount * (periods == delay))
        return lax.scan(earlier, jnp.zeros_like(continuation), (path, periods < horizon), reverse=True)[0]

    return per_unit(spending, windfall)


def per_unit(spending: Callable[[Array], Array], windfall: Array | None) -> Array:
    """The rise in `spending` for each unit of the windfall, or for a marginal one."""
    if windfall is None:
        return jax.jvp(spending, (jnp.zeros(()),), (jnp.ones(()),))[1]
    with_it, without = lax.map(spending, jnp.stack([windfall, 0]))
    return (with_it - without) / windfall
