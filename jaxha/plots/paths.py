"""Pictures of a transition."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from jaxha.dynamics.decomposition import decompose
from jaxha.dynamics.result import Transition
from jaxha.dynamics.units import unit_of
from jaxha.plots.style import legend, panels, periods_worth_showing

_USUAL = ("Y", "C", "I", "K", "r", "rb", "pi", "w", "B", "tau", "A", "gini")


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
    shown = slice(periods_worth_showing(deviations.values()))
    time, model = np.asarray(path.time)[shown], path.equilibrium.model

    figure, axes = panels(max(len(names) + bool(decomposed), 1), f"Transition of {type(model).__name__}")
    for axis, (name, deviation) in zip(axes, deviations.items(), strict=False):
        unit = unit_of(name, float(path.equilibrium[name]))
        axis.plot(time, unit.factor * deviation[shown])
        axis.set(title=name, ylabel=f"{unit.name} from steady state")
    if decomposed:
        parts, unit = decompose(path, decomposed), unit_of(decomposed, float(path.equilibrium[decomposed]))
        for name, part in parts.items():
            if np.abs(part).max() > 0.01 * np.abs(parts["total"]).max():
                axes[-1].plot(
                    time,
                    unit.factor * part[shown],
                    label=name,
                    **({"color": "black"} if name == "total" else {}),
                )
        axes[-1].set(title=f"{decomposed}, by cause", ylabel=f"{unit.name} from steady state")
        legend(axes[-1])
    for axis in axes:
        axis.axhline(0, color="grey", linewidth=0.6)
        axis.set_xlabel("time" if hasattr(model, "dt") else "period")
    return figure
