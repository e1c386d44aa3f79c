"""The economies by their command-line names."""

from jaxha.equilibrium.model import Model
from jaxha.models.hanc import HANC
from jaxha.models.hanc_gov import HANCGov

CATALOGUE: dict[str, type[Model]] = {"hanc": HANC, "hanc-gov": HANCGov}
