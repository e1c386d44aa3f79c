"""The catalogue of economies."""

from jaxha.models.ct_aiyagari import ContinuousAiyagari, Unemployment
from jaxha.models.ct_endowment import (
    ContinuousBewley,
    ContinuousBewleySpending,
    ContinuousHuggett,
    ContinuousMoney,
)
from jaxha.models.ct_ramsey import ContinuousRamsey
from jaxha.models.hanc import HANC
from jaxha.models.hanc_gov import HANCGov

__all__ = [
    "HANC",
    "ContinuousAiyagari",
    "ContinuousBewley",
    "ContinuousBewleySpending",
    "ContinuousHuggett",
    "ContinuousMoney",
    "ContinuousRamsey",
    "HANCGov",
    "Unemployment",
]
