"""`estimate`."""

import dataclasses
from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from jaxha.equilibrium.model import Model
from jaxha.estimation.mode import Mode, find_mode, in_parameters
from jaxha.estimation.objective import Objective, values_at
from jaxha.estimation.observed import Observed
from jaxha.estimation.posterior import Fate, Posterior
from jaxha.estimation.reach import Reach
from jaxha.estimation.result import Estimate
from jaxha.estimation.space import Space
from jaxha.fitting.free import Bound, warn_of_bounds
from jaxha.outcomes.failures import IdentificationWarning, Status, warn
from jaxha.output.progress import progress_bar
from jaxha.primitives.checks import as_count, as_flag

_UNITS = "the units of the data: for a series in percent, give ha.Observed(scale=100)"


def estimate(
    model: Model | Callable[..., Model],
    data: Any,
    *,
    shocks: Any,
    priors: Mapping[str, Any],
    series: Mapping[str, Observed] | None = None,
    measurement_sd: Any = None,
    targets: Any = None,
    covariance: Any = None,
    responses: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    starts: int | None = None,
    maximum_likelihood: bool = False,
    progress: bool | None = None,
) -> Estimate:
    """The posterior mode of a model's parameters, from time series, to first order in aggregate risk.

    Args:
        model: A model, or a function from the estimated values to one. It takes them all as a dict, or some
            as named arguments.
        data: A dict, a DataFrame, a Series or the path of a file, with deviations from the steady state under
            the names of results. NaN is a missing value. None if there are only `targets` or `responses`.
        shocks: A function from the dict of values to each shocked parameter's path after an innovation of one
            s.d., as from `arma`. A shock that moves several is a dict of paths under a name of its own.
        priors: A NumPyro distribution for each estimated parameter; see `ha.priors`. One that is named after
            a parameter of the model sets it.
        series: For raw data, an `Observed` for each result that is observed. Other columns are then ignored.
        measurement_sd: For some series, a number or the name of an estimated parameter; or a function of the
            values that gives such a dict.
        targets: Moments of the steady state, as for `calibrate`: {"gini": (value, standard error)}.
        covariance: Of the targets, in place of their standard errors.
        responses: Impulse responses to match, as {shock: {result: (path, standard errors)}}.
        start: Starting values. The default is the model's own value, or else the prior's median.
        starts: How many searches to run, the others from draws of the priors. By default the shocks'
            parameters get two for each of them, and at least four; the model's get one.
        maximum_likelihood: Whether to use the priors only for ranges and starts.
        progress: Whether to show it; by default only where someone watches.

    Returns:
        The mode with its standard errors. Its `sample` draws from the posterior.
    """
    starts = None if starts is None else as_count("starts", starts, 1, 1000)
    maximum_likelihood = as_flag("maximum_likelihood", maximum_likelihood)
    with progress_bar("estimate", None, progress) as update:
        posterior = Posterior(
            model,
            data,
            shocks=shocks,
            priors=priors,
            series=series,
            measurement_sd=measurement_sd,
            targets=targets,
            covariance=covariance,
            responses=responses,
            start=start,
        )
        objective = Objective(
            posterior, not maximum_likelihood, lambda count, best: update(count, f"draws, best {best:.6g}")
        )
        mode = find_mode(objective, starts)
    names = list(priors)
    values, laplace = in_parameters(objective, mode)
    economy = posterior._fitted(values, *posterior._linearised(values))
    if posterior._depth == Reach.STEADY_STATE:
        posterior._hold(values)
    _warn(mode, objective.space, {} if maximum_likelihood else objective.space.far_out(mode.point.t))
    if posterior._is_unsettled(values):
        mode = mode._replace(status="unsettled")
    volume = np.nan
    if np.isfinite(laplace).all() and not maximum_likelihood:
        volume = np.linalg.slogdet(2 * np.pi * laplace)[1] / 2 - objective.space.log_total
    table = {"mode": values, "standard_error": np.sqrt(np.diag(laplace)), "reach": posterior.reach.values()}
    others = [[*values_at(objective.space, point.t)[0], point.value] for point in mode.others]
    return Estimate(
        **{field.name: getattr(economy, field.name) for field in dataclasses.fields(economy)},
        status=mode.status,
        parameters=pd.DataFrame(table, index=names),
        covariance=pd.DataFrame(laplace, index=names, columns=names),
        log_likelihood=mode.point.log_likelihood,
        log_marginal_likelihood=float(mode.point.value + volume),
        roughness=float(mode.roughness),
        other_modes=pd.DataFrame(others, columns=[*names, "log density"], dtype=float),
        failures={
            "tried": objective.fates.total(),
            **{x.name.lower(): objective.fates[x] for x in Fate if x},
        },
        maximum_likelihood=maximum_likelihood,
        posterior=posterior,
        _laplace=(mode.point.t, mode.covariance),
    )


def _warn(mode: Mode, space: Space, far_out: Mapping[str, tuple[float, float]]) -> None:
    if culprits := ", ".join(compress(space.names, mode.collinear)):
        message = f"the data do not tell {culprits} apart: together they can change and move nothing"
        warn(message, IdentificationWarning)
    rows = compress(zip(space.names, mode.point.t, *space.bounds, strict=True), mode.pressed)
    pressed = {name: Bound("upper", high) if t > 0 else Bound("lower", low) for name, t, low, high in rows}
    warn_of_bounds(pressed, f"that leaves no standard error. If it is a surprise, check {_UNITS}")
    far = {name: x for name, x in far_out.items() if name not in pressed}
    if culprits := "; ".join(f"{k} is {x:.3g}, and the prior's median {m:.3g}" for k, (x, m) in far.items()):
        warn(f"the mode is far in the prior's tail: {culprits}. The usual cause is {_UNITS}")
    if mode.status in ("at_an_edge", "stalled"):
        warn(Status[mode.status.upper()].reason)
