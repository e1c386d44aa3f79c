"""The catalogue of economies."""

from jaxha.models.aiyagari import Aiyagari, Huggett
from jaxha.models.ct_aiyagari import ContinuousAiyagari, Unemployment
from jaxha.models.ct_endowment import (
    ContinuousBewley,
    ContinuousBewleySpending,
    ContinuousHuggett,
    ContinuousMoney,
)
from jaxha.models.ct_ramsey import ContinuousRamsey
from jaxha.models.hanc import HANC, KrusellSmith
from jaxha.models.hanc_gov import HANCGov
from jaxha.models.hank import HANK
from jaxha.models.ramsey import Ramsey
from jaxha.models.rank import RANK, TANK

__all__ = [
    "HANC",
    "HANK",
    "RANK",
    "TANK",
    "Aiyagari",
    "ContinuousAiyagari",
    "ContinuousBewley",
    "ContinuousBewleySpending",
    "ContinuousHuggett",
    "ContinuousMoney",
    "ContinuousRamsey",
    "HANCGov",
    "Huggett",
    "KrusellSmith",
    "Ramsey",
    "Unemployment",
]
