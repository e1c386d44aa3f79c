"""Where a NumPyro distribution has mass. Its own `support` may be wider, or hide its bounds in a wrapper."""

import math
from typing import Any

import numpy as np

from jaxha.primitives.checks import Interval, require


def checked_prior(name: str, prior: Any) -> tuple[Any, Interval]:
    """The prior, with a density that is right anywhere within the interval that comes with it."""
    require(
        hasattr(prior, "log_prob") and getattr(prior, "support", None) is not None,
        f"the prior of {name} must be a NumPyro distribution, or come from ha.priors, not {prior!r}",
    )
    require(
        prior.batch_shape == prior.event_shape == () and not prior.support.is_discrete,
        f"the prior of {name} must be over one real number",
    )
    lower, upper = _ends(prior)
    if len(set(map(_ends, getattr(prior, "component_distributions", ())))) > 1:
        from numpyro.distributions import MixtureGeneral, constraints

        # Only with a support of its own does a mixture confine each component to that component's.
        whole = constraints.interval(lower, upper)
        prior = MixtureGeneral(prior.mixing_distribution, prior.component_distributions, support=whole)
    return prior, Interval(lower, upper)


def is_flat(prior: Any) -> bool:
    """Whether it is declared to have no density of its own."""
    from numpyro.distributions import ImproperUniform

    if isinstance(prior, ImproperUniform) or getattr(prior, "_mask", None) is False:
        return True
    return hasattr(prior, "base_dist") and is_flat(prior.base_dist)


def _declared(constraint: Any) -> tuple[float, float]:
    while hasattr(constraint, "base_constraint"):
        constraint = constraint.base_constraint
    lower, upper = getattr(constraint, "lower_bound", -math.inf), getattr(constraint, "upper_bound", math.inf)
    return float(np.min(lower)), float(np.max(upper))


def _ends(prior: Any) -> tuple[float, float]:
    from numpyro import distributions

    lower, upper = _declared(prior.support)
    if isinstance(prior, distributions.MixtureGeneral):
        ends = np.ravel([_ends(component) for component in prior.component_distributions])
        # Unless it is told otherwise, a mixture declares the support of its first component.
        if (lower, upper) == _declared(prior.component_distributions[0].support):
            lower, upper = -math.inf, math.inf
    elif isinstance(prior, distributions.MixtureSameFamily):
        ends = np.array(_ends(prior.component_distribution))
    elif isinstance(prior, distributions.FoldedDistribution):
        base = _ends(prior.base_dist)
        ends = np.abs([*base, np.clip(0, *base)])
    elif type(prior).support is distributions.TransformedDistribution.support:
        # Each transform is monotone, so it takes ends to ends.
        ends = np.reshape(_ends(prior.base_dist), (2, *(1,) * len(prior.batch_shape)))
        for transform in prior.transforms:
            ends = np.asarray(transform(ends))
    elif isinstance(prior, distributions.MaskedDistribution | distributions.ExpandedDistribution):
        ends = np.array(_ends(prior.base_dist))
    else:
        return lower, upper
    return float(np.fmax(lower, ends.min())), float(np.fmin(upper, ends.max()))
