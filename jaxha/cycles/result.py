"""What a global solve returns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jax import Array

from jaxha.cycles.conditions import Breach
from jaxha.cycles.search import Found, Options
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.result import Equilibrium, Results
from jaxha.outcomes.doubts import DOUBTS

if TYPE_CHECKING:
    import pandas as pd

    from jaxha.dynamics.welfare import Welfare


class GlobalSolution(Results):
    """An economy with aggregate risk. A pytree; `solution["K"]` has a result in each period after the burn.

    It has each doubt of its `equilibrium`, such as `chain_error`. `top_mass`, `top_wealth`, `identity_error`
    and `choice_error` are the worst of the steady state and the cycle.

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
        residuals: Each market and identity in each period.
        ok: Whether the solve succeeded. If not, results are NaN, and `status` says why.
    """

    model: Model
    equilibrium: Equilibrium
    laws: Mapping[str, Array]
    distribution: Any
    r_squared: Array
    den_haan_mean: Array
    den_haan_max: Array
    euler_mean: Array
    euler_max: Array
    choice_error: Array
    winding_number: Array
    breach: Breach
    history: Array
    found: Found
    options: Options = eqx.field(static=True)

    def __getattr__(self, name: str) -> Any:
        if name in DOUBTS and hasattr(self.equilibrium, name):
            return getattr(self.equilibrium, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    @property
    def law(self) -> Array:
        return next(iter(self.laws.values()))

    @property
    def states(self) -> Array:
        return self.history[..., self.options.burn :]

    @property
    def rounds(self) -> Array:
        """How many simulations the search for the law took, before the one that is reported."""
        return self.found.rounds

    def first_order(self, *, T: int | None = None) -> Mapping[str, Array]:
        """The aggregates on the same history, to first order around the stationary equilibrium.

        Args:
            T: How many periods the responses to a move of the state are followed; 300 by default.

        Returns:
            Each aggregate in levels, in the periods of `states`.
        """
        from jaxha.cycles import uses

        return uses.first_order(self, T)

    def response(
        self, *, origin: int, to: int, where: Any = True, periods: int = 40, draws: int = 256, key: Any = None
    ) -> Mapping[str, Array]:
        """The expected effect of a move of the aggregate state, against staying put for one more period.

        Args:
            origin: The state in the period before.
            to: The state that the economy moves to, in period 0.
            where: A mask over the simulated periods, such as `solution["K"] < 39`. The economy starts from
                the mean distribution and aggregates of those among them that are in the state `origin`.
            periods: How many periods to follow.
            draws: How many later histories to average over. Both sides share their random numbers.
            key: A JAX key for those; a fixed one by default.

        Returns:
            The difference in each result, one value a period.
        """
        from jaxha.cycles import uses

        return uses.response(self, origin, to, where, periods, draws, key)

    def welfare(self, *, block: str | None = None) -> "Welfare":
        """What households in the stationary equilibrium gain if the cycle begins, in a state drawn at random.

        Args:
            block: If the households are in blocks, the name of one.

        Returns:
            As from `ha.welfare`. The cost of business cycles is minus `consumption_equivalent`, whose
            `by_state` has it by type, income or employment, and wealth.
        """
        from jaxha.cycles import uses

        return uses.welfare(self, block)

    def to_pandas(self) -> "pd.DataFrame":
        """One row a period, with the aggregate state and each result."""
        import pandas as pd

        self.require_concrete()
        columns = {"aggregate_state": self.states, **self.results}
        index = pd.RangeIndex(self.options.burn, len(self.history), name="t")
        return pd.DataFrame({name: np.asarray(x) for name, x in columns.items()}, index=index)

    def terms(self) -> list[str]:
        logs = [f"log {name}" for name in self.laws]
        return ["intercept", *logs, *[f"({logs[0]})^2"] * self.options.square]

    def __repr__(self) -> str:
        title = f"Global solution of {type(self.model).__name__}"
        if not self._is_concrete:
            return f"<{title}, batch shape {self.ok.shape}>"
        lines = [f"{title}: {self.status}"]
        for state, (intercept, *slopes) in enumerate(np.asarray(self.law)):
            terms = "".join(f" {x:+.6f} {name}" for x, name in zip(slopes, self.terms()[1:], strict=True))
            law = f"log {next(iter(self.laws))}' = {intercept:.6f}{terms}"
            lines.append(f"  state {state}: {law}, R^2 {self.r_squared[state]:.7f}")
        lines.append(f"  den Haan's errors, %: mean {self.den_haan_mean:.3f}, max {self.den_haan_max:.3f}")
        lines.append(f"  Euler errors, %: mean {self.euler_mean:.1e}, max {self.euler_max:.1e}")
        return "\n".join(lines)
