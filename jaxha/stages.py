"""The stages of which a `StageHousehold` is made."""

from jaxha.households.stages.choices import Choose
from jaxha.households.stages.deciding import Decide
from jaxha.households.stages.draws import Draw
from jaxha.households.stages.evolving import Evolve
from jaxha.households.stages.exits import Exit
from jaxha.households.stages.own_step import Step, interpolate
from jaxha.households.stages.portfolio import SaveInTwo, convex_cost
from jaxha.households.stages.saving import Save

__all__ = [
    "Choose",
    "Decide",
    "Draw",
    "Evolve",
    "Exit",
    "Save",
    "SaveInTwo",
    "Step",
    "convex_cost",
    "interpolate",
]
