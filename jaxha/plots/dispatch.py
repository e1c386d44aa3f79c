"""`plot`."""

import inspect
import io
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from jaxha.cycles.result import GlobalSolution
from jaxha.dynamics.result import Transition
from jaxha.dynamics.welfare import Welfare
from jaxha.equilibrium.result import Equilibrium
from jaxha.estimation.filtering import FittedEconomy
from jaxha.estimation.result import Estimate
from jaxha.experiments.fit import Calibration
from jaxha.outcomes.failures import require_known, unknown_name, warn
from jaxha.outcomes.result import Result, Solved
from jaxha.output.atomic import atomic_write, check_destination
from jaxha.plots.cycles import plot_global
from jaxha.plots.equilibria import plot_equilibrium
from jaxha.plots.estimates import plot_fit
from jaxha.plots.experiments import plot_calibration, plot_sweep
from jaxha.plots.paths import plot_transition, plot_welfare
from jaxha.plots.style import panels, show_dollar_signs
from jaxha.primitives.checks import as_names, as_path, require, require_kind


def _plot_table(result: Result, names: Sequence[str] = ()) -> Figure:
    """For a result that has no picture of its own: each column of its table."""
    table = pd.DataFrame(result.to_pandas()).select_dtypes("number")
    require(not table.empty, f"this {result.kind} has no numbers to plot; print it")
    require_known("result", names, table)
    figure, axes = panels(len(names or table.columns), result.title())
    for axis, name in zip(axes, names or table.columns, strict=True):
        table[name].plot(ax=axis, title=name)
    return figure


_PICTURES: dict[type, Callable[..., Figure]] = {
    Equilibrium: plot_equilibrium,
    Transition: plot_transition,
    GlobalSolution: plot_global,
    Estimate: plot_fit,
    FittedEconomy: plot_fit,
    Welfare: plot_welfare,
    Calibration: plot_calibration,
    xr.Dataset: plot_sweep,
    xr.DataArray: lambda array, names=(): plot_sweep(array.to_dataset(name=array.name or "value"), names),
    Result: _plot_table,
}


def plot(
    result: Any, *names: str, decompose: str | None = None, file: str | os.PathLike[str] | None = None
) -> Figure:
    """A picture of a result.

    Args:
        result: An equilibrium, path, sweep, calibration, estimate, global solution, or welfare by cohort.
        *names: For a path, a sweep or a global solution, results. For an equilibrium, panels: consumption,
            saving, mpc, distribution, lorenz, market, with two assets joint, and with ages by_age and
            flows_by_age. For an estimate, one of posterior, responses, shocks, history, variance and
            forecast, and then results.
        decompose: For a path, a household aggregate to split by cause in one more panel.
        file: Where to write it too, in the format that the name's ending gives.

    Returns:
        The matplotlib figure.
    """
    kind = None if file is None else _checked_format(as_path("file", file))
    as_names("names", names)
    require_kind("decompose", decompose, str | None, "the name of an aggregate")
    if isinstance(result, Solved):
        result.require_concrete()
        if not result.ok:
            raise ValueError(f"there is nothing to plot: the solve failed ({result.status})")
    draw = next((_PICTURES[kind] for kind in type(result).__mro__ if kind in _PICTURES), None)
    if draw is None:
        raise ValueError(
            f"only a result, such as an equilibrium or a sweep, can be plotted, not {type(result).__name__}"
        )
    given = {name: value for name, value in [("names", names), ("decompose", decompose)] if value}
    for name in given.keys() - inspect.signature(draw).parameters:
        warn(f"{name} has no effect on the picture of a {type(result).__name__}")
        del given[name]
    figure = draw(result, **given)
    show_dollar_signs(figure)
    if file is not None:
        # In memory first: matplotlib's writers fail again while they close a file on a full disk.
        picture = io.BytesIO()
        figure.savefig(picture, format=kind, dpi=110)
        with atomic_write(Path(file)) as temporary:
            temporary.write_bytes(picture.getvalue())
    return figure


def _checked_format(path: Path) -> str:
    check_destination(path)
    kind, known = path.suffix[1:].lower() or "png", FigureCanvasBase.get_supported_filetypes()
    if kind not in known:
        raise ValueError(f"cannot write {path}: {unknown_name('picture format', kind, known)}")
    return kind
