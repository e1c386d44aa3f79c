"""The stages of which a `StageHousehold` is made."""

from jaxha.households.staged.choices import Choose
from jaxha.households.staged.draws import Draw
from jaxha.households.staged.exits import Exit
from jaxha.households.staged.own_step import Step, interpolate
from jaxha.households.staged.portfolio import SaveInTwo, convex_cost
from jaxha.households.staged.saving import Save

__all__ = ["Choose", "Draw", "Exit", "Save", "SaveInTwo", "Step", "convex_cost", "interpolate"]
