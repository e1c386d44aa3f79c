"""What a transition returns."""

import dataclasses
from collections import OrderedDict
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import numpy as np
from jax import Array

from jaxha.dynamics.households import Inputs
from jaxha.dynamics.system import Scenario
from jaxha.equilibrium.block_view import find_block, own_prices
from jaxha.equilibrium.result import Equilibrium, Results
from jaxha.primitives.checks import require_kind

if TYPE_CHECKING:
    import pandas as pd


class Trouble(NamedTuple):
    """For the message of a failure: the part of the shock that was solved, and when something went wrong.

    That is the first period with the fault that the status names, or else -1. `error` is the relative error
    that is left in the unknowns. The rest are the place, value and bound of one that crossed that bound.
    """

    reached: Array
    period: Array
    error: Array
    crossed: Array
    crossed_value: Array
    crossed_bound: Array


class Transition(Results):
    """A path back to `equilibrium`. A pytree; `path["K"]` reads a result in levels, one value a period.

    `by_type` has the axes (period, type). `residuals` has each equation and identity in each period.
    `evaluations` counts the passes through the households' problem. If the solve failed, results are NaN.

    `top_mass`, `top_wealth`, `identity_error` and `choice_error` are as in an equilibrium, at their worst.
    `unsettled` is the largest deviation of a variable or shock in the last period, as a share of its peak.
    `winding_number` is zero if the model is determinate, negative if it is indeterminate, positive if it is
    explosive, and NaN if T periods are too few to tell.

    `branch_gap` is how far the unknowns are, as a share of their peaks, from the path that grows out of the
    steady state with the shock. `kink_periods` counts the periods in which a linear path is past a kink.
    `chain_error` is the worst along the path if that moves the chain's chances, and NaN otherwise.
    """

    equilibrium: Equilibrium
    shocks: Mapping[str, Array]
    time: Array
    by_type: Mapping[str, Array]
    unsettled: Array
    choice_error: Array
    winding_number: Array
    chain_error: Array
    branch_gap: Array
    kink_periods: Array
    evaluations: Array
    linear: bool = eqx.field(static=True)
    starts_elsewhere: bool = eqx.field(static=True)
    start: Equilibrium | None
    scenario: Scenario
    inputs: Inputs
    trouble: Trouble

    def deviation(self, name: str) -> Array:
        """A result less its value in the final steady state."""
        return self[name] - self.equilibrium[name][..., None]

    def block(self, name: str) -> "Transition":
        """One of several blocks of households, under its own names, for `welfare`, `decompose` or a plot."""
        require_kind("name", name, str, "the name of a block")
        whole, equilibrium = self.equilibrium, self.equilibrium.block(name)
        block, first = find_block(whole, name, whole.state._replace(distribution=self.scenario.distribution))
        prices = dict(own_prices(block, whole.model, self.inputs.prices))
        own = {key: x for key, x in block.own(self.results).items() if key in equilibrium.results}
        return dataclasses.replace(
            self,
            results=OrderedDict(prices, **own),
            by_type=dict(block.own(self.by_type)),
            equilibrium=equilibrium,
            start=None if self.start is None else self.start.block(name),
            scenario=self.scenario._replace(
                distribution=first.distribution, offsets=dict(block.own(self.scenario.offsets))
            ),
            inputs=Inputs(prices, self.inputs.shocks, dict(block.own(self.inputs.offsets))),
        )

    def __repr__(self) -> str:
        kind = "Linear" if self.linear else "Nonlinear"
        title = f"{kind} transition of {type(self.equilibrium.model).__name__}"
        if not self._is_concrete:
            return f"<{title}, batch shape {self.ok.shape}>"
        return f"{title}: {self.status}\n{self.to_pandas().T.to_string(max_cols=6)}"

    def to_pandas(self) -> "pd.DataFrame":
        """One row a period, and one column a result."""
        import pandas as pd

        self.require_concrete()
        return pd.DataFrame(
            {name: np.asarray(path) for name, path in self.results.items()},
            index=pd.Index(np.asarray(self.time), name="t"),
        )
