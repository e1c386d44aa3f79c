"""The households along a path of prices and parameters."""

import copy
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import part, section
from jaxha.equilibrium.model import Model, as_households_see, with_values
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.interface import Household
from jaxha.numerics.dependence import depends


class Inputs(NamedTuple):
    """What households take as given: prices in levels, and deviations of the parameters that reach them."""

    prices: dict[str, Array]
    shocks: dict[str, Array]


class Outcome(NamedTuple):
    """Means of the outputs, overall and by type, each asset's marginals, and any shares in trouble."""

    means: dict[str, Array]
    by_type: dict[str, Array]
    marginals: dict[str, Array]
    below_grid: Array | None = None
    insolvent: Array | None = None
    # In place of the marginals: inequality, and the shares of households and of wealth on a top node.
    statistics: Mapping[str, Array] = {}
    on_top: tuple[Array, ...] = ()


def shifted(model: Model, changes: Mapping[str, Any]) -> Model:
    """`model` with these amounts added to its parameters, unchecked: they may be paths."""
    return with_values(model, {name: getattr(model, name) + change for name, change in changes.items()})


def set_row(rows: Any, t: Array, row: Any) -> Any:
    """rows[t] = row, in each leaf."""
    update = partial(lax.dynamic_update_index_in_dim, index=t, axis=0, allow_negative_indices=False)
    return jax.tree.map(update, rows, row)


def _row(rows: Any, t: Array) -> Any:
    read = partial(lax.dynamic_index_in_dim, index=t, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(read, rows)


class StatesCannotMove(ValueError):
    """A shock or an unknown would change what the households' states mean along a path."""


class Households:
    """One period of the households' problem, around a stationary equilibrium."""

    def __init__(self, equilibrium: Equilibrium, shocks: Iterable[str] = ()) -> None:
        self.model, self.state = as_households_see(equilibrium.model), equilibrium._state
        self.steady, self._is_loose = self._build({}), False
        if getattr(self.steady, "natural_limit", False):
            raise ValueError(
                "the natural limit moves with prices, so it has no dynamics here; set a_min instead"
            )
        self.inputs = Inputs(dict(equilibrium._prices), {})
        for name in shocks:
            if self._is_defined_by(name):
                raise StatesCannotMove(
                    f"{name} cannot change along a path, because it defines the households' states. For a "
                    "permanent change, solve both economies and pass the old one as start"
                )
        self.inputs.shocks.update((name, jnp.zeros(())) for name in shocks if self._is_reached_by(name))
        # Traced once for all loops.
        self._backward, self._forward = jax.jit(self.backward), jax.jit(self.forward)

    def _build(self, shocks: Mapping[str, Array]) -> Household:
        return shifted(self.model, shocks).household().with_step(getattr(self.model, "dt", 1.0))

    def _is_defined_by(self, name: str) -> bool:
        return depends(lambda change: self._build({name: change}).structure())

    def _is_reached_by(self, name: str) -> bool:
        def everything(change: Array) -> Any:
            household = self._build({name: change})
            residual, policy = household.optimality(self.state.continuation, self.inputs.prices)
            return residual, household.outputs(policy), household.balance(self.state.distribution, policy)

        return depends(everything)

    def loosened(self) -> "Households":
        loose = copy.copy(self)
        loose.steady, loose._is_loose = self.steady.loosened(), True
        return loose

    def at(self, inputs: Inputs) -> Household:
        if not inputs.shocks:
            return self.steady
        return self._build(inputs.shocks).loosened() if self._is_loose else self._build(inputs.shocks)

    def backward(self, continuation: Array, inputs: Inputs) -> tuple[Array, Any]:
        return self.at(inputs).backward(continuation, inputs.prices)

    def forward(self, distribution: Array, policy: Any, inputs: Inputs) -> tuple[Array, Outcome]:
        household = self.at(inputs)
        tomorrow, measured = household.period(distribution, policy)
        by_type = household.means_by_type(household.outputs(policy), measured)
        means = {name: (household.shares * values).sum() for name, values in by_type.items()}
        troubles = household.below_grid(measured, policy), household.insolvent(measured, policy)
        return tomorrow, Outcome(means, by_type, household.marginals(measured), *troubles)

    def constant(self, T: int) -> Inputs:
        return jax.tree.map(lambda x: jnp.full(T, x), self.inputs)

    def policies(self, inputs: Inputs) -> Any:
        """The policy in each period, if the economy is stationary after the last."""
        return lax.scan(self._backward, self.state.continuation, inputs, reverse=True)[1]

    def path(self, inputs: Inputs, distribution: Array) -> Outcome:
        if not jax.tree.leaves(inputs):
            return Outcome({}, {}, {})

        def path() -> Outcome:
            periods = self.policies(inputs), inputs
            return lax.scan(lambda mass, now: self._forward(mass, *now), distribution, periods)[1]

        return part(path)()

    def summarised(self, outcome: Outcome) -> Outcome:
        """A path's outcome without its marginals, which are too large to carry through a search."""
        if not outcome.marginals:
            return outcome

        def summary(marginals: Mapping[str, Array]) -> tuple[Mapping[str, Array], tuple[Array, Array]]:
            return self.steady.statistics(marginals), self.steady.on_top(marginals)

        statistics, on_top = section(jax.vmap(summary))(outcome.marginals)
        return outcome._replace(marginals={}, statistics=statistics, on_top=on_top)

    def opening(self, inputs: Inputs, distribution: Array, periods: Array) -> tuple[Array, dict[str, Array]]:
        """The distribution after `periods`, and the means until then, if inputs are steady from there on."""
        T = len(jax.tree.leaves(inputs)[0])

        def blank(row: Any) -> Any:
            return jax.tree.map(lambda x: jnp.zeros((T, *x.shape), x.dtype), row)

        def earlier(k: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
            continuation, policy = self._backward(carry[0], _row(inputs, periods - 1 - k))
            return continuation, set_row(carry[1], periods - 1 - k, policy)

        def opening() -> tuple[Array, dict[str, Array]]:
            def later(t: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
                mass, outcome = self._forward(carry[0], *_row((policies, inputs), t))
                return mass, set_row(carry[1], t, outcome.means)

            now = _row(inputs, periods - 1)
            _, policy = jax.eval_shape(self._backward, self.state.continuation, now)
            _, outcome = jax.eval_shape(self._forward, distribution, policy, now)
            _, policies = lax.fori_loop(0, periods, earlier, (self.state.continuation, blank(policy)))
            return lax.fori_loop(0, periods, later, (distribution, blank(outcome.means)))

        return part(opening)()
