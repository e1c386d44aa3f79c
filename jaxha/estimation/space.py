"""The estimated parameters: their priors and ranges, and coordinates t in which no bound constrains them."""

import math
from collections.abc import Mapping
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.compiling.programs import stored
from jaxha.estimation.supports import checked_prior, is_flat
from jaxha.fitting.builder import declared
from jaxha.fitting.free import FreeParameters, axis_of, ends
from jaxha.numerics.coordinates import Coordinate
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import Interval, as_real, require

# A prior with less than this mass outside its parameter's range is cut off there.
_MOST_OUTSIDE = 0.01
_POINTS, _FARTHEST, _NEGLIGIBLE = 2001, 30.0, 25.0
# In standard deviations or, for a scale, as a factor.
_FAR_OUT = 4.0
LEVELS = np.array([0.001, 0.02, 0.16, 0.3, 0.5, 0.7, 0.84, 0.98, 0.999])


class Space(FreeParameters):
    """Each is one number. `quantiles` has those of each prior at `LEVELS`, in t."""

    priors: tuple[Any, ...]
    quantiles: np.ndarray
    # The log of the priors' mass within the parameters' ranges.
    log_mass: Any
    # The log of the integral of their densities, which a flat one does not make one. NaN if that is infinite.
    log_total: Any
    # Whether each has quantiles of its own.
    is_proper: np.ndarray

    @property
    def spreads(self) -> np.ndarray:
        return (self.quantiles[:, -3] - self.quantiles[:, 2]) / 2

    def contains(self, values: Any) -> Array:
        pairs = zip(self.axes, values, strict=True)
        return jnp.stack([_within(x, axis) for axis, x in pairs]).all()

    def log_prior(self, values: Any) -> Array:
        total = sum(prior.log_prob(x) for prior, x in zip(self.priors, values, strict=True))
        return jnp.where(self.contains(values), total - self.log_mass, -jnp.inf)

    def far_out(self, t: np.ndarray) -> dict[str, tuple[float, float]]:
        """The value, and the prior's median, of each parameter that is far in its prior's tail at t.

        Rare is not enough: a persistence of 0.97 is rare under the usual prior, and is no sign of a mistake.
        """
        found = {}
        rows = zip(self.names, self.axes, self.quantiles, t, strict=True)
        for name, axis, marks, x in compress(rows, self.is_proper):
            if not marks[0] <= x <= marks[-1]:
                value, low, median, high = np.asarray(axis.value(jnp.array([x, *marks[[2, 4, 6]]]))).tolist()
                is_scale = axis.lower == 0 and axis.upper is None
                is_tiny = is_scale and value < median / _FAR_OUT
                if abs(value - median) > _FAR_OUT * (high - low) / 2 or is_tiny:
                    found[name] = value, median
        return found

    def prior_density(self, name: str, values: np.ndarray) -> np.ndarray:
        k = self.names.index(name)
        inside = _within(values, self.axes[k])
        return inside * np.exp(_log_prob(self.priors[k], np.where(inside, values, self.axes[k].centre)))


@jax.jit
def _log_prob(prior: Any, values: Array) -> Array:
    return prior.log_prob(values)


def _within(x: Any, axis: Coordinate) -> Any:
    return Interval(*ends(axis)).contains(x)


class _Quadrature(NamedTuple):
    """A prior's distribution function at some values, and the log of the integral of its density."""

    values: np.ndarray
    below: np.ndarray
    log_total: float


@stored()
def _log_densities(prior: Any, axis: Coordinate, t: Array) -> tuple[Array, Array]:
    values, slopes = jax.jvp(axis.value, (t,), (jnp.ones_like(t),))
    inside = _within(values, axis)
    return values, jnp.where(inside, prior.log_prob(values) + jnp.log(slopes), -jnp.inf)


