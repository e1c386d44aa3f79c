"""What a global solve returns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.cycles import uses
from jaxha.cycles.beliefs import Beliefs
from jaxha.cycles.economy import SPREAD, Economy, steady_of
from jaxha.cycles.law import Counts, Grid, Scale
from jaxha.dynamics.welfare import Welfare
from jaxha.equilibrium.conditions import Trouble
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.result import Equilibrium, Results
from jaxha.outcomes.failures import SolveError
from jaxha.outcomes.result import Place, places
from jaxha.primitives.spellings import respelled

if TYPE_CHECKING:
    import pandas as pd

_ACCURACY = {
    "den_haan_mean": "den Haan's error, mean",
    "den_haan_max": "den Haan's error, largest",
    "euler_mean": "Euler error, mean",
    "euler_max": "Euler error, largest",
}


class GlobalSolution(Results):
    """An economy with aggregate risk. A pytree; `solution["K"]` has a result in each period after the burn.

    Its `doubts` are the worst of the steady state's and the cycle's.

    Attributes:
        law: `law[state]` is the intercept and slope of log K' on log K, where K is the first aggregate that
            households watch. The coefficients on any other aggregates' logs follow, then that on a square.
        laws: The same for each aggregate that they watch, by name.
        states: The aggregate state in each period after the burn.
        distribution: The mean distribution in each aggregate state, with the axes of the equilibrium's after
            that of the state. With blocks of households it is a dict, by their names.
        equilibrium: The stationary equilibrium, at the mean of each parameter that follows the cycle.
        r_squared: Of the law, in each state.
        den_haan_mean: The mean of 100 |log K by the law alone - log K|, with the law never reset.
        den_haan_max: Its largest value, for any aggregate in the prices. Above 1 there is a
            `ForecastWarning`.
        euler_mean: The mean Euler error, in percent of consumption, under the law that households believe.
        euler_max: The largest such error.
        winding_number: Of the steady state, as in a `Transition`.
        rounds: How many simulations the search for the law took, before the one that is reported.
        residuals: Each market and identity in each period.
        ok: Whether the solve succeeded. If not, results are NaN, and `status` says why.
    """

    kind = "global solution"

    model: Model
    equilibrium: Equilibrium
    laws: Mapping[str, Array]
    distribution: Any
    r_squared: Array
    den_haan_mean: Array
    euler_mean: Array
    euler_max: Array
    rounds: Array
    trouble: Trouble
    history: Array
    # The levels of each watched aggregate at which households are solved.
    nodes: Mapping[str, Array]
    # What they look ahead to, over the aggregate states and all combinations of those nodes.
    continuation: Array

    @property
    def law(self) -> Array:
        return next(iter(self.laws.values()))

    @property
    def burn(self) -> int:
        return self.history.shape[-1] - next(iter(self.results.values())).shape[-1]

    @property
    def states(self) -> Array:
        return self.history[..., self.burn :]

    def beliefs(self) -> Beliefs:
        """In plain logs of the aggregates."""
        economy = Economy(self.model, steady_of(self.equilibrium), SPREAD in self.laws)
        lowest, highest = (jnp.log(jnp.stack([x[end] for x in self.nodes.values()])) for end in (0, -1))
        grid, ones = Grid(lowest, highest, Counts(map(len, self.nodes.values()))), jnp.ones(len(lowest))
        return Beliefs(economy, Scale(ones, ones), grid, jnp.stack([*self.laws.values()], axis=1))

    def first_order(self, *, T: int | None = None) -> Mapping[str, Array]:
        """The aggregates on the same history, to first order around the stationary equilibrium.

        Args:
            T: How many periods the responses to a move of the state are followed; 300 by default.

        Returns:
            Each aggregate in levels, in the periods of `states`.
        """
        return uses.first_order(self, T)

    @respelled
    def response(
        self, *, origin: int, to: int, where: Any = True, T: int = 40, draws: int = 256, key: Any = None
    ) -> Mapping[str, Array]:
        """The expected effect of a move of the aggregate state, against staying put for one more period.

        Args:
            origin: The state in the period before.
            to: The state that the economy moves to, in period 0.
            where: A mask over the simulated periods, such as `solution["K"] < 39`. The economy starts from
                the mean distribution and aggregates of those among them that are in the state `origin`.
            T: How many periods to follow.
            draws: How many later histories to average over. Both sides share their random numbers.
            key: A JAX key for those; a fixed one by default.

        Returns:
            The difference in each result, one value a period.
        """
        return uses.response(self, origin, to, where, T, draws, key)

    def welfare(self, *, block: str | None = None) -> Welfare:
        """What households in the stationary equilibrium gain if the cycle begins, in a state drawn at random.

        Args:
            block: If the households are in blocks, the name of one.

        Returns:
            As from `ha.welfare`. The cost of business cycles is minus `consumption_equivalent`, whose
            `by_state` has it by type, income or employment, and wealth.
        """
        return uses.welfare(self, block)

    def to_pandas(self) -> "pd.DataFrame":
        """One row a period, with the aggregate state and each result."""
        import pandas as pd

        self.require_concrete()
        columns = {"aggregate_state": self.states, **self.results}
        index = pd.RangeIndex(self.burn, len(self.history), name="t")
        return pd.DataFrame({name: np.asarray(x) for name, x in columns.items()}, index=index)

    def terms(self) -> list[str]:
        logs = [f"log {name}" for name in self.laws]
        return ["intercept", *logs, *[f"({logs[0]})^2"] * (self.law.shape[-1] - 1 - len(logs))]

    def _moments(self) -> dict[str, dict[str, float]]:
        measures = {"mean": np.mean, "sd": np.std, "lowest": np.min, "highest": np.max}
        return {key: {k: of(np.asarray(self[k])) for k in self} for key, of in measures.items()}  # type: ignore[operator]

    def tables(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        law = pd.DataFrame(np.asarray(self.law), columns=self.terms())
        law["R^2"] = [f"{x:.7f}" for x in self.r_squared]
        errors = {label: f"{getattr(self, name):.2g}" for name, label in _ACCURACY.items()}
        return {
            f"Law of log {next(iter(self.laws))}'": law.rename_axis("state"),
            f"Over {len(self.states):,} periods": pd.DataFrame(self._moments()).rename_axis("result"),
            "Accuracy": pd.DataFrame({"percent": errors}).rename_axis("check"),
        }

    def summary(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("law", "laws", "r_squared", *_ACCURACY)}
        return {**super().summary(), **own, "terms": self.terms(), **self._moments()}

    def when(self, period: int) -> str:
        return f"in period {self.burn + period}, in state {self.states[period]}"

    def failure(self) -> SolveError:
        from jaxha.cycles.solve import failure

        return failure(self)

    def coordinates(self) -> dict[str, Any]:
        return {"t": np.arange(self.burn, len(self.history)), "term": self.terms()}

    def stored(self) -> dict[str, Place]:
        axes = self.equilibrium.axes
        return super().stored() | {
            "results": Place("", ["t"]),
            "states": Place("aggregate_state", ["t"]),
            "residuals": Place("residual", ["t"]),
            "laws": Place("law", ["state", "term"]),
            "r_squared": Place(None, ["state"]),
            "distribution": Place(None, ["state", *axes] if axes else None),
            **places("model", "equilibrium", "den_haan_mean", "euler_mean", "euler_max", "rounds", "trouble"),
            **places("history", "nodes", "continuation"),
        }
