"""What ends each period of households who age, and the arguments that say how they age."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxha.households.stages.exits import Exit
from jaxha.households.stages.moves import Turnover
from jaxha.households.stages.space import Space, arguments_of
from jaxha.households.stages.stage import Stepped
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import FINITE, Interval, as_count, as_real, check_nodes, require

_MAX_AGES = 10_000


class Ageing(Exit):
    """An `Exit` that no one survives at the last age. Births are left to the household."""

    def __init__(self, survival: Any, bequest: Any, newborn: Any, population_growth: Any) -> None:
        own = survival if callable(survival) else lambda survival_chance: survival_chance
        super().__init__(own, entrants=newborn, bequest=bequest, name="ageing")
        self.population_growth = population_growth

    def asks_for(self) -> Iterable[str]:
        return *super().asks_for(), *arguments_of(self.population_growth)

    def growth(self, space: Space) -> Array:
        """The factor by which the next period's births exceed this one's."""
        rate = as_real("population_growth", space.evaluate(self.population_growth))
        return 1 + jnp.where(Interval(-1).check("population_growth", rate), rate, jnp.nan)

    def _survival(self, space: Space) -> Array:
        return jnp.where(space["is_last_age"] > 0, 0, super()._survival(space))

    def _turnover(self, survival: Array, space: Space) -> tuple[Turnover, dict[Status, Array]]:
        return Turnover(survival, None, None), {Status.BAD_CHANCES: jnp.isnan(survival)}

    def backward(self, later: Any, stuck: Array | None, space: Space) -> Stepped:
        stepped = super().backward(later, stuck, space)
        outputs = stepped.done.outputs.copy()  # type: ignore[attr-defined]
        outputs["growth"] = space["is_first_age"] * self.growth(space) - outputs["exits"]
        return stepped._replace(done=stepped.done._replace(outputs=outputs))


def age_labels(ages: Any) -> Array:
    if isinstance(ages, numbers.Number):
        return jnp.arange(as_count("ages", ages, 2, _MAX_AGES), dtype=jnp.result_type(float))
    labels = as_real("ages", list(ages) if isinstance(ages, range) else ages, 1)
    as_count("the number of ages", labels.size, 2, _MAX_AGES)
    check_nodes("ages", labels)
    return jnp.asarray(labels)


def survival_profile(survival: Any, ages: int) -> Mapping[str, Array]:
    """A list of chances as a profile. That of the last age is not read."""
    if callable(survival):
        return {}
    chances = as_real("survival", survival, 1)
    require(
        chances.size in (1, ages - 1, ages),
        f"survival must be one number, or one for each of the first {ages - 1} ages, not {chances.size}",
    )
    Interval(0, 1, includes_lower=True, includes_upper=True).check("survival", chances)
    return {
        "survival_chance": jnp.append(chances, 0.0) if chances.size == ages - 1 > 1 else jnp.squeeze(chances)
    }


def floors_of(asset: str, limits: Any, grid: Array, ages: int) -> Array:
    """The lowest node that each age arrives on. One more limit than ages also sets that of the newborn."""
    limits = as_real(f"the limits of {asset}", limits, 1)
    require(limits.size in (1, ages, ages + 1), f"there are {ages} ages, but {limits.size} limits of {asset}")
    valid = FINITE.check(f"the limits of {asset}", limits)
    valid &= require(limits < grid[-1], f"the limits of {asset} must be below the top of its grid")
    if limits.size <= ages:
        valid &= require(limits >= grid[0], f"the grid of {asset} must start at or below all its limits")
        limits = jnp.append(grid[0], jnp.broadcast_to(limits, (ages,)))
    return jnp.where(valid, limits, jnp.nan)


def on_floor(grid: Array, floor: Array) -> Array:
    """`grid`, stretched to start at `floor`. At its own first node it is itself, to the last digit."""
    return grid + (floor - grid[0]) * (grid[-1] - grid) / (grid[-1] - grid[0])
