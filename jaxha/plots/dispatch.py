"""`plot`."""

import io
import os
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from jaxha.cycles.result import GlobalSolution
from jaxha.dynamics.result import Transition
from jaxha.dynamics.welfare import Welfare
from jaxha.equilibrium.result import Equilibrium, Results
from jaxha.estimation.filtering import FittedEconomy
from jaxha.experiments.fit import Calibration
from jaxha.outcomes.failures import unknown_name
from jaxha.output.atomic import atomic_write, check_destination
from jaxha.plots.cycles import plot_global
from jaxha.plots.equilibria import plot_equilibrium
from jaxha.plots.estimates import plot_fit
from jaxha.plots.experiments import plot_calibration, plot_sweep
from jaxha.plots.paths import plot_transition, plot_welfare
from jaxha.plots.style import show_dollar_signs
from jaxha.primitives.checks import as_names, as_path, require_kind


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
    if isinstance(result, Results):
        result.require_concrete()
        if not result.ok:
            raise ValueError(f"there is nothing to plot: the solve failed ({result.status})")
    if isinstance(result, Equilibrium):
        figure = plot_equilibrium(result, names)
    elif isinstance(result, Transition):
        figure = plot_transition(result, names, decompose)
    elif isinstance(result, GlobalSolution):
        figure = plot_global(result, names)
    elif isinstance(result, FittedEconomy):
        figure = plot_fit(result, names)
    elif isinstance(result, Welfare):
        figure = plot_welfare(result)
    elif isinstance(result, Calibration):
        figure = plot_calibration(result)
    elif isinstance(result, xr.Dataset):
        figure = plot_sweep(result, names)
    elif isinstance(result, xr.DataArray):
        figure = plot_sweep(result.to_dataset(name=result.name or "value"), names)
    else:
        raise ValueError(
            "only an equilibrium, sweep, calibration, path, estimate or global solution can be plotted, not "
            + type(result).__name__
        )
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
