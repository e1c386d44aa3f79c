"""What a calibration returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxha.equilibrium.parameters import Parameter, declarations
from jaxha.equilibrium.result import Equilibrium
from jaxha.fitting.result import Fit
from jaxha.outcomes.result import Place, places


@dataclass(frozen=True, repr=False)
class Calibration(Fit):
    """The best parameters found.

    `status` is "hit" (every target, within the tolerance), "best_fit" (a minimum of the loss that misses
    some), "stalled" or "max_steps". `ok` means hit; with a covariance, a best fit is ok too. The status of
    one that is ok also equals "ok".

    `parameters` has the columns start, value, standard_error and identified; `targets` has target, model and
    hit. `sensitivity` is d parameter / d target, `covariance` that of the parameters, and `history` the loss
    at the start and after each step. `pressed` names the parameters that a bound holds back.
    """

    kind = "calibration"

    equilibrium: Equilibrium
    ok: bool
    status: str
    parameters: pd.DataFrame
    targets: pd.DataFrame
    sensitivity: pd.DataFrame
    covariance: pd.DataFrame
    history: np.ndarray

    @property
    def loss(self) -> float:
        return float(self.history.min())

    @property
    def pressed(self) -> tuple[str, ...]:
        """The free parameters that are pressed against a bound, so that no change in a target moves them."""
        is_held = (self.sensitivity == 0).all(axis=1) & (self.status != "hit")
        return tuple(self.sensitivity.index[is_held])

    def heading(self) -> str:
        held = f", with {', '.join(self.pressed)} pressed against a bound" * bool(self.pressed)
        return f"{super().heading()} after {len(self.history) - 1} steps{held}"

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "Parameters": self._shown_parameters().rename_axis("parameter"),
            "Targets": self.targets.rename_axis("result"),
            "Sensitivity: d parameter / d target": self.sensitivity,
        }

    def _shown_parameters(self) -> pd.DataFrame:
        """The table for display. A value that would pass for its bound when rounded keeps all its digits."""
        declared, pressed = declarations(self.model), self.pressed

        def shown(label: str, value: float) -> str:
            own = declared.get(label.partition("[")[0])
            ends = (own.interval.lower, own.interval.upper) if isinstance(own, Parameter) else ()
            return repr(float(value)) if label in pressed or float(f"{value:.7g}") in ends else f"{value:.7g}"

        values = [shown(label, value) for label, value in self.parameters["value"].items()]
        return self.parameters.dropna(axis=1, how="all").assign(value=values)

    def summary(self) -> dict[str, Any]:
        tables = {"free": self.parameters, "targets": self.targets, "sensitivity": self.sensitivity}
        own = {"pressed": self.pressed, "history": self.history}
        own |= {name: table.to_dict("index") for name, table in tables.items()}
        message = self.heading() if self.pressed else self.status
        return {**self.equilibrium.summary(), **super().summary(), "message": message, **own}

    def coordinates(self) -> dict[str, list[str]]:
        return super().coordinates() | {"target": list(self.targets.index)}

    def stored(self) -> dict[str, Place]:
        return {
            "parameters": Place("parameter", ["parameter"]),
            "targets": Place("target", ["target"]),
            "sensitivity": Place(None, ["parameter", "target"]),
            "covariance": Place(None, ["parameter", "other_parameter"]),
            "history": Place("loss", ["step"]),
            **places("equilibrium", "ok", "status"),
        }
