"""What a calibration and an estimate both are."""

import pandas as pd

from jaxha.equilibrium.model import Model
from jaxha.outcomes.failures import FitStatus
from jaxha.outcomes.result import Result


class Fit(Result):
    """A frozen dataclass with an `equilibrium`, a table of `parameters`, and a word as its `status`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "status", FitStatus(str(self.status), self.ok))

    @property
    def model(self) -> Model:
        return self.equilibrium.model

    def to_pandas(self) -> pd.DataFrame:
        """The table of parameters."""
        return self.parameters.rename_axis("parameter")

    def coordinates(self) -> dict[str, list[str]]:
        return {"parameter": list(self.parameters.index)}
