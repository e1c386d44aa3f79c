"""Pictures of a stationary equilibrium."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from jaxha.equilibrium.model import Model, household_shapes, members
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.blocks import Blocks
from jaxha.outcomes.failures import require_known
from jaxha.plots.style import HEAT, legend, panels
from jaxha.toolbox.curves import asset_curves


class _View:
    """An equilibrium's arrays over (type, state, wealth), with any illiquid asset before the liquid one."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self.equilibrium, self.assets = equilibrium, equilibrium.assets
        self.two_assets, self.states = len(self.assets) == 2, equilibrium.axes[1 : -len(self.assets)]
        self.mass = self.by_state(equilibrium.distribution)
        self.grid = np.asarray(equilibrium.grids[self.assets[0]])
        self.label = "liquid wealth" if self.two_assets else "wealth"
        self.marginal = self.mass.reshape(-1, self.grid.size).sum(0)
        # The far tail would squeeze everyone else into a corner.
        last = np.searchsorted(np.cumsum(self.marginal), 0.95 if self.two_assets else 0.99)
        self.shown = slice(max(last + 2, self.grid.size // 20) if self.mass.shape[1] > 1 else None)

    def by_state(self, values: Any) -> np.ndarray:
        return np.reshape(values, (len(values), -1, *values.shape[-len(self.assets) :]))

    def by_income(self, axis: Any, values: Any, label: str) -> None:
        """One type, three points of the richest discrete axis, and the most common point of the others."""
        kind, grids = len(self.mass) // 2, self.equilibrium.grids
        values = np.asarray(values)[kind]
        notes = [f"type {kind + 1} of {len(self.mass)}"] * (len(self.mass) > 1)
        mass = np.asarray(self.equilibrium.distribution)[kind]
        if self.two_assets:
            median = np.searchsorted(np.cumsum(self.mass.sum((0, 1, 3))), 0.5)
            values = values[..., median, :]
            notes.append(f"at median {self.assets[1]} = {grids[self.assets[1]][median]:.3g}")
        varied = max(self.states, key=lambda name: (name != "age", len(grids[name])), default=None)
        index: list[Any] = [slice(None)] * len(self.states)
        for k, name in enumerate(self.states):
            if name != varied:
                common = np.moveaxis(mass, k, 0).reshape(mass.shape[k], -1).sum(1).argmax()
                index[k] = mass.shape[k] // 2 if name == "age" else common
                notes.append(f"{name} = {grids[name][index[k]]:.3g}")
        z, values = np.asarray(grids.get(varied or "", [np.nan])), np.atleast_2d(values[tuple(index)])
        for state in dict.fromkeys(np.argsort(z)[[len(z) // 6, len(z) // 2, -1 - len(z) // 6]]):
            legend_text = f"{varied} = {z[state]:.2f}" if varied else "all"
            axis.plot(self.grid[self.shown], values[state, self.shown], label=legend_text)
        axis.set(xlabel=self.label, ylabel=label)
        legend(axis, ", ".join(notes) or None)


def _consumption(axis: Any, view: _View) -> None:
    view.by_income(axis, view.equilibrium.policies["c"], "consumption")


def _saving(axis: Any, view: _View) -> None:
    policies = view.equilibrium.policies
    axis.axhline(0, color="grey", linewidth=0.6)
    view.by_income(axis, policies["s"] if "s" in policies else policies[view.assets[0]] - view.grid, "saving")


def _mpc(axis: Any, view: _View) -> None:
    view.by_income(axis, view.equilibrium.policies["mpc"], "marginal propensity to consume")
    axis.set_ylim(bottom=0)


def _distribution(axis: Any, view: _View) -> None:
    by_type = view.mass.reshape(len(view.mass), -1, view.grid.size).sum(1)
    axis.plot(view.grid[view.shown], np.cumsum(view.marginal)[view.shown], color="black", label="all")
    for kind, mass in enumerate(by_type if 1 < len(by_type) <= 6 else ()):
        axis.plot(view.grid[view.shown], (np.cumsum(mass) / mass.sum())[view.shown], label=f"type {kind + 1}")
    axis.set(xlabel=view.label, ylabel="share of households with at most this", ylim=(0, 1.02))
    legend(axis)


def _lorenz(axis: Any, view: _View) -> None:
    axis.plot([0, 1], [0, 1], color="grey", linewidth=0.6)
    curves = {view.label: (view.grid, view.marginal)}
    if view.two_assets:
        illiquid = np.asarray(view.equilibrium.grids[view.assets[1]])
        curves["illiquid wealth"] = illiquid, view.mass.sum((0, 1, 3))
    for label, (grid, mass) in curves.items():
        axis.plot(np.r_[0, np.cumsum(mass)], np.r_[0, np.cumsum(mass * grid)] / (mass @ grid), label=label)
    axis.set(xlabel="share of households, poorest first", ylabel="their share of the total")
    legend(axis)


def _joint(axis: Any, view: _View) -> None:
    """Drawn by node, since the grids are dense near zero."""
    mass = view.mass.sum((0, 1))
    image = axis.pcolormesh(np.ma.masked_less(mass, 1e-7), norm=LogNorm(1e-7, mass.max()), cmap=HEAT)
    for ticks, name in zip((axis.set_xticks, axis.set_yticks), view.assets, strict=True):
        grid = np.asarray(view.equilibrium.grids[name])
        nodes = np.linspace(0, grid.size - 1, 6).round().astype(int)
        ticks(nodes + 0.5, [f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}" for value in grid[nodes]])
    axis.set(xlabel="liquid wealth", ylabel="illiquid wealth")
    axis.figure.colorbar(image, ax=axis, label="mass on the node")


def _market(axis: Any, view: _View) -> None:
    equilibrium = view.equilibrium
    curves = asset_curves(equilibrium.model)
    price = "r" if "r" in curves else next(iter(equilibrium.unknowns))
    axis.plot(curves["supply"], curves[price], label="held by households")
    axis.plot(curves["demand"], curves[price], label="clears the market")
    axis.plot(equilibrium["A"], equilibrium[price], "o", color="black", label="equilibrium")
    reach = 2 * view.marginal @ np.abs(view.grid)
    axis.set(xlabel="assets", ylabel=price, xlim=(min(view.grid[0], 0), float(equilibrium["A"]) + reach))
    legend(axis)


def _by_age(axis: Any, view: _View, names: Sequence[str] = ()) -> None:
    by_age = view.equilibrium.by_age
    for name in [name for name in names or map(str.upper, view.assets) if name in by_age]:
        axis.plot(view.equilibrium.grids["age"], by_age[name], label=name)
    axis.set(xlabel="age", ylabel="mean")
    legend(axis)


_PANELS: dict[str, Callable[..., None]] = {
    "by_age": _by_age,
    "flows_by_age": partial(_by_age, names=("C", "H", "L")),
    "consumption": _consumption,
    "saving": _saving,
    "mpc": _mpc,
    "distribution": _distribution,
    "lorenz": _lorenz,
    "market": _market,
    "joint": _joint,
}


def require_distribution(model: Model) -> None:
    household = household_shapes(model)
    if members(model):
        raise ValueError("plot one member of a batch of households at a time, as in eq.block(0).plot()")
    if isinstance(household, Blocks):
        raise ValueError(
            f"plot one block of households at a time, as in eq.block({household.blocks[0].name!r}).plot()"
        )
    if not (household.asset_grids or household.traits.is_staged):
        raise ValueError(f"{type(model).__name__} has no distribution to plot; plot a transition")


def _mass_along(name: str, axis: Any, equilibrium: Equilibrium) -> None:
    mass = equilibrium.distribution.sum([k for k, other in enumerate(equilibrium.axes) if other != name])
    axis.plot(equilibrium.grids[name], mass, "o-", markersize=3)
    axis.set(xlabel=name, ylabel="mass")


def _available(equilibrium: Equilibrium) -> dict[str, Callable[[Any], None]]:
    """What draws each panel on an axis. Agents with no assets have their mass along each state."""
    if not equilibrium.assets:
        return {name: partial(_mass_along, name, equilibrium=equilibrium) for name in equilibrium.axes[1:]}
    view = _View(equilibrium)
    lacking = {
        "consumption": "c" not in equilibrium.policies,
        **dict.fromkeys(["by_age", "flows_by_age"], not equilibrium.by_age),
        "mpc": "mpc" not in equilibrium.policies,
        "lorenz": not view.marginal @ view.grid > 1e-6 * view.marginal @ np.abs(view.grid),
        "saving": "s" not in equilibrium.policies and view.assets[0] not in equilibrium.policies,
        "market": sum(x.size for x in equilibrium.unknowns.values()) != 1 or view.assets != ("a",),
        "joint": not view.two_assets,
    }
    return {name: partial(draw, view=view) for name, draw in _PANELS.items() if not lacking.get(name)}


def plot_equilibrium(equilibrium: Equilibrium, names: Sequence[str] = ()) -> Figure:
    require_distribution(equilibrium.model)
    available = _available(equilibrium)
    require_known("panel for this model:", names, available)
    title = f"Stationary equilibrium of {type(equilibrium.model).__name__}"
    figure, axes = panels(len(names or available), title)
    for axis, name in zip(axes, names or available, strict=True):
        available[name](axis)
    return figure
