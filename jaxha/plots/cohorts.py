"""A picture of who gains, by cohort."""

import numpy as np
from matplotlib.figure import Figure

from jaxha.dynamics.welfare import Welfare
from jaxha.plots.style import panels


def plot_welfare(welfare: Welfare) -> Figure:
    if welfare.cohorts is None:
        raise ValueError("welfare is plotted by cohort, and these households do not age")
    figure, (axis,) = panels(1, f"{float(welfare.share_who_gain):.0%} of those alive gain")
    axis.axhline(0, color="grey", linewidth=0.6)
    axis.axvline(0, color="grey", linewidth=0.6)
    axis.plot(welfare.cohorts.born, 100 * np.asarray(welfare.cohorts.consumption_equivalent))
    axis.set(xlabel="period of birth", ylabel="gain, percent of consumption")
    return figure
