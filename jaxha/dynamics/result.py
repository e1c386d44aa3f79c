"""What a transition returns."""

import dataclasses
from collections import OrderedDict
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.dynamics.closure import Closure
from jaxha.dynamics.households import Inputs
from jaxha.dynamics.members import inputs_of_member
from jaxha.dynamics.system import Scenario
from jaxha.equilibrium.block_view import find_block, own_prices
from jaxha.equilibrium.conditions import Trouble
from jaxha.equilibrium.model import Model, members
from jaxha.equilibrium.result import Equilibrium, Results
from jaxha.equilibrium.terms import by_entry
from jaxha.outcomes.failures import SolveError
from jaxha.outcomes.result import Place, places
from jaxha.primitives.spellings import respelled

if TYPE_CHECKING:
    import pandas as pd


class Transition(Results):
    """A path back to `equilibrium`. A pytree; `path["K"]` reads a result in levels, one value a period.

    `by_type` has the axes (period, type). `residuals` has each equation and identity in each period.
    `evaluations` counts the passes through the households' problem. If the solve failed, results are NaN.

    `doubts` are those of the steady state, at their worst along the path, and four more. `unsettled` is the
    largest deviation of a variable or shock in the last period, as a share of its peak. `winding_number` is
    zero if the model is determinate, negative if it is indeterminate, positive if it is explosive, and NaN if
    T periods are too few to tell. `branch_gap` is how far the unknowns are, as a share of their peaks, from
    the path that grows out of the steady state with the shock, of which the part `reached` was solved.
    `kink_periods` counts the periods in which a linear path is past a kink.
    """

    kind = "transition"

    equilibrium: Equilibrium
    shocks: dict[str, Array]
    time: Array
    by_type: dict[str, Array]
    evaluations: Array
    reached: Array
    linear: bool = eqx.field(static=True)
    starts_elsewhere: bool = eqx.field(static=True)
    start: Equilibrium | None
    scenario: Scenario
    inputs: Inputs
    trouble: Trouble
    # Not stored: the paths of its instruments are among the shocks.
    closure: Closure | None = None

    @property
    def model(self) -> Model:
        return self.equilibrium.model

    @respelled
    def deviation(self, result: str) -> Array:
        """A result less its value in the final steady state."""
        path, lanes = self[result], self.ok.ndim
        if result in self.shocks and result not in self.equilibrium:
            return self.shocks[result]
        steady = self.equilibrium[result]
        # A parameter that moves entry by entry may have been one number.
        return path - jnp.expand_dims(steady, (lanes, *range(steady.ndim + 1, path.ndim)))

    def block(self, name: Any) -> "Transition":
        """One block of households, or one member of a batch, for `welfare`, `decompose` or a plot."""
        whole, equilibrium = self.equilibrium, self.equilibrium.block(name)
        if members(self.model):
            return self._member(int(name), equilibrium)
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

    def _member(self, k: int, equilibrium: Equilibrium) -> "Transition":
        inputs, (distribution, offsets) = (
            inputs_of_member(self.inputs, k),
            jax.tree.map(lambda x: x[k], self.scenario[1::2]),
        )
        own = {
            name: x[:, k]
            for name, x in self.results.items()
            if name in equilibrium and name not in inputs.prices
        }
        return dataclasses.replace(
            self,
            results=OrderedDict(inputs.prices, **own),
            by_type={name: x[:, k] for name, x in self.by_type.items()},
            equilibrium=equilibrium,
            start=None if self.start is None else self.start.block(k),
            scenario=self.scenario._replace(distribution=distribution, offsets=offsets),
            inputs=inputs,
        )

    def title(self) -> str:
        return f"{'Linear' if self.linear else 'Nonlinear'} {self.kind} of {type(self.model).__name__}"

    def _body(self) -> str:
        return self.to_pandas().T.to_string(max_cols=6)

    def failure(self) -> SolveError:
        from jaxha.dynamics.verdict import of_path

        return of_path(self)

    def particulars(self) -> dict[str, Any]:
        branch = "is another" if self.reached == 1 else f"could be followed to only {self.reached:.0%} of it"
        return super().particulars() | {"T": len(self.time), "branch": branch}

    def summary(self) -> dict[str, Any]:
        own = {"time": self.time, "shocks": self.shocks, "evaluations": self.evaluations}
        own["residuals"] = {name: np.abs(values).max() for name, values in self.residuals.items()}
        return {**self.results, **super().summary(), **own, "steady": self.steady.results}

    def coordinates(self) -> dict[str, Any]:
        return {"t": self.time}

    def stored(self) -> dict[str, Place]:
        is_one_block = self.equilibrium.axes or not (self.equilibrium.grids or members(self.model))
        return super().stored() | {
            "by_type": Place(None, ["t", "type"] if is_one_block else None),
            "results": Place("", ["t"]),
            "residuals": Place("residual", ["t"]),
            "shocks": Place("shock", ["t"]),
            "time": Place(None, ["t"]),
            **places("equilibrium", "start", "linear", "starts_elsewhere", "scenario", "inputs"),
            **places("evaluations", "reached", "trouble"),
        }

    def to_pandas(self) -> "pd.DataFrame":
        """One row a period, and one column a result, or an entry of one."""
        import pandas as pd

        self.require_concrete()
        return pd.DataFrame(
            by_entry(jax.device_get(self.results), 1),
            index=pd.Index(np.asarray(self.time), name="t"),
        )
