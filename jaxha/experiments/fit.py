"""What a calibration returns."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import jaxha
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.parameters import Parameter, declarations
from jaxha.equilibrium.result import Equilibrium


@dataclass(frozen=True, repr=False)
class Calibration:
    """The best parameters found.

    `status` is "hit" (every target, within the tolerance), "best_fit" (a minimum of the loss that misses
    some), "stalled" or "max_steps". `ok` means hit; with a covariance, a best fit is ok too.

    `parameters` has the columns start, value, standard_error and identified; `targets` has target, model and
    hit. `sensitivity` is d parameter / d target, `covariance` that of the parameters, and `history` the loss
    at the start and after each step. `pressed` names the parameters that a bound holds back.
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

    @property
    def pressed(self) -> tuple[str, ...]:
        """The free parameters that are pressed against a bound, so that no change in a target moves them."""
        is_held = (self.sensitivity == 0).all(axis=1) & (self.status != "hit")
        return tuple(self.sensitivity.index[is_held])

    def plot(self, **options: Any) -> Any:
        """A matplotlib figure of the progress and the fit; see `ha.plot`."""
        return jaxha.plot(self, **options)

    def to_pandas(self) -> pd.DataFrame:
        """The table of parameters."""
        return self.parameters.rename_axis("parameter")

    def title(self) -> str:
        title = (
            f"Calibration of {type(self.model).__name__}: {self.status} after {len(self.history) - 1} steps"
        )
        return f"{title}, with {', '.join(self.pressed)} pressed against a bound" if self.pressed else title

    def shown_parameters(self) -> pd.DataFrame:
        """The table for display. A value that would pass for its bound when rounded keeps all its digits."""
        declared, pressed = declarations(self.model), self.pressed

        def shown(label: str, value: float) -> str:
            own = declared.get(label.partition("[")[0])
            ends = (own.interval.lower, own.interval.upper) if isinstance(own, Parameter) else ()
            return repr(float(value)) if label in pressed or float(f"{value:.7g}") in ends else f"{value:.7g}"

        values = [shown(label, value) for label, value in self.parameters["value"].items()]
        return self.parameters.dropna(axis=1, how="all").assign(value=values)

    def _repr_html_(self) -> str:
        tables = self.shown_parameters().to_html() + self.targets.to_html()
        return f"<p>{html.escape(self.title())}</p>{tables}"

    def __repr__(self) -> str:
        return f"{self.title()}\n\n{self.shown_parameters()}\n\n{self.targets}"
