"""Linear complementarity problems: min(B x - q, x - obstacle) = 0, for an M-matrix B."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.precision import epsilon


def binding_set(
    solve: Callable[[Array], Array], slack: Callable[[Array], Array], obstacle: Array
) -> tuple[Array, Array]:
    """Where x = obstacle, and whether that was found, by Howard's policy iteration.

    `solve(binds)` is the x that equals the obstacle where `binds` and has B x = q elsewhere, and `slack(x)`
    is B x - q in the units of x. After the first step the set only shrinks, so the search is finite.
    """

    def improve(search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        binds, _, step = search
        x = solve(binds)
        margin = slack(x) - (x - obstacle)
        # A tie keeps its choice, or rounding would flip it for ever.
        tie = jnp.abs(margin) <= 100 * epsilon() * jnp.abs(x)
        better = jnp.where(tie, binds, margin > 0)
        return better, jnp.all(better == binds), step + 1

    start = jnp.zeros(obstacle.shape, bool), jnp.array(False), jnp.array(0)
    binds, found, _ = lax.while_loop(lambda s: ~s[1] & (s[2] < obstacle.size + 3), improve, start)
    return binds, found
