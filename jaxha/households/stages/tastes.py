"""Whether taste shocks are large enough to smooth a discrete choice over a grid."""

import jax.numpy as jnp
from jax import Array

from jaxha.households.stages.options import Options
from jaxha.numerics.elementary import log

# So many levels are taken to stand for a continuum.
_MANY = 8


def taste_error(options: Options, axis: int, mass: Array, assets: int) -> Array:
    """How far they fall short of that over the assets, or else the long axes. The choice is along `axis`.

    Near one, derivatives miss those at the margin, who lie between the nodes.
    """
    if assets:
        # Those at the limit are truly on a node.
        return jnp.stack([_mean_jump(options, mass, k, first=0) for k in range(-assets, 0)]).max()
    if options.count >= _MANY:
        return _stuck_on_a_node(options, mass, axis)
    grids = [k - mass.ndim for k, n in enumerate(mass.shape) if n >= _MANY]
    return jnp.stack([jnp.zeros(()), *(_mean_jump(options, mass, k, first=1) for k in grids)]).max()


def _mean_jump(options: Options, mass: Array, axis: int, first: float) -> Array:
    """The mean jump in a chance between nodes, among those at the margin. `first` weighs node 0."""

    def of_each(table: tuple[Array, Array]) -> Array:
        return jnp.abs(
            jnp.diff(jnp.moveaxis(jnp.broadcast_to(table[1], (len(table[1]), *mass.shape)), axis, -1))
        )

    jumps, inside = (
        options.over(jnp.maximum, of_each),
        jnp.moveaxis(mass, axis, -1).at[..., 0].multiply(first),
    )
    marginal = (inside[..., 1:] + inside[..., :-1]) * jumps
    return jnp.sum(marginal * jumps) / (jnp.sum(marginal) + 1e-6)


def _stuck_on_a_node(options: Options, mass: Array, axis: int) -> Array:
    """Among those who move: the chance that two pick the same option, or their response's error squared.

    Log chances that bend by k between options would, on a finer grid, have the variance 1 / k. The response
    of the mean option to a small change is in proportion to the variance, so the two should agree.
    """
    count, lone = options.count, (1,) * mass.ndim

    def chance_of(option: Array) -> Array:
        return options.over(jnp.add, lambda x: jnp.where(x[0].reshape(-1, *lone) == option, x[1], 0))

    top = options.over(jnp.maximum, lambda x: x[1])
    peak = options.over(
        jnp.minimum, lambda x: jnp.where(x[1] >= (1 - 1e-6) * top, x[0].reshape(-1, *lone), count)
    )
    below, above = (chance_of(jnp.clip(peak + k, 0, count - 1)) for k in (-1, 1))
    last = jnp.arange(count).reshape(-1, *lone[axis + 1 :])
    bend = 2 * log(top) - log(jnp.maximum(below, 1e-35)) - log(jnp.maximum(above, 1e-35))
    variance = (above + below) / (below + top + above) - ((above - below) / (below + top + above)) ** 2
    # A peak on a corner, or beside the old state, says nothing of the grid.
    movers = mass * ((peak > 0) & (peak < count - 1) & (jnp.abs(peak - last) > 1))
    movers /= movers.sum() + 1e-6 * mass.sum()
    # With a spread of more than half a cell, the grid does as well as a finer one.
    error = jnp.sum(movers * jnp.where(bend > 3, variance * bend - 1, 0))
    crowding = options.over(jnp.add, lambda x: (movers * x[1]).reshape(len(x[1]), -1).sum(axis=1) ** 2)
    return jnp.clip(error**2, crowding, 1)
