"""Pictures of a transition, and of the cohorts who gain from it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from jaxha.dynamics import decomposition
from jaxha.dynamics.result import Transition
from jaxha.dynamics.units import unit_of
from jaxha.dynamics.welfare import Welfare
from jaxha.equilibrium.model import members
from jaxha.plots.style import legend, panels, periods_worth_showing

_USUAL = ("Y", "C", "I", "K", "r", "rb", "pi", "w", "B", "tau", "A", "gini")


def _level_and_deviation(path: Transition, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Of a result, or of a parameter that was shocked. An array has a column for each entry."""
    is_parameter = name in path.shocks and name not in path.equilibrium
    level = getattr(path.model, name) if is_parameter else path.equilibrium[name]
    deviation = np.asarray(path.shocks[name] if is_parameter else path.deviation(name))
    deviation = deviation.reshape(len(deviation), -1)
    return np.resize(level, deviation.shape[1]), deviation


def _moves(path: Transition, name: str) -> bool:
    level, deviation = _level_and_deviation(path, name)
    return bool(np.any(np.ptp(deviation, axis=0) > 1e-7 * np.maximum(np.abs(level), 1e-2)))


def plot_transition(path: Transition, names: Sequence[str] = (), decompose: str | None = None) -> Figure:
    moving = [name for name in path.results if _moves(path, name)]
    # After a lasting change the parts are measured from the new steady state, and would mislead.
    if (
        not names
        and decompose is None
        and "C" in path.by_type
        and path.start is None
        and not members(path.model)
    ):
        decompose = "C"
    names = names or ([name for name in _USUAL if name in moving] or moving)[: 5 if decompose else 6]
    series = {name: _level_and_deviation(path, name) for name in names}
    shown = slice(periods_worth_showing([x for _, deviation in series.values() for x in deviation.T]))
    time, model = np.asarray(path.time)[shown], path.equilibrium.model

    figure, axes = panels(max(len(names) + bool(decompose), 1), f"Transition of {type(model).__name__}")
    for axis, (name, (level, deviation)) in zip(axes, series.items(), strict=False):
        # One unit serves all the entries of an array.
        unit = unit_of(name, np.abs(level).min())
        factors = [unit_of(name, x).factor if unit.name == "percent" else unit.factor for x in level]
        axis.plot(time, factors * deviation[shown])
        axis.set(title=name, ylabel=f"{unit.name} from steady state")
    if decompose:
        parts = decomposition.decompose(path, decompose)
        unit = unit_of(decompose, float(path.equilibrium[decompose]))
        for name, part in parts.items():
            if np.abs(part).max() > 0.01 * np.abs(parts["total"]).max():
                style = {"color": "black"} if name == "total" else {}
                axes[-1].plot(time, unit.factor * part[shown], label=name, **style)
        axes[-1].set(title=f"{decompose}, by cause", ylabel=f"{unit.name} from steady state")
        legend(axes[-1])
    for axis in axes:
        axis.axhline(0, color="grey", linewidth=0.6)
        axis.set_xlabel("time" if hasattr(model, "dt") else "period")
    return figure


def plot_welfare(welfare: Welfare) -> Figure:
    if welfare.cohorts is None:
        raise ValueError("welfare is plotted by cohort, and these households do not age")
    figure, (axis,) = panels(1, f"{float(welfare.share_who_gain):.0%} of those alive gain")
    axis.axhline(0, color="grey", linewidth=0.6)
    axis.axvline(0, color="grey", linewidth=0.6)
    axis.plot(welfare.cohorts.born, 100 * np.asarray(welfare.cohorts.consumption_equivalent))
    axis.set(xlabel="period of birth", ylabel="gain, percent of consumption")
    return figure
