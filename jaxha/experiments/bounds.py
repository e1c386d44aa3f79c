"""Which parameters a calibration leaves pressed against a bound: the targets want them beyond it."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxha.equilibrium.model import Model
from jaxha.equilibrium.parameters import Parameter, declarations
from jaxha.experiments.free import FreeParameters
from jaxha.experiments.optimizers import Point
from jaxha.numerics.precision import acceptable_error

# Loose, because an optimiser such as Adam closes in on a bound ever more slowly.
_SHARE_OF_THE_WAY_LEFT = 0.1
_OVERSHOOT = 5.0
_NEAR = 1e-3


class Bound(NamedTuple):
    side: str
    value: float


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
    for name, declared in declarations(last).items():
        if isinstance(declared, Parameter) and getattr(last, name) is not None:
            for side, end in [("lower", declared.interval.lower), ("upper", declared.interval.upper)]:
                if np.any(np.abs(end - getattr(last, name)) < _NEAR * np.abs(end - getattr(first, name))):
                    found[name] = Bound(side, end)
    return found


def describe(pressed: Mapping[str, Bound]) -> str:
    groups = defaultdict(list)
    for label, bound in pressed.items():
        groups[bound].append(label)
    return "; ".join(
        f"{', '.join(labels)} {'is pressed against its' if len(labels) == 1 else 'are pressed against their'}"
        f" {side} bound {value:.10g}"
        for (side, value), labels in groups.items()
    )
