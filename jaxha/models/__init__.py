"""The catalogue of economies."""

from jaxha.models.hanc import HANC
from jaxha.models.hanc_gov import HANCGov

__all__ = ["HANC", "HANCGov"]
