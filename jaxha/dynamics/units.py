"""The units in which economists read a deviation from the steady state."""

from typing import NamedTuple

_RATES = ("r", "rb", "ra", "rk", "rstar", "i", "pi", "piw", "tau", "tax", "u", "mpc", "gini")


class Unit(NamedTuple):
    name: str
    factor: float


def unit_of(result: str, steady: float) -> Unit:
    """Points (hundredths) for a rate, a share, and what is zero in the steady state; else percent."""
    is_rate = result in _RATES or result.endswith(("_share", "_rate", "_gini")) or not abs(steady) > 1e-8
    return Unit("points", 100) if is_rate else Unit("percent", 100 / abs(steady))
