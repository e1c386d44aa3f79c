"""Pictures of sweeps and calibrations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxha.experiments.fit import Calibration
from jaxha.outcomes.failures import require_known
from jaxha.plots.style import COLOURS, FAILED, HEAT, panels

_USUAL = ("r", "A", "gini", "utility")
_MOST_LINES = 4


def require_two_dimensions(sizes: Mapping[Any, int], mend: str) -> None:
    """An axis with one value takes no room."""
    if len(wide := [str(dimension) for dimension, size in sizes.items() if size > 1]) > 2:
        raise ValueError(f"a picture has room for two dimensions, not {', '.join(wide)}; {mend}")


def plot_sweep(dataset: xr.Dataset, names: Sequence[str] = ()) -> Figure:
    """Also of what xarray makes of a sweep. Points that `.where` left out are blank, and not marked."""
    known = [str(name) for name, x in dataset.data_vars.items() if x.dtype.kind == "f" and name != "ok"]
    require_known("result", names, known)
    if not known or 0 in dataset.sizes.values():
        raise ValueError(
            f"there is nothing to plot: the sweep has no {'points' if known else 'results'} left"
        )
    # Sweeps from earlier releases have only U.
    usual = _USUAL if "utility" in known else (*_USUAL, "U")
    names = names or [name for name in usual if name in known] or known[:1]
    model = dataset.attrs.get("model")
    dataset = xr.Dataset({**{name: dataset[name] for name in names}, "ok": dataset.get("ok", True) != 0})
    (dataset,) = xr.broadcast(dataset.unstack())
    if not dataset.sizes:
        dataset = dataset.expand_dims(next(iter(dataset.coords), "point"))
    require_two_dimensions(dataset.sizes, "select with .sel")
    lone = [dimension for dimension, size in dataset.sizes.items() if size == 1]
    dataset = dataset.squeeze(lone[: len(dataset.sizes) - 1])
    dimensions = sorted(map(str, dataset.sizes), key=lambda dimension: dataset.sizes[dimension])
    dataset = dataset.sortby(dimensions).transpose(*dimensions)
    figure, axes = panels(len(names), f"Sweep of {model}" if model else "Sweep")
    draw = _heat_map if len(dimensions) == 2 and dataset.sizes[dimensions[0]] > _MOST_LINES else _lines
    for axis, name in zip(axes, names, strict=True):
        draw(axis, dataset[name], ~dataset["ok"].values)
        axis.set_title(name)
    handles, labels = axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside right center", frameon=False, fontsize="small")
    return figure


def _lines(axis: Any, result: xr.DataArray, failed: np.ndarray) -> None:
    x = result[result.dims[-1]].values
    labels: list[Any] = [None]
    if result.ndim == 2:
        name = result.dims[0]
        labels = [f"{name} = {at:{'g' if isinstance(at, float) else ''}}" for at in result[name].values]
    for values, label in zip(np.atleast_2d(result.values), labels, strict=True):
        axis.plot(x, values, "o" if result.dims == ("point",) else "o-", markersize=3, label=label)
    missing = x[np.atleast_2d(failed).any(axis=0)]
    if missing.size:
        along_axis = {"transform": axis.get_xaxis_transform(), "clip_on": False}
        axis.plot(missing, np.zeros(missing.size), "x", color=FAILED, label="not solved", **along_axis)
        axis.update_datalim([(axis.convert_xunits(value), 0) for value in missing], updatey=False)
    axis.set(xlabel=result.dims[-1], ylabel=result.name)


def _heat_map(axis: Any, result: xr.DataArray, failed: np.ndarray) -> None:
    y, x = (result[dimension].values for dimension in result.dims)
    axis.figure.colorbar(axis.pcolormesh(x, y, result.values, cmap=HEAT), ax=axis)
    rows, columns = np.nonzero(failed)
    axis.plot(x[columns], y[rows], "x", color=FAILED, label="not solved" if failed.any() else None)
    axis.set(xlabel=result.dims[1], ylabel=result.dims[0])


def plot_calibration(fit: Calibration) -> Figure:
    figure, (progress, misses) = panels(2, f"Calibration of {type(fit.model).__name__}: {fit.status}")
    progress.semilogy(np.maximum(fit.history, 1e-30), "o-", markersize=3)
    progress.set(xlabel="step", ylabel="loss")
    progress.xaxis.set_major_locator(MaxNLocator(integer=True))
    target, model = fit.targets["target"], fit.targets["model"]
    labels = [
        f"{name}\n{ours:.4g} for {wanted:.4g}"
        for name, ours, wanted in zip(target.index, model, target, strict=True)
    ]
    gaps = 100 * (model - target) / target.abs().replace(0, 1)
    misses.xaxis.set_major_locator(MaxNLocator(4, symmetric=True))
    misses.axvline(0, color="grey", linewidth=0.6)
    misses.scatter(gaps, labels, color=np.where(fit.targets["hit"], COLOURS[0], FAILED))
    reach = np.fmax(1.3 * gaps[np.isfinite(gaps)].abs().max(), 1)
    misses.set(xlabel="miss, percent of the target", xlim=(-reach, reach), ylim=(-0.6, len(labels) - 0.4))
    return figure
