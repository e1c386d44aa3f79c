"""Pictures of an estimate: its parameters, and what they say of shocks, history and the future."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jaxha.estimation.filtering import FittedEconomy
from jaxha.estimation.result import Estimate
from jaxha.outcomes.failures import require_known
from jaxha.plots.style import COLOURS, legend, panels, periods_worth_showing

_PAST_SHOWN = 40


def _dated(axis: Any, index: pd.Index) -> None:
    axis.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axis.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: str(index[int(x)]) if 0 <= x < len(index) else "")
    )


def _posterior(fit: Any, names: Sequence[str]) -> Figure:
    if not isinstance(fit, Estimate):
        raise ValueError("only the result of ha.estimate has a posterior to draw")
    require_known("parameter", names, fit.mode)
    figure, axes = panels(len(names or fit.mode), fit.heading())
    for axis, name in zip(axes, names or fit.mode, strict=True):
        mode, sd = fit.mode[name], fit.standard_errors[name]
        axis.axvline(mode, color="black", linewidth=0.8, label="mode")
        if fit.draws is not None:
            axis.hist(
                fit.draws[name].values.ravel(), 30, density=True, color=COLOURS[4], alpha=0.6, label="draws"
            )
        z = np.linspace(-3.5, 3.5, 141)
        axis.plot(
            mode + sd * z, np.exp(-(z**2) / 2) / (sd * np.sqrt(2 * np.pi)), color=COLOURS[0], label="Laplace"
        )
        if fit.posterior is not None:
            left, right = axis.get_xlim()
            x = np.linspace(left, right, 143)[1:-1]
            axis.plot(x, fit.posterior.space.prior_density(name, x), "--", color="grey", label="prior")
        axis.set(title=name, yticks=[])
    legend(axes[0])
    return figure


def _by_result(title: str, draw: Callable[[Any, FittedEconomy, str], None]) -> Callable[..., Figure]:
    def plot(fit: FittedEconomy, names: Sequence[str]) -> Figure:
        chosen = fit.result_names(names or None)
        figure, axes = panels(len(chosen), f"{title} in {type(fit.model).__name__}")
        for axis, name in zip(axes, chosen, strict=True):
            draw(axis, fit, name)
            axis.set_title(name)
        legend(axes[0])
        return figure

    return plot


def _responses(axis: Any, fit: FittedEconomy, name: str) -> None:
    table = fit.impulse_responses(name)[name]
    table = table[: periods_worth_showing(table.to_numpy().T)]
    for shock, path in table.items():
        axis.plot(path, label=shock)
    axis.axhline(0, color="grey", linewidth=0.6)
    axis.set(xlabel="period", ylabel="deviation from steady state")


def _history(axis: Any, fit: FittedEconomy, name: str) -> None:
    table = fit.historical_decomposition(name)
    parts, time = table.drop(columns="total"), np.arange(len(table))
    colours = [COLOURS[k % len(COLOURS)] for k in range(len(fit.shocks))] + ["0.8", "0.55"]
    for side, labels in [(parts.clip(lower=0), parts.columns), (parts.clip(upper=0), ())]:
        axis.stackplot(time, side.T, labels=labels, colors=colours, step="mid", linewidth=0)
    axis.plot(time, table["total"].to_numpy(), color="black", linewidth=1)
    _dated(axis, table.index)


def _variance(axis: Any, fit: FittedEconomy, name: str) -> None:
    shares = 100 * fit.variance_decomposition(name).loc[name].fillna(0)
    horizons = ["∞" if np.isinf(horizon) else f"{horizon:g}" for horizon in shares.index]
    for shock, share in shares.items():
        axis.bar(horizons, share, bottom=shares.cumsum(axis=1)[shock] - share, label=shock)
    axis.set(xlabel="periods ahead", ylabel="percent of the variance", xlim=(-0.6, len(horizons) + 1))


def _forecast(axis: Any, fit: FittedEconomy, name: str) -> None:
    past = fit.historical_decomposition(name)["total"].to_numpy()[-_PAST_SHOWN:]
    axis.plot(np.arange(1 - len(past), 1), past, color="black", linewidth=1)
    for coverage in (0.9, 0.68):
        table = fit.forecast(20, name, coverage=coverage)[name]
        band = {"color": COLOURS[0], "alpha": 1.1 - coverage, "linewidth": 0, "label": f"{coverage:.0%}"}
        axis.fill_between(table.index, table["lower"], table["upper"], **band)
    axis.plot(table["mean"], color=COLOURS[0])
    axis.set_xlabel(f"periods after {fit.data.index[-1] if fit.dates else 'the data'}")


def _shocks(fit: FittedEconomy, names: Sequence[str]) -> Figure:
    table = fit.smoothed_shocks()
    require_known("shock", names, table)
    figure, axes = panels(len(names or table.columns), f"Smoothed shocks in {type(fit.model).__name__}")
    for axis, name in zip(axes, names or table.columns, strict=True):
        axis.fill_between(np.arange(len(table)), table[name], step="mid", linewidth=0, color=COLOURS[0])
        axis.set(title=name, ylabel="standard deviations")
        _dated(axis, table.index)
    return figure


_PICTURES = {
    "posterior": _posterior,
    "responses": _by_result("Responses to shocks of one s.d.", _responses),
    "shocks": _shocks,
    "history": _by_result("History by shock", _history),
    "variance": _by_result("Variance by shock", _variance),
    "forecast": _by_result("Forecasts", _forecast),
}


def plot_fit(fit: FittedEconomy, names: Sequence[str] = ()) -> Figure:
    kind, *names = names or ["posterior" if isinstance(fit, Estimate) else "responses"]
    require_known("picture", [kind], _PICTURES)
    return _PICTURES[kind](fit, names)
