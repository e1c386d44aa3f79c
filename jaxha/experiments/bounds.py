"""The bounds of a calibration, and which parameters it leaves pressed against one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxha.equilibrium.model import Model, check_names
from jaxha.equilibrium.parameters import Parameter, real_parameters
from jaxha.experiments.optimizers import Point
from jaxha.fitting.builder import declared, is_function
from jaxha.fitting.free import Bound, FreeParameters, axis_of
from jaxha.numerics.coordinates import Coordinate
from jaxha.numerics.precision import acceptable_error
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import Interval, as_names, require, require_kind

# Loose, because an optimiser such as Adam closes in on a bound ever more slowly.
_SHARE_OF_THE_WAY_LEFT = 0.1
_OVERSHOOT = 5.0
_NEAR = 1e-3


def free_parameters(model: Any, free: Any, bounds: Any) -> FreeParameters:
    require_kind("bounds", bounds, Mapping, 'a dict such as {"beta": (0.9, None)}')
    names = as_names("free", free)
    require(0 < len(set(names)) == len(names), "free must name at least one parameter, and each once")
    require_known("free parameter", bounds, names, "in bounds")
    if not is_function(model):
        check_names(model, names)
    elif not isinstance(free, Mapping):
        raise ValueError("with a function in place of a model, free must be a dict of starting values")
    axes, shares = [], []
    for name in names:
        own = declared(model, name, "calibrated") or Parameter(0.0, ndim=2)
        start = own.convert(name, free[name] if isinstance(free, Mapping) else getattr(model, name))
        require(start is not None, f"{name} is unset; give it a starting value")
        axes.append(_axis(name, start, own.interval, bounds.get(name, (None, None))))
        shares += [name] * own.sums_to_one
    return FreeParameters(tuple(axes), names, tuple(shares))


def _axis(name: str, start: Any, allowed: Interval, bounds: Any) -> Coordinate:
    try:
        pairs = zip(bounds, (allowed.lower, allowed.upper), (max, min), strict=True)
        low, high = (own if bound is None else tighter(float(bound), own) for bound, own, tighter in pairs)
    except (TypeError, ValueError):
        raise ValueError(f"the bounds of {name} must be two numbers or None, not {bounds!r}") from None
    if not (low < high and np.all((low <= start) & (start <= high))):
        raise ValueError(f"{name} starts at {start}, which must be within its bounds [{low:g}, {high:g}]")
    # No t maps to a bound itself.
    nudge = 0.01 * min(high - low, 1)
    start = np.where(start == low, low + nudge, np.where(start == high, high - nudge, start))
    return axis_of(start, Interval(low, high), np.maximum(np.abs(start), 0.1))


def pressed_parameters(
    parameters: FreeParameters, start: np.ndarray, values: np.ndarray, slopes: np.ndarray, best: Point
) -> dict[str, Bound]:
    """Those next to a bound that a Gauss-Newton step, of one alone or of all, would take far past it.

    `slopes` is d values / d t. The steps are in the parameters' own units, since t flattens near a bound.
    """
    widths = np.linalg.norm(slopes, axis=0)
    moves, effects = (matrix / np.maximum(widths, 1e-300) for matrix in (slopes, best.jacobian))
    strengths = np.linalg.norm(effects, axis=0)
    alone = -np.diag(moves) * (best.misses @ effects) / np.maximum(strengths**2, 1e-300)
    units = np.maximum(np.abs(values), 0.01)
    together = -moves @ (units * np.linalg.lstsq(effects * units, best.misses, rcond=1e-8)[0])
    matters = strengths * units > acceptable_error() * np.linalg.norm(best.misses)

    found: dict[Any, Bound] = {}
    for side, sign, ends in zip(("lower", "upper"), (-1, 1), parameters.bounds, strict=True):
        gaps = np.abs(ends - values)
        has_come = gaps < _SHARE_OF_THE_WAY_LEFT * np.abs(ends - start)
        is_near = has_come | (matters & (gaps < _NEAR * units))
        # Once rounding has put a value on its bound, no derivative is left to read.
        is_pushed = (np.maximum(sign * alone, sign * together) > _OVERSHOOT * gaps) | (widths == 0)
        found |= {k: Bound(side, float(ends[k])) for k in np.flatnonzero(is_near & is_pushed)}
    return {parameters.labels[k]: found[k] for k in sorted(found)}


def pressed_in_model(first: Model, last: Model) -> dict[str, Bound]:
    """The model's parameters that a function of the free ones has taken to an end of their own range."""
    found = {}
    for name, own in real_parameters(last).items():
        for side, end in [("lower", own.interval.lower), ("upper", own.interval.upper)]:
            if np.any(np.abs(end - getattr(last, name)) < _NEAR * np.abs(end - getattr(first, name))):
                found[name] = Bound(side, end)
    return found
