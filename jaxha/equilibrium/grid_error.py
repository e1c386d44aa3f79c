"""`grid_error`: how far each result is from its value on an ideal asset grid."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxha.equilibrium import program, stationary
from jaxha.equilibrium.model import Model, household_shapes, households_of, members
from jaxha.equilibrium.regridding import Finer, Longer, regridded
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.terms import by_entry
from jaxha.households.batch import TAKE_ONE
from jaxha.households.blocks import blocks_in
from jaxha.households.wealth import on_top
from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes.doubts import DOUBTS
from jaxha.outcomes.failures import Status, UnknownResult, unknown_name
from jaxha.outcomes.result import Result
from jaxha.primitives.checks import require

if TYPE_CHECKING:
    import pandas as pd

# Each span is tried if wealth still reaches the top of the one before.
_SPANS = (2.0, 30.0, 1000.0)
_FEW_STATES = 25_000
_CLEAR_TOP = 0.01 * DOUBTS["top_wealth"].limit
# A result of the method, not of the economy: its ideal value is zero.
_DIAGNOSTICS = ("euler_error", "liquid_top_mass", "illiquid_top_mass")


@dataclasses.dataclass(frozen=True, repr=False)
class GridError(Result):
    """`estimate[name]` is the estimated absolute error of a result of `equilibrium`.

    `parts` splits it by the change of grid that would remove it, such as "finer a" or "longer a". Each part
    has a sign: the result less its ideal value. `advice` names each result's largest part, or is "" where
    all are rounding. `failures` has a message for each change of grid that gave no answer; errors are
    then NaN, or too low.
    """

    kind = "grid error"

    equilibrium: Equilibrium
    errors: dict[str, float]
    parts: dict[str, dict[str, float]]
    advice: dict[str, str]
    failures: dict[str, str]

    @property
    def ok(self) -> bool:
        """Whether every solve worked. It does not say that the errors are small."""
        return not self.failures

    @property
    def status(self) -> Status:
        return Status.OK if self.ok else Status.CHECK_FAILED

    def __getitem__(self, name: str) -> float:
        if name in self.errors:
            return self.errors[name]
        if "/" not in name:
            raise UnknownResult(unknown_name("result", name, self.errors))
        value, results = self.equilibrium[name], self.equilibrium.results

        def without(part: Mapping[str, float]) -> Any:
            ideal = {key: results[key] - error for key, error in part.items()}
            return dataclasses.replace(self.equilibrium, results=ideal)[name]

        return float(sum(abs(value - without(part)) for part in self.parts.values()))

    def to_pandas(self) -> "pd.DataFrame":
        """One row a result: its value, its error, the error's parts, and the grid to change."""
        import pandas as pd

        values = {name: float(self.equilibrium[name]) for name in self.errors}
        columns = {"value": values, "error": self.errors, **self.parts, "advice": self.advice}
        return pd.DataFrame(columns, index=pd.Index(self.errors, name="result"))

    def title(self) -> str:
        return f"Estimated grid errors of {type(self.equilibrium.model).__name__}"

    def _body(self) -> str:
        table = self.to_pandas().to_string(
            formatters={"value": "{:.7g}".format}, float_format="{:.1e}".format, index_names=False
        )
        return "\n".join([table, *(f"{grid}: {message}" for grid, message in self.failures.items())])


def grid_error(economy: Model | Equilibrium) -> GridError:
    """Estimate the error that the asset grids leave in each result of a model, or of its equilibrium.

    For each asset it solves again with every gap cut in eight, or in two if the grid is large, and
    extrapolates the change at the method's order: two in discrete time, one in continuous time. It also
    solves with nodes added out to twice the span, and further while wealth still reaches the top. The income
    chain counts as part of the model. The result of `solve_households` is solved again at the same prices.

    Args:
        economy: A model, or its equilibrium.

    Returns:
        The `errors` by result, their `parts` by grid, the `advice` on which grid would help most, and any
        `failures` of the finer solves.
    """
    equilibrium = economy if isinstance(economy, Equilibrium) else stationary.solve(economy)
    equilibrium.require_concrete()
    if not equilibrium.ok:
        raise equilibrium.failure()
    require(not members(equilibrium.model), f"grid_error is for one population, but {TAKE_ONE}")
    names = [name for name in by_entry(equilibrium.results) if not name.startswith(_DIAGNOSTICS)]
    blocks = blocks_in(household_shapes(equilibrium.model))
    orders = {
        block.label(name): 2 if block.household.traits.is_staged else 1
        for block in blocks
        for name in reversed(block.household.asset_grids)
    }
    has_two = any(len(block.household.asset_grids) > 1 for block in blocks)
    # The more cuts, the less rests on the order, which a coarse grid does not show yet.
    cuts = 8 if not has_two and equilibrium.distribution.size <= _FEW_STATES else 2
    parts, failures = {}, {}
    for asset, order in orders.items():
        for label, other, removed in [
            (f"finer {asset}", _solve_again(equilibrium, Finer(asset, cuts)), 1 - cuts**-order),
            (f"longer {asset}", _on_a_long_grid(equilibrium, asset), 1),
        ]:
            parts[label] = {name: float(equilibrium[name] - other[name]) / removed for name in names}
            if not other.ok:
                failures[label] = str(other.failure())
            elif label.startswith("longer") and _top_wealth(other, asset) > DOUBTS["top_wealth"].limit:
                failures[label] = (
                    "wealth still reaches the top of the longest grid solved, so errors are larger"
                )

    def advice(name: str) -> str:
        sizes = {label: np.nan_to_num(abs(part[name])) for label, part in parts.items()}
        floor = 0.05 * acceptable_error() * max(abs(float(equilibrium[name])), 0.01)
        return max(sizes, key=sizes.__getitem__) if any(size > floor for size in sizes.values()) else ""

    errors = {name: float(sum(abs(part[name]) for part in parts.values())) for name in names}
    return GridError(equilibrium, errors, parts, {name: advice(name) for name in names}, failures)


def _on_a_long_grid(equilibrium: Equilibrium, asset: str) -> Equilibrium:
    """The solution on the first span whose top is clear, or else on the longest that could be solved."""
    grid, solved = np.asarray(equilibrium.grids[asset]), None
    for span in _SPANS:
        longer = _solve_again(equilibrium, Longer.of(asset, grid, span))
        if not longer.ok:
            return longer if solved is None else solved
        solved = longer
        if _top_wealth(longer, asset) < _CLEAR_TOP:
            break
    return longer


def _top_wealth(equilibrium: Equilibrium, asset: str) -> float:
    household = households_of(equilibrium.model, equilibrium.prices)
    return float(
        on_top({asset: household.marginals(equilibrium.state.distribution)[asset]}, equilibrium.grids)[1]
    )


def _solve_again(equilibrium: Equilibrium, change: Finer | Longer) -> Equilibrium:
    model, tol = regridded(equilibrium.model, change), stationary.tolerance(None)
    if not equilibrium.clears_markets:
        return program.solved(model, tol, given=dict(equilibrium.prices))
    # From the same unknowns, so that a model with several equilibria stays at this one.
    start = dict(equilibrium.unknowns), program.blank_start(model)[1]
    return program.solved(model, tol, start=start)
