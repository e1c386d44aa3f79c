"""`calibrate`: parameters that make an equilibrium match targets."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxha.compiling.programs import program
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.program import blank_start, solved
from jaxha.equilibrium.result import Equilibrium
from jaxha.equilibrium.stationary import tolerance
from jaxha.equilibrium.verdict import deliver
from jaxha.experiments import inference, optax_steps, optimizers
from jaxha.experiments.bounds import Bound, describe, pressed_in_model, pressed_parameters
from jaxha.experiments.fit import Calibration
from jaxha.experiments.free import Bounds, FreeParameters, free_parameters
from jaxha.experiments.jumps import Jump, Trial, jump_over
from jaxha.experiments.optimizers import Point
from jaxha.experiments.targets import Moment, Targets, measure, parse_targets, read_targets
from jaxha.numerics.precision import default_tolerance
from jaxha.numerics.products import matmul
from jaxha.outcomes.failures import IdentificationWarning, unknown_name
from jaxha.output.progress import progress_bar
from jaxha.primitives.checks import POSITIVE, as_count, as_real

_METHODS = {"lm": optimizers.levenberg_marquardt, "root": optimizers.newton}


class _Details(NamedTuple):
    moments: Array
    jacobian: Array
    values: dict[str, Array]
    slopes: Array
    equilibrium: Equilibrium

    @property
    def start(self) -> Any:
        return self.equilibrium.unknowns, self.equilibrium.state


def calibrate(
    model: Model | Callable[..., Model],
    *,
    free: Sequence[str] | Mapping[str, Any],
    targets: Mapping[str, Any] | str | os.PathLike[str],
    weights: Any = None,
    bounds: Bounds | None = None,
    covariance: Any = None,
    method: str = "lm",
    optimizer: Any = None,
    tol: float | None = None,
    max_steps: int | None = None,
    progress: bool | None = None,
) -> Calibration:
    """Choose the `free` parameters to minimise the sum of weights * (result / target - 1)^2.

    Args:
        model: A model or, if `free` has starting values, any function from them to a model.
        free: The names of parameters, or a dict of their starting values.
        targets: A dict from a result's name to its value, or from a label to (function of the equilibrium,
            value); or the path of a TOML or JSON file.
        weights: Of the squared relative misses: a dict or a matrix. One each by default.
        bounds: For some parameters (lower, upper), within their own ranges. Either may be None.
        covariance: Of the targets. It gives standard errors, and efficient weights unless `weights` are set.
        method: "lm" (Levenberg-Marquardt) or "root" (Newton; one target for each parameter).
        optimizer: One from optax, in place of the `method`.
        tol: The relative error within which a target is hit.
        max_steps: 100 by default, and 1,000 with an optimizer.
        progress: Whether to show it; by default only where someone watches.

    Returns:
        The calibrated model and its equilibrium, with tables of the parameters and the targets.
    """
    parameters = free_parameters(model, free, bounds or {})
    if isinstance(targets, str | os.PathLike):
        targets = read_targets(targets, parameters.first_model())
    goal = parse_targets(targets, weights, covariance)
    if str(method) not in _METHODS:
        raise ValueError(unknown_name("method", method, _METHODS))
    if method == "root" and (optimizer is not None or len(goal.labels) != len(parameters.labels)):
        raise ValueError('method="root" needs as many targets as free numbers, and no optimizer')
    if optimizer is not None:
        optax_steps.check_optimizer(optimizer, len(parameters.labels))
    if tol is None:
        tol = max(100 * default_tolerance(), 0 if optimizer is None else 1e-4)
    POSITIVE.check("tol", as_real("tol", tol))
    if max_steps is None:
        max_steps = 100 if optimizer is None else 1000
    max_steps = as_count("max_steps", max_steps, 0)

    def is_hit(point: Point) -> np.ndarray:
        return np.abs(np.asarray(point.details.moments) - goal.values) <= tol * goal.scales

    def evaluate(t: np.ndarray, last: Point) -> Point | None:
        point = _point(parameters, goal, t, last.details.start)
        if not np.isfinite(point.loss + point.jacobian.sum()):
            return None
        trials.append(Trial(t, np.asarray(point.details.moments)))
        return point

    trials: list[Trial] = []
    origin, blank = np.zeros(len(parameters.labels)), blank_start(parameters.first_model())
    # A mistake in a target shows here, before anything is compiled.
    _calibration.shapes(parameters, origin, blank, moments=goal.moments)
    with progress_bar("calibrate", None, progress) as update:
        first = best = _first_point(parameters, goal, origin, blank)
        trials.append(Trial(origin, np.asarray(first.details.moments)))
        if optimizer is None:
            search = _METHODS[method](evaluate, first)
        else:
            search = optax_steps.search(evaluate, first, optimizer, partial(_loss, parameters, goal))
        history, status = [first.loss], "max_steps"
        while not is_hit(best).all() and len(history) <= max_steps:
            try:
                point = next(search)
            except StopIteration as end:
                status = "best_fit" if end.value else "stalled"
                break
            history.append(point.loss)
            best = point if point.loss < best.loss else best
            update(len(history) - 1, f"steps, loss {best.loss:.3g}")
        missed = np.flatnonzero(~is_hit(best)).tolist()
        jumps = {k: jump_over(k, goal.values[k], best, trials, evaluate) for k in missed}
    for k, jump in jumps.items():
        if jump is not None:
            _warn_of_jump(parameters, goal.labels[k], goal.values[k], jump)
    return _report(parameters, goal, first, best, is_hit(best), status, history)


@program(lambda parameters, t, start, **_: start[1].distribution.size, ("moments",))
def _calibration(
    parameters: FreeParameters, t: Array, start: Any, *, moments: tuple[Moment, ...]
) -> _Details:
    def measured(t: Array) -> tuple[Array, tuple[Array, Equilibrium]]:
        equilibrium = solved(parameters.model(parameters.values(t)), tolerance(None), start=start)
        values = measure(moments, equilibrium)
        return jnp.where(equilibrium.ok, 1, jnp.nan) * values, (values, equilibrium)

    # At a tie, backward like `grad`, whose compiled solver then serves. A user's function may forbid it.
    is_plain = all(isinstance(moment, str) for moment in moments)
    differentiate = jax.jacrev if t.size + is_plain > len(moments) else jax.jacfwd
    jacobian, (values, equilibrium) = differentiate(measured, has_aux=True)(t)
    return _Details(values, jacobian, parameters.values(t), jax.jacfwd(parameters.vector)(t), equilibrium)


def _point(parameters: FreeParameters, goal: Targets, t: np.ndarray, start: Any) -> Point:
    details = _calibration(parameters, t, start, moments=goal.moments)
    misses = goal.whitening @ (np.asarray(details.moments, float) - goal.values)
    return Point(t, misses, goal.whitening @ np.asarray(details.jacobian, float), details)


def _loss(parameters: FreeParameters, goal: Targets, t: Array, last: _Details) -> Array:
    equilibrium = solved(parameters.model(parameters.values(t)), tolerance(None), start=last.start)
    misses = matmul(jnp.asarray(goal.whitening), measure(goal.moments, equilibrium) - goal.values)
    return jnp.where(equilibrium.ok, jnp.sum(misses**2), jnp.inf)


def _first_point(parameters: FreeParameters, goal: Targets, t: np.ndarray, start: Any) -> Point:
    point = _point(parameters, goal, t, start)
    if not point.details.equilibrium.ok:
        deliver(point.details.equilibrium, parameters.first_model(), throw=True)
    for values in (point.details.moments, np.asarray(point.details.jacobian).sum(1)):
        if labels := [
            label for label, x in zip(goal.labels, np.asarray(values), strict=True) if not np.isfinite(x)
        ]:
            which = " or ".join(labels)
            raise ValueError(f"the target {which} or its derivative is not defined at the starting values")
    return point


def _report(
    parameters: FreeParameters,
    goal: Targets,
    first: Point,
    best: Point,
    hit: np.ndarray,
    status: str,
    history: list[float],
) -> Calibration:
    def flat(point: Point) -> np.ndarray:
        return np.concatenate([np.ravel(point.details.values[name]) for name in parameters.names])

    labels, values, details = parameters.labels, flat(best), best.details
    model, slopes = parameters.model(details.values), np.asarray(details.slopes, float)
    status = "hit" if hit.all() else status
    pressed = {} if hit.all() else pressed_parameters(parameters, flat(first), values, slopes, best)
    is_held = np.isin(labels, list(pressed))
    # Per unit of each parameter, not of t. Shares keep their sum, so for them this is a projection.
    per_unit = ~is_held / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
    sensitivity, unidentified = inference.sensitivity(
        np.asarray(details.jacobian, float) * per_unit, slopes * per_unit, values, goal
    )
    sensitivity[is_held], unidentified[is_held] = 0, False
    if parameters.build is not None and not hit.all():
        pressed = pressed or pressed_in_model(parameters.first_model(), model)
    _warn(pressed, [label for label, lost in zip(labels, unidentified, strict=True) if lost], status)
    covariance = np.full((len(labels),) * 2, np.nan)
    errors = np.diag(covariance)
    if goal.covariance is not None:
        covariance = sensitivity @ goal.covariance @ sensitivity.T
        covariance[is_held] = covariance[:, is_held] = np.nan
        errors = np.where(unidentified, np.inf, np.sqrt(np.diag(covariance)))
    columns = {"start": flat(first), "value": values, "standard_error": errors, "identified": ~unidentified}
    moments = {"target": goal.values, "model": np.asarray(details.moments), "hit": hit}
    return Calibration(
        equilibrium=deliver(details.equilibrium, model, throw=True),
        ok=status == "hit" or (status == "best_fit" and goal.covariance is not None),
        status=status,
        parameters=pd.DataFrame(columns, index=labels),
        targets=pd.DataFrame(moments, index=list(goal.labels)),
        sensitivity=pd.DataFrame(sensitivity, index=labels, columns=list(goal.labels)),
        covariance=pd.DataFrame(covariance, index=labels, columns=labels),
        history=np.array(history),
    )


def _warn_of_jump(parameters: FreeParameters, label: str, target: float, jump: Jump) -> None:
    values = np.asarray(parameters.vector(jnp.asarray(jump.t)))
    where = ", ".join(f"{name} = {value:.6g}" for name, value in zip(parameters.labels, values, strict=True))
    warnings.warn(
        f"the target {label} = {target:.6g} lies inside a jump: at {where} the result goes from "
        f"{jump.before:.6g} to {jump.after:.6g}. That happens when many households cross a kink or a node at "
        "once; use more income states, types or asset nodes, or accept the nearer side",
        stacklevel=3,
    )


def _warn(pressed: Mapping[str, Bound], unidentified: list[str], status: str) -> None:
    if pressed:
        mend = "the targets ask for a value beyond it. Free other parameters, or change the targets or bounds"
        warnings.warn(f"{describe(pressed)}: {mend}", stacklevel=4)
    # A search that a bound has cut short is at no minimum, so nothing is known to fit as well.
    if unidentified and (not pressed or status == "best_fit"):
        names = ", ".join(unidentified)
        message = f"the targets do not identify {names}: other values fit as well. Add targets or fix some"
        warnings.warn(message, IdentificationWarning, stacklevel=4)
