"""Heterogeneous-agent macroeconomics in JAX: an equilibrium is a pure function of its parameters."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from jaxha import _x64

__version__ = "0.1.0"

_x64.enable_unless_set()

# Names load on first use, so that the command line can answer --help without importing JAX.
_MODULES = {
    "grids": "jaxha.primitives.grids",
    "income": "jaxha.primitives.income",
    "models": "jaxha.models",
}
_HOMES = {
    "Budget": "jaxha.discrete.saver",
    "Calibration": "jaxha.experiments.fit",
    "ContinuousSaver": "jaxha.continuous.saver",
    "Equilibrium": "jaxha.equilibrium.result",
    "FlowBudget": "jaxha.continuous.saver",
    "GridWarning": "jaxha.failures",
    "IdentificationWarning": "jaxha.failures",
    "Labor": "jaxha.primitives.labor",
    "Model": "jaxha.equilibrium.model",
    "Saver": "jaxha.discrete.saver",
    "SolveError": "jaxha.failures",
    "Status": "jaxha.failures",
    "Unknown": "jaxha.equilibrium.unknowns",
    "Variables": "jaxha.equilibrium.variables",
    "calibrate": "jaxha.experiments.calibrate",
    "mpc": "jaxha.equilibrium.propensities",
    "parameter": "jaxha.equilibrium.parameters",
    "setting": "jaxha.equilibrium.parameters",
    "solve": "jaxha.equilibrium.stationary",
    "solve_households": "jaxha.equilibrium.stationary",
    "solve_stopping": "jaxha.continuous.stopping",
    "sweep": "jaxha.experiments.sweep",
}

if _TYPE_CHECKING:
    from jaxha import models as models
    from jaxha.continuous.saver import ContinuousSaver as ContinuousSaver
    from jaxha.continuous.saver import FlowBudget as FlowBudget
    from jaxha.continuous.stopping import solve_stopping as solve_stopping
    from jaxha.discrete.saver import Budget as Budget
    from jaxha.discrete.saver import Saver as Saver
    from jaxha.equilibrium.model import Model as Model
    from jaxha.equilibrium.parameters import parameter as parameter
    from jaxha.equilibrium.parameters import setting as setting
    from jaxha.equilibrium.propensities import mpc as mpc
    from jaxha.equilibrium.result import Equilibrium as Equilibrium
    from jaxha.equilibrium.stationary import solve as solve
    from jaxha.equilibrium.stationary import solve_households as solve_households
    from jaxha.equilibrium.unknowns import Unknown as Unknown
    from jaxha.equilibrium.variables import Variables as Variables
    from jaxha.experiments.calibrate import calibrate as calibrate
    from jaxha.experiments.fit import Calibration as Calibration
    from jaxha.experiments.sweep import sweep as sweep
    from jaxha.failures import GridWarning as GridWarning
    from jaxha.failures import IdentificationWarning as IdentificationWarning
    from jaxha.failures import SolveError as SolveError
    from jaxha.failures import Status as Status
    from jaxha.primitives import grids as grids
    from jaxha.primitives import income as income
    from jaxha.primitives.labor import Labor as Labor
else:
    __all__ = sorted([*_MODULES, *_HOMES])

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return _import_module(_MODULES[name])
        if name in _HOMES:
            return getattr(_import_module(_HOMES[name]), name)
        raise AttributeError(f"module 'jaxha' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
