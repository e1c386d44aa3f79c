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
    "AggregateRisk": "jaxha.dynamics.risk",
    "Budget": "jaxha.discrete.saver",
    "CARA": "jaxha.primitives.utility",
    "Calibration": "jaxha.experiments.fit",
    "ContinuousSaver": "jaxha.continuous.saver",
    "CustomHousehold": "jaxha.discrete.custom",
    "DeterminacyWarning": "jaxha.failures",
    "Equilibrium": "jaxha.equilibrium.result",
    "FixedCost": "jaxha.two_assets.costs",
    "FlowBudget": "jaxha.continuous.saver",
    "GridWarning": "jaxha.failures",
    "HorizonWarning": "jaxha.failures",
    "IdentificationWarning": "jaxha.failures",
    "KinkedCost": "jaxha.two_assets.costs",
    "Labor": "jaxha.primitives.labor",
    "Model": "jaxha.equilibrium.model",
    "Quadratic": "jaxha.primitives.utility",
    "Saver": "jaxha.discrete.saver",
    "SolveError": "jaxha.failures",
    "Status": "jaxha.failures",
    "Transition": "jaxha.dynamics.result",
    "TwoAssetBudget": "jaxha.two_assets.saver",
    "TwoAssetSaver": "jaxha.two_assets.saver",
    "Unknown": "jaxha.equilibrium.unknowns",
    "Variables": "jaxha.equilibrium.variables",
    "asset_curves": "jaxha.toolbox.curves",
    "bkm": "jaxha.dynamics.transition",
    "calibrate": "jaxha.experiments.calibrate",
    "decompose": "jaxha.dynamics.decomposition",
    "determinacy": "jaxha.dynamics.determinacy",
    "discrepancy": "jaxha.dynamics.decomposition",
    "grid_error": "jaxha.equilibrium.grid_error",
    "jacobian": "jaxha.dynamics.jacobians",
    "load": "jaxha.io.saved",
    "mpc": "jaxha.equilibrium.propensities",
    "natural_limit": "jaxha.toolbox.curves",
    "parameter": "jaxha.equilibrium.parameters",
    "plot": "jaxha.plots.dispatch",
    "policy_value": "jaxha.toolbox.policies",
    "read_chain": "jaxha.io.tables",
    "read_parameters": "jaxha.io.settings",
    "rebate_coefficients": "jaxha.toolbox.rebates",
    "save": "jaxha.io.saved",
    "self_check": "jaxha.dynamics.self_check",
    "setting": "jaxha.equilibrium.parameters",
    "simulate_panel": "jaxha.toolbox.panels",
    "solve": "jaxha.equilibrium.stationary",
    "solve_households": "jaxha.equilibrium.stationary",
    "solve_life_cycle": "jaxha.toolbox.life_cycle",
    "solve_policy": "jaxha.toolbox.policies",
    "solve_stopping": "jaxha.continuous.stopping",
    "sweep": "jaxha.experiments.sweep",
    "transition": "jaxha.dynamics.transition",
    "welfare": "jaxha.dynamics.welfare",
}

if _TYPE_CHECKING:
    from jaxha import models as models
    from jaxha.continuous.saver import ContinuousSaver as ContinuousSaver
    from jaxha.continuous.saver import FlowBudget as FlowBudget
    from jaxha.continuous.stopping import solve_stopping as solve_stopping
    from jaxha.discrete.custom import CustomHousehold as CustomHousehold
    from jaxha.discrete.saver import Budget as Budget
    from jaxha.discrete.saver import Saver as Saver
    from jaxha.dynamics.decomposition import decompose as decompose
    from jaxha.dynamics.decomposition import discrepancy as discrepancy
    from jaxha.dynamics.determinacy import determinacy as determinacy
    from jaxha.dynamics.jacobians import jacobian as jacobian
    from jaxha.dynamics.result import Transition as Transition
    from jaxha.dynamics.risk import AggregateRisk as AggregateRisk
    from jaxha.dynamics.self_check import self_check as self_check
    from jaxha.dynamics.transition import bkm as bkm
    from jaxha.dynamics.transition import transition as transition
    from jaxha.dynamics.welfare import welfare as welfare
    from jaxha.equilibrium.grid_error import grid_error as grid_error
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
    from jaxha.failures import DeterminacyWarning as DeterminacyWarning
    from jaxha.failures import GridWarning as GridWarning
    from jaxha.failures import HorizonWarning as HorizonWarning
    from jaxha.failures import IdentificationWarning as IdentificationWarning
    from jaxha.failures import SolveError as SolveError
    from jaxha.failures import Status as Status
    from jaxha.io.saved import load as load
    from jaxha.io.saved import save as save
    from jaxha.io.settings import read_parameters as read_parameters
    from jaxha.io.tables import read_chain as read_chain
    from jaxha.plots.dispatch import plot as plot
    from jaxha.primitives import grids as grids
    from jaxha.primitives import income as income
    from jaxha.primitives.labor import Labor as Labor
    from jaxha.primitives.utility import CARA as CARA
    from jaxha.primitives.utility import Quadratic as Quadratic
    from jaxha.toolbox.curves import asset_curves as asset_curves
    from jaxha.toolbox.curves import natural_limit as natural_limit
    from jaxha.toolbox.life_cycle import solve_life_cycle as solve_life_cycle
    from jaxha.toolbox.panels import simulate_panel as simulate_panel
    from jaxha.toolbox.policies import policy_value as policy_value
    from jaxha.toolbox.policies import solve_policy as solve_policy
    from jaxha.toolbox.rebates import rebate_coefficients as rebate_coefficients
    from jaxha.two_assets.costs import FixedCost as FixedCost
    from jaxha.two_assets.costs import KinkedCost as KinkedCost
    from jaxha.two_assets.saver import TwoAssetBudget as TwoAssetBudget
    from jaxha.two_assets.saver import TwoAssetSaver as TwoAssetSaver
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
