"""Pictures of a stationary equilibrium."""

from collections.abc import Callable, Container, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from jaxha.equilibrium.model import Model
from jaxha.equilibrium.result import Equilibrium
from jaxha.failures import unknown_name
from jaxha.plots.style import HEAT, legend, panels
from jaxha.toolbox.curves import asset_curves


class _View:
    """An equilibrium's arrays over (z, wealth): one type, and with two assets one illiquid node."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self.equilibrium, self.mass = equilibrium, np.asarray(equilibrium.distribution)
        self.two_assets = "b" in equilibrium.grids
        self.grid = np.asarray(equilibrium.grids["b" if self.two_assets else "a"])
        self.label = "liquid wealth" if self.two_assets else "wealth"
        self.marginal = self.mass.reshape(-1, self.grid.size).sum(0)
        # The far tail would squeeze everyone else into a corner.
        last = np.searchsorted(np.cumsum(self.marginal), 0.95 if self.two_assets else 0.99)
        self.shown = slice(max(last + 2, self.grid.size // 20) if len(equilibrium.grids["z"]) > 1 else None)

    def by_income(self, axis: Any, values: Any, label: str) -> None:
        kind, z = len(self.mass) // 2, np.asarray(self.equilibrium.grids["z"])
        values = np.asarray(values)[kind]
        title = f"type {kind + 1} of {len(self.mass)}" if len(self.mass) > 1 else None
        if self.two_assets:
            median = np.searchsorted(np.cumsum(self.mass.sum((0, 1, 3))), 0.5)
            values, title = values[:, median], f"at median a = {self.equilibrium.grids['a'][median]:.3g}"
        order = np.argsort(z)
        for state in dict.fromkeys(order[[len(z) // 6, len(z) // 2, -1 - len(z) // 6]]):
            axis.plot(self.grid[self.shown], values[state, self.shown], label=f"z = {z[state]:.2f}")
        axis.set(xlabel=self.label, ylabel=label)
        legend(axis, title)


def _consumption(axis: Any, view: _View) -> None:
    view.by_income(axis, view.equilibrium.policies["c"], "consumption")


def _saving(axis: Any, view: _View) -> None:
    policies = view.equilibrium.policies
    axis.axhline(0, color="grey", linewidth=0.6)
    view.by_income(axis, policies["s"] if "s" in policies else policies["a"] - view.grid, "saving")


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
        curves["illiquid wealth"] = np.asarray(view.equilibrium.grids["a"]), view.mass.sum((0, 1, 3))
    for label, (grid, mass) in curves.items():
        axis.plot(np.r_[0, np.cumsum(mass)], np.r_[0, np.cumsum(mass * grid)] / (mass @ grid), label=label)
    axis.set(xlabel="share of households, poorest first", ylabel="their share of the total")
    legend(axis)


def _joint(axis: Any, view: _View) -> None:
    """Drawn by node, since the grids are dense near zero."""
    mass = view.mass.sum((0, 1))
    image = axis.pcolormesh(np.ma.masked_less(mass, 1e-7), norm=LogNorm(1e-7, mass.max()), cmap=HEAT)
    for ticks, name in [(axis.set_xticks, "b"), (axis.set_yticks, "a")]:
        grid = np.asarray(view.equilibrium.grids[name])
        nodes = np.linspace(0, grid.size - 1, 6).round().astype(int)
        ticks(nodes + 0.5, [f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}" for value in grid[nodes]])
    axis.set(xlabel="liquid wealth", ylabel="illiquid wealth")
    axis.figure.colorbar(image, ax=axis, label="mass on the node")


def _market(axis: Any, view: _View) -> None:
    equilibrium = view.equilibrium
    curves = asset_curves(equilibrium.model)
    price = "r" if "r" in curves else next(iter(equilibrium._unknowns))
    axis.plot(curves["supply"], curves[price], label="held by households")
    axis.plot(curves["demand"], curves[price], label="clears the market")
    axis.plot(equilibrium["A"], equilibrium[price], "o", color="black", label="equilibrium")
    reach = 2 * view.marginal @ np.abs(view.grid)
    axis.set(xlabel="assets", ylabel=price, xlim=(min(view.grid[0], 0), float(equilibrium["A"]) + reach))
    legend(axis)


_PANELS: dict[str, Callable[[Any, _View], None]] = {
    "consumption": _consumption,
    "saving": _saving,
    "mpc": _mpc,
    "distribution": _distribution,
    "lorenz": _lorenz,
    "market": _market,
    "joint": _joint,
}


def require_distribution(model: Model, grids: Container[str]) -> None:
    if "a" not in grids:
        raise ValueError(f"{type(model).__name__} has no distribution to plot; plot a transition")


def plot_equilibrium(equilibrium: Equilibrium, names: Sequence[str]) -> Figure:
    require_distribution(equilibrium.model, equilibrium.grids)
    view = _View(equilibrium)
    lacking = {
        "consumption": "c" not in equilibrium.policies,
        "mpc": "mpc" not in equilibrium.policies,
        "lorenz": not view.marginal @ view.grid > 1e-6 * view.marginal @ np.abs(view.grid),
        "market": len(equilibrium._unknowns) != 1,
        "joint": not view.two_assets,
    }
    available = [name for name in _PANELS if not lacking.get(name)]
    for name in names:
        if name not in available:
            raise ValueError(unknown_name("panel for this model:", name, available))
    figure, axes = panels(
        len(names or available), f"Stationary equilibrium of {type(equilibrium.model).__name__}"
    )
    for axis, name in zip(axes, names or available, strict=True):
        _PANELS[name](axis, view)
    return figure
