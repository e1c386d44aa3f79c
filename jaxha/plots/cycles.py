"""Pictures of a global solution."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

from jaxha.cycles.law import iterated
from jaxha.cycles.result import GlobalSolution
from jaxha.plots.style import legend, panels

_PERIODS_SHOWN = 400
_USUAL = ("Y", "C", "r", "gini")


def plot_global(solution: GlobalSolution, names: Sequence[str] = ()) -> Figure:
    """The last periods, shaded in state 0. By default the law comes first."""
    capital, with_law = next(iter(solution.laws)), not names
    names = names or [capital, *(name for name in _USUAL if name in solution and name != capital)]
    figure, axes = panels(len(names) + with_law, f"Business cycles in {type(solution.model).__name__}")
    states, table = np.asarray(solution.states), solution.to_pandas()
    time, shown = table.index[-_PERIODS_SHOWN:], slice(-_PERIODS_SHOWN, None)
    for axis, name in zip(axes[with_law:], names, strict=True):
        axis.plot(time, solution[name][shown], linewidth=1.1, label="simulated")
        is_shaded, height = states[shown] == 0, axis.get_xaxis_transform()
        axis.fill_between(
            time, 0, 1, where=is_shaded, step="mid", color="0.92", linewidth=0, transform=height
        )
        axis.set(title=name, xlabel="period (shaded: state 0)")
    if not with_law:
        return figure
    laws, path = jnp.stack([*solution.laws.values()], axis=1), table[capital].to_numpy()
    # The spread of wealth is reported at the start of a period, and the other aggregates at its end.
    first = [table[name].iloc[int(name == "wealth_sd")] for name in solution.laws]
    alone = jnp.exp(iterated(laws, solution.states[1:], jnp.log(jnp.array(first))))
    axes[1].plot(time[1:], alone[1 - len(time) :, 0], "--", linewidth=1.1, label="by the law alone")
    legend(axes[1])
    for state in range(len(solution.law)):
        chosen = np.flatnonzero(states[1:] == state)[:: 1 + len(states) // 1000]
        growth = 100 * np.log(path[chosen + 1] / path[chosen])
        axes[0].plot(path[chosen], growth, ".", markersize=2.5, label=f"state {state}")
    axes[0].set(
        title="Law of motion", xlabel=f"last period's {capital}", ylabel=f"growth of {capital}, percent"
    )
    legend(axes[0])
    return figure
