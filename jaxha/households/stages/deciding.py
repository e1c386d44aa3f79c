"""The general stage: any reward, constraints and laws of motion, solved by a global search."""

import dataclasses
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.households.rivals import in_goods
from jaxha.households.stages.decision import Decision
from jaxha.households.stages.evolving import Stated, checked_laws, checked_shocks
from jaxha.households.stages.landing import Future
from jaxha.households.stages.scene import Scene
from jaxha.households.stages.space import Preferences, Space, arguments_of
from jaxha.households.stages.splitting import slope_of
from jaxha.households.stages.stage import (
    Stepped,
    checked_expects,
    checked_name,
    checked_outputs,
    lasting,
)
from jaxha.households.stages.statement import NEXT, Statement
from jaxha.numerics.branches import mixing_operation
from jaxha.numerics.precision import acceptable_error, epsilon
from jaxha.primitives.checks import as_count, as_dict, require

_MOST_CHOICES = 3
# The checks by brute force try so many times as many points as the search: after a solve, and on request.
_AUDITS = 3, 60
# A number of states that no other axis is likely to have.
_PROBED = 1013


class Decide(Stated):
    """Households make continuous `choices` to maximise reward + beta E V(new states), by a global search.

    Every function may name states, inputs, choices, shocks, `quantities`, what the stage `expects`, and the
    new value `next_a` of any `a` that moves. It must treat each state by itself. Any consumption should be
    called `c`, and the outputs are then C and the reward U. Each other choice is an output too, and if the
    stage has `beta`, so is each asset that it moves, in capitals.

    Args:
        choices: By name, the (lower, upper) bounds of up to three. A bound may name the choices before it. A
            choice called `next_a` is the new value of the asset `a`, and None stands for an end of its grid.
            That name alone is short for both ends.
        reward: The flow of utility or profit. A choice that makes it NaN is not feasible.
        beta: The discount factor on all that follows, if any.
        quantities: Functions by name, which others may read, such as `c`.
        constraints: A function or a list of them, each of which must be true, or at least zero.
        laws: As in `Evolve`. They, and their chances, may depend on the choices.
        shocks: As in `Evolve`. They are drawn after the choice.
        growth: As in `Evolve`.
        risk_aversion: As in `Draw`.
        expects: By a name of your own, an output of any stage. The name stands for what that output is next
            expected to be, from the states that the choice leads to, as the chance of default is in a price.
        outputs: Further aggregates.
        tries: About how many points each state tries, before it climbs to the peaks.
        name: Its name in `by_stage` and in messages.
    """

    def __init__(
        self,
        choices: str | Mapping[str, Any],
        *,
        reward: Any = 0.0,
        beta: Any = None,
        quantities: Mapping[str, Any] | None = None,
        constraints: Any = (),
        laws: Mapping[str, Any] | None = None,
        shocks: Mapping[str, Any] | None = None,
        growth: Any = None,
        risk_aversion: Any = None,
        expects: Mapping[str, str] | None = None,
        outputs: Mapping[str, Any] | None = None,
        tries: int = 16,
        name: str | None = None,
    ) -> None:
        constraints = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
        require(all(map(callable, constraints)), "constraints must be a function, or a list of them")
        statement = Statement(
            _checked_choices(choices),
            reward,
            beta,
            as_dict("quantities", quantities, '{"c": lambda a, next_a, z: a + z - next_a}'),
            constraints,
            checked_laws(laws),
            checked_shocks(shocks),
            growth,
            risk_aversion,
            checked_expects(expects),
            checked_outputs(outputs),
        )
        super().__init__(statement, checked_name(name, f"decide_{'_'.join(statement.choices)}"))
        self.tries, self.consumes = as_count("tries", tries, 2, 10_000), "c" in statement.own_names

    def needs_value_with(self, assets: Iterable[str]) -> bool:
        return True

    def may_miss_the_best(self, space: Space) -> bool:
        return True

    def preferences(self, space: Space) -> Preferences | None:
        beta, own = self.statement.beta, self.statement.own_names
        if beta is None or not set(own).isdisjoint(arguments_of(beta)):
            return None
        return Preferences(space.over_states("beta", beta), self._curvature(space))

    def _curvature(self, space: Space) -> Array | None:
        """-c u'' / u' if that is the same everywhere, and else NaN."""
        if not self.statement.values_consumption:
            return None
        scene = Scene(self.statement, space, dict.fromkeys(self.statement.own_names, jnp.full((), 0.5)))

        def at(c: Array) -> Array:
            first, second = jax.jvp(scene.marginal_utility, (c,), (c,))
            return jnp.ravel(-second / first)

        found = jax.vmap(at)(jnp.array([1.0, 1e3])).ravel()
        sigma = jnp.where(jnp.ptp(found) < acceptable_error(), found[0], jnp.nan)
        # Log utility is known by a curvature of exactly one.
        return sigma - lax.stop_gradient(jnp.where(jnp.abs(sigma - 1) < 64 * epsilon(), sigma - 1, 0))

    def guess(self, space: Space) -> dict[str, Array] | None:
        """If assets are chosen outright: the reward of running them down slowly, as if it lasted."""
        statement, preferences = self.statement, self.preferences(space)
        if preferences is None or not any(statement.chosen_assets):
            return None
        chosen = dict.fromkeys([*statement.choices, *statement.expects], jnp.zeros(space.shape))
        for k, (name, asset) in enumerate(zip(statement.choices, statement.chosen_assets, strict=True)):
            lower, upper = Scene(statement, space, chosen).bounds()[k]
            chosen[name] = jnp.clip(
                preferences.beta * space[asset] if asset else (lower + upper) / 2, lower, upper
            )
        scene = Scene(statement, space, chosen)
        reward = scene.mean("the reward", statement.reward)
        # Unless that is feasible everywhere, it would be a poor guide.
        is_sound = jnp.all(scene.permits() & jnp.isfinite(reward))
        return {"V": jnp.where(is_sound, lasting(reward, preferences.beta), jnp.zeros(space.shape))}

    def backward(self, later: Any, stuck: Array | None, space: Space) -> Stepped:
        self._require_pointwise(space)
        if self.takes_windfall:
            # One search then serves with a windfall and without.
            space = dataclasses.replace(space, windfall=jnp.zeros(space.shape) + space.windfall)
        decision = Decision(Future.of(self.statement, later, stuck, space), space)
        return decision.solved(self.tries, lambda scene: self._own_outputs(scene) | scene.outputs())

    def _require_pointwise(self, space: Space) -> None:
        """States are searched in batches, so z.mean() or z[0] would not be what they seem."""
        statement, flat = self.statement, space.at(jnp.zeros(_PROBED, jnp.int32))

        def evaluated(arrays: Mapping[str, Array]) -> Any:
            near = dataclasses.replace(flat.standing_in(**arrays), beside=())
            scene = Scene(statement, near, arrays)
            return list(map(scene.evaluate, statement.functions(statement.everything())))

        names = *space.axes, *statement.choices, *statement.expects
        try:
            culprit = mixing_operation(evaluated, dict.fromkeys(names, jnp.ones(_PROBED)))
        except (TypeError, IndexError, ValueError) as error:
            if str(_PROBED) not in str(error) and not isinstance(error, IndexError):
                raise
            culprit = "an array over the states"
        require(
            culprit is None,
            "its functions get the states in any order, so they must treat each by itself, but one uses "
            f"{culprit}. Work out a mean or the like before the stage, and read tables by a state's level",
        )

    def _own_outputs(self, scene: Scene) -> dict[str, Array]:
        statement = self.statement
        saved = self.regrids(scene.space.grids) if statement.beta is not None else ()
        own = {asset.upper(): NEXT + asset for asset in saved} | ({"C": "c"} if self.consumes else {})
        own |= {name: name for name in statement.choices if name not in own.values()}
        outputs = OrderedDict((name, scene.mean(name, scene[key])) for name, key in own.items())
        return outputs | ({"U": scene.mean("the reward", statement.reward)} if self.consumes else {})

    def forgone(self, later: Any, stepped: Stepped, value: Array, space: Space, thorough: bool) -> Array:
        (today, _, done), unit = stepped, jnp.ones(())
        if done.worth is not None:
            unit = done.worth / done.outputs["C"]
        elif space.consumes and space.grids:
            unit = slope_of(today["V"], list(space.grids)[-1], space)
        decision = Decision(Future.of(self.statement, later, None, space), space)
        return in_goods(decision.best_on_lattice(_AUDITS[thorough] * self.tries), today["V"], unit)


def _checked_choices(choices: Any) -> dict[str, tuple[Any, Any]]:
    choices = (
        {choices: None} if isinstance(choices, str) else as_dict("choices", choices, '{"share": (0, 1)}')
    )
    require(
        0 < len(choices) <= _MOST_CHOICES, f"Decide takes one to {_MOST_CHOICES} choices; use several stages"
    )
    for name, ends in choices.items():
        is_pair = ends is None or (isinstance(ends, list | tuple) and len(ends) == 2)
        require(is_pair, f"the choice {name} needs (lower, upper) bounds")
        is_endless = any(isinstance(end, float) and abs(end) == jnp.inf for end in ends or ())
        require(not is_endless, f"the bounds of {name} must be finite")
    return {name: tuple(ends or (None, None)) for name, ends in choices.items()}
