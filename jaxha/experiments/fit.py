"""What a calibration returns."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import jaxha
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.result import Equilibrium


@dataclass(frozen=True, repr=False)
class Calibration:
    """The best parameters found.

    `status` is "hit" (every target, within the tolerance), "best_fit" (a minimum of the loss that misses
    some), "stalled" or "max_steps". `ok` means hit; with a covariance, a best fit is ok too.

    `parameters` has the columns start, value, standard_error and identified; `targets` has target, model and
    hit. `sensitivity` is d parameter / d target, `covariance` that of the parameters, and `history` the loss
    at the start and after each step.
    """

    equilibrium: Equilibrium
    ok: bool
    status: str
    parameters: pd.DataFrame
    targets: pd.DataFrame
    sensitivity: pd.DataFrame
    covariance: pd.DataFrame
    history: np.ndarray

    @property
    def model(self) -> Model:
        return self.equilibrium.model

    @property
    def loss(self) -> float:
        return float(self.history.min())

    def plot(self, **options: Any) -> Any:
        """A matplotlib figure of the progress and the fit; see `ha.plot`."""
        return jaxha.plot(self, **options)

    def to_pandas(self) -> pd.DataFrame:
        """The table of parameters."""
        return self.parameters.rename_axis("parameter")

    def _repr_html_(self) -> str:
        tables = self.parameters.dropna(axis=1, how="all").to_html() + self.targets.to_html()
        return f"<p>{html.escape(repr(self).splitlines()[0])}</p>{tables}"

    def __repr__(self) -> str:
        steps = len(self.history) - 1
        title = f"Calibration of {type(self.model).__name__}: {self.status} after {steps} steps"
        return f"{title}\n\n{self.parameters.dropna(axis=1, how='all')}\n\n{self.targets}"
