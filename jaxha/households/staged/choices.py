"""The stage in which households choose a discrete state."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.failures import Status
from jaxha.households.staged.moves import Switch, by_destination, folded, total
from jaxha.households.staged.space import Space, arguments_of
from jaxha.households.staged.stage import Done, Stage, Stepped, named_values, require_axis, with_slopes
from jaxha.numerics.elementary import log
from jaxha.numerics.precision import epsilon
from jaxha.primitives.utility import non_negative

# Past this many taste scales behind the best, an option's chance is zero in any precision that matters.
_OUT_OF_REACH = 80.0


class Choose(Stage):
    """Households pick the discrete state `axis`, with extreme-value taste shocks of size `taste_scale`.

    V = s log sum_n exp((reward_n + V_n) / s), or the best option at s = 0. In `reward` and `allowed`, the
    axis's name is the option, and `last_` before that name is the state that the household arrived in.

    Args:
        axis: The name of a discrete state.
        taste_scale: The size s.
        reward: A flow of utility.
        allowed: Which options are open. One that leaves nothing to consume is closed too.
        name: Its name in `by_stage` and in messages.
    """

    def __init__(
        self, axis: str, *, taste_scale: Any, reward: Any = 0.0, allowed: Any = True, name: str | None = None
    ) -> None:
        self.axis, self.taste_scale, self.reward, self.allowed = axis, taste_scale, reward, allowed
        self.name = name or f"choose_{axis}"

    def needs_value_with(self, assets: Iterable[str]) -> bool:
        return True

    def asks_for(self) -> Iterable[str]:
        names = (
            name for value in (self.taste_scale, self.reward, self.allowed) for name in arguments_of(value)
        )
        return [name for name in names if name != f"last_{self.axis}"]

    def switches(self) -> tuple[str, ...]:
        return (self.axis,)

    def check(self, levels: Mapping[str, Any], grids: Mapping[str, Any]) -> None:
        require_axis("discrete state", self.axis, levels)

    def _by_option(self, what: str, value: Any, space: Space) -> Array:
        last, ones = {f"last_{self.axis}": space[self.axis]}, jnp.ones((1,) * len(space.shape))
        return jax.vmap(lambda n: ones * space.over_states(what, value, **last, **{self.axis: n}))(
            space.levels[self.axis]
        )

    def backward(self, later: Any, stuck: Array | None, space: Space) -> Stepped:
        axis = space.axes.index(self.axis)
        scale = non_negative("taste_scale", space.evaluate(self.taste_scale))
        worth = by_destination(named_values(later, ["V"])["V"], axis) + self._by_option(
            "reward", self.reward, space
        )
        permitted = (self._by_option("allowed", self.allowed, space) != 0) & (worth != -jnp.inf)
        is_open = permitted if stuck is None else permitted & ~by_destination(stuck, axis)
        has_none = ~folded(jnp.logical_or, is_open)
        # Those with no way out keep what the later stages make of that, so that others can steer clear.
        is_open = is_open | (has_none & (permitted | ~folded(jnp.logical_or, permitted)))
        value, chances = _logit(worth, is_open, scale)
        move = Switch(chances, axis)

        def mean(x: Array) -> Array:
            return total(chances * jnp.where(is_open, x, 0), 0)

        today = {key: value if key == "V" else mean(by_destination(x, axis)) for key, x in later.items()}
        today = with_slopes(
            today, self, space, lambda near: mean(self._by_option("reward", self.reward, near))
        )
        today = {key: jnp.broadcast_to(x, space.shape) for key, x in today.items()}
        done = Done(move, faults={Status.BAD_PARAMETER: jnp.isnan(scale)})
        return Stepped(today, jnp.broadcast_to(has_none, space.shape), done)


def _logit(worth: Array, is_open: Array, scale: Array) -> tuple[Array, Array]:
    """The expected best of the options along the first axis, and their chances. Ties are split evenly."""
    ranked = lax.stop_gradient(jnp.where(is_open, worth, -jnp.inf))
    best = folded(jnp.maximum, ranked)
    is_sharp = scale == 0
    # The compiler may round the best option in two ways, and it must still be within reach.
    reached = is_open & (ranked >= best - _OUT_OF_REACH * scale - 4 * epsilon() * jnp.abs(best))
    behind = jnp.where(reached, worth - best, 0)
    weights = jnp.where(reached, jnp.exp(jnp.where(is_sharp, 0, behind) / jnp.where(is_sharp, 1, scale)), 0)
    sums = total(weights, 0)
    chances = weights / sums
    return best + jnp.where(is_sharp, total(chances * behind, 0), scale * log(sums)), chances


def taste_error(chances: Array, mass: Array, assets: int) -> Array:
    """Among households at the margin, the mean jump in a choice's chance from one asset node to the next.

    Near one, they lie between the nodes, and derivatives miss them. Those at the limit are truly on a node.
    """
    chances, errors = jnp.broadcast_to(chances, (len(chances), *mass.shape)), [jnp.zeros(())]
    for axis in range(-assets, 0):
        jumps = jnp.abs(jnp.diff(jnp.moveaxis(chances, axis, -1))).max(axis=0)
        inside = jnp.moveaxis(mass, axis, -1).at[..., 0].set(0)
        marginal = (inside[..., 1:] + inside[..., :-1]) * jumps
        errors.append(jnp.sum(marginal * jumps) / (jnp.sum(marginal) + 1e-6))
    return jnp.stack(errors).max()
