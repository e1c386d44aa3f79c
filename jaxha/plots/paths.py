"""Pictures of a transition."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from jaxha.dynamics.decomposition import decompose
from jaxha.dynamics.result import Transition
from jaxha.plots.style import legend, panels

_USUAL = ("Y", "C", "I", "K", "r", "rb", "pi", "w", "B", "tau", "A", "gini")
_RATES = ("r", "rb", "ra", "rk", "i", "pi", "tau")


def plot_transition(path: Transition, names: Sequence[str], decomposed: str | None) -> Figure:
    moving = [
        name
        for name in path.results
        if np.ptp(path[name]) > 1e-7 * max(abs(float(path.equilibrium[name])), 1e-2)
    ]
    if not names and decomposed is None and "C" in path.by_type:
        decomposed = "C"
    names = names or ([name for name in _USUAL if name in moving] or moving)[: 5 if decomposed else 6]
    deviations = {name: np.asarray(path.deviation(name)) for name in names}
    # Up to where the typical response has all but died out.
    lasting = [np.flatnonzero(np.abs(x) >= 0.02 * np.abs(x).max())[-1] for x in deviations.values()]
    shown = slice(max(int(1.3 * np.median(lasting or [len(path.time)])), 10))
    time, model = np.asarray(path.time)[shown], path.equilibrium.model

    figure, axes = panels(max(len(names) + bool(decomposed), 1), f"Transition of {type(model).__name__}")
    for axis, (name, deviation) in zip(axes, deviations.items(), strict=False):
        steady = abs(float(path.equilibrium[name]))
        in_points = name in _RATES or steady < 1e-8
        axis.plot(time, 100 * deviation[shown] / (1 if in_points else steady))
        axis.set(title=name, ylabel=f"{'points' if in_points else 'percent'} from steady state")
    if decomposed:
        parts = decompose(path, decomposed)
        for name, part in parts.items():
            if np.abs(part).max() > 0.01 * np.abs(parts["total"]).max():
                axes[-1].plot(
                    time, part[shown], label=name, **({"color": "black"} if name == "total" else {})
                )
        axes[-1].set(title=f"{decomposed}, by cause", ylabel="deviation from steady state")
        legend(axes[-1])
    for axis in axes:
        axis.axhline(0, color="grey", linewidth=0.6)
        axis.set_xlabel("time" if hasattr(model, "dt") else "period")
    return figure
