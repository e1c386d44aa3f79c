"""A `Save` that the endogenous grid method cannot solve, stated as the general decision that it is."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.households.stages import egm
from jaxha.households.stages.budget import Budget, terms
from jaxha.households.stages.deciding import Decide
from jaxha.households.stages.space import Preferences, Space, arguments_of
from jaxha.households.stages.statement import NEXT
from jaxha.numerics.branches import unwatched
from jaxha.primitives.checks import require, require_kind
from jaxha.primitives.utility import CRRA, Utility

if TYPE_CHECKING:
    from jaxha.households.stages.saving import Save

_WINDFALL = "_windfall"
# Utility is compared with that of so many times the top of the grid.
_PLENTY = 1e3


def naming(function: Callable[..., Any], *names: str) -> Callable[..., Any]:
    """`function` with these names for its arguments."""

    def named(**given: Any) -> Any:
        return function(*(given[name] for name in names))

    kind, empty = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
    parameters = [
        inspect.Parameter(x, kind, default=0.0 if x == _WINDFALL else empty) for x in dict.fromkeys(names)
    ]
    named.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return named


class AnySaving(Decide):
    """Its quantities are private, but for `c` and those that the outputs of a `Save` may name."""

    def __init__(self, save: "Save") -> None:
        asset, saved, grid = save.asset, NEXT + save.asset, f"{save.asset}_grid"
        self.save, self.has_own_utility = save, not isinstance(save.utility, Utility | None)
        quantities = {
            "_budget": save.budget,
            "_labor": save.labor,
            "_utility": naming(lambda sigma: CRRA(sigma=sigma), "_sigma"),
            "_sigma": save.sigma,
            "_spent": naming(_spent, "_budget", "_labor", "_utility", asset, saved, _WINDFALL),
            "c": naming(lambda spent: spent.policy.consumption, "_spent"),
        }
        if save.utility is not None:
            quantities["_utility"] = lambda: None if self.has_own_utility else save.utility
        felicity, constraints = self._preferences(grid)
        names = arguments_of(felicity)
        quantities |= {
            "C": lambda c: c,
            "U": felicity,
            asset.upper(): naming(lambda x: x, saved),
            "marginal_utility": naming(
                lambda *x: _slope(lambda c: felicity(**dict(zip(names, (c, *x[1:]), strict=True))), x[0])[1],
                *names,
            ),
            **{
                name: naming(lambda spent, name=name: _output(spent, name), "_spent")
                for name in ("H", "labor_tax")
            },
        }
        upper = None
        if (
            save.labor is None
            and constraints
            and {saved, *save.expects}.isdisjoint(arguments_of(save.budget))
        ):
            upper = naming(_affordable, "_budget", asset, grid, _WINDFALL)
        arguments = {"beta": save.beta, "expects": save.expects, "outputs": save.outputs, "name": save.name}
        super().__init__(
            {saved: (save.limit, upper)},
            reward=felicity,
            quantities=quantities,
            constraints=constraints,
            **arguments,
        )
        self.statement = dataclasses.replace(self.statement, windfall=_WINDFALL, optional=tuple(quantities))
        self.takes_windfall = True

    def _preferences(self, grid: str) -> tuple[Callable[..., Array], list[Callable[..., Array]]]:
        """Flow utility, which names c first, and what keeps c where that makes sense."""
        utility: Any = self.save.utility
        if not self.has_own_utility:
            return _felicity, [lambda c: c > 0] * (utility is None)
        names = arguments_of(utility)[1:]

        def own(c: Array, *values: Any) -> Array:
            return utility(c, **dict(zip(names, values, strict=True)))

        def is_on_its_branch(c: Array, nodes: Array, *values: Any) -> Array:
            """-1 / (c - effort) is positive where c is too small, and so higher than with plenty."""
            (level, slope), (most, last) = (
                unwatched(lambda c, *values: _slope(lambda c: own(c, *values), c), x, *values)
                for x in (c, _PLENTY * (1 + jnp.abs(nodes).max()))
            )
            return unwatched(
                lambda *x: (x[0] >= 0) & ((x[1] <= x[2]) | ~(x[3] >= 0)), slope, level, most, last
            )

        return naming(own, "c", *names), [lambda c: c > 0, naming(is_on_its_branch, "c", grid, *names)]

    def preferences(self, space: Space) -> Preferences | None:
        return super().preferences(space) if self.has_own_utility else self.save.preferences(space)

    def _own_outputs(self, scene: Any) -> dict[str, Array]:
        extra = {name: x for name, x in scene["_spent"].policy.outputs().items() if name != "C"}
        return super()._own_outputs(scene) | {name: scene.mean(name, x) for name, x in extra.items()}


@dataclasses.dataclass(frozen=True)
class _Spent:
    policy: egm.Policy
    labor: Any
    wage: Array


def _terms(budget: Any, labor: Any, *states: Array) -> dict[str, Any]:
    require_kind("what a budget returns", budget, Budget, "an ha.Budget")
    shape = jnp.broadcast_shapes(*map(jnp.shape, (*budget[:4], *states)))
    return terms(budget, labor, shape)


def _spent(budget: Budget, labor: Any, utility: Any, wealth: Array, saved: Array, windfall: Any) -> _Spent:
    stated = _terms(budget, labor, wealth, saved)
    amount = stated["income"] + windfall + stated["gross_return"] * wealth - stated["price"] * saved
    labor, wage, hours = stated["labor"], stated["wage"], None
    if labor is not None:
        amount, hours = unwatched(lambda *x: labor.spend(*x, utility, None), amount, wage)
    return _Spent(egm.Policy(amount, hours, None, None, None, stated["tax"]), labor, wage)  # type: ignore[arg-type]


def _felicity(c: Array, _spent: _Spent, _utility: Any) -> Array:
    if _spent.labor is None:
        return _utility(c)
    return unwatched(lambda *x: _spent.labor.felicity(*x, _utility)[0], c, _spent.policy.hours, _spent.wage)


def _affordable(budget: Budget, wealth: Array, grid: Array, windfall: Any) -> Array:
    stated = _terms(budget, None, wealth)
    return jnp.minimum(
        (stated["income"] + windfall + stated["gross_return"] * wealth) / stated["price"], grid[-1]
    )


def _slope(function: Callable[[Array], Array], c: Array) -> tuple[Array, Array]:
    return jax.jvp(function, (c,), (jnp.ones_like(c),))


def _output(spent: _Spent, name: str) -> Array:
    outputs = spent.policy.outputs()
    require(name in outputs, f"an output reads {name}, which these households do not have")
    return outputs[name]
