"""Priors by their mean and standard deviation, as papers report them. Each is a NumPyro distribution."""

import math
from typing import Any

import jax

from jaxha.primitives.checks import FINITE, POSITIVE, Interval, as_real, require

__all__ = ["beta", "gamma", "inverse_gamma", "normal", "uniform"]


def _distributions() -> Any:
    try:
        from numpyro import distributions
    except (ImportError, AttributeError) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "numpyro":
            raise ImportError('estimation needs NumPyro: pip install "jaxha[estimation]"') from None
        raise ImportError(
            f"NumPyro is installed, but fails to import beside JAX {jax.__version__} ({error}). It may be "
            "too old for that: pip install --upgrade numpyro"
        ) from error
    return distributions


def _checked(kind: str, mean: Any, sd: Any, allowed: Interval) -> tuple[float, float]:
    mean, sd = as_real("mean", mean), as_real("sd", sd)
    allowed.check(f"the mean of a {kind} prior", mean)
    POSITIVE.check(f"the s.d. of a {kind} prior", sd)
    return float(mean), float(sd)


def normal(*, mean: float, sd: float) -> Any:
    """A normal prior.

    Args:
        mean: Of the parameter.
        sd: Its standard deviation.

    Returns:
        The NumPyro distribution.
    """
    return _distributions().Normal(*_checked("normal", mean, sd, FINITE))


def gamma(*, mean: float, sd: float) -> Any:
    """A gamma prior, for a positive parameter.

    Args:
        mean: Of the parameter.
        sd: Its standard deviation.

    Returns:
        The NumPyro distribution.
    """
    mean, sd = _checked("gamma", mean, sd, POSITIVE)
    return _distributions().Gamma((mean / sd) ** 2, mean / sd**2)


def inverse_gamma(*, mean: float, sd: float) -> Any:
    """The prior of a parameter whose inverse is gamma distributed.

    Dynare's inv_gamma_pdf differs: there it is the inverse of the parameter's square.

    Args:
        mean: Of the parameter.
        sd: Its standard deviation.

    Returns:
        The NumPyro distribution.
    """
    mean, sd = _checked("inverse gamma", mean, sd, POSITIVE)
    shape = 2 + (mean / sd) ** 2
    return _distributions().InverseGamma(shape, mean * (shape - 1))


def beta(*, mean: float, sd: float) -> Any:
    """A beta prior, for a parameter between zero and one.

    Args:
        mean: Of the parameter.
        sd: Its standard deviation.

    Returns:
        The NumPyro distribution.
    """
    mean, sd = _checked("beta", mean, sd, Interval(0, 1))
    most = math.sqrt(mean * (1 - mean))
    require(sd < most, f"a beta prior with mean {mean:g} needs an s.d. below {most:.4g}, not {sd:g}")
    total = (most / sd) ** 2 - 1
    return _distributions().Beta(mean * total, (1 - mean) * total)


def uniform(*, lower: float, upper: float) -> Any:
    """A uniform prior.

    Args:
        lower: Its lowest value.
        upper: Its highest.

    Returns:
        The NumPyro distribution.
    """
    ends = as_real("the ends of a uniform prior", [lower, upper], 1)
    FINITE.check("each end of a uniform prior", ends)
    require(ends[0] < ends[1], f"a uniform prior needs lower below upper, not {lower} and {upper}")
    return _distributions().Uniform(*map(float, ends))
