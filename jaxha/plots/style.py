"""Figures with a palette that colour-blind readers can tell apart (Okabe and Ito 2008)."""

import contextlib
import math
import re
from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.category import StrCategoryFormatter
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter

COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"]
HEAT = "viridis"
FAILED = "#D55E00"
_FEWEST_PERIODS = 41
# As in Markdown, a formula has no space just inside its dollar signs, and no digit just after them.
_FORMULA = re.compile(r"\$(?!\s)[^$\n]+(?<!\s)\$(?!\d)")


def panels(count: int, title: str) -> tuple[Figure, list[Any]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure, grid = plt.subplots(
        rows, columns, figsize=(4.2 * columns + 0.6, 3.2 * rows + 0.3), layout="constrained", squeeze=False
    )
    figure.suptitle(title)
    axes = list(np.ravel(grid))
    for axis in axes[count:]:
        axis.remove()
    for axis in axes[:count]:
        axis.set_prop_cycle(color=COLOURS)
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes[:count]


def legend(axis: Any, title: str | None = None) -> None:
    axis.legend(frameon=False, fontsize="small", title=title, title_fontsize="small")


def show_dollar_signs(figure: Figure) -> None:
    """Matplotlib takes what lies between two dollar signs for a formula, but a user's name may mean money."""
    for text in figure.findobj(Text):
        text.set_text(_escaped(text.get_text()))
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(label := axis.get_major_formatter(), StrCategoryFormatter | FuncFormatter):
            axis.set_major_formatter(_escaping(label))


def _escaping(label: Any) -> FuncFormatter:
    return FuncFormatter(lambda x, k: _escaped(label(x, k)))


def _escaped(text: str) -> str:
    if "$" in text and "$" not in _FORMULA.sub("", text):
        with contextlib.suppress(ValueError):
            MathTextParser("path").parse(text.replace("\n", " "))
            return text
    return re.sub(r"(?<!\\)\$", r"\\$", text)


def periods_worth_showing(paths: Iterable[np.ndarray]) -> int:
    """Until the typical path has all but died out, and enough for a spike on impact not to hide the rest."""
    lasting = [np.flatnonzero(np.abs(x) >= 0.02 * np.abs(x).max())[-1] for x in paths]
    return max(int(1.3 * np.median(lasting or [np.iinfo(np.int32).max])), _FEWEST_PERIODS)