def _quadrature(prior: Any, support: Interval) -> _Quadrature | None:
    """None if the prior is improper. Few of NumPyro's distributions know their own quantiles."""
    middles = (support.lower + support.upper) / 2, support.lower + 1, support.upper - 1, 0
    axis = axis_of(next(filter(math.isfinite, middles)), support, 1)
    t = np.linspace(-_FARTHEST, _FARTHEST, _POINTS)
    for zoom in range(4):
        values, densities = map(np.asarray, _log_densities(prior, axis, t))
        densities = np.nan_to_num(densities, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
        if not np.isfinite(densities.max()) or (zoom == 0 and densities[[0, -1]].max() > densities.max() - 3):
            return None
        kept, step = np.flatnonzero(densities > densities.max() - _NEGLIGIBLE), t[1] - t[0]
        t = np.linspace(t[max(kept[0] - 1, 0)], t[min(kept[-1] + 1, _POINTS - 1)], _POINTS)
    mass = np.exp(densities - densities.max())
    return _Quadrature(
        values, (mass.cumsum() - mass / 2) / mass.sum(), densities.max() + np.log(mass.sum() * step)
    )


def _own_parameter(model: Any, name: str) -> tuple[Interval, Any]:
    """The range and the value of the model's parameter of this name, if it has one."""
    if (own := declared(model, name, "estimated")) is None:
        return Interval(), None
    value = getattr(model, name)
    require(
        np.size(value) == 1,
        f"{name} is a list, but a prior is over one number; pass a function that builds the model from those",
    )
    return own.interval, None if value is None else np.ravel(value)[0]


def parameter_space(priors: Any, model: Any, start: Mapping[str, Any]) -> Space:
    require(
        isinstance(priors, Mapping) and len(priors) > 0 and all(isinstance(name, str) for name in priors),
        'priors must be a dict such as {"sd": ha.priors.gamma(mean=0.01, sd=0.005)}',
    )
    require_known("estimated parameter", start, priors, "in start")
    checked = {name: checked_prior(name, prior) for name, prior in priors.items()}
    axes, quantiles, is_proper, log_mass, log_total = [], [], [], 0.0, 0.0
    for name, (prior, support) in checked.items():
        allowed, own = _own_parameter(model, name)
        both = Interval(max(support.lower, allowed.lower), min(support.upper, allowed.upper))
        table, marks = _quadrature(prior, support), None
        mass = float(both.lower < both.upper)
        if table is not None:
            first, last = np.interp(
                [allowed.lower, allowed.upper], table.values, table.below, left=0, right=1
            )
            mass, marks = last - first, np.interp(first + LEVELS * (last - first), table.below, table.values)
        if mass < 1 - _MOST_OUTSIDE:
            raise ValueError(
                f"the prior of {name} puts {1 - mass:.0%} of its mass outside the range {allowed} of that "
                "parameter; choose one that stays within it"
            )
        centre = _first_value(name, start.get(name), own, marks, both)
        require(
            not hasattr(prior, "mixing_distribution") or _log_prob(prior, centre) > -np.inf,
            f"the prior of {name} has no density at its start, {centre:g}; give it another",
        )
        unit = max(abs(centre), 0.1) if marks is None else marks[-3] - marks[2]
        axes.append(axis_of(centre, both, unit))
        quantiles.append(4 * LEVELS - 2 if marks is None else np.asarray(_position(axes[-1], marks)))
        is_proper.append(table is not None)
        log_mass += math.log(mass)
        if is_flat(prior):
            log_total += math.nan if table is None else table.log_total
    return Space(
        priors=tuple(prior for prior, _ in checked.values()),
        axes=tuple(axes),
        quantiles=np.array(quantiles),
        log_mass=np.float64(log_mass),
        log_total=np.float64(log_total),
        is_proper=np.array(is_proper),
        names=tuple(priors),
        shares=(),
    )


_position = jax.jit(Coordinate.position)


def _first_value(name: str, given: Any, own: Any, marks: np.ndarray | None, allowed: Interval) -> float:
    """The model's own value is known to be solvable, so it serves unless the prior all but rules it out."""
    if given is not None:
        allowed.check(f"the start of {name}", as_real(f"the start of {name}", given))
        return float(given)
    if own is not None and allowed.contains(own) and (marks is None or marks[0] <= own <= marks[-1]):
        return float(own)
    if marks is None:
        raise ValueError(f"the prior of {name} is improper or has bad arguments, so give it a start")
    return float(marks[len(marks) // 2])
