"""Households with one chain, one asset, and a step that the user writes."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
from jax import Array

from jaxha.households.arguments import call, check_chain, check_function, inputs_of
from jaxha.households.discrete.household import StageHousehold
from jaxha.households.discrete.period import Plan
from jaxha.households.interface import Prices, State, Traits
from jaxha.households.reporting import Report
from jaxha.households.stages.draws import Draw
from jaxha.households.stages.own_step import Step
from jaxha.households.stages.space import Space
from jaxha.households.stages.stage import Stage
from jaxha.primitives.chains import MarkovChain
from jaxha.primitives.checks import require


class _ByPosition(Step):
    """Its states come by position, so its inputs and outputs may have any names."""

    def __init__(self, step: Callable[..., Any], first: Callable[..., Any], beta: Any, sigma: Any) -> None:
        super().__init__(step, beta=beta, sigma=sigma, name="step")
        self.first, self.inputs = first, tuple(name for name in inputs_of(step, 3) if name != "a_grid")

    def asks_for(self) -> Iterable[str]:
        return inputs_of(self.function, states=3)

    def guess(self, space: Space) -> Any:
        guess = self.first(space["z"], space["a"], **{name: space.known[name] for name in self.inputs})
        return jax.tree.map(lambda x: space.fitting("the guess", x), guess)

    def _call(self, later: Any, space: Space) -> Any:
        known = {**space.known, "a_grid": space.grids["a"]}
        if self.takes_windfall:
            known["windfall"] += space.windfall
        return call(self.function, later, space["z"], space["a"], prices=known)

    def _chosen(self, outputs: dict[str, Array], space: Space) -> dict[str, Array]:
        require(
            "A" in outputs,
            'a household step must return (continuation, outputs), with assets as outputs["A"]',
        )
        return {"a": outputs["A"]}


class CustomHousehold(StageHousehold):
    """Households with income states z and one asset a, and a backward step of your own.

    It is the `StageHousehold` with the stages `Step` and `Draw("z")`.

    Args:
        step: `step(expected, z, a, *, ...)` gets the expectation of tomorrow's continuation (a value, a
            marginal value, or a tuple or dict of them) over (z, a'), the column z and the row a. Its keyword
            arguments are the households' inputs. It returns today's continuation over (z, a) and a dict of
            individual outputs, named as their means are in the aggregate equations. The output "A" is the
            assets chosen.
        guess: `guess(z, a, **inputs)` is a continuation to start from.
        chain: Of income.
        grid: Of assets.
        beta: The discount factor, which only `welfare` reads.
        sigma: Risk aversion, likewise.
    """

    def __init__(
        self,
        *,
        step: Callable[..., Any],
        guess: Callable[..., Any],
        chain: MarkovChain,
        grid: Any,
        beta: Any = None,
        sigma: Any = None,
    ) -> None:
        check_function("step", step, "expected", "z", "a")
        check_function("guess", guess, "z", "a")
        check_chain("chain", chain)
        stages: list[Stage] = [_ByPosition(step, guess, beta, sigma), Draw("z")]
        super().__init__(stages=stages, states={"z": chain}, assets={"a": grid})

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.recipe.stages["step"].inputs  # type: ignore[attr-defined]

    @property
    def traits(self) -> Traits:
        return super().traits._replace(moves_freely=True)

    def report(self, state: State, policy: Plan, prices: Prices) -> Report:
        return super().report(state, policy, prices)._replace(by_stage={})
